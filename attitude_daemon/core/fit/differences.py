"""Least squares for the antennas' positions, with the integers known and no shape assumed.

Eliminating a common term per signal and a bias per group and antenna is double differencing with its full
correlation, but needs no master antenna and no reference satellite.
"""

from typing import NamedTuple

import numpy as np

from attitude_daemon.core.maths.algebra import apply, dot3, inverse, variance_along
from attitude_daemon.core.maths.arrays import Flags, Floats, Integers, Table
from drivers.jit import kernel


class Normals(NamedTuple):
    """All that depends on the weights alone, so that many sets of integers can share it."""

    weights: Floats  #: (signals, antennas)
    used: Flags  #: (antennas)
    root: int  #: positions count from this antenna
    freedom: int
    covariance: Floats  #: (3 antennas, 3 antennas); zero for the root and for unused antennas
    group_of: Integers  #: (signals), counting from 0
    bias_covariance: Floats  #: (groups, antennas, antennas), were the positions known
    bias_slope: Floats  #: (groups, 3 antennas, antennas): how the biases' estimates fall as the positions rise


@kernel
def phase_weights(cells: Table, integers: Floats) -> Floats:
    """The cells' weights where they have an integer (not NaN), else zero."""
    weights = np.zeros(integers.shape)
    for row in range(integers.shape[0]):
        for antenna in range(integers.shape[1]):
            if np.isfinite(integers[row, antenna]):
                weights[row, antenna] = cells[row, antenna].weight
    return weights


@kernel
def number_groups(signals: Table) -> Integers:
    """Each signal's group, counting those of this epoch from 0."""
    group_of = np.zeros(len(signals), np.int64)
    for row in range(1, len(signals)):
        group_of[row] = group_of[row - 1] + (signals[row].group != signals[row - 1].group)
    return group_of


@kernel
def normals_for(signals: Table, weights: Floats) -> Normals:
    """Zeroes the weights that have no partner. The covariance is NaN when an antenna has too few signals."""
    antennas, group_of = weights.shape[1], number_groups(signals)
    groups = group_of[-1] + 1 if len(signals) else 0
    normal = np.zeros((3 * antennas, 3 * antennas))
    biases, coupling = np.zeros((groups, antennas, antennas)), np.zeros((groups, 3 * antennas, antennas))
    freedom = 0
    for row in range(len(signals)):
        freedom += _add_signal(
            signals[row].design, weights[row], normal, biases[group_of[row]], coupling[group_of[row]]
        )
    used = np.zeros(antennas, np.bool_)
    for group in range(groups):
        freedom -= _eliminate_biases(normal, biases[group], coupling[group], used)
    root = 0
    for antenna in range(antennas - 1, -1, -1):
        if used[antenna]:
            root, freedom = antenna, freedom - 3
    covariance = invert_without_root(normal, used, root)
    return Normals(weights, used, root, freedom + 3, covariance, group_of, biases, coupling)


@kernel
def _add_signal(design: Floats, weights: Floats, normal: Floats, biases: Floats, coupling: Floats) -> int:
    """Returns the number of single differences that the signal gives."""
    total, holders = 0.0, 0
    for weight in weights:
        total, holders = total + weight, holders + (weight > 0)
    if holders < 2:
        weights[:] = 0.0
        return 0
    for first in range(len(weights)):
        for second in range(len(weights)):
            weight = weights[first] * ((first == second) - weights[second] / total)
            biases[first, second] += weight
            for axis in range(3):
                weighted = weight * design[axis]
                coupling[3 * first + axis, second] += weighted
                for other in range(3):
                    normal[3 * first + axis, 3 * second + other] += weighted * design[other]
    return holders - 1


@kernel
def _eliminate_biases(normal: Floats, biases: Floats, coupling: Floats, used: Flags) -> int:
    """Turns `biases` into their covariance and `coupling` into their slope; returns how many were unknown."""
    antennas, present = len(biases), 0
    for antenna in range(antennas):
        if biases[antenna, antenna] > 0:
            # Only differences of biases matter, so the first one is held at zero.
            biases[antenna, antenna] *= 1 + 1e-11 if present else 2.0
            used[antenna], present = True, present + 1
        else:
            biases[antenna, antenna] = 1.0
    covariance, slope = inverse(biases), np.zeros(coupling.shape)
    for row in range(3 * antennas):
        for first in range(antennas):
            for second in range(antennas):
                slope[row, first] += coupling[row, second] * covariance[second, first]
        for column in range(3 * antennas):
            for first in range(antennas):
                normal[row, column] -= slope[row, first] * coupling[column, first]
    for first in range(antennas):
        for second in range(antennas):
            biases[first, second] = covariance[first, second]
        for row in range(3 * antennas):
            coupling[row, first] = slope[row, first]
    return max(present - 1, 0)


@kernel
def invert_without_root(matrix: Floats, used: Flags, root: int) -> Floats:
    """Invert the part of a (3 antennas) square matrix that belongs to used antennas other than the root."""
    indices, count = np.empty(len(matrix), np.int64), 0
    for index in range(len(matrix)):
        if used[index // 3] and index // 3 != root:
            indices[count] = index
            count += 1
    part, result = np.empty((count, count)), np.zeros(matrix.shape)
    for row in range(count):
        for column in range(count):
            part[row, column] = matrix[indices[row], indices[column]]
    part = inverse(part)
    for row in range(count):
        for column in range(count):
            result[indices[row], indices[column]] = part[row, column]
    return result


@kernel
def fit_positions(signals: Table, cells: Table, integers: Floats, normals: Normals, residuals_m: Floats) -> Floats:
    """The positions (antennas, 3) for these integers; fills `residuals_m` (signals, antennas)."""
    weights, antennas = normals.weights, cells.shape[1]
    right, bias_right = np.zeros(3 * antennas), np.zeros((len(normals.bias_slope), antennas))
    for row in range(len(signals)):
        for antenna in range(antennas):
            residuals_m[row, antenna] = cells[row, antenna].phase_m - signals[row].wavelength_m * integers[row, antenna]
    _remove_common(residuals_m, weights)
    for row in range(len(signals)):
        for antenna in range(antennas):
            weighted = weights[row, antenna] * residuals_m[row, antenna]
            bias_right[normals.group_of[row], antenna] += weighted
            for axis in range(3):
                right[3 * antenna + axis] += weighted * signals[row].design[axis]
    for group in range(len(bias_right)):
        for index in range(3 * antennas):
            for antenna in range(antennas):
                right[index] -= normals.bias_slope[group, index, antenna] * bias_right[group, antenna]
    flat_m, biases_m = apply(normals.covariance, right), np.zeros(bias_right.shape)
    for group in range(len(bias_right)):
        for antenna in range(antennas):
            for other in range(antennas):
                biases_m[group, antenna] += normals.bias_covariance[group, antenna, other] * bias_right[group, other]
            for index in range(3 * antennas):
                biases_m[group, antenna] -= normals.bias_slope[group, index, antenna] * flat_m[index]
    positions_m = flat_m.reshape(antennas, 3)
    for row in range(len(signals)):
        for antenna in range(antennas):
            fitted_m = dot3(signals[row].design, positions_m[antenna]) + biases_m[normals.group_of[row], antenna]
            residuals_m[row, antenna] -= fitted_m
    _remove_common(residuals_m, weights)
    return positions_m


@kernel
def _remove_common(values_m: Floats, weights: Floats) -> None:
    for row in range(weights.shape[0]):
        total = weighted = 0.0
        for antenna in range(weights.shape[1]):
            if weights[row, antenna] > 0:
                total, weighted = (
                    total + weights[row, antenna],
                    weighted + weights[row, antenna] * values_m[row, antenna],
                )
        for antenna in range(weights.shape[1]):
            values_m[row, antenna] = values_m[row, antenna] - weighted / total if weights[row, antenna] > 0 else 0.0


@kernel
def weighted_squares(residuals_m: Floats, weights: Floats) -> float:
    total = 0.0
    for row in range(weights.shape[0]):
        for antenna in range(weights.shape[1]):
            total += weights[row, antenna] * residuals_m[row, antenna] ** 2
    return total


@kernel
def pair_variance(covariance: Floats, first: int, second: int, x: float, y: float, z: float) -> float:
    """The variance of one antenna's position less another's, in the direction (x, y, z)."""
    total, along = 0.0, (x, y, z)
    for row in range(3):
        for column in range(3):
            both = covariance[3 * first + row, 3 * first + column] + covariance[3 * second + row, 3 * second + column]
            total += along[row] * along[column] * (both - 2 * covariance[3 * first + row, 3 * second + column])
    return total / max(x * x + y * y + z * z, 1e-30)


@kernel
def redundancies(signals: Table, normals: Normals) -> Floats:
    """(signals, antennas): the share of each cell's error that shows in its residual.

    Exact when the antennas weight the signals alike, which saves inverting the whole problem.
    """
    weights, group_of = normals.weights, normals.group_of
    shares, paired = np.zeros(weights.shape), np.zeros(len(signals))
    totals = np.zeros(len(signals))
    for row in range(len(signals)):
        for antenna in range(weights.shape[1]):
            totals[row] += weights[row, antenna]
    for antenna in range(weights.shape[1]):
        for row in range(len(signals)):
            shares[row, antenna] = 1 - weights[row, antenna] / totals[row] if weights[row, antenna] > 0 else 0.0
            paired[row] = weights[row, antenna] * shares[row, antenna]
        centred, group_weights = centre_by_group(signals, group_of, paired)
        covariance = inverse(scatter(centred, paired))
        for row in range(len(signals)):
            if paired[row] > 0:
                x, y, z = centred[row, 0], centred[row, 1], centred[row, 2]
                spread = variance_along(covariance, x, y, z) * (x * x + y * y + z * z)
                shares[row, antenna] *= 1 - paired[row] * (spread + 1 / group_weights[group_of[row]])
    return shares


@kernel
def centre_by_group(signals: Table, group_of: Integers, weights: Floats) -> tuple[Floats, Floats]:
    """Each signal's design less its group's weighted mean (signals, 3), and each group's total weight."""
    groups = group_of[-1] + 1 if len(group_of) else 0
    sums, totals, centred = np.zeros((groups, 3)), np.zeros(groups), np.zeros((len(signals), 3))
    for row in range(len(signals)):
        totals[group_of[row]] += weights[row]
        for axis in range(3):
            sums[group_of[row], axis] += weights[row] * signals[row].design[axis]
    for row in range(len(signals)):
        if weights[row] > 0:
            for axis in range(3):
                centred[row, axis] = signals[row].design[axis] - sums[group_of[row], axis] / totals[group_of[row]]
    return centred, totals


@kernel
def scatter(vectors: Floats, weights: Floats) -> Floats:
    """(3, 3): the weighted sum of the vectors' outer products."""
    total = np.zeros((3, 3))
    for row in range(len(vectors)):
        for first in range(3):
            for second in range(3):
                total[first, second] += weights[row] * vectors[row, first] * vectors[row, second]
    return total
