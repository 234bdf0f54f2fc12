"""The ambiguity function with a consistency term: Juang and Huang 1997, III.A, searched over pitch as well.

The paper's objective J adds its two terms as they are. Here each is divided by its variance.
Unweighted, the second term hardly counts until an integer jumps. The length may give a little, since it is taped.
"""

import math
from collections import deque
from itertools import pairwise

import numpy as np

from attitude_daemon.core.maths.algebra import dot3
from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.methods.papers.choice import NOTHING_FITS, TOO_MANY, Choice, Chooser, shared_differences
from attitude_daemon.methods.papers.pair import MOST_TRIALS, Pair, Phases, adjusted
from attitude_daemon.methods.papers.region import REACH, allows
from attitude_daemon.model.reasons import Reason
from drivers.jit import kernel

_MOST_TILT = math.radians(35.0)
#: The grid's step, in cycles of the difference that changes fastest.
_STEP_CYCLES = 0.25
#: The first term's mean at a grid point beside a peak, where 2 is that of random phases.
_NEAR_PEAK = 0.7
_MOST_COSINES, _MOST_VISITED = 700_000, 400_000
#: Earlier epochs in the sum.
_KEPT_EPOCHS, _KEPT_INTERVAL_S = 6, 10.0
#: The mean of the consistency term above which the platform must have moved.
_MOVED = 6.0
_NOT_STILL = Reason.ASSUMPTION.because("afm sums epochs only on a still platform, and one epoch is not enough here")


class Afm(Chooser):
    most_tilt = _MOST_TILT

    def __init__(self) -> None:
        self._earlier: deque[Phases] = deque(maxlen=_KEPT_EPOCHS)
        self._kept_gps_s, self._moving = -math.inf, False

    def choose(self, pair: Pair) -> Choice:
        # J is never less than this epoch's first term, so its minimum lies at one of that term's peaks.
        trials_m, self.effort = _near_peaks(pair)
        if self.effort >= 1:
            return TOO_MANY
        peaks = adjusted(pair, trials_m)
        if not len(peaks.integers):
            return NOTHING_FITS
        if self._earlier:
            self._check_stillness(pair.phases, peaks.baselines_m)
        epochs = [*self._earlier, pair.phases]
        length_term = (np.linalg.norm(peaks.baselines_m, axis=1) - pair.length_m) ** 2 / pair.length_variance_m2
        objective = ambiguity_term(epochs, peaks.baselines_m) + consistency_term(epochs, peaks.baselines_m)
        if not self._earlier or abs(pair.gps_s - self._kept_gps_s) >= _KEPT_INTERVAL_S:
            self._earlier.append(pair.phases)
            self._kept_gps_s = pair.gps_s
        return Choice(peaks.only(np.argsort(objective + length_term)), None, _NOT_STILL if self._moving else None)

    def _check_stillness(self, phases: Phases, baselines_m: Floats) -> None:
        """The earlier epochs tell of another attitude if no peak is consistent with them."""
        terms = consistency_term([self._earlier[0], phases], baselines_m)
        moved = terms.min() > _MOVED * len(phases.cycles)
        self._moving = moved or (self._moving and len(self._earlier) == 1)
        if moved:
            self._earlier.clear()


def ambiguity_term(epochs: list[Phases], baselines_m: Floats) -> Floats:
    """J's first term for each baseline (k, 3): how far the ambiguities are from whole numbers."""
    total = np.zeros(len(baselines_m))
    for phases in epochs:
        ambiguities = phases.cycles - baselines_m @ phases.design.T
        total += (2 - 2 * np.cos(math.tau * ambiguities)) @ (1 / (math.tau**2 * phases.covariance.diagonal()))
    return total


def consistency_term(epochs: list[Phases], baselines_m: Floats) -> Floats:
    """J's second term: how much the ambiguities change from each epoch to the next, where no slip is known."""
    total = np.zeros(len(baselines_m))
    for before, after in pairwise(epochs):
        now, then = shared_differences(after.identities, before.identities)
        changes = after.cycles[now] - before.cycles[then] - baselines_m @ (after.design[now] - before.design[then]).T
        total += changes**2 @ (1 / after.covariance.diagonal()[now])
    return total


@kernel
def _near_peaks(pair: Pair) -> tuple[Floats, float]:
    """The points of a grid in pitch and heading at which the first term is low, and the effort."""
    phases, length_m, fastest = pair.phases, pair.length_m, 0.0
    for design in phases.design:
        fastest = max(fastest, math.sqrt(dot3(design, design)))
    step = min(_STEP_CYCLES / (fastest * length_m), 0.2)
    level = math.asin(max(min(-pair.level_m[2] / length_m, 1.0), -1.0))
    lowest, highest = max(level - _MOST_TILT, -math.pi / 2), min(level + _MOST_TILT, math.pi / 2)
    points_m, count, cosines, visited = np.empty((MOST_TRIALS, 3)), 0, 0, 0
    for ring in range(int((highest - lowest) / step) + 2):
        pitch = lowest + ring * step
        down_m, radius_m = -length_m * math.sin(pitch), length_m * math.cos(pitch)
        first, span = _headings_in_region(pair, radius_m, down_m)
        spokes = math.ceil(span * abs(radius_m) / (length_m * step))
        for spoke in range(spokes):
            heading, point_m = first + span * (spoke + 0.5 * (ring % 2)) / spokes, points_m[count]
            point_m[0], point_m[1], point_m[2] = radius_m * math.cos(heading), radius_m * math.sin(heading), down_m
            if allows(pair.region, point_m):
                cosines += len(phases.cycles)
                count += _mean_first_term(phases, point_m) < _NEAR_PEAK
            visited += 1
            if count == MOST_TRIALS or cosines >= _MOST_COSINES or visited > _MOST_VISITED:
                return points_m[:0], 1.0
    return points_m[:count], min(cosines / _MOST_COSINES + count / MOST_TRIALS, 0.99)


@kernel
def _headings_in_region(pair: Pair, radius_m: float, down_m: float) -> tuple[float, float]:
    """The first heading and the span of those on this ring that may lie in the region."""
    centre_m, covariance = pair.region.centre_m, pair.region.covariance
    if abs(down_m - centre_m[2]) > REACH * math.sqrt(covariance[2, 2]) + 0.1:
        return 0.0, 0.0
    reach_m, out_m = REACH * math.sqrt(covariance[0, 0] + covariance[1, 1]) + 0.1, math.hypot(centre_m[0], centre_m[1])
    half = math.asin(reach_m / out_m) if reach_m < out_m and radius_m > 0 else math.pi
    return math.atan2(centre_m[1], centre_m[0]) - half, 2 * half


@kernel
def _mean_first_term(phases: Phases, baseline_m: Floats) -> float:
    total = 0.0
    for row in range(len(phases.cycles)):
        ambiguity = phases.cycles[row] - dot3(phases.design[row], baseline_m)
        total += 2 - 2 * math.cos(math.tau * (ambiguity - np.rint(ambiguity)))
    return total / len(phases.cycles)
