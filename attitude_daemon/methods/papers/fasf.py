"""The fast ambiguity search filter: Lu 1995, 4.1.3, after Chen.

Each integer that is held narrows the range of the next. The length plays no part in that; it sorts out what is left.
The float solution never counts as more than three independent epochs, since code multipath does not average out.
"""

import math

import numpy as np

from attitude_daemon.core.maths.algebra import chi_square_limit, inverse
from attitude_daemon.core.maths.arrays import Floats, Integers
from attitude_daemon.methods.papers.choice import (
    DECORRELATION_S,
    NOTHING_FITS,
    TOO_MANY,
    Choice,
    Chooser,
    by_ratio,
    shared_differences,
)
from attitude_daemon.methods.papers.pair import MOST_TRIALS, Pair, adjusted
from drivers.jit import kernel

_RATIO = 3.0
#: k of (4.4).
_RANGE_DEVIATIONS = 5.0
_CAUTION, _TEST_DEVIATIONS = 1.5, 3.5
_MOST_NODES = 600_000
#: Code multipath and the prior's pull do not average out, so the float solution counts as no more epochs than this.
_MOST_INDEPENDENT = 3.0


class Fasf(Chooser):
    def __init__(self) -> None:
        self._identities = np.zeros(0, np.int64)
        self._weight, self._floats = np.zeros((0, 0)), np.zeros(0)
        self._epochs, self._started_gps_s, self._gps_s = 0, 0.0, 0.0

    def choose(self, pair: Pair) -> Choice:
        phases, (floats, weight) = pair.phases, self._float_solution(pair)
        limit = _CAUTION * chi_square_limit(float(len(floats)), _TEST_DEVIATIONS)
        sets, self.effort = search(floats, inverse(weight), _RANGE_DEVIATIONS, limit)
        if self.effort >= 1:
            return TOO_MANY
        candidates = adjusted(pair, (phases.cycles - sets) @ phases.gain.T)
        if not len(candidates.integers):
            self._identities = self._identities[:0]  # an unflagged slip spoils the float solution for good
            return NOTHING_FITS
        offsets = candidates.integers - floats
        lengths_m = np.linalg.norm((phases.cycles - candidates.integers) @ phases.gain.T, axis=1)
        length_variance_m2 = pair.length_variance_m2 + phases.baseline_covariance.trace() / 3
        forms = ((offsets @ weight) * offsets).sum(axis=1) + (lengths_m - pair.length_m) ** 2 / length_variance_m2
        order = np.argsort(forms)
        return by_ratio(candidates.only(order), forms[order[:2]].max() / max(forms.min(), 1e-9), _RATIO)

    def _float_solution(self, pair: Pair) -> tuple[Floats, Floats]:
        """Sequential least squares with a new baseline in each epoch: the float ambiguities and their weight."""
        phases, region = pair.phases, pair.region
        floats = phases.cycles - phases.design @ region.centre_m
        weight = inverse(phases.covariance + phases.design @ region.covariance @ phases.design.T)
        now, then = shared_differences(phases.identities, self._identities)
        if len(now) == len(floats) == len(self._identities):
            self._epochs += 1
            share = min(max(1 / self._epochs, abs(pair.gps_s - self._gps_s) / (2 * DECORRELATION_S)), 1.0)
            earlier = (1 - share) * self._weight[np.ix_(then, then)]
            weight = earlier + share * weight
            floats = floats + inverse(weight) @ earlier @ (self._floats[then] - floats)
        else:
            self._epochs, self._started_gps_s = 1, pair.gps_s
        self._identities, self._weight, self._floats, self._gps_s = phases.identities, weight, floats, pair.gps_s
        independent = min(1 + abs(pair.gps_s - self._started_gps_s) / DECORRELATION_S, self._epochs, _MOST_INDEPENDENT)
        return floats, weight * independent


@kernel
def search(floats: Floats, covariance: Floats, deviations: float, limit: float) -> tuple[Floats, float]:
    """The integer sets (k, n) inside all ranges whose quadratic form is under `limit`, and the effort."""
    size = len(floats)
    order, variances, gains = _condition(covariance)
    sets, count = np.empty((MOST_TRIALS, size)), 0
    estimates, forms, held, lasts = np.empty((size + 1, size)), np.zeros(size + 1), np.empty(size), np.empty(size)
    for level in range(size):
        estimates[0, level] = floats[order[level]]
    level, entering = 0, True
    for node in range(_MOST_NODES):
        if entering:
            # (4.4), cut to what can still pass the test (4.9).
            reach = math.sqrt(min(deviations**2, limit - forms[level]) * variances[level])
            held[level], lasts[level] = np.ceil(estimates[level, level] - reach) - 1, estimates[level, level] + reach
        held[level] += 1
        entering = held[level] <= lasts[level]
        if not entering:
            level -= 1
            if level < 0:
                return sets[:count], max(node / _MOST_NODES, count / MOST_TRIALS)
        elif level + 1 < size:
            offset = estimates[level, level] - held[level]
            for later in range(level + 1, size):
                estimates[level + 1, later] = estimates[level, later] - gains[level, later] * offset  # (4.6)
            forms[level + 1] = min(forms[level] + offset**2 / variances[level], limit)  # (4.8)
            level += 1
        elif count < MOST_TRIALS:
            for place in range(size):
                sets[count, order[place]] = held[place]
            count, entering = count + 1, False
        else:
            break
    return sets[:count], 1.0


@kernel
def _condition(covariance: Floats) -> tuple[Integers, Floats, Floats]:
    """(4.7), which does not depend on the integers: the order, best known first, and by level variances and gains."""
    size, rest = len(covariance), covariance.copy()
    order, variances, columns = np.arange(size), np.empty(size), np.empty((size, size))
    for level in range(size):
        for place in range(level + 1, size):
            if rest[order[place], order[place]] < rest[order[level], order[level]]:
                order[level], order[place] = order[place], order[level]
        variances[level] = rest[order[level], order[level]]
        for row in range(size):
            columns[level, row] = rest[row, order[level]] / variances[level]
        for row in range(size):
            for column in range(size):
                rest[row, column] -= columns[level, row] * variances[level] * columns[level, column]
    gains = np.empty((size, size))
    for level in range(size):
        for later in range(size):
            gains[level, later] = columns[level, order[later]]
    return order, variances, gains
