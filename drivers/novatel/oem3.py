"""GPSCard and MiLLennium (OEM3): RGEB, RGED and REPB, rewritten as the logs that succeeded them."""

import struct

import numpy as np

from drivers.checksums import xor8
from drivers.framing import FrameFormat
from drivers.novatel.layouts import LAYOUTS
from drivers.novatel.logs import Log
from drivers.novatel.ranges import COUNT, RANGE_RECORD, RANGECMP_BYTES

#: Sync, checksum, message ID, length. An 8-bit checksum is weak, so the zero bytes of the header must help.
FRAME = FrameFormat(
    rb"\xaa\x44\x11..\x00\x00\x00..\x00\x00",
    4096,
    lambda frame: xor8(frame) == 0,
    length=lambda header: int.from_bytes(header[8:], "little"),
)
NAMES = {1: "POSB", 14: "REPB", 32: "RGEB", 33: "RGEC", 65: "RGED"}

_RGEB_HEADER, _RGED_HEADER = struct.Struct("<12xIdI4x"), struct.Struct("<12xHHI4x")
_REPB = struct.Struct("<12xI30s30s30s2x")
_RGED_BYTES = 20
_SBAS, _L2_P = 2, 5  # a system and a signal type of the status word
_NO_CHANNEL = 63  # these logs do not give GLONASS's frequency channels


def name(frame: bytes) -> str:
    return NAMES.get(frame[4], "other")


def as_log(frame: bytes) -> Log:
    """Its week counts modulo 1024."""
    match name(frame):
        case "RGEB":
            week, tow_s, count = _RGEB_HEADER.unpack_from(frame)
            records = np.frombuffer(frame, RANGE_RECORD, offset=_RGEB_HEADER.size).copy()
            records["status"] = [_modern_status(status) for status in records["status"].tolist()]
            records["channel"] = _NO_CHANNEL
            return Log("RANGE", 0, week, tow_s, COUNT.pack(count) + records.tobytes())
        case "RGED":
            count, week, tow_cs = _RGED_HEADER.unpack_from(frame)
            if len(frame) != _RGED_HEADER.size + count * _RGED_BYTES:
                raise ValueError("the count disagrees with the length")
            starts = range(_RGED_HEADER.size, len(frame), _RGED_BYTES)
            body = b"".join(_rangecmp_record(frame[start : start + _RGED_BYTES]) for start in starts)
            return Log("RANGECMP", 0, week, tow_cs / 100, COUNT.pack(count) + body)
        case "REPB":
            fields = dict(zip(("prn", "first", "second", "third"), _REPB.unpack(frame), strict=True))
            return Log("RAWEPHEM", body=LAYOUTS["RAWEPHEM"].pack(fields))
        case other:
            return Log(other)


def _modern_status(status: int) -> int:
    locks, system, signal_type = status >> 9 & 7, status >> 15 & 7, _L2_P if status >> 20 & 1 else 0
    return locks << 10 | (system if system <= _SBAS else 7) << 16 | signal_type << 21


def _rangecmp_record(record: bytes) -> bytes:
    bits = int.from_bytes(record, "little")

    def field(position: int, width: int) -> int:
        return bits >> position & (1 << width) - 1

    status, code = _modern_status(field(136, 24)), field(64, 4) << 32 | field(96, 32)
    prn = field(0, 6) + (119 if status >> 16 & 7 == _SBAS else 0)
    doppler, adr, lock, cn0 = field(68, 28), field(32, 32), field(11, 21), field(6, 5)
    modern = (
        status | doppler << 32 | code << 60 | adr << 96 | prn << 136 | lock << 144 | cn0 << 165 | _NO_CHANNEL << 170
    )
    return modern.to_bytes(RANGECMP_BYTES, "little")
