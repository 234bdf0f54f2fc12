"""The steps of a Kalman filter, and the smoother that goes back over them.

A filter of n states writes each epoch on a page (rows, n + 2), so that a smoother need keep nothing else:

- the transition of the first states, a row each; the other states stay as they are;
- two rows for each measurement: its design, then innovation / variance and 1 / variance; and its gain;
- a row for each output: its design times the covariance, then its value and its variance.
"""

import numpy as np

from attitude_daemon.core.maths.arrays import Floats
from drivers.jit import kernel


@kernel
def propagate(covariance: Floats, page: Floats, moving: int) -> None:
    """Carry the covariance through the transition in the page's first `moving` rows. The caller adds the noise."""
    size = len(covariance)
    for _ in range(2):
        rows = np.zeros((moving, size))
        for row in range(moving):
            for inner in range(size):
                if page[row, inner] != 0.0:
                    for column in range(size):
                        rows[row, column] += page[row, inner] * covariance[inner, column]
        # Writing the rows back as columns transposes the product, so the second round works from the other side.
        for row in range(size):
            for column in range(moving):
                if row >= moving:
                    covariance[column, row] = covariance[row, column]
                covariance[row, column] = rows[column, row]
    # No measurement damps what rounding leaves unsymmetric, so it would grow until the filter failed.
    for row in range(size):
        for column in range(min(row, moving)):
            covariance[row, column] = covariance[column, row] = (covariance[row, column] + covariance[column, row]) / 2


@kernel
def observe(covariance: Floats, state: Floats, page: Floats, row: int, measured: float, variance: float) -> None:
    """Take in one measurement, whose design is in this row of the page."""
    size, innovation = len(state), measured
    for first in range(size):
        spread = 0.0
        for second in range(size):
            spread += covariance[first, second] * page[row, second]
        page[row + 1, first] = spread
        variance += page[row, first] * spread
        innovation -= page[row, first] * state[first]
    page[row, size], page[row, size + 1] = innovation / variance, 1 / variance
    for first in range(size):
        for second in range(size):
            covariance[first, second] -= page[row + 1, first] * page[row + 1, second] * page[row, size + 1]
    for first in range(size):
        page[row + 1, first] /= variance
        state[first] += page[row + 1, first] * innovation


@kernel
def smooth(pages: Floats, moving: int, outputs: int) -> Floats:
    """(epochs, outputs, 2): values and variances, given all the pages (Bryson and Frazier, as modified by Bierman)."""
    size, first_output = pages.shape[2] - 2, pages.shape[1] - outputs
    result = np.empty((len(pages), outputs, 2))
    pull, stiffness, back = np.zeros(size), np.zeros((size, size)), np.empty(size)
    for epoch in range(len(pages) - 1, -1, -1):
        page = pages[epoch]
        for output in range(outputs):
            row = page[first_output + output]
            result[epoch, output, 0] = row[size] + _dot(pull, row)
            result[epoch, output, 1] = row[size + 1] - _square(stiffness, row, back)
        for index in range(first_output - 2, moving - 1, -2):
            design, gain = page[index], page[index + 1]
            if design[size + 1] > 0:
                surprise, weight = design[size] - _dot(pull, gain), design[size + 1] + _square(stiffness, gain, back)
                for first in range(size):
                    pull[first] += design[first] * surprise
                    own = design[first] * weight - back[first]
                    for second in range(size):
                        stiffness[first, second] += own * design[second] - design[first] * back[second]
        _transposed_transition(page, moving, pull, back)
        for _ in range(2):
            for first in range(size):
                _transposed_transition(page, moving, stiffness[first], back)
            stiffness = stiffness.T.copy()
    return result


@kernel
def _dot(vector: Floats, row: Floats) -> float:
    total = 0.0
    for index in range(len(vector)):
        total += vector[index] * row[index]
    return total


@kernel
def _square(matrix: Floats, row: Floats, product: Floats) -> float:
    """row @ matrix @ row; leaves matrix @ row in `product`."""
    for index in range(len(matrix)):
        product[index] = _dot(matrix[index], row)
    return _dot(product, row)


@kernel
def _transposed_transition(page: Floats, moving: int, vector: Floats, scratch: Floats) -> None:
    for row in range(moving):
        scratch[row], vector[row] = vector[row], 0.0
    for row in range(moving):
        for column in range(len(vector)):
            vector[column] += scratch[row] * page[row, column]
