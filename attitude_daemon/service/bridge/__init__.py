"""Runs every `[[output]]`, each in a task of its own, so that one that fails or stalls harms nothing else."""

import asyncio
import logging
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from attitude_daemon.config.bridge import OutputSettings
from attitude_daemon.model.motion import Kinematics
from attitude_daemon.model.solution import Solution
from attitude_daemon.service.bridge.ports import Port, keep_trying, open_port

#: How long a sentence may take to come back to us and still be known as ours.
_ECHO_MEMORY_S = 10.0

log = logging.getLogger(__name__)


class OutputStatus(msgspec.Struct, kw_only=True):
    target: str
    format: str
    ok: bool = False
    problem: str | None = None
    messages: int = 0  #: sentences or deltas since the start
    clients: int | None = None  #: of a TCP server
    dropped_clients: int | None = None


class Bridge:
    def __init__(
        self,
        outputs: Sequence[OutputSettings],
        state_directory: Path | None = None,
        kinematics: Callable[[bool], Kinematics] | None = None,
    ) -> None:
        self._outputs = [_Output(settings) for settings in outputs]

    async def run(self) -> None:
        """Until it is cancelled."""
        await asyncio.gather(asyncio.Event().wait(), *(output.run() for output in self._outputs))

    def publish(self, solution: Solution, measured_monotonic_s: float) -> None:
        """Hands a solution over, with the `time.monotonic()` for which its angles hold. Never waits."""
        for output in self._outputs:
            output.stream.update(solution, measured_monotonic_s)
            output.wake.set()

    def follow(self, solution: Solution, measured_monotonic_s: float) -> None:
        """Like `publish`, for the solution that an inertial sensor has carried on from the last epoch."""
        self.publish(solution, measured_monotonic_s)

    def warnings(self) -> list[str]:
        return []

    def status(self) -> list[OutputStatus]:
        return [output.status() for output in self._outputs]

    def has_sent(self, sentence: bytes) -> bool:
        """Whether this NMEA sentence, without its line end, is one that we sent in the last seconds."""
        return any(sentence in output.sent_s for output in self._outputs)


class _Output:
    def __init__(self, settings: OutputSettings) -> None:
        from attitude_daemon.outputs.stream import Stream  # loads pynmeagps

        self.stream, self.wake = Stream(settings), asyncio.Event()
        self.sent_s: OrderedDict[bytes, float] = OrderedDict()
        self._settings = settings
        self._port: Port | None = None  # None after a failure to open
        self._status = OutputStatus(target=settings.target, format=settings.format)

    async def run(self) -> None:
        await keep_trying(f"output {self._settings.target}", self._serve, self._failed)

    def status(self) -> OutputStatus:
        port = self._port or Port()
        return msgspec.structs.replace(self._status, clients=port.clients, dropped_clients=port.dropped_clients)

    async def _serve(self) -> None:
        failed_sending, self._port = self._port is not None, None
        async with open_port(self._settings.address, self._settings.baud) as port:
            self._port = port
            if not failed_sending:  # else only a message that goes out shows that it is mended
                self._works()
            while True:
                self.wake.clear()
                now_s = time.monotonic()
                if lines := self.stream.take(now_s, port.queued_s()):
                    await port.send(lines)
                    self._note_sent(lines, now_s)
                with suppress(TimeoutError):
                    async with asyncio.timeout(self.stream.due_s - time.monotonic()):
                        await self.wake.wait()

    def _works(self) -> None:
        if self._status.problem:
            log.info("output %s works again", self._settings.target)
        self._status.ok, self._status.problem = True, None

    def _note_sent(self, lines: list[bytes], now_s: float) -> None:
        self._works()
        self._status.messages += len(lines)
        if self._settings.format == "nmea":
            for sentence in map(bytes.rstrip, lines):
                self.sent_s[sentence] = now_s
                self.sent_s.move_to_end(sentence)
            while next(iter(self.sent_s.values())) < now_s - _ECHO_MEMORY_S:
                self.sent_s.popitem(last=False)

    def _failed(self, cause: str) -> bool:
        news = cause != self._status.problem
        self._status.ok, self._status.problem = False, cause
        return news
