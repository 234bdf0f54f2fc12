"""The least-squares search on the sphere of the known length: Lu 1995, 4.1.2 and 4.2.

Three primary differences give the trial points. The secondary ones test them, epoch after epoch.
The ratio test starts at the first epoch, not after 50 as in the paper, since the guard does that job.
"""

import math

import numpy as np

from attitude_daemon.core.maths.algebra import chi_square_limit, dot3
from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.methods.papers.choice import (
    DECORRELATION_S,
    NOTHING_FITS,
    TOO_MANY,
    Choice,
    Chooser,
    Ledger,
    by_ratio,
)
from attitude_daemon.methods.papers.pair import MOST_TRIALS, Pair, adjusted, primaries
from attitude_daemon.methods.papers.region import NO_ANCHOR, allows, integer_range
from drivers.jit import kernel

_RATIO = 3.0
#: Lu asks for a cautious variance, since multipath is not normal.
_CAUTION, _TEST_DEVIATIONS = 1.5, 3.5
_SHELL_DEVIATIONS = 3.5
#: A dot product that is less certain than this would round the secondary differences wrongly.
_WORST_ANCHOR_M2 = 0.035**2


class Cholesky(Chooser):
    def __init__(self) -> None:
        self._ledger, self._epochs, self._started_gps_s = Ledger(), 0, 0.0

    def choose(self, pair: Pair) -> Choice:
        trials_m = potential_solutions(pair)
        self.effort = len(trials_m) / MOST_TRIALS
        if self.effort >= 1:
            return TOO_MANY
        candidates = adjusted(pair, trials_m)
        sums = candidates.chi_squares + self._ledger.totals(pair, candidates.integers)
        self._epochs += 1
        if not (sums < self._limit(pair)).any():
            sums, self._epochs, self._started_gps_s = candidates.chi_squares, 1, pair.gps_s
        order = np.argsort(sums)[: np.count_nonzero(sums < self._limit(pair))]
        ranked, sums = candidates.only(order), sums[order]
        self._ledger.enter(pair, ranked.integers, sums)
        return by_ratio(ranked, sums[:2].max() / max(sums[0], 1e-9), _RATIO) if len(sums) else NOTHING_FITS

    def _limit(self, pair: Pair) -> float:
        """The global test (4.1), for as many independent epochs as the multipath allows."""
        independent = min(1 + abs(pair.gps_s - self._started_gps_s) / DECORRELATION_S, self._epochs)
        freedom = (len(pair.phases.cycles) - 2) * independent
        return _CAUTION * chi_square_limit(freedom, _TEST_DEVIATIONS) * self._epochs / independent


def potential_solutions(pair: Pair) -> Floats:
    """(k, 3): on the sphere and in the cube; for a second baseline, on a circle about each candidate of the first."""
    directions = pair.anchor.directions_ned
    if len(directions) and pair.anchor.variance_m2 < _WORST_ANCHOR_M2:
        return np.concatenate([_walk_sphere(pair, directions[index : index + 1]) for index in range(len(directions))])
    return _walk_sphere(pair, NO_ANCHOR.directions_ned)


@kernel
def _walk_sphere(pair: Pair, given: Floats) -> Floats:
    """Equations (4.19) to (4.23), on a shell as thick as the errors. Gives MOST_TRIALS points if there are more."""
    design, cycles, variances, ranges = _primary_equations(pair, given)
    lower, axes = _decompose(design)
    variance_m2 = pair.length_variance_m2 + max(
        variances[0] / lower[0, 0] ** 2, variances[1] / lower[1, 1] ** 2, variances[2] / lower[2, 2] ** 2
    )
    margin_m = _SHELL_DEVIATIONS * math.sqrt(variance_m2)
    outer_m2, inner_m2 = (pair.length_m + margin_m) ** 2, max(pair.length_m - margin_m, 0.0) ** 2
    points_m, count, work = np.empty((MOST_TRIALS, 3)), 0, 0
    for first in _integers(cycles[0], lower[0, 0], outer_m2, ranges[0]):
        b = (cycles[0] - first) / lower[0, 0]
        rest = cycles[1] - lower[1, 0] * b
        for second in _integers(rest, lower[1, 1], outer_m2 - b * b, ranges[1]):
            c = (rest - second) / lower[1, 1]
            last = cycles[2] - lower[2, 0] * b - lower[2, 1] * c
            for third in _integers(last, lower[2, 2], outer_m2 - b * b - c * c, ranges[2]):
                d, work = (last - third) / lower[2, 2], work + 1
                if b * b + c * c + d * d >= inner_m2:
                    for axis in range(3):
                        points_m[count, axis] = b * axes[0, axis] + c * axes[1, axis] + d * axes[2, axis]
                    count += allows(pair.region, points_m[count])
                if count == MOST_TRIALS or work > 200 * MOST_TRIALS:
                    return points_m
    return points_m[:count]


@kernel
def _primary_equations(pair: Pair, given: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """(4.10) with each one's variance and range of integers. The dot product (4.24) replaces the first, if given."""
    phases, chosen = pair.phases, primaries(pair.phases, given)
    design, cycles, variances, ranges = np.empty((3, 3)), np.empty(3), np.empty(3), np.zeros((3, 2))
    for row in range(3):
        if row < len(given):
            source, cycles[row], variances[row] = given[row], pair.anchor.along_m, pair.anchor.variance_m2
        else:
            index = chosen[row - len(given)]
            source, cycles[row], variances[row] = (
                phases.design[index],
                phases.cycles[index],
                phases.covariance[index, index],
            )
            ranges[row, 0], ranges[row, 1] = integer_range(pair.region, source, cycles[row])
        for axis in range(3):
            design[row, axis] = source[axis]
    return design, cycles, variances, ranges


@kernel
def _decompose(design: Floats) -> tuple[Floats, Floats]:
    """L, with A A' = L L', and the orthonormal rows of inverse(L) A, along which B, C and D of (4.17) are measured."""
    lower, axes = np.zeros((3, 3)), design.copy()
    for row in range(3):
        for above in range(row):
            lower[row, above] = dot3(design[row], axes[above])
            for axis in range(3):
                axes[row, axis] -= lower[row, above] * axes[above, axis]
        lower[row, row] = max(math.sqrt(dot3(axes[row], axes[row])), 1e-9)
        for axis in range(3):
            axes[row, axis] /= lower[row, row]
    return lower, axes


@kernel
def _integers(cycles: float, diagonal: float, room_m2: float, cube: Floats) -> range:
    """(4.21) and (4.22): the integers that stay inside the sphere and the cube."""
    reach = diagonal * math.sqrt(max(room_m2, 0.0))
    return range(int(max(np.ceil(cycles - reach), cube[0])), int(min(np.floor(cycles + reach), cube[1])) + 1)
