"""u-blox UBX."""

from drivers.ubx.decoder import UbxDecoder
from drivers.ubx.measurements import warm_up

__all__ = ["UbxDecoder", "warm_up"]
