"""A live inertial sensor: opened, found, set up and read."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass

import numpy as np

from drivers import checksums
from drivers.baud import SAFE_LOAD, line_load, sufficient_baud
from drivers.decoder import StreamFacts
from drivers.inertial.clock import SensorClock
from drivers.inertial.decoder import InertialDecoder
from drivers.inertial.iio import IioSensor, iio_devices
from drivers.inertial.samples import Reading, Samples, samples_of
from drivers.links import Link, open_link

__all__ = ["Heard", "SensorPort", "iio_devices", "open_sensor", "sample_sensor"]

#: Factory settings first.
_BAUDS = (115_200, 9600, 38_400, 230_400, 460_800, 921_600, 57_600, 19_200)
#: Long enough for three samples at 10 Hz.
_GLANCE_S = 0.5
#: Long enough for a sensor to act on a command.
_COMMAND_S = 0.2


class SensorPort(ABC):
    protocol: str | None = None
    baud: int | None = None
    bytes = 0  #: heard so far

    @property
    def facts(self) -> StreamFacts:
        return StreamFacts()

    async def find(self, baud: int | None, rate_hz: float | None) -> None:  # noqa: B027
        """Looks for the baud rate if none is given. With `rate_hz` it does so anyway, and turns on raw samples."""

    @abstractmethod
    async def read(self) -> list[Reading]:
        """What the next bytes complete, which may be nothing. Raises LinkError."""


@asynccontextmanager
async def open_sensor(
    source: str, protocol: str = "auto", baud: int | None = None, rate_hz: float | None = None
) -> AsyncIterator[SensorPort]:
    """A sensor on a serial port or TCP, to which nothing is sent yet; or an IIO device, started at `rate_hz`."""
    if source.startswith("iio:"):
        # Its driver may take a while over each setting.
        with closing(await asyncio.to_thread(IioSensor, source, rate_hz)) as sensor:
            yield _IioPort(sensor)
    else:
        async with open_link(source, baud or _BAUDS[0]) as link:
            yield _WiredPort(link, protocol)


class _IioPort(SensorPort):
    protocol = "iio"

    def __init__(self, sensor: IioSensor) -> None:
        self._sensor = sensor

    async def read(self) -> list[Reading]:
        return await self._sensor.read()


class _WiredPort(SensorPort):
    def __init__(self, link: Link, protocol: str) -> None:
        self._link, self._allowed, self.baud = link, protocol, link.baud
        self._decoder = InertialDecoder(protocol)

    @property
    def facts(self) -> StreamFacts:
        return self._decoder.facts

    async def read(self) -> list[Reading]:
        data = await self._link.read()
        if self.baud is None and len(data) > 4096:
            await asyncio.sleep(0)  # a socket that always has more must not keep the loop
        readings = self._decoder.feed(data)
        self.bytes, self.protocol = self.bytes + len(data), self._decoder.detected
        return readings

    async def find(self, baud: int | None, rate_hz: float | None) -> None:
        home_baud = self.baud
        if rate_hz is None and (baud or home_baud is None):
            return
        for tried_baud in dict.fromkeys((home_baud, *(_BAUDS if home_baud else ()))):
            self._set_baud(tried_baud)
            if await self._speaks(asking=rate_hz is not None):
                # A sensor that keeps its settings is spared the writing.
                if rate_hz and await self._listen(_GLANCE_S) < 0.7 * rate_hz * _GLANCE_S:
                    await self._set_up(baud, rate_hz)
                return
        self._set_baud(home_baud)

    async def _speaks(self, asking: bool) -> bool:
        if asking:
            await self._link.write(self._decoder.probe)
        await self._listen(_GLANCE_S)
        protocol = self._decoder.likeliest
        # A u-blox shows that it has a sensor only once that is turned on.
        return bool(self.protocol or (asking and (protocol.evidence or (protocol.name == "ubx" and self.facts.frames))))

    async def _set_up(self, baud: int | None, most_rate_hz: float) -> None:
        protocol, found_baud = self._decoder.likeliest, self.baud
        self._allowed = protocol.name
        baud = baud or max(_BAUDS[0], sufficient_baud(protocol.sample_bytes * most_rate_hz))
        if found_baud and found_baud < baud and (commands := protocol.baud_commands(baud)):
            await self._send(commands)
            self._set_baud(baud)
            if not await self._speaks(asking=True):
                self._set_baud(found_baud)
        rates_hz = [
            rate_hz
            for rate_hz in protocol.rates_hz
            if rate_hz <= most_rate_hz
            and (self.baud is None or line_load(protocol.sample_bytes * rate_hz, self.baud) <= SAFE_LOAD)
        ]
        await self._send(protocol.commands(max(rates_hz, default=protocol.rates_hz[0])))

    async def _send(self, commands: list[bytes]) -> None:
        for command in commands:
            await self._link.write(command)
            await self._listen(_COMMAND_S)

    async def _listen(self, seconds: float) -> int:
        """The count of readings, which are thrown away."""
        count = 0
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while True:
                    count += len(await self.read())
        return count

    def _set_baud(self, baud: int | None) -> None:
        if baud and baud != self.baud:
            self._link.set_baud(baud)
            self.baud, self.protocol, self._decoder = baud, None, InertialDecoder(self._allowed)


@dataclass(frozen=True, slots=True)
class Heard:
    """What a sensor gave in some seconds."""

    protocol: str | None
    baud: int | None
    facts: StreamFacts
    bytes: int
    readings: list[Reading]  #: all, also those that could not be timed
    samples: Samples  #: their `gps_s` is the `time.monotonic()` of the measurement
    clock: SensorClock

    @property
    def rate_hz(self) -> float | None:
        return self.clock.rate_hz


async def sample_sensor(
    source: str,
    seconds: float,
    protocol: str = "auto",
    baud: int | None = None,
    configure: bool = False,
    rate_hz: float = 100.0,
) -> Heard:
    """Listens for so long after the search. Sends nothing unless `configure`. Raises LinkError."""
    checksums.warm_up()  # or the first samples would wait for it
    clock, asked_hz = SensorClock(), rate_hz if configure else None
    heard: list[Reading] = []
    batches = [samples_of((), ())]
    async with open_sensor(source, protocol, baud, asked_hz) as port:
        await port.find(baud, asked_hz)
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while True:
                    if (readings := await port.read()) and port.protocol:
                        heard += readings
                        batches.append(clock.stamp(readings, port.protocol, time.monotonic(), 0.0))
        return Heard(port.protocol, port.baud, port.facts, port.bytes, heard, np.concatenate(batches), clock)
