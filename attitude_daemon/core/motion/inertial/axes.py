"""Which way a sensor's axes really point, from gravity and from the turning that the fixes show."""

import itertools
import math

import numpy as np

from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.core.motion.rotations import axes_matrix
from attitude_daemon.model.motion import UNIT_VECTORS

_NAMES = [axes for axes in itertools.permutations(UNIT_VECTORS, 3) if np.linalg.det(axes_matrix(axes)) > 0.5]
_MATRICES = np.array([axes_matrix(axes) for axes in _NAMES])
#: Turns are compared over this long: enough to rise above a fix's noise, and short against a wave.
_SHORTEST_S, _LONGEST_S = 0.9, 2.2
_MEMORY_SPANS = 300
_DEVIATIONS = 4.0
#: Beside their noise, the fixes' turns are out by this share: a line's fix takes the unseen tilt as level.
_MODEL_SHARE, _FEWEST_SPANS = 0.2, 10


class AxesFinder:
    def __init__(self, mounting: Floats) -> None:
        """`mounting` (3, 3) turns the axes in which the config gives positions into the vessel's."""
        self._candidates = mounting @ _MATRICES
        self._gps_s, self._rotation, self._rows = -math.inf, np.eye(3), list[Floats]()
        self._downs, self._turns, self._noise = np.zeros((3, 3)), np.zeros((3, 3)), 0.0
        self._spans, self._mean_rates = 0, np.zeros((2, 3))

    def note(self, gps_s: float, rows: Floats, rotation: Floats, variance: float) -> None:
        """The samples (samples, 7) since the last epoch; this one's fix, and the variance of its angles."""
        self._rows.append(rows)
        span_s = gps_s - self._gps_s
        if 0 < span_s < _SHORTEST_S:
            return
        samples, turn = np.concatenate(self._rows), self._rotation.T @ rotation
        self._gps_s, self._rotation, self._rows = gps_s, rotation, []
        if not (0 < span_s < _LONGEST_S and len(samples)):
            return
        mean, kept = samples.mean(axis=0), 1 - 1 / _MEMORY_SPANS
        rates = np.array([(turn - turn.T)[(2, 0, 1), (1, 2, 0)] / (2 * span_s), mean[1:4]])
        self._spans = min(self._spans + 1, _MEMORY_SPANS)
        self._mean_rates += (rates - self._mean_rates) / self._spans
        seen, felt = rates - self._mean_rates
        self._downs = kept * self._downs - np.outer(rotation[2], mean[4:])
        self._turns = kept * self._turns + np.outer(seen, felt)
        self._noise = kept**2 * self._noise + 2 * variance / span_s**2 * (felt @ felt)

    def possible(self) -> list[tuple[str, ...]]:
        """The axes that fit, the best first: all 24 at first, four while the vessel lies still, and in the end one."""
        by_gravity, by_turns = ((self._candidates * sums).sum(axis=(1, 2)) for sums in (self._downs, self._turns))
        upright = by_gravity >= 0.7 * by_gravity.max()
        best = by_turns[upright].max()
        margin = _DEVIATIONS * math.sqrt(self._noise) + _MODEL_SHARE * abs(best)
        fitting = upright & ((by_turns >= best - margin) | (self._spans < _FEWEST_SPANS))
        return [_NAMES[index] for index in np.argsort(-by_turns) if fitting[index]]
