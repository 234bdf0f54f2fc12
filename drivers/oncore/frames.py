"""Oncore frames. They have no length field: each message ID has a fixed length."""

import struct

from drivers.checksums import xor8
from drivers.framing import FrameFormat

_IDS_BY_LENGTH = {
    **{7: "Cf Ck", 8: "Ag Aq Ar At Av Aw AB Bj Bo Cg Gc Gd Ge Sz", 9: "Ax Ca Ch Fa", 10: "Aa Ab Ia"},
    **{11: "Ac Ad Ae Ay Az", 12: "Am Au", 15: "Af", 17: "Gb", 20: "As Ga", 21: "Gj", 23: "Bd", 25: "Ap", 33: "Cb"},
    **{41: "Bl", 52: "Ce", 59: "Bn", 68: "Ba", 69: "En Bk", 71: "Ek", 76: "Ea", 78: "Hn", 80: "Bf Bi Cc", 92: "Bb"},
    **{96: "Eq", 122: "Bg", 154: "Ha", 158: "Eg", 294: "Cj"},
}
#: Of the whole frame as the receiver sends it, by its first four bytes.
_LENGTHS = {b"@@" + name.encode(): length for length, names in _IDS_BY_LENGTH.items() for name in names.split()}

FRAME = FrameFormat(
    rb"@@[A-S][A-Za-z]",
    max(_IDS_BY_LENGTH),
    lambda frame: frame.endswith(b"\r\n") and xor8(frame[2:-2]) == 0,
    length=lambda header: _LENGTHS.get(header, 0),
)
#: Opens each position message: month, day, year, hour, minute, second.
DATE = struct.Struct(">BBHBBB")


def frame(body: bytes) -> bytes:
    """Around a message ID and its payload."""
    return b"@@" + body + bytes([xor8(body)]) + b"\r\n"
