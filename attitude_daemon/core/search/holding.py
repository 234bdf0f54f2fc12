"""Carrying integers that have no rival through the epochs between two searches."""

import math

from attitude_daemon.core.fit.adjustment import PASSED, adjust
from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.core.measure.noise import AMPLE_CHECKS
from attitude_daemon.core.search.continuity import carry
from drivers.jit import kernel

SAME_SKY = 8 / 9  #: a sky that has lost or gained more of its signals is worth a search; tuned on the solver benchmark
_SLIP_SUSPECT_CYCLES = 0.25  #: halfway to the smallest slip; a signal further off needs a search
_CHI_SQUARE_RATIO = 2.5  #: for each degree of freedom; with seven, chance passes it once in seventy epochs


@kernel
def hold(
    signals: Table,
    cells: Table,
    old_signals: Table,
    old_cells: Table,
    old_integers: Floats,
    shapes: tuple[Floats, Floats, Floats, float],
    assumed: Floats,
    results: Table,
) -> bool:
    """Whether the old integers still fit so well that no search is needed. The last three arguments are `adjust`'s."""
    integers = carry(signals, cells, old_signals, old_cells, old_integers)[0]
    for antenna in range(cells.shape[1]):
        is_back = _has_phase(cells, antenna) and not _has_phase(old_cells, antenna)
        if is_back or _count(integers, antenna) < SAME_SKY * _count(old_integers, antenna):
            return False
    adjust(signals, cells, integers, shapes[0], shapes[1], shapes[2], shapes[3], assumed, results)
    result = results[0]
    fits = result.freedom >= AMPLE_CHECKS and result.chi_square < _CHI_SQUARE_RATIO * result.freedom
    return bool(fits and result.verdict == PASSED and result.largest_outlier_cycles < _SLIP_SUSPECT_CYCLES)


@kernel
def _count(integers: Floats, antenna: int) -> int:
    count = 0
    for row in range(len(integers)):
        count += math.isfinite(integers[row, antenna])
    return count


@kernel
def _has_phase(cells: Table, antenna: int) -> bool:
    found = False
    for row in range(len(cells)):
        found |= cells[row, antenna].weight > 0
    return found
