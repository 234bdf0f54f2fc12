"""Reads every `[[aid]]`, each in a task of its own, and stamps its readings with GPS time."""

import asyncio
import logging
import math
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager

import msgspec

from attitude_daemon.config.bridge import AidSettings
from attitude_daemon.model.solution import AidReading
from attitude_daemon.service.bridge import Bridge
from attitude_daemon.service.bridge.aid_sentences import Sentence, Splitter, read_angles
from attitude_daemon.service.bridge.ports import keep_trying, udp_socket
from drivers.links import LinkError, open_link

_LATELY_S = 3.0
_REOPEN_S = 10.0
_SILENT = "open but silent"
#: What can be heard, from the best down, and the problem where it is the best that has lately been heard.
_PROBLEMS = {
    "reading": None,
    "echo": "only our own output comes back on this line",
    "invalid": "the sensor marks its readings as not valid",
    "other": "none of the chosen sentences arrives",
    "bytes": "no NMEA sentence with a right checksum arrives: check the baud rate and the wiring",
}

log = logging.getLogger(__name__)


class AidStatus(msgspec.Struct, kw_only=True):
    """Of the link. How far the sensor is believed is the solver's to say."""

    name: str
    source: str
    ok: bool = False
    problem: str | None = None
    readings: int = 0  #: since the start, like the two counts below
    errors: int = 0  #: damaged sentences
    echoes: int = 0  #: our own sentences, which were ignored


class Aids:
    """`gps_now` gives None until a receiver has told the time; readings before that are dropped."""

    def __init__(
        self,
        aids: Sequence[AidSettings],
        bridge: Bridge,
        deliver: Callable[[AidReading], None],
        gps_now: Callable[[], float | None],
    ) -> None:
        self._sensors = [_Sensor(settings, bridge, deliver, gps_now) for settings in aids]

    async def run(self) -> None:
        """Until it is cancelled."""
        await asyncio.gather(asyncio.Event().wait(), *(sensor.run() for sensor in self._sensors))

    def status(self) -> list[AidStatus]:
        return [sensor.status() for sensor in self._sensors]


class _Sensor:
    def __init__(
        self,
        settings: AidSettings,
        bridge: Bridge,
        deliver: Callable[[AidReading], None],
        gps_now: Callable[[], float | None],
    ) -> None:
        self._settings, self._bridge, self._deliver, self._gps_now = settings, bridge, deliver, gps_now
        self._counts = AidStatus(name=settings.name, source=settings.source)
        self._heard_s = dict.fromkeys(_PROBLEMS, -math.inf)
        self._open = False
        self._failure: str | None = None

    async def run(self) -> None:
        await keep_trying(f"aid {self._settings.name}", self._serve, self._failed)

    def status(self) -> AidStatus:
        lately = (_PROBLEMS[kind] for kind, at_s in self._heard_s.items() if time.monotonic() - at_s < _LATELY_S)
        problem = next(lately, _SILENT) if self._open else self._failure or "not open yet"
        return msgspec.structs.replace(self._counts, ok=problem is None, problem=problem)

    async def _serve(self) -> None:
        async with _open_source(self._settings) as read:
            self._open, splitter = True, Splitter()
            while True:
                try:
                    async with asyncio.timeout(_REOPEN_S):
                        data = await read()
                except TimeoutError:
                    raise LinkError(_SILENT) from None
                if self._failure:
                    log.info("aid %s is back", self._settings.name)
                self._failure, self._heard_s["bytes"] = None, time.monotonic()
                for sentence in splitter.feed(data):
                    self._heard_s[self._hear(sentence)] = time.monotonic()
                await asyncio.sleep(0)  # a source that always has more must not keep the loop

    def _hear(self, sentence: Sentence) -> str:
        if sentence.name not in self._settings.sentences:
            return "other"
        if self._bridge.has_sent(sentence.text):
            self._counts.echoes += 1
            return "echo"
        try:
            angles = read_angles(sentence)
        except ValueError:
            self._counts.errors += 1
            return "bytes"
        if not angles:
            return "invalid"
        self._counts.readings += 1
        if (gps_s := self._gps_now()) is not None:
            self._deliver(AidReading(sensor=self._settings.name, gps_s=gps_s, **angles))
        return "reading"

    def _failed(self, cause: str) -> bool:
        news = cause != self._failure
        self._open, self._failure = False, cause
        return news


@asynccontextmanager
async def _open_source(settings: AidSettings) -> AsyncIterator[Callable[[], Awaitable[bytes]]]:
    address = settings.address
    if address.kind == "udp":
        async with udp_socket(address) as (endpoint, local):
            endpoint.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # a plotter may hear the same broadcast
            endpoint.bind(local)
            yield lambda: asyncio.get_running_loop().sock_recv(endpoint, 65_536)
    else:
        host = f"[{address.host}]" if ":" in address.host else address.host
        source = f"tcp://{host}:{address.port}" if address.kind == "tcp" else address.host
        async with open_link(source, settings.baud) as link:
            yield link.read
