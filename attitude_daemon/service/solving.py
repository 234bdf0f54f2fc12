"""The solving loop: a solution for every group of epochs, and `none` at the usual rate while no data comes."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import NoReturn, TypeAlias

from attitude_daemon.model.solution import Solution
from attitude_daemon.pipeline import Pipeline
from attitude_daemon.service.notify import notify, watchdog_interval_s
from attitude_daemon.service.supervise import log_fault
from attitude_daemon.streams.aligner import SILENT_INTERVALS, Group
from attitude_daemon.streams.freshness import GpsClock
from attitude_daemon.streams.intake import Item, Source
from drivers.gpstime import WEEK_S
from drivers.records import Record

#: Takes a solution, the monotonic time for which it holds, and that at which its last byte came, if it had any.
Emit: TypeAlias = Callable[[Solution, float, float | None], None]

_JITTER_S = 0.1
#: The turns of the event loop in which bytes that are already there get read.
_TURNS_TO_READ = 4


class SolvingLoop:
    """Complete groups are solved as their last byte comes, in `deliver`. `run` deals with whatever did not come."""

    def __init__(self, pipeline: Pipeline, interval_s: float, emit: Emit) -> None:
        """`interval_s` serves until the receivers have shown theirs."""
        self._pipeline, self._intake, self._aligner = pipeline, pipeline.intake, pipeline.intake.aligner
        self._interval_s, self._emit = interval_s, emit
        self._clock, self._fresh = GpsClock(), True
        self._active_s = self._planned_s = -math.inf
        self._idle_s = time.monotonic() + interval_s
        self._wake = asyncio.Event()

    @property
    def backlog_s(self) -> float:
        return self._clock.backlog_s

    def gps_now(self) -> float | None:
        return self._clock.gps_s(time.monotonic())

    def deliver(self, source: Source, records: Sequence[Record], now_s: float) -> None:
        for record in records:
            try:
                self._solve(self._intake.add(source, record, now_s), now_s)
            except Exception as error:
                log_fault(f"the data of {source.settings.name}", error)
        if self._due_s() < self._planned_s:
            self._wake.set()

    async def run(self) -> NoReturn:
        """Feeds the watchdog, which therefore bites when this loop or a solver hangs."""
        feed_s, feed_interval_s = 0.0, watchdog_interval_s()
        while True:
            if (now_s := time.monotonic()) >= self._due_s():
                # After a stall of our own, the bytes that we wait for may have come long ago.
                for _ in range(_TURNS_TO_READ):
                    await asyncio.sleep(0)
                self._give_up_waiting(time.monotonic())
            if now_s >= feed_s:
                feed_s = now_s + feed_interval_s
                notify("WATCHDOG=1")
            self._planned_s = min(self._due_s(), feed_s)
            self._wake.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(self._planned_s - time.monotonic()):
                    await self._wake.wait()

    def _due_s(self) -> float:
        deadline_s = self._aligner.deadline_s
        return deadline_s if deadline_s < math.inf else self._idle_s

    def _give_up_waiting(self, now_s: float) -> None:
        self._solve(self._intake.poll(now_s), now_s)
        if self._aligner.deadline_s == math.inf and now_s >= self._idle_s:
            self._idle_s = max(self._idle_s + self._interval_s, now_s + self._interval_s / 2)
            self._emit(self._pipeline.idle(self._clock.gps_s(now_s)), now_s, None)

    def _solve(self, items: Iterable[Item], now_s: float) -> None:
        for item in items:
            solution = self._pipeline.take(item)
            if solution is not None and isinstance(item, Group):
                gps_s = item.gps_s if solution.gps_tow_s is None else _instant_gps_s(solution)
                self._fresh = self._clock.hear(gps_s, item.arrived_s)
                if self._fresh:
                    self._emit(solution, self._clock.monotonic_s(gps_s), now_s)
        if self._aligner.active_s != self._active_s and self._fresh:
            self._active_s, self._interval_s = self._aligner.active_s, self._aligner.interval_s or self._interval_s
            self._idle_s = now_s + max(SILENT_INTERVALS * self._interval_s, self._interval_s + _JITTER_S)


def _instant_gps_s(solution: Solution) -> float:
    return (solution.gps_week or 0) * WEEK_S + (solution.gps_tow_s or 0.0)
