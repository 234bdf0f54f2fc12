"""Septentrio Binary Format."""

from drivers.sbf.decoder import SbfDecoder
from drivers.sbf.measurements import warm_up

__all__ = ["SbfDecoder", "warm_up"]
