"""Putting a measured shape into the vessel's axes. Satellites show the shape, but not where the bow is."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from attitude_daemon.commissioning.rotations import best_rotations, matrices, mean_direction_deg
from attitude_daemon.commissioning.survey.fixes import Fixes
from attitude_daemon.commissioning.survey.samples import UNDER_WAY_M_S, NoSurvey
from attitude_daemon.commissioning.survey.shape import DOWN, PLUMB_M, Shape
from attitude_daemon.core.fit.attitude import small_rotation
from attitude_daemon.core.maths.arrays import Floats, Integers
from attitude_daemon.core.maths.frames import signed_degrees
from attitude_daemon.model.limits import CLOSEST_M, MISTAKEN_UNITS_M

#: Two antennas with one value for starboard, or for down, were set in line or level, which is better than a tape.
_WEIGHTS_OF_EQUAL = np.array([10.0, 100.0, 100.0])
_NOTED_MOVE_M, _REFUSED_MOVE_M = 0.3, 0.6
#: What a tape may be off by, and by what share of the array's size when its unit is sought.
_TAPE_M, _SAME_UNIT = 0.15, 0.12
_NOTED_TILT_DEG, _REFUSED_TILT_DEG = 12.0, 60.0
_FEWEST_UNDER_WAY = 10
#: Leeway and current part the course from the heading by up to this.
_DRIFT_ANGLE_DEG = 20.0


class Framed(NamedTuple):
    positions_m: Floats
    notes: list[str]


def in_vessel_axes(names: Sequence[str], shape: Shape, fixes: Fixes, taped_m: Floats) -> Framed:
    """`taped_m` is (antennas, 3), NaN where not given. The first antenna that has a position keeps it."""
    given = np.flatnonzero(~np.isnan(taped_m[:, 0]))
    origin = given[0] if len(given) else 0
    relative_m = shape.positions_m - shape.positions_m[origin]
    if len(given) > 1 and np.ptp(taped_m[given, :2], axis=0).max() >= CLOSEST_M / 2:
        taped_m, notes = _in_metres(taped_m, given, relative_m)
        _refuse_swaps([names[index] for index in given.tolist()], relative_m[given], shape.down, taped_m[given])
        rotation = _onto_tape(relative_m[given], shape.down, taped_m[given] - taped_m[origin])
        positions_m = relative_m @ rotation.T + taped_m[origin]
        notes += _judge_moves(names, np.linalg.norm(positions_m - taped_m, axis=1), len(given))
        return Framed(positions_m, notes + _judge_tilt(rotation @ shape.down) + _judge_bow(positions_m, fixes))
    rotation, note = _level_axes(names, shape, fixes)
    return Framed(relative_m @ rotation.T + np.nan_to_num(taped_m[origin]), [note])


def _in_metres(taped_m: Floats, given: Integers, measured_m: Floats) -> tuple[Floats, list[str]]:
    """The tape's size against the measured one shows its unit."""
    sizes = [np.linalg.norm(points[given] - points[given].mean(axis=0)) for points in (measured_m, taped_m)]
    for unit, unit_m in MISTAKEN_UNITS_M.items():
        if abs(sizes[0] / sizes[1] / unit_m - 1) < _SAME_UNIT:
            others = "convert any under [imu] and [vessel] as well"
            return taped_m * unit_m, [
                f"the configured positions fit as {unit}; the new ones are in metres, so {others}"
            ]
    return taped_m, []


def _refuse_swaps(names: Sequence[str], measured_m: Floats, down: Floats, taped_m: Floats) -> None:
    """Two antennas in each other's place can pass for a poor tape, in axes that are far off."""

    def misfit_m(order: list[int]) -> float:
        moved_m, fixed_m = measured_m[order] - measured_m.mean(axis=0), taped_m - taped_m.mean(axis=0)
        rotation = _onto_tape(moved_m, down, fixed_m)
        is_upright = (rotation @ down)[2] > math.cos(math.radians(_REFUSED_TILT_DEG))
        return float(np.linalg.norm(moved_m @ rotation.T - fixed_m, axis=1).max()) if is_upright else math.inf

    straight = list(range(len(names)))
    if len(names) < 3 or not _TAPE_M < (as_given_m := misfit_m(straight)) < math.inf:
        return  # an array that fits upside down is refused for its tilt
    swaps = {
        (first, second): misfit_m([{first: second, second: first}.get(index, index) for index in straight])
        for first, second in itertools.combinations(straight, 2)
    }
    fitting = [f"{names[a]} and {names[b]}" for (a, b), off_m in swaps.items() if off_m < min(_TAPE_M, as_given_m / 2)]
    if fitting:
        raise NoSurvey(
            f"the shape fits with the sources of {', or of '.join(fitting)} swapped: correct the cables or the config"
        )


def _onto_tape(measured_m: Floats, down: Floats, taped_m: Floats) -> Floats:
    """The rotation that fits all the taped differences best. Where they leave it open, gravity decides."""
    first, second = np.array(list(itertools.combinations(range(len(taped_m)), 2))).T
    moved_m = np.vstack([measured_m[second] - measured_m[first], PLUMB_M * down])
    fixed_m = np.vstack([taped_m[second] - taped_m[first], PLUMB_M * DOWN])
    roots = np.sqrt(np.where(np.abs(fixed_m) < 1e-9, _WEIGHTS_OF_EQUAL, 1.0))
    roots[-1] = 1.0
    rotation = best_rotations(moved_m, fixed_m)
    for _ in range(5):
        turned_m = moved_m @ rotation.T
        slopes = np.stack([np.cross(axis, turned_m) * roots for axis in np.eye(3)], axis=-1).reshape(-1, 3)
        turn = np.linalg.lstsq(slopes, ((fixed_m - turned_m) * roots).ravel(), rcond=None)[0]
        rotation = small_rotation(np.clip(turn, -0.1, 0.1)) @ rotation
    return rotation


def _judge_moves(names: Sequence[str], moves_m: Floats, given: int) -> list[str]:
    worst = int(np.nanargmax(moves_m))
    finding = f"{names[worst]} is {moves_m[worst]:.2f} m from its configured position"
    if moves_m[worst] > _REFUSED_MOVE_M and given > 2:
        raise NoSurvey(f"{finding}, too far to keep the axes: are sources swapped? Correct or remove the positions")
    return [f"{finding}: check that each source is the right antenna's"] if moves_m[worst] > _NOTED_MOVE_M else []


def _judge_tilt(down: Floats) -> list[str]:
    tilt_deg = math.degrees(math.acos(min(max(down[2], -1.0), 1.0)))
    finding = f"by the configured positions the vessel lay {tilt_deg:.0f} degrees from level"
    if tilt_deg > _REFUSED_TILT_DEG:
        raise NoSurvey(f"{finding}: are port and starboard, or two sources, swapped? Correct or remove the positions")
    return [f"{finding}: if it did not, check that `down` counts downwards"] if tilt_deg > _NOTED_TILT_DEG else []


def _judge_bow(positions_m: Floats, fixes: Fixes) -> list[str]:
    offsets = (positions_m - positions_m[0])[:, :2] @ [1, 1j]
    furthest = int(np.abs(offsets).argmax())
    bearing_deg = _bearing_from_course_deg(fixes, furthest)
    off_deg = 0.0 if bearing_deg is None else abs(signed_degrees(bearing_deg - np.angle(offsets[furthest], deg=True)))
    finding = f"by the configured positions the bow pointed {off_deg:.0f} degrees off the course"
    return [f"{finding}: are sources swapped?"] if off_deg > 2 * _DRIFT_ANGLE_DEG else []


def _level_axes(names: Sequence[str], shape: Shape, fixes: Fixes) -> tuple[Floats, str]:
    """Forward is from the first antenna to the next one beside it, unless the course shows that it is not."""
    offsets_m = shape.positions_m - shape.positions_m[0]
    level_m = offsets_m - np.outer(offsets_m @ shape.down, shape.down)
    reaches_m = np.linalg.norm(level_m, axis=1)
    if reaches_m.max() < CLOSEST_M:
        raise NoSurvey("the antennas stand above one another, which gives no heading")
    other = int(np.argmax(reaches_m >= min(0.3, reaches_m.max())))
    forward = level_m[other] / reaches_m[other]
    rotation, line = np.array([forward, np.cross(shape.down, forward), shape.down]), f"{names[0]} to {names[other]}"
    bearing_deg = _bearing_from_course_deg(fixes, other)
    if bearing_deg is None or abs(bearing_deg) < _DRIFT_ANGLE_DEG:
        return rotation, f"forward is taken as the line from {line}; run attitude align before steering by it"
    note = f"forward is taken from the course, with {line} at {bearing_deg:.0f} degrees from the bow"
    return matrices([bearing_deg, 0, 0]) @ rotation, f"{note}; run attitude align before steering by it"


def _bearing_from_course_deg(fixes: Fixes, other: int) -> float | None:
    """Of `other` from the first antenna. None unless the vessel made way steadily, not just swayed."""
    velocities = fixes.velocities_ned_m_s[:, :2] @ [1, 1j]
    baselines = (fixes.positions_ned_m[:, other, :2] - fixes.positions_ned_m[:, 0, :2]) @ [1, 1j]
    moving = np.abs(velocities) > UNDER_WAY_M_S
    bearings = np.angle(baselines[moving] / velocities[moving])
    if len(bearings) < _FEWEST_UNDER_WAY or abs(np.exp(1j * bearings).mean()) < 0.8:
        return None
    return mean_direction_deg(np.degrees(bearings))
