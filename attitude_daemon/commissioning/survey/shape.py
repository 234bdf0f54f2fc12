"""The array's shape: the mean of the epochs' positions, each turned onto it (Lu 5.3.3)."""

import itertools
from typing import NamedTuple

import numpy as np

from attitude_daemon.commissioning.averaging import inliers, novelties, robust_sd
from attitude_daemon.commissioning.rotations import best_rotations
from attitude_daemon.commissioning.survey.fixes import Fixes
from attitude_daemon.core.maths.arrays import Flags, Floats

DOWN = np.array([0.0, 0.0, 1.0])
#: Gravity counts as an antenna this far below: enough to settle the turn about a line of antennas, and no more.
PLUMB_M = 0.03
#: No averaging removes the difference between two antennas' phase centres.
_PHASE_CENTRE_SD_M = 0.001
_LEAST_SCATTER_M = 0.002


class Shape(NamedTuple):
    """In axes of no meaning."""

    positions_m: Floats  #: (antennas, 3), about their centre
    down: Floats  #: (3), the mean direction of gravity
    length_sds_m: dict[tuple[int, int], float]
    kept: Flags  #: (epochs): those that agree with it


def mean_shape(fixes: Fixes) -> Shape:
    pairs = list(itertools.combinations(range(fixes.positions_ned_m.shape[1]), 2))
    lengths_m, variances_m2 = np.transpose([_lengths(fixes, *pair) for pair in pairs], (1, 2, 0))
    kept = inliers(lengths_m, _LEAST_SCATTER_M)
    lengths_m, variances_m2 = lengths_m[kept], variances_m2[kept]
    novelty = novelties(fixes.gps_s[kept])
    weights = novelty / variances_m2.mean(axis=1)
    weights /= weights.sum()
    positions_m, down = _procrustes(fixes.positions_ned_m[kept], weights)
    # A short run hides slow multipath from the lengths' scatter, but not from the residuals.
    by_residuals = fixes.chi_squares[kept].sum() / fixes.freedoms[kept].sum()
    by_scatter = robust_sd((lengths_m - weights @ lengths_m) / np.sqrt(variances_m2)) ** 2
    sds_m = np.sqrt(
        np.maximum(by_residuals, by_scatter) * (weights**2 / novelty @ variances_m2) + _PHASE_CENTRE_SD_M**2
    )
    return Shape(positions_m, down, dict(zip(pairs, sds_m.tolist(), strict=True)), kept)


def _lengths(fixes: Fixes, first: int, second: int) -> tuple[Floats, Floats]:
    """A pair's length in each epoch, and its variance by the assumed noise."""
    baselines_m = fixes.positions_ned_m[:, second] - fixes.positions_ned_m[:, first]
    lengths_m = np.linalg.norm(baselines_m, axis=1)
    slopes = np.zeros(fixes.positions_ned_m.shape)
    slopes[:, second], slopes[:, first] = baselines_m / lengths_m[:, None], -baselines_m / lengths_m[:, None]
    flat = slopes.reshape(len(slopes), -1)
    return lengths_m, np.einsum("ei,eij,ej->e", flat, fixes.covariances_m2, flat)


def _procrustes(positions_ned_m: Floats, weights: Floats) -> tuple[Floats, Floats]:
    centred_m = positions_ned_m - positions_ned_m.mean(axis=1, keepdims=True)
    points_m = np.concatenate([centred_m, np.broadcast_to(PLUMB_M * DOWN, (len(centred_m), 1, 3))], axis=1)
    mean_m = points_m[weights.argmax()]
    for _ in range(4):
        mean_m = np.einsum("e,eij,enj->ni", weights, best_rotations(points_m, mean_m), points_m)
    return mean_m[:-1], mean_m[-1] / np.linalg.norm(mean_m[-1])
