"""What a config's `source` names. Apart from `links`, so that solving files never imports asyncio."""

import os
import re
import stat
from typing import Literal, TypeAlias
from urllib.parse import urlsplit

from drivers import gpsd

#: `down` cannot be opened, `silent` is open without bytes, and `ended` is a recording that has been played.
LinkState: TypeAlias = Literal["up", "silent", "down", "ended"]


def source_kind(source: str) -> Literal["serial", "tcp", "pipe", "file"]:
    """gpsd is reached by TCP. A missing path is a serial port under /dev, and when it is a link to a device."""
    if source.lower().startswith(("tcp://", gpsd.SCHEME)):
        return "tcp"
    try:
        mode = os.stat(source).st_mode
        return "serial" if stat.S_ISCHR(mode) else "pipe" if stat.S_ISFIFO(mode) else "file"
    except OSError:
        path = os.path.realpath(source)
        return "serial" if path.startswith("/dev/") and not path.startswith("/dev/shm/") else "file"
    except ValueError:
        return "file"


def why_no_device(path: str) -> str:
    """For a path that is not there. One that is written as other programs take it will never be."""
    name = os.path.basename(path)
    if found := re.fullmatch(r"(.+)[@:,] ?(\d{2,5}00)", name):
        return f"no such device: end the name at {found[1]}, and give {found[2]} as the baud rate"
    if re.fullmatch(r"(?i)com\d+:?", name):
        return "no such device: that is a name from Windows; attitude check lists the serial ports"
    if re.fullmatch(r"tty(USB|ACM|AMA|S)\d+", name) and not path.startswith("/dev/"):
        return f"no such device: is /dev/{name} meant?"
    return "no such device: is it plugged in?"


def tcp_address(source: str) -> tuple[str, int]:
    """The host and port of tcp://host:port. Raises ValueError for anything else."""
    try:
        parts = urlsplit(source)
        if parts.hostname and parts.port and parts.path in ("", "/") and "@" not in parts.netloc:
            parts.hostname.encode("idna")
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ValueError("write it as tcp://host:port, with a port from 1 to 65535")
