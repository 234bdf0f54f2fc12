"""RINEX 2, 3 and 4: observations and navigation data."""

from drivers.rinex.decoder import RinexDecoder, warm_up

__all__ = ["RinexDecoder", "warm_up"]
