"""An array on a pedestal that turns it in azimuth and elevation, and waits in each position."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.simulate.limits import check_limits
from attitude_daemon.simulate.motion import STILL, Motion
from drivers.errors import InputError

#: Azimuth and elevation in degrees after the start, for each of Peng's algorithms; 2 is his experiment.
TURNS_DEG = {
    1: ((60.0, 0.0), (-60.0, 0.0), (0.0, 40.0), (0.0, -40.0)),
    2: ((60.0, 0.0), (-60.0, 0.0), (0.0, 30.0)),
    3: ((60.0, 0.0), (-60.0, 0.0)),
}
_LIMITS = {
    **dict.fromkeys(("turns_deg", "errors_deg", "heading_deg", "roll_deg"), (-720, 720)),
    **dict.fromkeys(("azimuth_axis", "elevation_axis"), (-1000, 1000)),
    **{"pitch_deg": (-90, 90), "dwell_s": (0.1, 3600), "slew_s": (0.1, 3600)},
}


@dataclass(frozen=True, kw_only=True)
class Turntable:
    """The axes are north, east, down, and pass through the antenna positions' origin."""

    turns_deg: Sequence[tuple[float, float]] = TURNS_DEG[3]
    errors_deg: Sequence[float] = ()  #: by which the turns, in their order, really exceed what the plan states
    heading_deg: float = 45.0  #: at the start, as are pitch and roll
    pitch_deg: float = 0.0
    roll_deg: float = 0.0
    azimuth_axis: Sequence[float] = (0.0, 0.0, 1.0)
    elevation_axis: Sequence[float] | None = None  #: at the start; None is to starboard
    dwell_s: float = 20.0
    slew_s: float = 10.0

    def __post_init__(self) -> None:
        check_limits(self, _LIMITS)
        for key in ("azimuth_axis", "elevation_axis"):
            if (axis := getattr(self, key)) is not None and (len(axis) != 3 or math.hypot(*axis) < 1e-6):
                raise InputError(f"{key}: expected a direction as [north, east, down]")

    @property
    def duration_s(self) -> float:
        return len(self.turns_deg) * (self.dwell_s + self.slew_s) + self.dwell_s

    @property
    def motion(self) -> Motion:
        return replace(STILL, attitude=self._attitude_deg)

    def plan_text(self) -> str:
        """The plan for `attitude rotate`."""
        text = ""
        for index, turn_deg in enumerate([(0.0, 0.0), *self.turns_deg]):
            start_s = index * (self.dwell_s + self.slew_s)
            text += f"\n[[window]]\nstart = {start_s:.10g}\nend = {start_s + self.dwell_s:.10g}\n"
            for key, angle_deg in zip(("azimuth_deg", "elevation_deg"), turn_deg, strict=True):
                text += f"{key} = {angle_deg:.10g}\n" if angle_deg else ""
        return text

    def _attitude_deg(self, elapsed_s: Floats) -> tuple[Floats, Floats, Floats]:
        start = ned_from_body(*map(math.radians, (self.heading_deg, self.pitch_deg, self.roll_deg)))
        elevation_axis = start[:, 1] if self.elevation_axis is None else self.elevation_axis
        azimuth, elevation = self._angles(elapsed_s)
        matrix = _rotations(self.azimuth_axis, azimuth) @ _rotations(elevation_axis, elevation) @ start
        return (
            np.degrees(np.arctan2(matrix[..., 1, 0], matrix[..., 0, 0])),
            np.degrees(np.arctan2(-matrix[..., 2, 0], np.hypot(matrix[..., 2, 1], matrix[..., 2, 2]))),
            np.degrees(np.arctan2(matrix[..., 2, 1], matrix[..., 2, 2])),
        )

    def _angles(self, elapsed_s: Floats) -> Floats:
        """(2, ...): each slew starts and ends gently."""
        stops_deg = np.array([(0.0, 0.0), *self.turns_deg])
        for stop_deg, error_deg in zip(stops_deg[1:], self.errors_deg, strict=False):
            stop_deg[stop_deg != 0] += error_deg
        stop, since_s = np.divmod(elapsed_s, self.dwell_s + self.slew_s)
        progress = stop + np.sin(math.pi / 2 * np.maximum(since_s - self.dwell_s, 0) / self.slew_s) ** 2
        return np.radians([np.interp(progress, np.arange(len(stops_deg)), angles_deg) for angles_deg in stops_deg.T])


def _rotations(axis: Sequence[float] | Floats, angles: Floats) -> Floats:
    """(..., 3, 3), by Rodrigues' formula."""
    cross = np.cross(np.eye(3), np.asarray(axis) / np.linalg.norm(axis))
    return np.eye(3) + np.sin(angles)[..., None, None] * cross + (1 - np.cos(angles))[..., None, None] * (cross @ cross)
