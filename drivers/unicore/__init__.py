"""Unicore UM980 and UM982, binary and ASCII. Much of the format is NovAtel's, and is read by that driver."""

from drivers.unicore.decoder import UnicoreDecoder
from drivers.unicore.observations import warm_up

__all__ = ["UnicoreDecoder", "warm_up"]
