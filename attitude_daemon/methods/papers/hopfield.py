"""The competitive Hopfield network: Juang and Huang 1997, III.B. It uses one epoch, and a level platform.

Each double difference allows a few headings: a column of neurons. The network picks one in each so that they agree.
It starts from every neuron of one column: from one start, as in the paper, it stops in the nearest minimum.
"""

import math

import numpy as np

from attitude_daemon.core.maths.arrays import Floats, Integers
from attitude_daemon.core.search.array import FEWEST_DOUBLE_DIFFERENCES
from attitude_daemon.methods.papers.choice import TOO_MANY, Choice, Chooser, not_level
from attitude_daemon.methods.papers.pair import Pair, adjusted
from attitude_daemon.methods.papers.region import allows, integer_range
from drivers.jit import kernel

_MOST_NEURONS, _MOST_SWEEPS = 128, 8
#: Between neurons, in one sweep from every start.
_MOST_DISTANCES = 400_000
#: Noise may push a difference this far past its largest value, where (15) would have no solution.
_OVERSHOOT_CYCLES = 0.2
_NOT_LEVEL = "hopfield needs a level platform, and no heading fits one"


class Hopfield(Chooser):
    most_tilt = math.radians(0.5)

    def choose(self, pair: Pair) -> Choice:
        headings, integers, counts = candidate_headings(pair)
        columns, self.effort = np.flatnonzero(counts), 0.0
        if len(columns) < FEWEST_DOUBLE_DIFFERENCES:
            return not_level(_NOT_LEVEL)
        self.effort = float(counts[columns[0]] * counts.sum() * len(columns)) / _MOST_DISTANCES
        if self.effort >= 1 or counts.max() == _MOST_NEURONS:
            return TOO_MANY
        winners = compete(headings[columns], counts[columns])
        phases, heading = pair.phases, mean_heading(headings[columns, winners])
        radius_m = math.hypot(*pair.level_m[:2])
        trial_m = np.array([radius_m * math.cos(heading), radius_m * math.sin(heading), pair.level_m[2]])
        chosen = np.rint(phases.cycles - phases.design @ trial_m)
        chosen[columns] = integers[columns, winners]
        # Should one column have lost its true neuron, the others' heading still rounds it rightly.
        candidates = adjusted(pair, np.array([phases.gain @ (phases.cycles - chosen), trial_m]))
        return Choice(candidates.only([0])) if len(candidates.integers) else not_level(_NOT_LEVEL)


def mean_heading(headings: Floats) -> float:
    return float(headings[0] + np.mean((headings - headings[0] + math.pi) % math.tau - math.pi))


@kernel
def candidate_headings(pair: Pair) -> tuple[Floats, Floats, Integers]:
    """H of (14) to (17), a row for each of the paper's columns: headings, their integers, and how many each row has."""
    phases, radius_m, point_m = pair.phases, math.hypot(pair.level_m[0], pair.level_m[1]), pair.level_m.copy()
    size = len(phases.cycles)
    headings, integers, counts = (
        np.zeros((size, _MOST_NEURONS)),
        np.zeros((size, _MOST_NEURONS)),
        np.zeros(size, np.int64),
    )
    for column, design in enumerate(phases.design):
        cycles, towards = phases.cycles[column] - design[2] * point_m[2], math.atan2(design[1], design[0])
        amplitude = max(radius_m * math.hypot(design[0], design[1]), 1e-9)
        least, most = integer_range(pair.region, design, phases.cycles[column])
        least = max(least, np.ceil(cycles - amplitude - _OVERSHOOT_CYCLES))
        most = min(most, np.floor(cycles + amplitude + _OVERSHOOT_CYCLES))
        for integer in range(int(least), int(most) + 1):
            aside = math.acos(max(min((cycles - integer) / amplitude, 1.0), -1.0))
            for heading in (towards - aside, towards + aside):
                point_m[0], point_m[1] = radius_m * math.cos(heading), radius_m * math.sin(heading)
                if counts[column] < _MOST_NEURONS and allows(pair.region, point_m):
                    headings[column, counts[column]], integers[column, counts[column]] = heading, integer
                    counts[column] += 1
    return headings, integers, counts


@kernel
def compete(headings: Floats, counts: Integers) -> Integers:
    """The winner of each column, in the stable state of least energy. No column may be empty.

    The network settles in the minimum nearest to where it starts, so it starts from each neuron of the first column.
    """
    best, least = np.zeros(len(counts), np.int64), np.inf
    for start in range(counts[0]):
        winners = np.full(len(counts), -1)
        winners[0] = start
        for column in range(1, len(counts)):
            winners[column] = _winner(headings, counts, winners, column)
        for _ in range(_MOST_SWEEPS):
            stable = True
            for column in range(len(counts)):
                before, winners[column] = winners[column], _winner(headings, counts, winners, column)
                stable &= winners[column] == before
            if stable:
                break
        energy = 0.0
        for column in range(len(counts)):
            energy -= _net(headings, winners, column, winners[column]) / 2
        if energy < least:
            best, least = winners, energy
    return best


@kernel
def _winner(headings: Floats, counts: Integers, winners: Integers, column: int) -> int:
    best, most = 0, -np.inf
    for neuron in range(counts[column]):
        net = _net(headings, winners, column, neuron)
        if net > most:
            best, most = neuron, net
    return best


@kernel
def _net(headings: Floats, winners: Integers, column: int, neuron: int) -> float:
    """A neuron's input: minus its distances, round the circle, from the other columns' winners."""
    total = 0.0
    for other, winner in enumerate(winners):
        if other != column and winner >= 0:
            turns = (headings[column, neuron] - headings[other, winner]) * (1 / math.tau)
            total -= abs(turns - np.rint(turns))
    return math.tau * total
