"""What all simulated receivers' ports share: a baud rate, and outputs that are off until asked for."""

import termios
from abc import ABC, abstractmethod
from typing import ClassVar

from drivers.baud import STANDARD_BAUDS
from drivers.signals import SYSTEM_LETTERS

_SPEEDS = {getattr(termios, f"B{baud}", None): baud for baud in STANDARD_BAUDS}
_MOST_PENDING_BYTES = 1024


def terminal_baud(descriptor: int) -> int | None:
    """The rate to which a program has set a pseudo-terminal, read from either end."""
    return _SPEEDS.get(termios.tcgetattr(descriptor)[4])


class CommandPort(ABC):
    """Stands between a simulated receiver's data and its wire, and answers the commands that come up that wire."""

    #: The protocol of its data, and the letters of the systems that it tracks as it leaves the factory.
    protocol: ClassVar[str]
    factory_systems: ClassVar[str] = SYSTEM_LETTERS
    #: False on a receiver's own USB port, which works at any baud rate.
    is_serial: ClassVar[bool] = True

    def __init__(self, serial_number: str, baud: int, most_rate_hz: float = 20.0, carrier_phase: bool = True) -> None:
        """Commands for more than `most_rate_hz`, or for raw data without `carrier_phase`, are refused."""
        self.serial_number = serial_number
        self.most_rate_hz = most_rate_hz
        self.carrier_phase = carrier_phase
        self._factory_baud = baud
        self.power_cycle()

    def power_cycle(self) -> None:
        self.baud = self._factory_baud
        self.period_s = 1.0
        self.sends_measurements = False
        self.sends_navigation = False
        self.sends_second_antenna = False
        self.sends_nmea = False
        self.systems = set(self.factory_systems)
        self._ephemerides_asked = False
        self._pending = b""

    def receive(self, data: bytes, host_baud: int | None) -> bytes:
        """The replies to the commands that these bytes complete."""
        if self.is_serial and host_baud != self.baud:
            self._pending = b""
            return b""
        replies, rest = self._answer(self._pending + data)
        self._pending = rest[-_MOST_PENDING_BYTES:]
        return replies

    def transmit(self, data: bytes, host_baud: int | None) -> bytes:
        """What the host reads when the receiver sends this."""
        if host_baud == self.baud or not self.is_serial:
            return data
        return bytes((byte * 37 | 0x80) & 0xFC for byte in data[::3])

    def wants_epoch(self, tow_s: float) -> bool:
        """Whether the epoch with this tag, which may be some milliseconds off, is to be sent."""
        offset_s = (tow_s + self.period_s / 2) % self.period_s - self.period_s / 2
        return self.sends_measurements and abs(offset_s) < 0.02

    def take_ephemeris_request(self) -> bool:
        """True once after a command for all ephemerides."""
        asked, self._ephemerides_asked = self._ephemerides_asked, False
        return asked

    def _set_period(self, period_s: float) -> bool:
        if possible := period_s * self.most_rate_hz > 0.999:
            self.period_s = period_s
        return possible

    def _start_navigation(self) -> None:
        self.sends_navigation = self._ephemerides_asked = True

    @abstractmethod
    def _answer(self, received: bytes) -> tuple[bytes, bytes]:
        """The replies, and the bytes that may begin a further command."""
