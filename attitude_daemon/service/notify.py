"""systemd's notification protocol: readiness, a status line and the watchdog."""

import os
import socket
from contextlib import suppress

_LONGEST_FEED_S = 1.0


def notify(message: str) -> None:
    """Does nothing outside systemd, and never waits or fails."""
    if path := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as endpoint:
            endpoint.setblocking(False)
            endpoint.sendto(message.encode(errors="replace"), "\0" + path[1:] if path[0] == "@" else path)


def watchdog_interval_s() -> float:
    """How often to feed the watchdog: at least three times within its limit."""
    limit_us = os.environ.get("WATCHDOG_USEC", "")
    return min(int(limit_us) / 3e6, _LONGEST_FEED_S) if limit_us.isdecimal() and int(limit_us) else _LONGEST_FEED_S
