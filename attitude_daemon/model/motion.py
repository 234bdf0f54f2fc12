"""What the motion filters take from the config, and what they tell of themselves."""

from typing import Literal, TypeAlias

import msgspec

Direction: TypeAlias = Literal["forward", "aft", "starboard", "port", "down", "up"]


class MotionSettings(msgspec.Struct, kw_only=True, frozen=True):
    """Positions are given like the antennas'."""

    reference_m: tuple[float, float, float] | None = None  #: of position and heave; None is the first antenna
    imu_position_m: tuple[float, float, float] | None = None  #: None without an inertial sensor
    imu_axes: tuple[Direction, Direction, Direction] = ("forward", "starboard", "down")  #: of its x, y and z


class InertialHealth(msgspec.Struct, kw_only=True):
    """How the filter sees the inertial sensor."""

    state: Literal["waiting", "settling", "used", "dropped"] = "waiting"
    problem: str | None = None  #: why it is not used, and what to do
