"""Irregular waves, and a ship's motion from a file. Both can be differentiated twice at any instant."""

import csv
import functools
import math
from pathlib import Path

import numpy as np

from attitude_daemon.core.maths.arrays import Floats
from drivers.errors import InputError
from drivers.text import read_text

_COMPONENTS = 24
_COLUMNS = ("t_s", "heading_deg", "pitch_deg", "roll_deg", "heave_m")
_LIMIT_BYTES = 50_000_000
_LONGEST_S = 200_000.0
_KNOT_S = 0.2  # smooths a sensor's last digit away, and takes 1 % from a wave of 5 s
_RETURN_KNOTS = 20  # lead from a file's end back to its start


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


class ShipRecord:
    """A cubic B-spline along a file's rows. After the end it begins again, on the heading that it has reached."""

    def __init__(self, rows: Floats) -> None:
        times_s, values = rows[:, 0] - rows[0, 0], rows[:, 1:].copy()
        values[:, 0] = np.unwrap(values[:, 0], period=360)
        instants_s = np.arange(0, times_s[-1], _KNOT_S)[:, None] + np.linspace(-0.45, 0.45, 10) * _KNOT_S
        knots = np.column_stack([np.interp(instants_s, times_s, column).mean(axis=1) for column in values.T])
        leaving, arriving = (knots[-2] - knots[-3]) * _RETURN_KNOTS, (knots[2] - knots[1]) * _RETURN_KNOTS
        self._lap = np.array([knots[-1, 0] + (leaving[0] + arriving[0]) / 2 - knots[0, 0], 0, 0, 0])
        part = np.arange(1, _RETURN_KNOTS)[:, None] / _RETURN_KNOTS
        back = knots[-1] + (knots[0] + self._lap - knots[-1]) * part**2 * (3 - 2 * part)
        self._knots = np.vstack([knots, back + part * (1 - part) * (leaving * (1 - part) - arriving * part)])

    def at(self, elapsed_s: Floats) -> Floats:
        """(..., 4): heading, not wrapped, pitch and roll in degrees, and heave in metres, positive down."""
        whole, part = np.divmod(elapsed_s / _KNOT_S, 1)
        laps, rows = np.divmod(whole.astype(np.int64)[..., None] + np.arange(-1, 3), len(self._knots))
        rest = 1 - part
        weights = np.stack([rest**3, 4 - 3 * part**2 * (1 + rest), 4 - 3 * rest**2 * (1 + part), part**3], axis=-1) / 6
        return (weights[..., None, :] @ (self._knots[rows] + laps[..., None] * self._lap))[..., 0, :]


@functools.lru_cache(8)
def read_record(path: str) -> ShipRecord:
    """From a CSV file with the columns t_s, heading_deg, pitch_deg, roll_deg and, if known, heave_m."""
    lines = [line for line in csv.reader(_text(Path(path)).splitlines()) if line]
    names = [name.strip().lower() for name in lines[0]]
    rows = np.zeros((len(lines) - 1, len(_COLUMNS)))
    table = np.array(lines[1:], float)
    for column, name in enumerate(_COLUMNS):
        if name in names:
            rows[:, column] = table[:, names.index(name)]
        elif name != "heave_m":
            raise InputError(f"{path}: no column {name}")
    return ShipRecord(rows)


def _text(path: Path) -> str:
    import gzip

    return gzip.decompress(path.read_bytes()).decode() if path.suffix == ".gz" else read_text(path, _LIMIT_BYTES)
