"""The distance between two antennas, from epochs of which none need be certain of its integers.

Each candidate of an epoch stands for a length. The right one has the same length in every epoch, while the others'
lengths wander as vessel and satellites move. So the likelihoods of all lengths, multiplied over the epochs, grow one
peak. No phase need be continuous for this, so slips and outages do no harm.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from attitude_daemon.commissioning.averaging import novelties, robust_sd
from attitude_daemon.commissioning.survey.candidates import NOISE_CERTAINTY, Shell, search
from attitude_daemon.commissioning.survey.samples import UNDER_WAY_M_S, Sample
from attitude_daemon.core.fit.pairs import code_baseline
from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.core.search.sphere import Candidates
from attitude_daemon.model.limits import CLOSEST_M, FURTHEST_M

_MOST_EPOCHS = 120
_STEP_M = 0.002
#: The lengths tried reach three times this from the taped one.
_ROUGH_SD_M = 0.25
_TAPE_SD_M, _TAPE_BLUNDER = 0.12, 0.03
#: For the hull's flexing and the phase centres.
_WANDER_M = 0.002
#: A false candidate lasts until the satellites have moved, or the vessel has turned by a few degrees.
_INDEPENDENT_S, _INDEPENDENT_TURNING_S, _TURNING_DEG = 60.0, 12.0, 8.0
#: The log likelihood of an epoch whose right candidate was missed, against phases that tell nothing.
_MISSED = math.log(1e-3)
#: An epoch's log likelihood beyond which the noise level makes no difference.
_OVERWHELMING = 12.0
_OTHER_NOISE_SCALES = (0.6, 1.8)
_SAME_PEAK_M = 0.03
_MOST_DOUBT = 2e-5


class Peak(NamedTuple):
    length_m: float
    noise_scale: float
    certain: bool


class Spectrum:
    """The log likelihood of the lengths around a rough one, for each epoch and each level of noise."""

    def __init__(self, samples: Sequence[Sample], shell: Shell, taped: bool) -> None:
        self._shell, samples = shell, _spread(samples)
        self._gps_s = np.array([sample.measurement.gps_s for sample in samples])
        self._velocities = np.array([complex(*sample.velocity_ned_m_s[:2]) for sample in samples])
        reach_m = 3 * shell.sd_m
        self._lengths_m = np.arange(max(shell.length_m - reach_m, CLOSEST_M), shell.length_m + reach_m, _STEP_M)
        by_tape = np.exp(-(((self._lengths_m - shell.length_m) / _TAPE_SD_M) ** 2) / 2)
        self._prior = taped * by_tape + _TAPE_BLUNDER
        self._rows = {1.0: self._rows_of(samples, 1.0)}
        if self._rows[1.0].mean(axis=0).max() < _OVERWHELMING:
            self._rows |= {scale: self._rows_of(samples, scale) for scale in _OTHER_NOISE_SCALES}

    def peak(self, start: float = 0.0, end: float = 1.0) -> Peak:
        """The best length in this part of the epochs."""
        part = slice(int(start * len(self._gps_s)), math.ceil(end * len(self._gps_s)))
        independent_s = _INDEPENDENT_TURNING_S if _turns(self._velocities[part]) else _INDEPENDENT_S
        weights = novelties(self._gps_s[part], independent_s)
        totals = np.array([weights @ rows[part] for rows in self._rows.values()]) + np.log(self._prior)
        scale, best = np.unravel_index(totals.argmax(), totals.shape)
        near = np.abs(self._lengths_m - self._lengths_m[best]) < _SAME_PEAK_M
        # Phases that tell nothing have the log likelihood zero. They stand for all lengths that were not tried.
        rivals = np.logaddexp.reduce(totals[:, ~near], axis=None, initial=math.log(self._prior.sum() / 10))
        odds = rivals - np.logaddexp.reduce(totals[:, near], axis=None)
        return Peak(float(self._lengths_m[best]), list(self._rows)[scale], bool(odds < math.log(_MOST_DOUBT)))

    def _rows_of(self, samples: Sequence[Sample], noise_scale: float) -> Floats:
        shell = self._shell._replace(noise_scale=noise_scale)
        return np.array([self._likelihoods(search(sample.measurement, shell)) for sample in samples])

    def _likelihoods(self, found: Candidates | None) -> Floats:
        """Takes the shell's prior out of each candidate's evidence, and puts in that of each length tried."""
        floor = 0.0 if found is None else np.logaddexp(_MISSED, found.spilled)
        if found is None or not len(found.evidence):
            return np.full(len(self._lengths_m), floor)
        lengths_m = np.linalg.norm(found.baselines_m, axis=1, keepdims=True)
        along = found.baselines_m / lengths_m
        variances_m2 = np.sum(along @ found.covariance * along, axis=1, keepdims=True) + _WANDER_M**2
        # The search gives all misfits the tails of Student's t, that of the shell too.
        freedom = NOISE_CERTAINTY + np.count_nonzero(np.isfinite(found.integers[0]))
        evidence = found.evidence[:, None] - _log_density(
            lengths_m - self._shell.length_m, self._shell.sd_m**2, freedom
        )
        reach = min(int(7 * math.sqrt(variances_m2.max()) / _STEP_M), 60)
        places = np.rint((lengths_m - self._lengths_m[0]) / _STEP_M).astype(int) + np.arange(-reach, reach + 1)
        inside = (places >= 0) & (places < len(self._lengths_m))
        logs = evidence + _log_density(self._lengths_m[0] + places * _STEP_M - lengths_m, variances_m2, freedom)
        sums = np.bincount(places[inside], np.exp(logs[inside] - logs.max()), len(self._lengths_m))
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log(sums) + logs.max(), floor)


def find_spectrum(samples: Sequence[Sample], pair: tuple[int, int], taped_m: float | None) -> Spectrum:
    """Around the taped length if the code bears that out and it gives a certain peak; else around the code's."""
    by_code = _shell_by_code(samples, pair)
    if taped_m is not None and abs(taped_m - by_code.length_m) < 3 * by_code.sd_m:
        spectrum = Spectrum(samples, Shell(pair, taped_m, _ROUGH_SD_M), taped=True)
        if spectrum.peak().certain:
            return spectrum
    return Spectrum(samples, by_code, taped=False)


def _shell_by_code(samples: Sequence[Sample], pair: tuple[int, int]) -> Shell:
    chosen = [sample.measurement for sample in _spread(samples)]
    lengths_m = np.linalg.norm([code_baseline(one.signals, one.cells, *pair, FURTHEST_M)[0] for one in chosen], axis=1)
    length_m, scatter_m = max(float(np.median(lengths_m)), 0.5), float(robust_sd(lengths_m))
    independent = novelties(np.array([one.gps_s for one in chosen])).sum()
    # Noise lengthens a short baseline by about its own scatter, however long it is averaged.
    sd_m = math.hypot(_ROUGH_SD_M, scatter_m / math.sqrt(independent), min(scatter_m, 2 * scatter_m**2 / length_m))
    return Shell(pair, min(length_m, FURTHEST_M), min(sd_m, 3.0))


def _spread(samples: Sequence[Sample]) -> Sequence[Sample]:
    return samples[:: math.ceil(len(samples) / _MOST_EPOCHS)]


def _turns(velocities: Floats) -> bool:
    """Whether the course keeps changing. The velocities are north plus i times east."""
    if not np.mean(np.abs(velocities) > UNDER_WAY_M_S) > 0.75:
        return False
    courses = np.angle(velocities[np.isfinite(velocities)] * np.conj(np.nansum(velocities)), deg=True)
    return bool(robust_sd(courses) > _TURNING_DEG)


def _log_density(offsets_m: Floats, variances_m2: Floats | float, freedom: float) -> Floats:
    return -(freedom * np.log1p(offsets_m**2 / variances_m2 / freedom) + np.log(2 * math.pi * variances_m2)) / 2
