"""One baseline as the papers see it: double differences in cycles, and the fit of a trial point to them.

cycles = design @ baseline + integer + noise
"""

import math
from typing import NamedTuple

import numpy as np

from attitude_daemon.core.maths.algebra import apply, chi_square_limit, dot3, inverse, product, ranking, transposed
from attitude_daemon.core.maths.arrays import Floats, Integers, Table
from attitude_daemon.core.measure.arcs import BANDS
from attitude_daemon.core.measure.sky import SATELLITES
from attitude_daemon.methods.papers.region import REACH, Anchor, Region
from drivers.jit import kernel

DIFFERENCE = np.dtype(
    [
        ("row", "i8"),  # in the measurement
        ("pivot", "i8"),  # the row of its group's highest signal
        ("identity", "i8"),  # stays the same while its integer must
        ("cycles", "f8"),
        ("design", "f8", 3),  # cycles per metre
        ("variance", "f8"),
        ("pivot_variance", "f8"),  # the part that it shares with its group
    ]
)
#: Only this many of the best differences are searched. The others' integers then follow by rounding.
MOST_SEARCHED = 16
#: The most trial points for one baseline in one epoch.
MOST_TRIALS = 12_000
#: A further band of one satellite adds no geometry, so it ranks as if this much noisier.
_REPEAT_PENALTY = 3.0
_HASH = 6364136223846793005
#: Wider than the final checks, so that nothing is dropped here that would pass there.
_LOOSEST_SCALE, _LOOSEST_DEVIATIONS = 1.5, 5.0


class Phases(NamedTuple):
    """The searched differences, best first."""

    identities: Integers  #: (n)
    cycles: Floats  #: (n)
    design: Floats  #: (n, 3)
    covariance: Floats  #: (n, n)
    weight: Floats  #: (n, n)
    gain: Floats  #: (3, n): baseline = gain @ (cycles - integers)
    baseline_covariance: Floats  #: (3, 3)


class Pair(NamedTuple):
    """All that a method is given."""

    gps_s: float
    phases: Phases
    length_m: float
    length_variance_m2: float
    level_m: Floats  #: (3), see `region.level_baseline`
    region: Region
    anchor: Anchor


class Candidates(NamedTuple):
    baselines_m: Floats  #: (k, 3), drawn towards the known length as far as that is certain
    integers: Floats  #: (k, n)
    chi_squares: Floats  #: (k), of the phases and the length: n - 2 degrees of freedom

    def only(self, chosen: np.ndarray | list[int]) -> "Candidates":
        return Candidates(self.baselines_m[chosen], self.integers[chosen], self.chi_squares[chosen])


@kernel
def double_differences(signals: Table, cells: Table, first: int, second: int) -> Table:
    """DIFFERENCE, best first. Differencing cycles, as in Jin (16), keeps GLONASS's ambiguities whole."""
    singles, pivots, count = np.zeros(len(signals), DIFFERENCE), np.full(signals[-1].group + 1, -1), 0
    for row, signal in enumerate(signals):
        start, end, single = cells[row, first], cells[row, second], singles[row]
        if start.weight > 0 and end.weight > 0:
            single.identity = (signal.key * _HASH + start.arc) * _HASH + end.arc
            single.cycles = (end.phase_m - start.phase_m) / signal.wavelength_m
            single.variance = (1 / start.weight + 1 / end.weight) / signal.wavelength_m**2
            if pivots[signal.group] < 0 or signal.elevation > signals[pivots[signal.group]].elevation:
                pivots[signal.group] = row
    found, merits, repeats = np.empty(len(signals), DIFFERENCE), np.empty(len(signals)), np.zeros(SATELLITES)
    for row, signal in enumerate(signals):
        pivot = pivots[signal.group]
        if singles[row].variance > 0 and row != pivot:
            own, other, double = singles[row], singles[pivot], found[count]
            double.row, double.pivot, double.identity = row, pivot, own.identity * _HASH + other.identity
            double.cycles, double.pivot_variance = own.cycles - other.cycles, other.variance
            double.variance = own.variance + other.variance
            for axis in range(3):
                double.design[axis] = signal.design[axis] / signal.wavelength_m
                double.design[axis] -= signals[pivot].design[axis] / signals[pivot].wavelength_m
            merits[count] = double.variance * _REPEAT_PENALTY ** repeats[signal.key // BANDS]
            repeats[signal.key // BANDS] += 1
            count += 1
    for place, index in enumerate(ranking(merits[:count])):
        singles[place] = found[index]
    return singles[:count]


@kernel
def phases_of(differences: Table) -> Phases:
    count = min(len(differences), MOST_SEARCHED)
    identities, cycles = np.empty(count, np.int64), np.empty(count)
    design, covariance = np.empty((count, 3)), np.zeros((count, count))
    for index in range(count):
        own = differences[index]
        identities[index], cycles[index] = own.identity, own.cycles
        for axis in range(3):
            design[index, axis] = own.design[axis]
        for other in range(count):
            if differences[other].pivot == own.pivot:
                covariance[index, other] = own.variance if other == index else own.pivot_variance
    weight = inverse(covariance)
    weighted = product(transposed(design), weight)
    baseline_covariance = inverse(product(weighted, design))
    gain = product(baseline_covariance, weighted)
    return Phases(identities, cycles, design, covariance, weight, gain, baseline_covariance)


@kernel
def primaries(phases: Phases, given: Floats) -> Integers:
    """The differences that best fix a baseline in the directions across the `given` (0 or 1, 3) unit vector."""
    rest, chosen = phases.design.copy(), np.zeros(3 - len(given), np.int64)
    for step in range(3):
        if step < len(given):
            taken = given[step].copy()
        else:
            best, most = 0, -1.0
            for index in range(len(rest)):
                if dot3(rest[index], rest[index]) / phases.covariance[index, index] > most:
                    best, most = index, dot3(rest[index], rest[index]) / phases.covariance[index, index]
            chosen[step - len(given)], taken = best, rest[best].copy()
        for row in rest:
            share = dot3(row, taken) / dot3(taken, taken)
            for axis in range(3):
                row[axis] -= share * taken[axis]
    return chosen


@kernel
def adjusted(pair: Pair, trials_m: Floats) -> Candidates:
    """Round every integer at each trial point (Lu 4.3) and adjust. Keeps each set that fits at all, once."""
    phases, count = pair.phases, 0
    size = len(phases.cycles)
    found = Candidates(np.empty((len(trials_m), 3)), np.empty((len(trials_m), size)), np.empty(len(trials_m)))
    limit, residuals, seen = _LOOSEST_SCALE * chi_square_limit(size - 2.0, _LOOSEST_DEVIATIONS), np.empty(size), {0}
    for trial_m in trials_m:
        baseline_m, integers = found.baselines_m[count], found.integers[count]
        _round_and_fit(phases, trial_m, integers, residuals, baseline_m)
        _round_and_fit(phases, baseline_m, integers, residuals, baseline_m)
        chi_square, signature = 0.0, 1
        for row in range(size):
            signature = signature * _HASH + int(integers[row])
            for column in range(size):
                chi_square += residuals[row] * phases.weight[row, column] * residuals[column]
        if chi_square < limit and signature not in seen:
            seen.add(signature)
            found.chi_squares[count] = chi_square + _draw_to_length(pair, baseline_m)
            count += found.chi_squares[count] < limit and _fits_anchor(pair, baseline_m)
    return Candidates(found.baselines_m[:count], found.integers[:count], found.chi_squares[:count])


@kernel
def _round_and_fit(phases: Phases, trial_m: Floats, integers: Floats, residuals: Floats, baseline_m: Floats) -> None:
    for row in range(len(integers)):
        integers[row] = np.rint(phases.cycles[row] - dot3(phases.design[row], trial_m))
    for axis in range(3):
        baseline_m[axis] = 0.0
        for row in range(len(integers)):
            baseline_m[axis] += phases.gain[axis, row] * (phases.cycles[row] - integers[row])
    for row in range(len(integers)):
        residuals[row] = phases.cycles[row] - integers[row] - dot3(phases.design[row], baseline_m)


@kernel
def _draw_to_length(pair: Pair, baseline_m: Floats) -> float:
    """Take the known length as one more observation; returns what that adds to chi-square."""
    length_m, pull = math.sqrt(dot3(baseline_m, baseline_m)), apply(pair.phases.baseline_covariance, baseline_m)
    variance_m2 = dot3(pull, baseline_m) / length_m**2 + pair.length_variance_m2
    for axis in range(3):
        baseline_m[axis] -= pull[axis] / length_m * (length_m - pair.length_m) / variance_m2
    return (length_m - pair.length_m) ** 2 / variance_m2


@kernel
def _fits_anchor(pair: Pair, baseline_m: Floats) -> bool:
    """Lu (4.24) and Jin (22), with any of the other baseline's candidates."""
    anchor, fits = pair.anchor, len(pair.anchor.directions_ned) == 0
    for direction in anchor.directions_ned:
        fits |= (dot3(direction, baseline_m) - anchor.along_m) ** 2 < REACH**2 * anchor.variance_m2
    return fits
