"""The frames of OEM4 to OEM7, binary and ASCII, as logs with a binary body."""

import struct
from collections.abc import Iterable
from typing import NamedTuple

from drivers.checksums import crc32_novatel
from drivers.framing import FrameFormat
from drivers.gpstime import WEEK_S
from drivers.novatel.layouts import HEADER, LAYOUTS, MESSAGE_IDS, SYNC, TIME_UNKNOWN
from drivers.novatel.ranges import COUNT, RANGECMP_BYTES

_CRC_BYTES = 4
_NOT_A_BINARY_LOG = 0xE0  # bits of the message type: another format, or the reply to a command
_NAMES = {message_id: name for name, message_id in MESSAGE_IDS.items()}
_RANGE_RECORD, _RANGE_FIELDS = struct.Struct("<HHdfdffffI"), 10
#: Of VERSION's first component: the count, its type, then model, serial number and hardware version.
VERSION = struct.Struct("<II16s16s16s")


class Log(NamedTuple):
    name: str
    antenna_input: int = 0
    week: int = 0  #: 0 while the receiver does not know the time
    tow_s: float = 0.0
    body: bytes = b""

    @property
    def gps_s(self) -> float:
        return self.week * WEEK_S + self.tow_s


def _binary_length(header: bytes) -> int:
    return header[3] + int.from_bytes(header[8:10], "little") + _CRC_BYTES if header[3] >= HEADER.size else 0


def _text_is_intact(line: bytes) -> bool:
    text, _, crc = line[1:].rpartition(b"*")
    return crc32_novatel(text) == int(crc, 16)


BINARY = FrameFormat(SYNC + b".{7}", 32_768, lambda frame: crc32_novatel(frame) == 0, length=_binary_length)
ASCII = FrameFormat(
    rb"#[A-Z][A-Z0-9]{1,24}A(?:_[0-9])?,[^0-9]",
    65_536,
    _text_is_intact,
    trailer=rb"\*[0-9A-Fa-f]{8}[ \t]{0,16}\r{0,2}\n",
)
#: The start of a range log in abbreviated ASCII, which has no checksum. It is found only to tell the user so.
ABBREVIATED = FrameFormat(rb"<RANGE(?:CMP[2-5]?)?(?:_1)? ", 16, lambda _: True, length=len)


def from_binary(frame: bytes) -> Log:
    _, header_bytes, message_id, kind, _, _, _, _, time_status, week, tow_ms = HEADER.unpack_from(frame)
    name = "reply" if kind & _NOT_A_BINARY_LOG else _NAMES.get(message_id, "other")
    # Only the lowest bit names the antenna: an OEMV sets the next one on every log.
    return Log(
        name, kind & 1, 0 if time_status == TIME_UNKNOWN else week, tow_ms / 1000, frame[header_bytes:-_CRC_BYTES]
    )


def from_ascii(line: bytes) -> Log:
    header, _, body = line[1 : line.rindex(b"*")].partition(b";")
    title, _, _, _, time_status, week_text, tow_text, *_ = header.decode("ascii").split(",")
    name, _, source = title.partition("_")
    name, week = name[:-1], 0 if time_status == "UNKNOWN" else int(week_text)
    if name not in MESSAGE_IDS:
        return Log("other")
    if not 0 <= week < 2**16:
        raise ValueError("not a week")
    try:
        return Log(name, int(source or 0) & 1, week, float(tow_text), _binary_body(name, body.split(b",")))
    except OverflowError as error:
        raise ValueError("a number too large for its field") from error


def _binary_body(name: str, words: list[bytes]) -> bytes:
    if name in LAYOUTS:
        return LAYOUTS[name].from_text(words)
    if name == "RANGE":
        return COUNT.pack(int(words[0])) + b"".join(_range_records(words[1:]))
    if name in ("RANGECMP", "RANGECMP2", "RANGECMP4", "RANGECMP5"):
        count, data = int(words[0]), bytes.fromhex(b"".join(words[1:]).decode("ascii"))
        if len(data) != count * (RANGECMP_BYTES if name == "RANGECMP" else 1):
            raise ValueError("the count disagrees with the length")
        return COUNT.pack(count) + data
    if name == "VERSION":
        return VERSION.pack(int(words[0]), 0, *(word.strip(b'"') for word in words[2:5]))
    return b""


def _range_records(words: list[bytes]) -> list[bytes]:
    prns, channels, *numbers, statuses = (words[field::_RANGE_FIELDS] for field in range(_RANGE_FIELDS))
    columns: list[Iterable[float]] = [map(int, prns), map(int, channels), *(map(float, column) for column in numbers)]
    columns.append(int(word, 16) for word in statuses)
    return [_RANGE_RECORD.pack(*row) for row in zip(*columns, strict=True)]
