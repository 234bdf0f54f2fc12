"""Rotations of whole series at once. The conventions are those of `core.frames`."""

import numpy as np
from numpy.typing import ArrayLike

from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.model.settings import Mounting


def matrices(angles_deg: ArrayLike) -> Floats:
    """(..., 3, 3) from (..., 3): body to local, from heading, pitch and roll."""
    angles = np.radians(angles_deg)
    return _about(2, angles[..., 0]) @ _about(1, angles[..., 1]) @ _about(0, angles[..., 2])


def angles_of(rotations: Floats) -> Floats:
    """(..., 3) from (..., 3, 3): heading, pitch and roll in degrees, within half a turn of zero."""
    heading = np.arctan2(rotations[..., 1, 0], rotations[..., 0, 0])
    pitch = np.arcsin(np.clip(-rotations[..., 2, 0], -1, 1))
    return np.degrees(np.stack([heading, pitch, np.arctan2(rotations[..., 2, 1], rotations[..., 2, 2])], axis=-1))


def mounting_matrix(mounting: Mounting) -> Floats:
    """Turns the config's axes into the vessel's."""
    return matrices([mounting.heading_deg, mounting.pitch_deg, mounting.roll_deg])


def best_rotations(moved: Floats, fixed: Floats) -> Floats:
    """(..., 3, 3): what lays the vectors `moved` (..., n, 3) closest onto `fixed`, never by mirroring (Kabsch)."""
    left, _, right = np.linalg.svd(np.swapaxes(fixed, -1, -2) @ moved)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return left @ right


def signed(angles_deg: Floats) -> Floats:
    """The same directions in [-180, 180)."""
    return (angles_deg + 180.0) % 360.0 - 180.0


def mean_direction_deg(angles_deg: Floats) -> float:
    return float(np.angle(np.exp(1j * np.radians(angles_deg)).sum(), deg=True))


def _about(axis: int, angles: Floats) -> Floats:
    first, second = (axis + 1) % 3, (axis + 2) % 3
    rotations = np.zeros((*np.shape(angles), 3, 3))
    rotations[..., axis, axis] = 1.0
    rotations[..., first, first] = rotations[..., second, second] = np.cos(angles)
    rotations[..., second, first], rotations[..., first, second] = np.sin(angles), -np.sin(angles)
    return rotations
