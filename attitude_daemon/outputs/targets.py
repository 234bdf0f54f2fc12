"""What can be told of an output or an aid without opening it."""

import os
import stat
from importlib.util import find_spec

from attitude_daemon.config.bridge import Address, OutputSettings

#: A missing path with such an ending is meant as a file. Any other may be a device that is not plugged in yet.
_FILE_ENDINGS = (".txt", ".log", ".nmea", ".csv", ".json", ".out", ".dat", ".bin", ".raw", ".kmb")


def output_problem(settings: OutputSettings) -> str | None:
    """Why this output cannot work however long we wait. A device that is not plugged in is no such problem."""
    return library_problem(settings) or path_problem(settings.address)


def library_problem(settings: OutputSettings) -> str | None:
    if settings.format == "nmea2000" and not (find_spec("nmea2000") and find_spec("can")):
        return "NMEA 2000 needs an extra of this package: pip install 'attitude-daemon[nmea2000]', then restart"
    return None


def path_problem(address: Address) -> str | None:
    if address.kind != "serial":
        return None
    try:
        mode = os.stat(address.host).st_mode
    except OSError:
        mode = stat.S_IFREG if address.host.lower().endswith(_FILE_ENDINGS) else stat.S_IFCHR
    if stat.S_ISCHR(mode):
        return None
    kind = {stat.S_IFREG: "a plain file", stat.S_IFDIR: "a folder", stat.S_IFIFO: "a named pipe"}
    return f"this is {kind.get(stat.S_IFMT(mode), 'a socket or disk')}: name a serial device or a network address"
