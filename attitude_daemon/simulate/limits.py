"""The range of each numeric setting."""

import math
from collections.abc import Mapping

import numpy as np

from drivers.errors import InputError

TIME_LIMITS = {"start_s": (0, 1e9), "end_s": (0, math.inf)}


def check_limits(settings: object, limits: Mapping[str, tuple[float, float]]) -> None:
    """A setting may be None, a number, or numbers in lists of equal length. NaN is within no limits."""
    for key, (low, high) in limits.items():
        if (value := getattr(settings, key)) is None:
            continue
        try:
            numbers = np.array(value, float)
        except (ValueError, OverflowError):
            numbers = np.array(np.nan)
        if not ((low <= numbers) & (numbers <= high)).all():
            raise InputError(
                f"{key}: expected {'numbers' if np.iterable(value) else 'a number'} from {low:g} to {high:g}"
            )
