"""RINEX 2, 3 and 4: observations and navigation data."""

from drivers.rinex.decoder import RinexDecoder

__all__ = ["RinexDecoder"]
