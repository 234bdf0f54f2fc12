"""Where a baseline may lie before its phase is looked at: by code, a rough attitude, and other baselines."""

import math
from typing import NamedTuple

import numpy as np

from attitude_daemon.core.maths.algebra import dot3, inverse
from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.core.search.priors import UPRIGHT
from drivers.jit import kernel

#: How many deviations a region reaches from its centre.
REACH = 4.5
#: A trial point is some centimetres off until it has been adjusted.
_TRIAL_VARIANCE_M2 = 0.02**2
_ROUGHEST_HEADING = math.radians(30.0)
_EYE = np.eye(3)


class Region(NamedTuple):
    """A normal distribution in north, east, down."""

    centre_m: Floats  #: (3)
    covariance: Floats  #: (3, 3)
    weight: Floats  #: (3, 3): the inverse, widened for the error of a trial point


class Anchor(NamedTuple):
    """Another baseline from the same antenna, with which this one has a known dot product (Lu 4.24)."""

    directions_ned: Floats  #: (n, 3): unit vectors, one for each of its candidates; none when there is no anchor
    along_m: float  #: the dot product with such a vector
    variance_m2: float


NO_ANCHOR = Anchor(np.zeros((0, 3)), 0.0, 0.0)
#: A centre (3) and its covariance (3, 3).
Guess = tuple[Floats, Floats]


def region_of(guesses: list[Guess]) -> Region:
    """What independent guesses allow together."""
    centre_m, covariance = guesses[0]
    for other_m, other_covariance in guesses[1:]:
        gain = covariance @ inverse(covariance + other_covariance)
        centre_m, covariance = centre_m + gain @ (other_m - centre_m), covariance - gain @ covariance
    return Region(centre_m, covariance, inverse(covariance + _TRIAL_VARIANCE_M2 * _EYE))


def from_attitude(rough: Floats, body_m: Floats, body_variance_m2: float) -> list[Guess]:
    """Lu (4.25) and (4.26). Nothing without a heading."""
    if not rough[1, 0] < _ROUGHEST_HEADING:
        return []
    angles, sds = np.where(np.isnan(rough), UPRIGHT, rough)
    centre_m = ned_from_body(*angles) @ body_m
    errors_m = np.array([ned_from_body(*(angles + step)) - ned_from_body(*(angles - step)) for step in np.diag(sds)])
    errors_m = errors_m @ body_m / 2
    covariance = errors_m.T @ errors_m
    # The sphere curves away from its tangent plane.
    curve_m2 = covariance.trace() ** 2 / (body_m @ body_m)
    return [(centre_m, covariance + (curve_m2 + body_variance_m2) * _EYE)]


def level_baseline(rough: Floats, body_m: Floats) -> Floats:
    """The baseline at heading zero, on a platform that is level or tilted as a sensor says."""
    _, pitch, roll = np.where(np.isnan(rough[0]), 0.0, rough[0])
    return ned_from_body(0.0, pitch, roll) @ body_m


def from_baseline(known_ned_m: Floats, known_body_m: Floats, body_m: Floats, variance_m2: float) -> Guess:
    """Lu (4.27) and (4.28) for antennas on a line; off the line, the disc that covers their circle.

    `variance_m2` is that of each coordinate of the known baseline, with the error of the configured positions.
    """
    ratio = known_body_m @ body_m / (known_body_m @ known_body_m)
    radius_m2 = max(float(body_m @ body_m - ratio * (known_body_m @ body_m)), 0.0)
    across = _EYE - np.outer(known_ned_m, known_ned_m) / (known_ned_m @ known_ned_m)
    lever = 1 + body_m @ body_m / (known_body_m @ known_body_m)
    return ratio * known_ned_m, lever * variance_m2 * _EYE + radius_m2 / 4 * across


def anchor_of(known_ned_m: Floats, known_body_m: Floats, body_m: Floats, variance_m2: float) -> Anchor:
    """`known_ned_m` (n, 3) are the other baseline's candidates; `variance_m2` is as in `from_baseline`."""
    known_m2, length_m2 = float(known_body_m @ known_body_m), float(body_m @ body_m)
    along_m, turn_variance = float(known_body_m @ body_m) / math.sqrt(known_m2), variance_m2 / known_m2
    error_m2 = variance_m2 + (length_m2 - along_m**2) * turn_variance + length_m2 * (2 * turn_variance) ** 2
    return Anchor(known_ned_m / np.linalg.norm(known_ned_m, axis=1, keepdims=True), along_m, error_m2)


@kernel
def allows(region: Region, baseline_m: Floats) -> bool:
    square = 0.0
    for row in range(3):
        offset_m = baseline_m[row] - region.centre_m[row]
        square += offset_m * (dot3(region.weight[row], baseline_m) - dot3(region.weight[row], region.centre_m))
    return square < REACH**2


@kernel
def integer_range(region: Region, design: Floats, cycles: float) -> tuple[float, float]:
    """The search cube's side for one difference: the least and greatest integer that the region allows."""
    variance = _TRIAL_VARIANCE_M2 * dot3(design, design)
    for row in range(3):
        variance += design[row] * dot3(region.covariance[row], design)
    middle, reach = cycles - dot3(design, region.centre_m), REACH * math.sqrt(variance)
    return np.ceil(middle - reach), np.floor(middle + reach)
