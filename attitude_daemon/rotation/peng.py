"""Peng's algorithms 1, 2 and 3, and his error analysis, from the displacements of a baseline's far end.

Vectors are north, east, down. Turns are right-handed. His n is the azimuth axis, and m the elevation axis.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from attitude_daemon.core.maths.arrays import Floats

AZIMUTH, ELEVATION = 0, 1


class Turn(NamedTuple):
    angle: float  #: from the starting position
    displacement_m: Floats  #: equation (10)


class Estimate(NamedTuple):
    baseline_m: Floats
    axes: dict[int, Floats]  #: unit vectors, under AZIMUTH and ELEVATION
    source: int  #: the axis whose turns gave the baseline


def cross_matrix(vector: Floats) -> Floats:
    """`cross_matrix(v) @ w` is v x w."""
    x, y, z = vector
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def rotation(axis: Floats, angle: float) -> Floats:
    """Equation (6)."""
    cross = cross_matrix(axis)
    return np.eye(3) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross


def unit(vector: Floats) -> Floats:
    return vector / (np.linalg.norm(vector) or 1.0)


def direction(baseline_m: Floats) -> Floats:
    """Azimuth, clockwise from north, and elevation."""
    north, east, down = baseline_m
    return np.array([math.atan2(east, north) % math.tau, math.atan2(-down, math.hypot(north, east))])


def direction_change(baseline_m: Floats, change_m: Floats) -> Floats:
    return (direction(baseline_m + change_m) - direction(baseline_m) + math.pi) % math.tau - math.pi


def turn_factor(first: float, second: float) -> float:
    """Scales the cross product of two turns' displacements. Zero where they cannot give an axis."""
    return math.sin(first) * (1 - math.cos(second)) - math.sin(second) * (1 - math.cos(first))


def find_axis(turns: Sequence[Turn]) -> Floats:
    """Equation (12), with the sign that it leaves out, and summed over all pairs of turns."""
    products = (
        turn_factor(first.angle, second.angle) * np.cross(first.displacement_m, second.displacement_m)
        for first, second in itertools.combinations(turns, 2)
    )
    return unit(sum(products, np.zeros(3)))


def estimate(algorithm: int, length_m: float, turns: dict[int, list[Turn]]) -> Estimate:
    """The best solution. Whether it is good enough is for the caller to judge, who knows the noise."""
    return (_two_free_axes, _square_axes, _one_axis)[algorithm - 1](length_m, turns)


def turn_error_m(baseline_m: Floats, axis: Floats, angles: Sequence[float], errors: Sequence[float]) -> Floats:
    """Equation (34): the change in the part across the axis, when the turns are stated too large by `errors`."""
    lead_m = -np.cross(axis, baseline_m)
    changes_m = [
        error * _undo(axis, angle) @ rotation(axis, angle) @ lead_m for angle, error in zip(angles, errors, strict=True)
    ]
    return np.mean(changes_m, axis=0)


def with_length_kept(baseline_m: Floats, axis: Floats, across_change_m: Floats) -> Floats:
    """Equation (35): the whole change, where the part along the axis comes from the known length."""
    along_m = float(baseline_m @ axis)
    across_m = baseline_m - along_m * axis + across_change_m
    new_along_m = math.copysign(_along_m(float(np.linalg.norm(baseline_m)), across_m), along_m)
    return across_change_m + (new_along_m - along_m) * axis


def _two_free_axes(length_m: float, turns: dict[int, list[Turn]]) -> Estimate:
    """Algorithm 1: each axis gives two candidates, and one is common to both."""
    axes = {name: find_axis(turns[name]) for name in (AZIMUTH, ELEVATION)}
    pairs = itertools.product(*(_candidates(length_m, axes[name], turns[name]) for name in axes))
    pair = min(pairs, key=lambda pair: math.dist(*pair))
    # The root in (18) is the less sensitive, the larger it is.
    source = max(axes, key=lambda name: abs(float(pair[name] @ axes[name])))
    return Estimate(pair[source], axes, source)


def _square_axes(length_m: float, turns: dict[int, list[Turn]]) -> Estimate:
    """Algorithm 2: the elevation axis is square to the other and to the baseline, which a positive turn raises."""
    axis = find_axis(turns[AZIMUTH])
    elevation_axis = unit(np.cross(math.copysign(1, axis[2]) * axis, _across_m(axis, turns[AZIMUTH])))  # (20)
    rough_m = _across_m(elevation_axis, turns[ELEVATION])  # (23)
    baseline_m = min(_candidates(length_m, axis, turns[AZIMUTH]), key=lambda one: math.dist(one, rough_m))
    return Estimate(baseline_m, {AZIMUTH: axis, ELEVATION: elevation_axis}, AZIMUTH)


def _one_axis(_: float, turns: dict[int, list[Turn]]) -> Estimate:
    """Algorithm 3: the baseline is square to the only axis."""
    ((name, own_turns),) = turns.items()
    axis = find_axis(own_turns)
    return Estimate(_across_m(axis, own_turns), {name: axis}, name)


def _candidates(length_m: float, axis: Floats, turns: Sequence[Turn]) -> tuple[Floats, Floats]:
    """Equation (18)."""
    across_m = _across_m(axis, turns)
    along_m = _along_m(length_m, across_m)
    return across_m + along_m * axis, across_m - along_m * axis


def _across_m(axis: Floats, turns: Sequence[Turn]) -> Floats:
    """Equation (15), with equal weights."""
    return np.mean([_undo(axis, turn.angle) @ turn.displacement_m for turn in turns], axis=0)


def _along_m(length_m: float, across_m: Floats) -> float:
    return math.sqrt(max(length_m**2 - float(across_m @ across_m), 0.0))


def _undo(axis: Floats, angle: float) -> Floats:
    """The pseudo-inverse of the rotation less the identity, in closed form."""
    cross = cross_matrix(axis)
    return (cross @ cross - cross / math.tan(angle / 2)) / 2
