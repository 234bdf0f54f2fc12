"""Unicore's frames, binary and ASCII, as logs with a binary body."""

import functools
import re
import struct
from collections.abc import Callable
from typing import NamedTuple

from drivers.checksums import crc32_novatel
from drivers.framing import FrameFormat, printable
from drivers.gpstime import WEEK_S
from drivers.novatel import logs as novatel
from drivers.novatel.ranges import COUNT, RANGECMP_BYTES
from drivers.unicore.ephemerides import LAYOUTS

SYNC = b"\xaa\x44\xb5"
#: Sync, idle time, message ID, body length, time scale, time status, week, milliseconds, leap seconds.
HEADER = struct.Struct("<3sBHHBBHI5xB2x")
GPS_TIME, TIME_FINE = 0, 160
#: Model, firmware, licence, part number, chip ID.
VERSION = struct.Struct("<I33s129s66s33s")
#: Also logs that are only counted.
MESSAGE_IDS = {
    **{"OBSVM": 12, "OBSVH": 13, "OBSVMCMP": 138, "OBSVHCMP": 139, "OBSVBASE": 284, "VERSION": 37, "RECTIME": 102},
    **{"GPSEPH": 106, "GLOEPH": 107, "BDSEPH": 108, "GALEPH": 109, "QZSSEPH": 110, "BD3EPH": 2999},
    **{"UNIHEADING": 972, "BESTNAV": 2118, "PVTSLN": 1021, "AGRIC": 11276},
}
_NAMES = {message_id: name for name, message_id in MESSAGE_IDS.items()}
_MODELS = {17: "UM982", 18: "UM980"}
_CRC_BYTES = 4
_OTHER = "other Unicore"
#: An observation's fields, and how each is written in ASCII.
_RECORD = struct.Struct("<HHddHHfHHfI")
_PARSERS: tuple[Callable[[bytes], float], ...] = (
    *(int, int, float, float, int, int, float, int, int, float),
    functools.partial(int, base=16),
)

BINARY = FrameFormat(
    SYNC + b".{5}",
    32_768,
    novatel.BINARY.is_intact,
    length=lambda header: HEADER.size + int.from_bytes(header[6:], "little") + _CRC_BYTES,
)
#: A number follows the name, where NovAtel has a port.
ASCII = FrameFormat(rb"#[A-Z][A-Z0-9]{1,24}A,[0-9]", 65_536, novatel.ASCII.is_intact, trailer=novatel.ASCII.trailer)


class Log(NamedTuple):
    name: str
    is_gps_time: bool = True
    week: int = 0  #: 0 while the receiver does not know the time
    tow_s: float = 0.0
    leap_seconds: int = 0
    body: bytes = b""  #: binary, but for an ASCII VERSION

    @property
    def gps_s(self) -> float:
        return self.week * WEEK_S + self.tow_s


def frame(name: str, body: bytes, gps_s: float, leap_seconds: int) -> bytes:
    week, tow_ms = divmod(round(gps_s * 1000), WEEK_S * 1000)
    data = HEADER.pack(SYNC, 90, MESSAGE_IDS[name], len(body), GPS_TIME, TIME_FINE, week, tow_ms, leap_seconds) + body
    return data + crc32_novatel(data).to_bytes(_CRC_BYTES, "little")


def from_binary(data: bytes) -> Log:
    _, _, message_id, _, scale, status, week, tow_ms, leap_s = HEADER.unpack_from(data)
    name, body = _NAMES.get(message_id, _OTHER), data[HEADER.size : -_CRC_BYTES]
    return Log(name, scale == GPS_TIME, week if status == TIME_FINE else 0, tow_ms / 1000, leap_s, body)


def from_ascii(line: bytes) -> Log:
    header, _, text = line[1 : line.rindex(b"*")].partition(b";")
    title, *fields = header.decode("ascii").split(",")
    if (name := title[:-1]) not in MESSAGE_IDS:
        return Log(_OTHER)
    _, scale, status, week_text, tow_ms, _, _, leap_s, _ = fields
    week = int(week_text) if status.upper() == "FINE" else 0
    if not 0 <= week < 2**16:
        raise ValueError("not a week")
    try:
        return Log(name, scale.startswith("GPS"), week, int(tow_ms) / 1000, int(leap_s), _binary_body(name, text))
    except OverflowError as error:
        raise ValueError("a number too large for its field") from error


def _binary_body(name: str, text: bytes) -> bytes:
    words = text.removesuffix(b",").split(b",")
    if name in LAYOUTS:
        return LAYOUTS[name].from_text(words)
    if name in ("OBSVM", "OBSVH"):
        return COUNT.pack(int(words[0])) + _records(words[1:])
    if name in ("OBSVMCMP", "OBSVHCMP"):
        if any(len(word) != 2 * RANGECMP_BYTES for word in words[1:]):
            raise ValueError("not a compressed record")
        return COUNT.pack(int(words[0])) + bytes.fromhex(b"".join(words[1:]).decode("ascii"))
    return text if name == "VERSION" else b""


def _records(words: list[bytes]) -> bytes:
    columns = (map(parse, words[place :: len(_PARSERS)]) for place, parse in enumerate(_PARSERS))
    return b"".join(_RECORD.pack(*row) for row in zip(*columns, strict=True))


def identity(version: bytes) -> tuple[str | None, str | None]:
    """Model and serial number from VERSION's body. A board without a serial number is known by its chip's ID."""
    if version.startswith(b'"'):
        model, _, _, part, chip, *_ = re.findall(rb'"([^"]*)"', version)
        name = printable(model)
    else:
        number, _, _, part, chip = VERSION.unpack_from(version)
        name = _MODELS.get(number)
    return name, (printable(part) or "").rpartition("-")[2] or printable(chip)
