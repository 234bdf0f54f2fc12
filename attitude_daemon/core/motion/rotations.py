"""Small rotations, a sensor's axes, and gravity."""

import math
from collections.abc import Sequence

import numpy as np

from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.model.motion import UNIT_VECTORS, Direction


def axes_matrix(axes: Sequence[Direction]) -> Floats:
    """(3, 3): turns a vector of a sensor whose x, y and z point these ways into the body's axes."""
    return np.array([UNIT_VECTORS[name] for name in axes], float).T


def cross_matrix(vector: Floats) -> Floats:
    """(3, 3): cross_matrix(a) @ b is the cross product of a and b."""
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def rotation_of(turn: Floats) -> Floats:
    """(3, 3): the rotation by the length of `turn` about its direction (Rodrigues)."""
    angle, cross = math.hypot(*turn.tolist()) or 1e-12, cross_matrix(turn)
    return np.eye(3) + math.sin(angle) / angle * cross + 2 * (math.sin(angle / 2) / angle) ** 2 * cross @ cross


def gravity_m_s2(latitude: float, height_m: float) -> float:
    """Normal gravity on WGS 84 (Somigliana), with the free-air fall."""
    square = math.sin(latitude) ** 2
    return 9.7803253359 * (1 + 0.00193185265241 * square) / math.sqrt(1 - 0.00669437999 * square) - 3.086e-6 * height_m
