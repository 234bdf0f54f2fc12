"""What an array of this shape can measure, and how well."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from attitude_daemon.check.finding import Finding
from attitude_daemon.config import Config
from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.solver import Solver

AXES = ("roll", "pitch", "heading")  # about forward, starboard and down
#: One antenna's error forward, starboard and down, with GPS and Galileo L1 under an open sky.
_ANTENNA_SD_M = np.array([0.0017, 0.0017, 0.0040])
#: How far a vessel may lie from level about an axis that its antennas cannot see.
_SWAY_DEG = {"roll": 15.0, "pitch": 5.0, "heading": 90.0}
_POOR_HEADING_DEG = 1.0
#: Reached by a pair that stands 45 degrees from level along the keel.
_USELESS_HEADING_DEG = 15.0
_TAPE_ERROR_M = 0.01


def angle_sds_deg(positions_m: Floats, swaying: Sequence[str] = ()) -> dict[str, float]:
    """Standard deviations for a level vessel with antennas at (n, 3), when the `swaying` angles are not measured."""
    normal = np.diag([math.radians(_SWAY_DEG[axis]) ** -2 if axis in swaying else 1e-6 for axis in AXES])
    for arm_m in positions_m - positions_m.mean(axis=0):
        slopes = np.cross(np.eye(3), arm_m) / _ANTENNA_SD_M
        normal += slopes @ slopes.T
    return dict(zip(AXES, np.degrees(np.sqrt(np.diag(np.linalg.inv(normal)))).tolist(), strict=True))


def judge_geometry(config: Config) -> Iterator[Finding]:
    names, mounting, configured_m = config.names, config.mounting, np.array(config.positions_m)
    measured = Solver(names, configured_m, config.solver, mounting).health().axes
    unseen = [axis for axis in AXES if axis not in measured]
    to_vessel = ned_from_body(*map(math.radians, (mounting.heading_deg, mounting.pitch_deg, mounting.roll_deg)))
    positions_m = configured_m @ to_vessel.T
    sds_deg = angle_sds_deg(positions_m, unseen)

    lengths_m = sorted(math.dist(*pair) for pair in itertools.combinations(positions_m.tolist(), 2))
    apart = f"{lengths_m[0]:.3f}" + (f" to {lengths_m[-1]:.3f}" if len(lengths_m) > 1 else "")
    yield Finding("ok", f"{len(names)} antennas, {apart} m apart")
    expected = ", ".join(f"{axis} {_degrees(sds_deg[axis])}" for axis in measured)
    yield Finding("ok", f"accuracy to expect under an open sky, one standard deviation: {expected}")
    for axis in [] if config.imu else unseen:
        yield Finding(
            "ok", f"{axis} is not measured: that takes an antenna off the line of these, an [[aid]] or an [imu]"
        )

    span_m = max(math.dist(*pair) for pair in itertools.combinations(positions_m[:, :2].tolist(), 2))
    advice = "mount them at one height, or add a third antenna, an [[aid]] or an [imu]"
    rise_m, is_aided = float(np.ptp(positions_m[:, 2])), bool(config.aids or config.imu)
    if unseen and not is_aided and sds_deg["heading"] > _USELESS_HEADING_DEG:
        mounting_words = f"the antennas are mounted {math.degrees(math.atan2(rise_m, span_m)):.0f} degrees from level"
        effect = f"each degree of {unseen[0]} turns the heading by {rise_m / max(span_m, 1e-3):.1f}"
        yield Finding("problem", f"{mounting_words}, so {effect}, and there will be none to steer by: {advice}")
    elif unseen and rise_m > 0.05 * span_m:
        advice = "the heading holds only while the sensor gives that angle" if is_aided else advice
        yield Finding("warning", f"antennas at unequal heights let {unseen[0]} turn the heading: {advice}")
    elif sds_deg["heading"] > _POOR_HEADING_DEG:
        yield Finding("warning", "the heading will be coarse: move the antennas further apart")
    offset = _degrees(math.degrees(math.atan2(_TAPE_ERROR_M, span_m)))
    yield Finding("ok", f"a position taped 1 cm off turns the heading by up to {offset}; `attitude align` removes that")


def _degrees(angle_deg: float) -> str:
    return f"{angle_deg:.{2 if angle_deg >= 0.1 else 3}f} deg"
