"""Reading named fields from a string of bits, high bit first."""

import re
from collections.abc import Iterable


class Layout:
    """Fields in the order sent, such as "week:u10 :2 af0:i22 tau:m22".

    `u` is unsigned, `i` two's complement, `m` sign and magnitude; a field without a name is skipped.
    """

    def __init__(self, description: str) -> None:
        self.bits = 0
        fields = []
        for name, kind, width in re.findall(r"(\w*):([uim]?)(\d+)", description):
            self.bits += int(width)
            if name:
                fields.append((name, kind, self.bits, int(width)))
        self._fields = [(name, kind, self.bits - end, (1 << width) - 1) for name, kind, end, width in fields]

    def read(self, bits: int, length: int | None = None) -> dict[str, int]:
        """The fields at the start of `bits`, which is `length` bits long, or just as long as the layout."""
        if length is not None:
            if length < self.bits:
                raise ValueError("too short for its fields")
            bits >>= length - self.bits
        values = {}
        for name, kind, shift, mask in self._fields:
            value = bits >> shift & mask
            if kind != "u" and value > mask >> 1:
                value = value - mask - 1 if kind == "i" else -(value & mask >> 1)
            values[name] = value
        return values

    def read_bytes(self, data: bytes) -> dict[str, int]:
        return self.read(int.from_bytes(data), 8 * len(data))


def join(words: Iterable[int], width: int) -> int:
    """The low `width` bits of each word, one after another."""
    bits, mask = 0, (1 << width) - 1
    for word in words:
        bits = bits << width | word & mask
    return bits


def cut(bits: int, length: int, start: int, width: int) -> int:
    """`width` bits from `start`, counted from the high end of `length` bits."""
    return bits >> (length - start - width) & ((1 << width) - 1)
