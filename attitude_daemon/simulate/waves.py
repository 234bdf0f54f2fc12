"""Irregular waves: a sum of sines, which never repeats."""

import functools
import math

import numpy as np

from attitude_daemon.core.maths.arrays import Floats

_COMPONENTS = 24


def irregular(elapsed_s: Floats, period_s: float, seed: int, channel: int) -> Floats:
    """A sum of waves about this peak period, with the RMS of a sine of amplitude 1."""
    ratios, phases = _spectrum(seed, channel)
    return np.sin(elapsed_s[..., None] * (2 * math.pi / period_s * ratios) + phases).sum(axis=-1) / _COMPONENTS**0.5


@functools.lru_cache(64)
def _spectrum(seed: int, channel: int) -> tuple[Floats, Floats]:
    """Frequencies over the peak's, one from each band of equal energy in the JONSWAP spectrum, and phases."""
    rng, ratios = np.random.default_rng([seed, 5, channel]), np.linspace(0.5, 2.5, 400)
    peak = 3.3 ** np.exp(-0.5 * ((ratios - 1) / np.where(ratios < 1, 0.07, 0.09)) ** 2)
    energy = np.cumsum(ratios**-5 * np.exp(-1.25 * ratios**-4) * peak)
    shares = (np.arange(_COMPONENTS) + rng.random(_COMPONENTS)) / _COMPONENTS
    return np.interp(shares, energy / energy[-1], ratios), rng.uniform(0, 2 * math.pi, _COMPONENTS)
