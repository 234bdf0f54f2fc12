"""The settings of what surrounds the antennas. `rays` has their effect on a signal.

Bearings are clockwise from the bow; for what stands on the shore, from the bow's direction at the start. The shore
keeps its distance from the vessel's mean place, so a wall runs along the track. Lengths count from the origin of the
antenna positions.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from attitude_daemon.simulate.limits import TIME_LIMITS, check_limits

_LIMITS = {
    **TIME_LIMITS,
    **{"bearing_deg": (-360, 360), "elevation_deg": (-90, 90), "skew_deg": (-80, 80), "amplitude": (0, 1)},
    "reach_deg": (0, 90),
    **dict.fromkeys(("distance_m", "height_m", "width_m", "radius_m"), (0.01, 1000)),
    **dict.fromkeys(("forward_m", "starboard_m", "shift_m"), (-1000, 1000)),
    **{"period_s": (1, 1e9), "first_s": (-1e9, 1e9), "at_s": (0, 1e9), "flex_period_s": (0.1, 1e9)},
    **{"unlike_antennas_m": (0, 0.1), "flex_m": (0, 10), "lock_loss_db": (3, 40), "reacquisition_s": (0, 600)},
    **{"half_cycle_s": (0, 600), "fade_slips_per_s": (0, 100), "cn0_spread_db": (0, 10), "cn0_step_db": (0.01, 10)},
}


class _Checked:
    def __post_init__(self) -> None:
        check_limits(self, {key: limits for key, limits in _LIMITS.items() if hasattr(self, key)})


@dataclass(frozen=True, kw_only=True)
class Reflector(_Checked):
    """A plane that adds a ray to each signal from the side that it faces. The angles point at its nearest spot."""

    bearing_deg: float = 90.0
    elevation_deg: float = 0.0  #: -90 is a deck
    distance_m: float = 3.0
    amplitude: float = 0.3  #: of the direct ray's
    reach_deg: float = 50.0  #: it is so large that it reflects signals up to this far from its normal
    fixed_to: Literal["ship", "shore"] = "ship"


@dataclass(frozen=True, kw_only=True)
class Mast(_Checked):
    """An upright cylinder on the vessel. A funnel is a thick one."""

    forward_m: float = -2.0
    starboard_m: float = 0.0
    radius_m: float = 0.15
    height_m: float = 5.0


@dataclass(frozen=True, kw_only=True)
class Wall(_Checked):
    """A long upright wall on the shore, which hides one side of the sky and reflects the other. A lock has two."""

    bearing_deg: float = 90.0
    distance_m: float = 10.0
    height_m: float = 14.0
    amplitude: float = 0.3
    curved: bool = False  #: round the vessel, so that it hides its whole side up to one elevation


@dataclass(frozen=True, kw_only=True)
class Bridge(_Checked):
    """A deck across the track, which the vessel passes under again and again."""

    width_m: float = 25.0
    height_m: float = 12.0
    period_s: float = 60.0
    first_s: float = 30.0  #: when the vessel is under the middle of one
    skew_deg: float = 0.0  #: from square to the track


@dataclass(frozen=True, kw_only=True)
class Knock(_Checked):
    """An antenna that is pushed out of its place, and stays there."""

    antenna: int = 1
    at_s: float = 30.0
    shift_m: tuple[float, float, float] = (0.0, 0.12, 0.0)  #: forward, starboard, down


@dataclass(frozen=True, kw_only=True)
class Repeater(_Checked):
    """A transmitter on the shore that drowns the sky with what its own antenna receives."""

    bearing_deg: float = 45.0
    elevation_deg: float = 30.0
    distance_m: float = 50.0  #: when it comes on
    start_s: float = 0.0
    end_s: float = math.inf


@dataclass(frozen=True, kw_only=True)
class Surroundings(_Checked):
    """Even with nothing in it, the antennas' gain tilts with the vessel and C/N0 scatters as a real receiver's."""

    reflectors: Sequence[Reflector] = ()
    masts: Sequence[Mast] = ()
    walls: Sequence[Wall] = ()
    bridges: Sequence[Bridge] = ()
    knocks: Sequence[Knock] = ()
    repeater: Repeater | None = None
    unlike_antennas_m: float = 0.0  #: the most by which an antenna's phase pattern differs from the first one's
    flex_m: float = 0.0  #: amplitude of the hull's bending, at the antenna furthest from the origin
    flex_period_s: float = 6.0
    lock_loss_db: float = 14.0  #: a signal this much weaker than in the open is lost
    reacquisition_s: float = 0.0  #: and is found again once it has been stronger for this long
    half_cycle_s: float = 0.0  #: for this long after that, its half cycle is in doubt, and wrong every second time
    fade_slips_per_s: float = 0.0  #: unflagged, of one cycle, on a signal within 4 dB of being lost
    cn0_spread_db: float = 1.0  #: standard deviation of the level, among satellites and among receivers
    cn0_step_db: float = 1.0
