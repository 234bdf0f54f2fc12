"""What is likely before the phase is looked at: a vessel floats upright, turns slowly, and may have other sensors."""

import math

import numpy as np

from attitude_daemon.core.fit.attitude import Outline
from attitude_daemon.core.maths.algebra import apply, between
from attitude_daemon.core.maths.arrays import Flags, Floats
from attitude_daemon.core.maths.frames import euler_angles, ned_from_body
from drivers.jit import kernel

#: A rough attitude is (2, 3): heading, pitch and roll, then their deviations. NaN is unknown.
UPRIGHT = np.array([[np.nan, 0.0, 0.0], [np.nan, math.radians(4.5), math.radians(15.0)]])
UNKNOWN = np.full((2, 3), np.nan)

UNDER_WAY_M_S = 2.5  #: the strongest current that is allowed for; below it, the course says nothing
_DRIFT_ANGLE_SD = math.radians(10.0)  #: usual leeway
TURN_RATE_SD_RAD_S = math.radians(15.0)  #: the rate of a vessel of which nothing is known: a planing boat's turn
_POSITION_SD_M = 0.02  #: of a candidate's baseline, under a poor sky


def upright(most_heel_deg: float) -> Floats:
    """The rough attitude of a vessel that seldom heels further than this."""
    rough = UPRIGHT.copy()
    rough[1, 2] = max(math.radians(most_heel_deg) / 2, rough[1, 1])
    return rough


def along_the_course(north_m_s: float, east_m_s: float) -> Floats:
    """The rough attitude of a vessel that heads the way it moves, give or take a metre a second of current."""
    rough, speed_m_s = UNKNOWN.copy(), math.hypot(north_m_s, east_m_s)
    if speed_m_s > UNDER_WAY_M_S:
        rough[:, 0] = math.atan2(east_m_s, north_m_s), math.hypot(_DRIFT_ANGLE_SD, 1 / speed_m_s)
    return rough


@kernel
def attitude_gain(rotation: Floats, outline: Outline, rough: Floats, doubt: float) -> float:
    """How much likelier `rough` makes this attitude than any other (Lu 4.3). It is wrong with probability `doubt`."""
    centre, variances, errors = np.zeros(3), np.full(3, np.nan), np.zeros(3)
    for axis in range(3):
        if math.isfinite(rough[0, axis]):
            centre[axis], variances[axis] = (
                rough[0, axis],
                rough[1, axis] ** 2 + (_POSITION_SD_M / outline.length_m) ** 2,
            )
    if outline.third >= 0:
        for axis, angle in enumerate(euler_angles(rotation)):
            errors[axis] = angle - centre[axis]
    else:
        seen, expected = (
            apply(rotation, outline.axis),
            apply(ned_from_body(centre[0], centre[1], centre[2]), outline.axis),
        )
        errors[0] = math.atan2(seen[1], seen[0]) - math.atan2(expected[1], expected[0])
        errors[1] = seen[2] - expected[2]
        pitch = variances[1] if math.isfinite(variances[1]) else 1.0
        roll = variances[2] if math.isfinite(variances[2]) else 1.0
        variances[0] += min(pitch + roll, 0.1) * outline.axis[2] ** 2 / (1.001 - outline.axis[2] ** 2)
        variances[1], variances[2] = pitch * outline.axis[0] ** 2 + roll * outline.axis[1] ** 2 + 1e-6, np.nan
    gain = 1.0
    for axis, span in enumerate((2 * math.pi, 2.0, 2 * math.pi)):
        if variances[axis] < 0.5:
            error = (errors[axis] + math.pi) % (2 * math.pi) - math.pi
            gain *= span * math.exp(-error * error / (2 * variances[axis])) / math.sqrt(2 * math.pi * variances[axis])
    return (1 - doubt) * gain + doubt


@kernel
def turn_between(before_m: Floats, after_m: Floats, reference: int, compared: Flags) -> tuple[float, float]:
    """Roughly the angle by which the compared antennas have turned about the reference, and their longest lever."""
    angle = longest_m = 0.0
    for antenna in range(len(compared)):
        if compared[antenna] and antenna != reference:
            old, new = between(before_m, reference, antenna), between(after_m, reference, antenna)
            moved_m = math.sqrt((new[0] - old[0]) ** 2 + (new[1] - old[1]) ** 2 + (new[2] - old[2]) ** 2)
            lever_m = math.sqrt(old[0] ** 2 + old[1] ** 2 + old[2] ** 2)
            angle, longest_m = max(angle, max(moved_m - _POSITION_SD_M, 0.0) / lever_m), max(longest_m, lever_m)
    return angle, longest_m


@kernel
def log_motion_gain(angle: float, lever_m: float, elapsed_s: float) -> float:
    """The log of how much likelier a turn by `angle` in this time is than a heading drawn at random."""
    if lever_m == 0:
        return 0.0
    variance = (TURN_RATE_SD_RAD_S * elapsed_s) ** 2 + (_POSITION_SD_M / lever_m) ** 2
    if variance > 2.0:
        return 0.0
    # Student's tail, since a small boat in a seaway can turn several times faster than most.
    return math.log(2.3 / math.sqrt(variance) * (1 + angle * angle / (6 * variance)) ** -4 + 1e-4)
