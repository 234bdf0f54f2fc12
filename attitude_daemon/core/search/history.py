"""Candidates carried from epoch to epoch, each with a cost that is minus its log posterior.

A cost has three parts. Its `misfit` is how badly the candidate fits an epoch. Multipath lasts for minutes, so that is
averaged, and counts anew only that often. Its `memory` sums those, and the slips and turns that it has to assume. Its
`drift` sums the change of its residuals and lengths, which wrong integers have as the vessel moves; that sum fades, or
noise alone would make it grow.
"""

import math
from typing import NamedTuple

import numpy as np

from attitude_daemon.core.fit.attitude import Shape, fit_rotation, shape_for
from attitude_daemon.core.fit.differences import (
    Normals,
    fit_positions,
    normals_for,
    pair_variance,
    phase_weights,
    weighted_squares,
)
from attitude_daemon.core.maths.algebra import STRONG_EVIDENCE, apply, between, distance, dot3, ranking, student_cost
from attitude_daemon.core.maths.arrays import Flags, Floats, Integers, Table
from attitude_daemon.core.measure.noise import MULTIPATH_S, PASSING_MULTIPATH_S, WHITE_SHARE
from attitude_daemon.core.search.continuity import Overlap, overlap_of, signature, slipped_signals, slips_between
from attitude_daemon.core.search.joining import Assembly
from attitude_daemon.core.search.priors import attitude_gain, log_motion_gain, turn_between
from attitude_daemon.core.search.sphere import EVIDENCE_RANGE
from attitude_daemon.model.limits import MOST_ANTENNAS
from drivers.jit import kernel

_VECTOR = ("f8", MOST_ANTENNAS)
HYPOTHESIS = np.dtype(
    [
        ("cost", "f8"),
        ("misfit", "f8"),
        ("memory", "f8"),
        ("drift", "f8"),
        ("aided", "f8"),  # what an aiding sensor adds to the cost in this epoch
        ("epochs", "f8"),  # in the average of `misfit`
        ("parent", "i8"),  # in the bank before; -1 for a newcomer
        ("slips", "i8"),
        ("evidence", *_VECTOR),  # the search's evidence for each antenna, averaged like `misfit`
        ("accepted_evidence", *_VECTOR),  # the evidence that each antenna had when it was last part of a fix
        ("age_s", *_VECTOR),
        ("turned", *_VECTOR),  # the furthest that each antenna has turned in that time
        ("positions_m", "f8", (MOST_ANTENNAS, 3)),
        ("born_m", "f8", (MOST_ANTENNAS, 3)),
        ("lengths_m", "f8", (MOST_ANTENNAS, MOST_ANTENNAS)),  # smoothed
    ]
)
#: What one step needs to know besides the measurements.
STEP = np.dtype(
    [
        ("elapsed_s", "f8"),
        ("certainty", "f8"),
        ("slip_cost", "f8"),
        ("newcomer_cost", "f8"),
        ("held", "i8"),  # the first of the old bank was a fix
        ("tilt", "f8", (2, 3)),  # rough attitudes, as in `priors`
        ("aid", "f8", (2, 3)),
        ("course", "f8", (2, 3)),
        ("forecast", "i8"),  # the heading in `aid` is one, and nothing has measured it
        ("unbroken", "i8"),  # set by the step: enough phases continue the old bank's to follow its candidates
    ]
)

_COURSE_DOUBT = 0.5  #: the probability that the course is not near the heading: even odds, to be safe
# Tuned on the solver benchmark:
_TILT_DOUBT = 0.003  #: the probability that the prior on tilt is wrong
_AID_DOUBT = 0.025  #: the same for a sensor
_MOST_AID_GAIN = 300.0  #: the most likelihood ratio that a sensor gives; a candidate must still stand on the signals
AVERAGING_S = 10.0  #: misfit and evidence are averaged over this time, and drift fades in it
_DRIFT_MEMORY_EPOCHS = 50.0  #: at high rates, drift fades in so many epochs
_DRIFT_WEIGHT = 0.7  #: under one, since the model of drift is rough
_SLIP_EVIDENCE = 3.0  #: what a repaired slip takes from a fix's evidence, and what each further slip costs
SELF_EVIDENT = 6.0  #: the evidence with which integers stand without a history, as after several slips


class Bank(NamedTuple):
    """The live candidates, best first."""

    signals: Table
    cells: Table
    hypotheses: Table  #: HYPOTHESIS (n)
    integers: Floats  #: (n, signals, antennas)
    residuals_m: Floats  #: (n, signals, antennas), smoothed
    smoothing_variance: float  #: of that smoothing, as a share of the noise


class CodeFits(NamedTuple):
    """By antenna, the baseline from its partner according to code."""

    partners: Integers  #: (antennas); -1 for none
    baselines_m: Floats  #: (antennas, 3)
    weights: Floats  #: (antennas, 3, 3)


@kernel
def advance(
    signals: Table,
    cells: Table,
    found: Assembly,
    code: CodeFits,
    body_m: Floats,
    body_variance_m2: Floats,
    old: Bank,
    steps: Table,
) -> Bank:
    """Score this epoch's candidates as one rigid body each, and join each to its likeliest history."""
    step, count = steps[0], len(found.integers)
    normals = normals_for(signals, phase_weights(cells, found.integers[0]))
    shape = shape_for(body_m, body_variance_m2, normals.covariance, normals.used, normals.root)
    hypotheses, residuals_m = np.zeros(count, HYPOTHESIS), np.empty(found.integers.shape)
    for index in range(count):
        positions_m = fit_positions(signals, cells, found.integers[index], normals, residuals_m[index])
        _score(hypotheses[index], positions_m, residuals_m[index], found.evidence[index], normals, shape, code, step)
    new = Bank(signals, cells, hypotheses, found.integers, residuals_m, WHITE_SHARE)
    variance = _link(new, old, normals, step) if len(old.hypotheses) else WHITE_SHARE
    return _rank(new, variance, step)


@kernel
def _score(
    hypothesis: Table,
    positions_m: Floats,
    residuals_m: Floats,
    evidence: Floats,
    normals: Normals,
    shape: Shape,
    code: CodeFits,
    step: Table,
) -> None:
    """Fill in a candidate as a newcomer."""
    rotation, chi_square, _ = fit_rotation(positions_m, shape)
    chi_square += weighted_squares(residuals_m, normals.weights)
    tilt_gain = attitude_gain(rotation, shape.outline, step.tilt, _TILT_DOUBT)
    hypothesis.misfit = student_cost(chi_square, float(normals.freedom + shape.freedom), step.certainty)
    hypothesis.misfit += _code_cost(positions_m, code) - math.log(tilt_gain)
    if math.isfinite(step.aid[1, 0]) or math.isfinite(step.aid[1, 1]) or math.isfinite(step.aid[1, 2]):
        gain = attitude_gain(rotation, shape.outline, step.aid, 0.0)
        gain /= tilt_gain if math.isfinite(step.aid[1, 1]) else 1.0
        hypothesis.aided = -math.log(_AID_DOUBT + min(gain, _MOST_AID_GAIN))
    hypothesis.memory, hypothesis.epochs, hypothesis.parent = step.newcomer_cost, 1.0, -1
    # The course never chooses between candidates. It only tells whether the chosen one is more than chance.
    total = evidence.sum()
    plausibility = math.log(attitude_gain(rotation, shape.outline, step.course, _COURSE_DOUBT))
    plausibility += min(math.log(tilt_gain), STRONG_EVIDENCE)  # a wrong config tends to lie level too
    for antenna in range(len(positions_m)):
        # The first pair stands or falls with the whole. A further antenna must also prove its own place.
        partner = code.partners[antenna]
        is_founder = partner < 0 or code.partners[partner] == antenna
        hypothesis.evidence[antenna] = (total if is_founder else min(total, evidence[antenna] + 2)) + plausibility
        hypothesis.accepted_evidence[antenna] = -np.inf
        for axis in range(3):
            hypothesis.positions_m[antenna, axis] = hypothesis.born_m[antenna, axis] = positions_m[antenna, axis]
        for other in range(antenna):
            hypothesis.lengths_m[antenna, other] = distance(positions_m, antenna, other)


@kernel
def _code_cost(positions_m: Floats, code: CodeFits) -> float:
    total, fits, error_m = 0.0, 0, np.empty(3)
    for antenna, partner in enumerate(code.partners):
        if partner >= 0 and code.weights[antenna, 0, 0] > 0:
            for axis in range(3):
                error_m[axis] = (
                    positions_m[antenna, axis] - positions_m[partner, axis] - code.baselines_m[antenna, axis]
                )
            total, fits = total + student_cost(dot3(error_m, apply(code.weights[antenna], error_m)), 3.0, 8.0), fits + 1
    # Baselines that share an antenna share half their noise.
    return total if fits < 2 else total * 0.75


@kernel
def _link(new: Bank, old: Bank, normals: Normals, step: Table) -> float:
    """Give each candidate its parent, where that is cheaper than being new. Returns the smoothing's new variance."""
    overlap = overlap_of(new.signals, new.cells, new.integers[0], old.signals, old.cells, old.integers[0])
    continuous, parents = overlap.differences >= 3, len(old.hypotheses)
    # Once the phases have broken, the last fix says nothing for the next: integers never rest on their own forecast.
    step.unbroken = continuous[overlap.reference]
    if not step.unbroken:
        return WHITE_SHARE
    signatures = np.empty(parents, np.int64)
    for index in range(parents):
        signatures[index] = signature(new.signals, old.integers[index], overlap, True)
    variance = old.smoothing_variance + (1 - WHITE_SHARE) * min(2 * step.elapsed_s / PASSING_MULTIPATH_S, 2.0)
    steady = _same_cells(new, old, overlap) and math.isfinite(variance)
    fading = math.exp(-step.elapsed_s / AVERAGING_S - 1 / _DRIFT_MEMORY_EPOCHS)
    for index, child in enumerate(new.hypotheses):
        own, parent = signature(new.signals, new.integers[index], overlap, False), 0
        while parent < parents and signatures[parent] != own:
            parent += 1
        slips, cost = 0, 0.0
        if parent == parents:
            parent, slips = (
                0,
                slipped_signals(slips_between(new.signals, new.integers[index], old.integers[0], overlap)),
            )
            cost = step.slip_cost + (slips - 1) * min(step.slip_cost, _SLIP_EVIDENCE)
        before = old.hypotheses[parent]
        if slips and not _is_repair(child, before, slips, continuous):
            continue
        angle, lever_m = turn_between(before.positions_m, child.positions_m, _first(continuous), continuous)
        motion = log_motion_gain(angle, lever_m, step.elapsed_s)
        drift = _drift_cost(new, index, old, parent, overlap, normals, variance + WHITE_SHARE) if steady else 0.0
        memory = before.memory + cost + log_motion_gain(0.0, lever_m, step.elapsed_s) - motion
        if memory + fading * before.drift + drift < child.memory:
            child.memory, child.drift, child.parent, child.slips = memory, fading * before.drift + drift, parent, slips
            _inherit(child, before, continuous, step.elapsed_s)
            # A forecast fades, but what it said of these integers when they came holds for as long as they do.
            if step.forecast and abs(before.aided) > abs(child.aided):
                child.aided = before.aided
            if steady:
                _smooth(new, index, old, parent, overlap, variance / (variance + WHITE_SHARE), step.elapsed_s)
    return variance * WHITE_SHARE / (variance + WHITE_SHARE) if steady else WHITE_SHARE


@kernel
def _is_repair(child: Table, before: Table, slips: int, continuous: Flags) -> bool:
    """Repaired integers fit about as well as before. Those that only absorb a spoilt signal must start afresh."""
    repair = True
    for antenna in range(len(continuous)):
        if continuous[antenna]:
            least = before.evidence[antenna] - SELF_EVIDENT if slips == 1 else np.inf
            repair &= child.evidence[antenna] > min(least, SELF_EVIDENT)
    return repair


@kernel
def _first(flags: Flags) -> int:
    index = 0
    while index + 1 < len(flags) and not flags[index]:
        index += 1
    return index


@kernel
def _same_cells(new: Bank, old: Bank, overlap: Overlap) -> bool:
    """Whether both epochs fit the same cells, without which their residuals cannot be compared."""
    balance = 0
    for value in old.integers[0].ravel():
        balance += math.isfinite(value)
    for row, old_row in enumerate(overlap.old_rows):
        for antenna in range(new.cells.shape[1]):
            if math.isfinite(new.integers[0, row, antenna]):
                if old_row < 0 or not math.isfinite(old.integers[0, old_row, antenna]):
                    return False
                balance -= 1
    return balance == 0


@kernel
def _drift_cost(
    new: Bank, index: int, old: Bank, parent: int, overlap: Overlap, normals: Normals, share: float
) -> float:
    """The cost of the change in residuals and lengths, which has `share` of the noise's variance; zero on average."""
    square, used, child = 0.0, normals.used, new.hypotheses[index]
    for row, old_row in enumerate(overlap.old_rows):
        for antenna in range(len(used)):
            if normals.weights[row, antenna] > 0:
                change_m = new.residuals_m[index, row, antenna] - old.residuals_m[parent, old_row, antenna]
                square += normals.weights[row, antenna] * change_m**2
    length_square, pairs, antennas = 0.0, 0, 0
    for antenna in range(len(used)):
        antennas += used[antenna]
        for other in range(antenna):
            if used[antenna] and used[other]:
                x, y, z = between(child.positions_m, antenna, other)
                change_m = child.lengths_m[antenna, other] - old.hypotheses[parent].lengths_m[antenna, other]
                length_square += change_m**2 / pair_variance(normals.covariance, antenna, other, x, y, z)
                pairs += 1
    lengths = 2 * antennas - 3
    freedom = float(normals.freedom + lengths)
    square = (square + length_square * lengths / pairs) / share
    return _DRIFT_WEIGHT * (student_cost(square, freedom, 12.0) - student_cost(freedom, freedom, 12.0))


@kernel
def _inherit(child: Table, before: Table, continuous: Flags, elapsed_s: float) -> None:
    reference = _first(continuous)
    for antenna in range(len(continuous)):
        if not continuous[antenna]:
            continue
        child.accepted_evidence[antenna] = before.accepted_evidence[antenna] - (_SLIP_EVIDENCE if child.slips else 0.0)
        child.age_s[antenna] = before.age_s[antenna] + elapsed_s
        for axis in range(3):
            child.born_m[antenna, axis] = before.born_m[antenna, axis] - before.born_m[reference, axis]
            child.born_m[antenna, axis] += child.positions_m[reference, axis]
    turned = turn_between(child.born_m, child.positions_m, reference, continuous)[0]
    for antenna in range(len(continuous)):
        child.turned[antenna] = max(before.turned[antenna], turned) if continuous[antenna] else 0.0


@kernel
def _smooth(new: Bank, index: int, old: Bank, parent: int, overlap: Overlap, gain: float, elapsed_s: float) -> None:
    child, before = new.hypotheses[index], old.hypotheses[parent]
    child.epochs = 1.0 if child.slips else before.epochs + 1
    weight = min(max(1 / child.epochs, elapsed_s / AVERAGING_S), 1.0)
    child.misfit += (1 - weight) * (before.misfit - child.misfit)
    for antenna in range(new.cells.shape[1]):
        child.evidence[antenna] += (1 - weight) * (before.evidence[antenna] - child.evidence[antenna])
        for other in range(antenna):
            child.lengths_m[antenna, other] += (1 - gain) * (
                before.lengths_m[antenna, other] - child.lengths_m[antenna, other]
            )
        for row, old_row in enumerate(overlap.old_rows):
            if old_row >= 0:
                change_m = old.residuals_m[parent, old_row, antenna] - new.residuals_m[index, row, antenna]
                new.residuals_m[index, row, antenna] += (1 - gain) * change_m


@kernel
def _rank(new: Bank, smoothing_variance: float, step: Table) -> Bank:
    costs, best_misfit = np.empty(len(new.hypotheses)), np.inf
    for hypothesis in new.hypotheses:
        best_misfit = min(best_misfit, hypothesis.misfit)
    for index, hypothesis in enumerate(new.hypotheses):
        if hypothesis.parent >= 0:
            time_s = PASSING_MULTIPATH_S if hypothesis.parent == 0 and step.held else MULTIPATH_S
            hypothesis.memory += (hypothesis.misfit - best_misfit) * min(step.elapsed_s / time_s, 1.0)
        costs[index] = hypothesis.misfit + hypothesis.memory + hypothesis.drift + hypothesis.aided
        # A candidate of no length has no direction to score.
        costs[index] = costs[index] if math.isfinite(costs[index]) else np.inf
    order, count = ranking(costs), 0
    while count < len(order) and costs[order[count]] < costs[order[0]] + EVIDENCE_RANGE:
        count += 1
    _, signals, antennas = new.integers.shape
    integers, residuals_m = np.empty((count, signals, antennas)), np.empty((count, signals, antennas))
    hypotheses = np.empty(count, HYPOTHESIS)
    for place in range(count):
        hypotheses[place] = new.hypotheses[order[place]]
        hypotheses[place].cost = costs[order[place]] - costs[order[0]]
        hypotheses[place].memory -= new.hypotheses[order[0]].memory
        hypotheses[place].drift -= new.hypotheses[order[0]].drift
        for row in range(signals):
            for antenna in range(antennas):
                integers[place, row, antenna] = new.integers[order[place], row, antenna]
                residuals_m[place, row, antenna] = new.residuals_m[order[place], row, antenna]
    return Bank(new.signals, new.cells, hypotheses, integers, residuals_m, smoothing_variance)
