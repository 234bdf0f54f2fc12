"""Earth-fixed, local and body frames, and the rotations between them."""

import math

import numpy as np

from attitude_daemon.core.maths.arrays import Floats
from drivers.jit import kernel

EARTH_RADIUS_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


@kernel
def ecef_from_geodetic(latitude: float, longitude: float, height_m: float) -> Floats:
    normal_m = EARTH_RADIUS_M / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)
    position_m = np.empty(3)
    position_m[0] = (normal_m + height_m) * math.cos(latitude) * math.cos(longitude)
    position_m[1] = (normal_m + height_m) * math.cos(latitude) * math.sin(longitude)
    position_m[2] = (normal_m * (1 - _ECCENTRICITY_SQUARED) + height_m) * math.sin(latitude)
    return position_m


@kernel
def geodetic_from_ecef(position_m: Floats) -> tuple[float, float, float]:
    """Latitude, longitude and height on WGS 84."""
    axial_m = math.hypot(position_m[0], position_m[1])
    lifted_m, normal_m = position_m[2], EARTH_RADIUS_M
    for _ in range(6):
        sine = lifted_m / max(math.hypot(axial_m, lifted_m), 1.0)
        normal_m = EARTH_RADIUS_M / math.sqrt(1 - _ECCENTRICITY_SQUARED * sine * sine)
        lifted_m = position_m[2] + normal_m * _ECCENTRICITY_SQUARED * sine
    height_m = math.hypot(axial_m, lifted_m) - normal_m
    return math.atan2(lifted_m, axial_m), math.atan2(position_m[1], position_m[0]), height_m


@kernel
def ned_from_ecef(latitude: float, longitude: float) -> Floats:
    """(3, 3): turns an Earth-fixed vector into north, east, down."""
    sin_lat, cos_lat = math.sin(latitude), math.cos(latitude)
    sin_lon, cos_lon = math.sin(longitude), math.cos(longitude)
    matrix = np.empty((3, 3))
    matrix[0, 0], matrix[0, 1], matrix[0, 2] = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    matrix[1, 0], matrix[1, 1], matrix[1, 2] = -sin_lon, cos_lon, 0.0
    matrix[2, 0], matrix[2, 1], matrix[2, 2] = -cos_lat * cos_lon, -cos_lat * sin_lon, -sin_lat
    return matrix


@kernel
def ned_from_body(heading: float, pitch: float, roll: float) -> Floats:
    """(3, 3): turns a body vector into north, east, down."""
    sin_h, cos_h = math.sin(heading), math.cos(heading)
    sin_p, cos_p = math.sin(pitch), math.cos(pitch)
    sin_r, cos_r = math.sin(roll), math.cos(roll)
    matrix = np.empty((3, 3))
    matrix[0, 0], matrix[1, 0], matrix[2, 0] = cos_h * cos_p, sin_h * cos_p, -sin_p
    matrix[0, 1] = cos_h * sin_p * sin_r - sin_h * cos_r
    matrix[1, 1] = sin_h * sin_p * sin_r + cos_h * cos_r
    matrix[2, 1] = cos_p * sin_r
    matrix[0, 2] = cos_h * sin_p * cos_r + sin_h * sin_r
    matrix[1, 2] = sin_h * sin_p * cos_r - cos_h * sin_r
    matrix[2, 2] = cos_p * cos_r
    return matrix


@kernel
def euler_angles(rotation: Floats) -> tuple[float, float, float]:
    """Heading in [0, 2 pi), pitch and roll of a `ned_from_body` matrix."""
    heading = math.atan2(rotation[1, 0], rotation[0, 0]) % (2 * math.pi)
    pitch = math.atan2(-rotation[2, 0], math.hypot(rotation[2, 1], rotation[2, 2]))
    return heading if heading < 2 * math.pi else 0.0, pitch, math.atan2(rotation[2, 1], rotation[2, 2])


def signed_degrees(angle_deg: float) -> float:
    """The same direction in [-180, 180)."""
    return (angle_deg + 180.0) % 360.0 - 180.0
