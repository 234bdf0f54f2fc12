"""The serial lines of the outputs and aids. None is opened: an autopilot may be listening."""

import os
from collections.abc import Iterator
from pathlib import Path

from attitude_daemon.check.finding import Finding
from attitude_daemon.config import Config
from attitude_daemon.config.text import label
from drivers.sources import source_kind

_NO_FILES = {
    "output": "an output goes to a serial device or an address such as udp://host:port; attitude solve writes files",
    "aid": "an aid comes from a serial device or an address such as udp://host:port",
}


def judge_ports(config: Config) -> Iterator[Finding]:
    addresses = {"output": [one.address for one in config.outputs], "aid": [one.address for one in config.aids]}
    for table, listed in addresses.items():
        for index, (kind, path, _) in enumerate(listed):
            if kind == "serial" and (fault := _fault(table, path)):
                yield Finding("problem", f"{label(table, index)}: {path} {fault}")


def _fault(table: str, path: str) -> str | None:
    if not os.path.exists(path):
        is_device = source_kind(path) == "serial" or os.path.islink(path)
        return "is not there: is it plugged in?" if is_device else f"is no device: {_NO_FILES[table]}"
    if not Path(path).is_char_device():
        kind = "a plain file" if os.path.isfile(path) else "a folder" if os.path.isdir(path) else "no serial device"
        return f"is {kind}: {_NO_FILES[table]}"
    if not os.access(path, os.R_OK | os.W_OK):
        return "may not be opened by this user: add the user to the device's group, such as dialout"
    return None
