"""Which way a sensor's axes really point, from gravity and from the turning that the fixes show."""

import itertools
import math

import numpy as np

from attitude_daemon.core.fit.orders import STEEPEST_AT_FIRST
from attitude_daemon.core.maths.algebra import GATE
from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.core.measure.arcs import LONGEST_INTERVAL_S
from attitude_daemon.core.motion.rotations import axes_matrix
from attitude_daemon.model.motion import UNIT_VECTORS, Direction

_NAMES = [axes for axes in itertools.permutations(UNIT_VECTORS, 3) if np.linalg.det(axes_matrix(axes)) > 0.5]
_SHORTEST_S = 0.9  #: turns are compared over a second: long against a fix's noise, and short against a wave
_FEWEST_SPANS = 5  #: about one wave
_MEMORY_SPANS = 300  #: five minutes
_EXPECTED_SHARE = 0.4  #: wrong axes must fit worse by nearly half of what they would without noise


class AxesFinder:
    """Holds each of the 24 ways to lay a sensor square against the fixes, by least squares."""

    def __init__(self, mounting: Floats) -> None:
        """`mounting` (3, 3) turns the axes in which the config gives positions into the vessel's."""
        self._candidates = mounting @ np.array([axes_matrix(axes) for axes in _NAMES])
        self._gps_s, self._rotation, self._rows = -math.inf, np.eye(3), list[Floats]()
        self._spans, self._mean_rates, self._variance = 0, np.zeros((2, 3)), 0.0
        self._uprightness, self._misfits = np.zeros((2, len(_NAMES)))
        self._products = np.zeros((len(_NAMES), len(_NAMES)))

    def note(self, gps_s: float, rows: Floats, sighting: Table) -> bool:
        """The samples (samples, 7) since the last epoch, and this one's SIGHTING. True when they have told more."""
        self._rows.append(rows)
        span_s, rotation = gps_s - self._gps_s, sighting["rotation"]
        if 0 < span_s < _SHORTEST_S:
            return False
        samples, turn = np.concatenate(self._rows), self._rotation.T @ rotation
        self._gps_s, self._rotation, self._rows = gps_s, rotation.copy(), []
        if not (0 < span_s < LONGEST_INTERVAL_S and len(samples)):
            return False
        mean, kept = samples.mean(axis=0), 1 - 1 / _MEMORY_SPANS
        rates = np.array([(turn - turn.T)[(2, 0, 1), (1, 2, 0)] / (2 * span_s), mean[1:4]])
        self._spans = min(self._spans + 1, _MEMORY_SPANS)
        self._mean_rates += (rates - self._mean_rates) / self._spans
        self._variance += (sighting["covariance"].trace() / span_s**2 - self._variance) / self._spans
        visible = np.eye(3) - (sighting["count"] == 2) * np.outer(sighting["axis"], sighting["axis"])
        seen, felt = rates - self._mean_rates
        foretold = self._candidates @ felt @ visible
        self._uprightness = kept * self._uprightness - self._candidates @ mean[4:] @ rotation[2]
        self._misfits = kept * self._misfits + ((foretold - seen @ visible) ** 2).sum(axis=1)
        self._products = kept * self._products + foretold @ foretold.T
        return True

    def possible(self) -> list[tuple[Direction, ...]]:
        """The axes that fit, the best first: all at the start, four while the vessel lies still, in the end one."""
        upright = self._uprightness >= math.cos(STEEPEST_AT_FIRST) * self._uprightness.max()
        order = [index for index in np.argsort(self._misfits).tolist() if upright[index]]
        best, squares = order[0], self._products.diagonal()
        expected = abs(squares + squares[best] - 2 * self._products[best])
        margins = np.maximum(2 * GATE * np.sqrt(self._variance * expected), _EXPECTED_SHARE * expected)
        fitting = (self._misfits - self._misfits[best] <= margins) | (self._spans < _FEWEST_SPANS)
        return [_NAMES[index] for index in order if fitting[index]]
