"""gpsd as the owner of a receiver's port: its addresses, its greeting, and which ports it holds on this computer."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

SCHEME = "gpsd://"
DEFAULT_PORT = 2947
LIST_DEVICES = b"?DEVICES;\n"
_GREETING = b'{"class":"VERSION"'
_PROCESSES = Path("/proc")


class Address(NamedTuple):
    host: str
    port: int
    device: str  #: empty for the only one that gpsd has

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{SCHEME}{host}:{self.port}/{self.device.lstrip('/')}"


def address(source: str) -> Address:
    """Of gpsd://host:port/device, in which port and device may be left out. Raises ValueError for anything else."""
    with suppress(ValueError):
        parts = urlsplit(
            re.sub(r"(//[^/]*?):+/", r"\1/", source, count=1)
        )  # gpsd's tools put a colon before the device
        if (
            parts.scheme == "gpsd"
            and parts.hostname
            and parts.port != 0
            and "@" not in parts.netloc
            and not parts.query + parts.fragment
        ):
            parts.hostname.encode("idna")
            device = unquote(parts.path).strip("/")
            return Address(parts.hostname, parts.port or DEFAULT_PORT, device and f"/{device}")
    raise ValueError(f"write it as gpsd://host:port/device, such as gpsd://localhost:{DEFAULT_PORT}/dev/ttyACM0")


def is_greeting(data: bytes) -> bool:
    """Whether a connection's first bytes are gpsd's."""
    return data.startswith(_GREETING)


def report(line: bytes) -> dict[str, Any]:
    """One of gpsd's JSON lines; empty for anything else."""
    try:
        fields = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return fields if isinstance(fields, dict) else {}


def watch_request(wanted: Address, devices: dict[str, Any]) -> bytes:
    """Asks for the bytes of one device of a DEVICES report. Raises ValueError unless just one is meant."""
    listed = devices.get("devices")
    named = [device.get("path") for device in listed if isinstance(device, dict)] if isinstance(listed, list) else []
    paths = [path for path in named if isinstance(path, str) and path.isprintable()]
    meant = [path for path in paths if wanted.device.lstrip("/") in ("", path.lstrip("/"))]
    if not meant and wanted.host in ("localhost", "127.0.0.1", "::1") and wanted.device.isprintable():
        meant = [path for path in paths if os.path.realpath(path) == os.path.realpath(wanted.device)]
    if len(meant) == 1:
        # Level 2 is every packet as it came; level 1 would turn binary ones into hex.
        return (
            b"?WATCH=%s;\n" % json.dumps({"enable": True, "raw": 2, "device": meant[0]}, separators=(",", ":")).encode()
        )
    if not paths:
        raise ValueError("gpsd has no device: is the receiver plugged in?")
    choices = " or ".join(str(wanted._replace(device=path)) for path in paths[:8])
    raise ValueError(f"gpsd has {'several devices' if meant else 'no such device'}: write {choices:.600}")


class Claim(NamedTuple):
    source: str  #: what to write in the config in place of the port
    is_open: bool  #: False where gpsd only has the port on its command line, and opens it when a client comes


def claim_on(path: str, is_busy: bool = False) -> Claim | None:
    """Whether a gpsd on this computer has the serial port. Asks nothing of gpsd, and does not open the port.

    Only root sees what another user's process has open. For others, a port that `is_busy` is taken to be gpsd's.
    """
    device = os.path.realpath(path)
    for process, arguments in _daemons():
        named = [name for name in arguments if name.startswith("/") and os.path.realpath(name) == device]
        try:
            is_open = any(os.path.realpath(link) == device for link in (process / "fd").iterdir())
            os.readlink(process / "cwd")  # in a container the list can be read, but not where its links lead
        except OSError:
            is_open = is_busy
        if is_open or named:
            port = re.search(r"(?:^| )(?:-[A-Za-z]*S ?|--port[ =])(\d+)", " ".join(arguments))
            where = Address("localhost", int(port[1]) if port else DEFAULT_PORT, named[0] if named else device)
            return Claim(str(where), is_open)
    return None


def _daemons() -> Iterator[tuple[Path, list[str]]]:
    for process in _PROCESSES.glob("[0-9]*"):
        with suppress(OSError):
            if (process / "comm").read_bytes() == b"gpsd\n":
                yield process, os.fsdecode((process / "cmdline").read_bytes()).split("\0")[1:]
