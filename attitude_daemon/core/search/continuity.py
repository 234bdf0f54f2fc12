"""Comparing integers across epochs: carrying them on, and finding the slips that no receiver flagged."""

import math
from typing import NamedTuple

import numpy as np

from attitude_daemon.core.maths.arrays import Flags, Floats, Integers, Table
from drivers.jit import kernel

#: The nearest integer of a phase with a larger deviation than this may change without any slip.
_LOOSEST_CYCLES = 0.1


class Overlap(NamedTuple):
    """Where this epoch's cells continue an earlier epoch's."""

    old_rows: Integers  #: (signals); -1 for a new signal
    linked: Flags  #: (signals, antennas): unbroken at this antenna and at the reference
    reference: int
    differences: Integers  #: (antennas): unbroken double differences; for the reference, the most of any other


@kernel
def match_rows(signals: Table, old_signals: Table) -> Integers:
    rows, place = np.full(len(signals), -1), 0
    for row in range(len(signals)):
        for _ in range(len(old_signals)):
            if old_signals[place].key == signals[row].key:
                rows[row] = place
                break
            place = place + 1 if place + 1 < len(old_signals) else 0
    return rows


@kernel
def carry(
    signals: Table, cells: Table, old_signals: Table, old_cells: Table, old_integers: Floats
) -> tuple[Floats, int]:
    """The old integers in this epoch's rows, NaN where the arc is not the same, and how many were lost that way."""
    integers, rows, lost = np.full(cells.shape, np.nan), match_rows(signals, old_signals), 0
    for old in old_integers.ravel():
        lost += math.isfinite(old)
    for row in range(len(signals)):
        for antenna in range(cells.shape[1] if rows[row] >= 0 else 0):
            if cells[row, antenna].weight > 0 and cells[row, antenna].arc == old_cells[rows[row], antenna].arc:
                integers[row, antenna] = old_integers[rows[row], antenna]
                lost -= math.isfinite(integers[row, antenna])
    return integers, lost


@kernel
def overlap_of(
    signals: Table, cells: Table, integers: Floats, old_signals: Table, old_cells: Table, old_integers: Floats
) -> Overlap:
    carried, antennas = carry(signals, cells, old_signals, old_cells, old_integers)[0], cells.shape[1]
    linked, counts, reference = np.zeros(cells.shape, np.bool_), np.zeros(antennas, np.int64), 0
    for antenna in range(antennas):
        for row in range(len(signals)):
            sharp = cells[row, antenna].variance_m2 < (_LOOSEST_CYCLES * signals[row].wavelength_m) ** 2
            linked[row, antenna] = sharp and math.isfinite(carried[row, antenna] + integers[row, antenna])
            counts[antenna] += linked[row, antenna]
        reference = antenna if counts[antenna] > counts[reference] else reference
    counts[:] = 0
    for antenna in range(antennas):
        group = -1
        for row in range(len(signals) if antenna != reference else 0):
            linked[row, antenna] &= linked[row, reference]
            if linked[row, antenna]:
                counts[antenna], group = counts[antenna] + (signals[row].group == group), signals[row].group
        counts[reference] = max(counts[reference], counts[antenna])
    linked[:, reference] = False
    return Overlap(match_rows(signals, old_signals), linked, reference, counts)


@kernel
def signature(signals: Table, integers: Floats, overlap: Overlap, is_old: bool) -> int:
    """A hash of the unbroken double-difference integers: equal for a candidate and its continuation."""
    total = 0
    for antenna in range(integers.shape[1]):
        group, pivot = -1, 0.0
        for row in range(len(signals)):
            if overlap.linked[row, antenna]:
                own = overlap.old_rows[row] if is_old else row
                single = integers[own, antenna] - integers[own, overlap.reference]
                if signals[row].group != group:
                    group, pivot = signals[row].group, single
                total = total * 6364136223846793005 + int(single - pivot)
    return total


@kernel
def slips_between(signals: Table, integers: Floats, old_integers: Floats, overlap: Overlap) -> Floats:
    """(signals, antennas): the cycles by which each single difference jumped, against most others of its group."""
    jumps, changes = np.zeros(integers.shape), np.empty(len(signals))
    for antenna in range(integers.shape[1]):
        for row in range(len(signals)):
            old, reference = overlap.old_rows[row], overlap.reference
            changes[row] = np.nan
            if overlap.linked[row, antenna]:
                changes[row] = integers[row, antenna] - integers[row, reference]
                changes[row] -= old_integers[old, antenna] - old_integers[old, reference]
        start = 0
        for end in range(1, len(signals) + 1):
            if end == len(signals) or signals[end].group != signals[start].group:
                commonest = _commonest(changes[start:end])
                for row in range(start, end):
                    jumps[row, antenna] = changes[row] - commonest if overlap.linked[row, antenna] else 0.0
                start = end
    return jumps


@kernel
def _commonest(values: Floats) -> float:
    best, most = 0.0, 0
    for value in values:
        count = 0
        for other in values:
            count += other == value
        if count > most:
            best, most = value, count
        if 2 * most > len(values):
            break
    return best


@kernel
def slipped_signals(jumps: Floats) -> int:
    count = 0
    for row in range(jumps.shape[0]):
        slipped = False
        for antenna in range(jumps.shape[1]):
            slipped |= jumps[row, antenna] != 0
        count += slipped
    return count
