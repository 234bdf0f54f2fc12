"""Whether a serial line is fast enough for a stream."""

STANDARD_BAUDS = (4800, 9600, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600)
#: The order in which to look for a receiver: factory settings first.
COMMON_BAUDS = (38_400, 9600, 115_200, 230_400, 460_800, 57_600, 19_200, 921_600)
#: Above this share of a line, an epoch's bytes arrive late and a few more satellites overflow it.
SAFE_LOAD = 0.7
_BITS_PER_BYTE = 10  # start, eight data, stop


def line_load(bytes_per_s: float, baud: int) -> float:
    """The share of the line that the stream takes. For a plain count of bytes, the seconds that they take."""
    return bytes_per_s * _BITS_PER_BYTE / baud


def sufficient_baud(bytes_per_s: float) -> int:
    """The lowest standard rate that carries the stream with room to spare; the highest one if none does."""
    return next((baud for baud in STANDARD_BAUDS if line_load(bytes_per_s, baud) <= SAFE_LOAD), STANDARD_BAUDS[-1])
