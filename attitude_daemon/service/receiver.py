"""One live source: its link kept open, its receiver set up, its bytes decoded."""

import asyncio
import logging
import math
import os
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NoReturn, TypeAlias

from attitude_daemon.model.solution import Event
from attitude_daemon.service.supervise import first_of, log_fault
from attitude_daemon.streams.intake import Source
from drivers.links import Link, LinkError, open_link
from drivers.records import Epoch, Record
from drivers.sources import LinkState, source_kind

if TYPE_CHECKING:
    from drivers.setup import SetupResult

#: Takes a source's records, and the monotonic time at which their last byte came.
Deliver: TypeAlias = Callable[[Source, Sequence[Record], float], None]

_RETRY_S = 0.25
_WATCH_S = 0.25
_SILENT_S = 2.0
_REOPEN_S = 5.0
_SET_UP_AGAIN_S = 10.0

_log = logging.getLogger(__name__)


class Feed:
    """What is known of a source, live or recorded."""

    def __init__(self, source: Source, deliver: Deliver, report: Callable[[Event], None]) -> None:
        self.source, self._deliver, self._report = source, deliver, report
        self.link: LinkState = "down"
        self.problem: str | None = "not open yet"
        self._announced: LinkState | None = None
        self.baud: int | None = None
        self.setup: SetupResult | None = None
        self.bytes = self.ephemerides = self.faults = 0
        #: Monotonic times: since when bytes have flowed, and the last epoch.
        self.up_since_s = self.epoch_s = -math.inf
        self.interval_s = 0.0
        self.signals: dict[int, int] = {}  #: in the last epoch of each input

    def hand_over(self, records: Sequence[Record], now_s: float) -> None:
        for record in records:
            if isinstance(record, Epoch):
                self.signals[record.antenna_input], self.epoch_s = len(record.observations), now_s
            else:
                self.ephemerides += 1
        self._deliver(self.source, records, now_s)

    def set_link(self, link: LinkState, problem: str | None) -> None:
        was_up, never_up = self.link == "up", self.up_since_s == -math.inf
        news, self._announced = link != self._announced, link
        self.link, self.problem = link, problem
        if link == "up" and not was_up:
            self.up_since_s = time.monotonic()
        if news:
            kind = "link_lost" if problem else "link_up" if never_up else "link_back"
            words = problem or ("data is coming" if never_up else "data is coming again")
            name = self.source.settings.name
            self._report(Event(kind=kind, message=f"{name} ({self.source.settings.source}): {words}", antenna=name))


class Receiver(Feed):
    """`record` gets the first antenna's name and every byte that is used."""

    def __init__(
        self,
        source: Source,
        deliver: Deliver,
        report: Callable[[Event], None],
        record: Callable[[str, bytes], None] | None = None,
    ) -> None:
        super().__init__(source, deliver, report)
        self._record, self._settings = record, source.settings
        self._byte_s = -math.inf
        #: What comes while a pinned receiver is being asked who it is; None at other times.
        self._unidentified: bytearray | None = None
        #: Set once the first attempt to open the link is over.
        self.tried = asyncio.Event()

    async def run(self) -> NoReturn:
        while True:
            try:
                await self._open_and_read()
            except OSError as error:
                self.tried.set()
                self.set_link("down", str(error))
                if not self.source.wrong_receiver:
                    self.source.decoder.facts.serial_number = None  # what is plugged in next may be another
                await asyncio.sleep(_RETRY_S)

    async def _open_and_read(self) -> None:
        """Returns when the link is to be opened afresh."""
        path = self._settings.source
        if source_kind(path) == "file":
            there = os.path.exists(path)
            raise LinkError("it is not a serial port" if there else "no such device: is it plugged in?")
        async with open_link(path, self._settings.baud) as link:
            self.baud, device = link.baud, os.path.realpath(path)
            self.tried.set()
            if self.link == "down":
                self.link, self.problem = "silent", "open, but silent so far"
            if self._settings.configure:
                await self._set_up(link)
            await first_of(self._read(link), self._watch(device))

    async def _set_up(self, link: Link) -> None:
        from drivers.setup import configure

        settings, second_antenna = self._settings, any(self.source.antenna_of_input)
        self._unidentified = bytearray() if settings.serial_number else None
        try:
            setup = await configure(link, settings.protocol, settings.rate_hz, second_antenna, self._take)
        finally:
            heard, self._unidentified = self._unidentified, None
        if self.setup is None or setup.message != self.setup.message:
            _log.log(logging.INFO if setup.ok else logging.WARNING, "%s: %s", settings.name, setup.message)
        facts, self.setup, self.baud = self.source.decoder.facts, setup, link.baud
        facts.serial_number, facts.model = setup.serial_number or facts.serial_number, facts.model or setup.model
        if heard and self._record and not self.source.wrong_receiver:
            self._record(settings.name, bytes(heard))  # some receivers send their ephemerides only now

    async def _read(self, link: Link) -> NoReturn:
        while True:
            self._take(data := await link.read())
            if link.baud is None and len(data) > 4096:
                await asyncio.sleep(0)  # a socket that always has more must not keep the loop

    async def _watch(self, device: str) -> None:
        opened_s = time.monotonic()
        while True:
            await asyncio.sleep(_WATCH_S)
            now_s, patience_s = time.monotonic(), 2.5 * self.interval_s
            silent_s = now_s - max(self._byte_s, opened_s)
            if silent_s > max(_SILENT_S, patience_s):
                advice = "" if self._settings.configure else ", or set configure = true"
                self.set_link("silent", f"open, but silent: check the power and the cable{advice}")
            if silent_s > max(_REOPEN_S, patience_s) or os.path.realpath(self._settings.source) != device:
                return
            # A receiver that was switched off and on behind an adapter has forgotten its set-up.
            wait_s = _SILENT_S if self.epoch_s > opened_s else _SET_UP_AGAIN_S
            if self._settings.configure and now_s - max(self.epoch_s, opened_s) > max(wait_s, patience_s):
                return

    def _take(self, data: bytes) -> None:
        now_s = self._byte_s = time.monotonic()
        self.bytes += len(data)
        if self.link != "up":
            self.set_link("up", None)
        try:
            records = self.source.decoder.feed(data)
        except Exception as error:
            records = []
            self._replace_decoder(error)
        if self._unidentified is not None:
            self._unidentified += data
        # With two receivers in each other's ports all checks pass, and the heading is 180 degrees out.
        if self._unidentified is not None or self.source.wrong_receiver:
            records = [record for record in records if not isinstance(record, Epoch)]
        elif self._record:
            self._record(self._settings.name, data)
        if records:
            self.hand_over(records, now_s)

    def _replace_decoder(self, error: Exception) -> None:
        log_fault(f"the decoder of {self._settings.name}", error)
        failed = self.source.decoder
        self.faults += 1 + failed.facts.bad_frames
        self.source.restart(failed.near_gps_s)
        self.source.decoder.facts.serial_number = failed.facts.serial_number
