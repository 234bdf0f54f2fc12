"""The serial ports of this computer, and a first config for them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from serial.tools.list_ports import comports

_LINKS = Path("/dev/serial")
#: The USB vendors that make receivers: u-blox, Septentrio and NovAtel.
_RECEIVER_MAKERS = (0x1546, 0x152A, 0x09D7)
_PLACEHOLDERS = ("/dev/serial/by-id/the-aft-receiver", "/dev/serial/by-id/the-forward-receiver")

_STARTER = """\
# Edit this, then run: attitude check --config FILE
#
# Measure each antenna's position to a centimetre: forward, starboard and down in metres, from any one point.
# Make sure which port is which antenna: with the two swapped, the heading is 180 degrees out.

[[antenna]]
name = "aft"
source = {0}  # a serial port, or tcp://host:port
position = [0.0, 0.0, 0.0]
baud = 115200
configure = false  # true finds the baud rate and turns on the receiver's raw output

[[antenna]]
name = "forward"
source = {1}
position = [1.0, 0.0, 0.0]
baud = 115200
configure = false

[mqtt]
# host = "127.0.0.1"  # your broker; without one, a built-in broker listens on 127.0.0.1
port = 1883
prefix = "attitude"
"""


@dataclass(frozen=True, slots=True)
class SerialPort:
    path: str
    description: str
    usb: bool
    #: The same for the USB ports of one receiver. None for an adapter, whose ports each lead to their own.
    receiver: str | None = None


def serial_ports() -> list[SerialPort]:
    """USB ports first, each under a name that is the same after the next boot. None is opened."""
    found = comports()
    identities = [(port.vid, port.pid, port.serial_number, port.interface) for port in found]
    ports = []
    for port, identity in zip(found, identities, strict=True):
        # Twin adapters without serial numbers share one name in by-id, which may lead to either after a boot.
        folders = ("by-id", "by-path") if identities.count(identity) == 1 else ("by-path", "by-id")
        links = (link for folder in folders for link in sorted(_LINKS.glob(f"{folder}/*")))
        path = next((str(link) for link in links if link.resolve() == Path(port.device).resolve()), port.device)
        # A location is the socket, a colon and the interface.
        socket = (getattr(port, "location", None) or "").partition(":")[0] or port.serial_number
        receiver = f"{port.vid:04x} {socket}" if socket and port.vid in _RECEIVER_MAKERS else None
        ports.append(SerialPort(path, port.description.replace("n/a", "built in"), port.vid is not None, receiver))
    return sorted(ports, key=lambda port: (not port.usb, port.path))


def starter_config(ports: Sequence[SerialPort] = ()) -> str:
    """A config for two antennas, on the first two USB ports that are not of one receiver."""
    firsts: dict[str, str] = {}
    for port in ports:
        if port.usb:
            firsts.setdefault(port.receiver or port.path, port.path)
    found = list(firsts.values())[:2]
    return _STARTER.format(*(json.dumps(path, ensure_ascii=False) for path in (*found, *_PLACEHOLDERS[len(found) :])))
