"""What is on each port. Nothing is sent to one until it has shown itself a receiver or the user agrees."""

import asyncio
import os
import re
from collections.abc import Coroutine, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from attitude_daemon.check.starter import serial_ports
from attitude_daemon.config import Antenna, Config
from attitude_daemon.setup.dialogue import Dialogue
from drivers import gpsd
from drivers.inertial.port import iio_devices, sample_sensor
from drivers.links import LinkError, open_link
from drivers.setup import identify, overhear

_FIRST_BAUD = 115_200
_CONSOLES, _PROCESSES = Path("/sys/class/tty/console/active"), Path("/proc")
#: Long enough for a few samples at a sensor's factory rate.
_SENSOR_GLANCE_S = 1.0


@dataclass(slots=True)
class Port:
    source: str
    kind: Literal["receiver", "sensor", "unknown", "other"] = "unknown"
    words: str = "silent"  #: what is there
    protocol: str | None = None
    baud: int | None = None
    model: str | None = None
    serial_number: str | None = None
    usb_device: str | None = None  #: the same for the USB ports of one receiver
    answers: bool = False  #: it takes set-up commands
    line_baud: int | None = None  #: None on a receiver's own USB port

    @property
    def receiver(self) -> object:
        """The same for all ports of one receiver."""
        return (self.protocol, self.serial_number) if self.serial_number else self.usb_device or device_of(self.source)


def device_of(source: str) -> str:
    return source if is_address(source) else os.path.realpath(source)


def is_address(source: str) -> bool:
    return "://" in source or source.startswith("iio:")


def read_source(text: str) -> str:
    """Raises ValueError for what can be no receiver's or sensor's source."""
    if not re.fullmatch(r"iio:device\d{1,4}", text):
        Antenna(name="any", source=text)
    return lasting_name(text)


def lasting_name(source: str) -> str:
    """ttyUSB0 may be another device after the next boot."""
    if is_address(source):
        return source
    source = os.path.abspath(os.path.expanduser(source))
    if re.fullmatch(r"/dev/tty(USB|ACM)\d+", source):
        return next((port.path for port in serial_ports() if device_of(port.path) == source), source)
    return source


def candidates(named: Sequence[str], present: Config | None, taken: Iterable[str] = ()) -> list[Port]:
    """The named ports, or else this computer's and the present config's; never those of its outputs and aids."""
    skipped = set(map(device_of, taken))
    if present:
        skipped |= {device_of(one.target) for one in present.outputs} | {device_of(one.source) for one in present.aids}
    ports = [Port(lasting_name(source)) for source in named] or _all_ports(present)
    by_device: dict[str, Port] = {}
    for port in ports:
        by_device.setdefault(device_of(port.source), port)
    return [port for device, port in by_device.items() if device not in skipped]


def _all_ports(present: Config | None) -> list[Port]:
    sources = [*present.sources, *([present.imu.source] if present.imu else [])] if present else []
    known = [Port(lasting_name(source)) for source in sources if is_address(source) or Path(source).is_char_device()]
    serial, users = [Port(port.path, usb_device=port.receiver) for port in serial_ports()], _users_of_devices()
    # To listen is to change the baud rate and to take bytes away, and not every program locks its port.
    for port in known + serial:
        if user := users.get(device_of(port.source)):
            claim = gpsd.claim_on(port.source)
            advice = f"to share it, use --receiver {claim.source}" if claim else "stop that if this is a receiver"
            port.kind, port.words = "other", f"in use by {user}, and left alone; {advice}"
    return known + serial + list(map(Port, iio_devices()))


def _users_of_devices() -> dict[str, str]:
    """By device, a program that has it open. Only root sees those of other users."""
    users = {}
    with suppress(OSError):
        users = {f"/dev/{name}": "the system's console" for name in _CONSOLES.read_text().split()}
    for process in _PROCESSES.glob("[0-9]*"):
        with suppress(OSError):
            for link in (process / "fd").iterdir():
                if link.is_char_device():
                    users[os.readlink(link)] = (process / "comm").read_text(errors="replace").strip()
    return users


def examine(
    ports: Sequence[Port], dialogue: Dialogue, receivers: Iterable[str] = (), allowed: Iterable[str] = ()
) -> None:
    """Fills in each port. The user has named `receivers` as such, and lets `allowed` be queried if they are silent."""
    vouched = set(map(device_of, receivers))
    dialogue.say("", "Listening to the ports, without sending anything...")
    side_by_side(_listen(port, device_of(port.source) in vouched) for port in ports if port.kind == "unknown")
    agreed = vouched | set(map(device_of, allowed))
    unknown = [port for port in ports if port.kind == "unknown" and device_of(port.source) not in agreed]
    if unknown and dialogue.interactive:
        dialogue.say("Some receivers say nothing until asked. But an autopilot is silent too, and must get no queries.")
    declined = [
        port
        for port in unknown
        if not dialogue.confirm(f"{port.source} is {port.words}. Is a receiver or sensor on it?", None, False)
    ]
    side_by_side(_query(port) for port in ports if port.kind in ("receiver", "unknown") and port not in declined)
    for port in declined:
        port.words += ", and left alone" + ("" if dialogue.interactive else "; if it is a receiver, use --receiver")
    dialogue.say(*(f"  {port.source}: {port.words}" for port in ports))


def side_by_side(jobs: Iterable[Coroutine[Any, Any, None]]) -> None:
    async def run() -> None:
        await asyncio.gather(*jobs)

    asyncio.run(run())


async def _listen(port: Port, is_receiver: bool) -> None:
    if port.source.startswith("iio:"):
        port.kind, port.words = "sensor", "an inertial sensor"
        return
    try:
        async with open_link(port.source, _FIRST_BAUD) as link:
            heard = await overhear(link)
        port.protocol, port.baud = heard.protocol, heard.baud
        port.model, port.serial_number = heard.model, heard.serial_number
        if heard.is_receiver or (is_receiver and heard.protocol):
            port.kind, port.words = "receiver", f"a receiver that sends {heard.protocol}"
        elif heard.data and not is_receiver and not await _is_sensor(port, asking=False):
            port.words = "sending something unknown"
            if heard.protocol:
                port.kind, port.words = "other", f"other equipment ({', '.join(sorted(heard.sentences))}), left alone"
    except LinkError as error:
        port.kind, port.words = "other", str(error)


async def _query(port: Port) -> None:
    try:
        async with open_link(port.source, port.baud or _FIRST_BAUD) as link:
            who = await identify(link)
        if who.ok:
            port.kind, port.words, port.answers = "receiver", who.message.rpartition(":")[0], True
            port.protocol, port.baud, port.line_baud = who.protocol, who.baud, who.line_baud
            port.model, port.serial_number = who.model, who.serial_number
        elif port.protocol == "nmea" or (not port.protocol and not await _is_sensor(port, asking=True)):
            port.kind, port.words = "other", who.message
    except LinkError as error:
        port.kind, port.words = "other", str(error)


async def _is_sensor(port: Port, asking: bool) -> bool:
    heard = await sample_sensor(port.source, _SENSOR_GLANCE_S, configure=asking)
    if heard.protocol:
        port.kind, port.words = "sensor", f"an inertial sensor ({heard.protocol})"
    return port.kind == "sensor"
