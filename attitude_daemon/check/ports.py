"""The targets of the outputs and the sources of the aids. None is opened: an autopilot may be listening."""

import os
from collections.abc import Iterator

from attitude_daemon.check.finding import Finding
from attitude_daemon.config import Config
from attitude_daemon.config.text import label
from attitude_daemon.outputs.targets import output_problem, path_problem
from drivers.sources import source_kind, why_no_device

_NO_FILES = {
    "output": "an output goes to a serial device or an address such as udp://host:port; attitude solve writes files",
    "aid": "an aid comes from a serial device or an address such as udp://host:port",
}


def judge_ports(config: Config) -> Iterator[Finding]:
    found = {
        "output": [(one.target, one.address, output_problem(one)) for one in config.outputs],
        "aid": [(one.source, one.address, path_problem(one.address)) for one in config.aids],
    }
    for table, listed in found.items():
        for index, (text, address, lasting) in enumerate(listed):
            if lasting:
                yield Finding("problem", f"{label(table, index)}: {text}: {lasting}")
            elif address.kind == "serial" and (fault := _fault(table, text)):
                yield Finding("problem", f"{label(table, index)}: {text} {fault}")


def _fault(table: str, path: str) -> str | None:
    if not os.path.exists(path):
        is_device = source_kind(path) == "serial" or os.path.islink(path)
        return (
            f"is not there: {why_no_device(path).partition(': ')[2]}"
            if is_device
            else f"is no device: {_NO_FILES[table]}"
        )
    if not os.access(path, os.R_OK | os.W_OK):
        return "may not be opened by this user: add the user to the device's group, such as dialout"
    return None
