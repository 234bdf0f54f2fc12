"""What really happened, to hold a solution against."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from attitude_daemon.core.maths.arrays import Flags, Floats, Integers
from attitude_daemon.simulate.motion import Motion, Places
from drivers.records import Ephemeris


class Slip(NamedTuple):
    antenna: int
    satellite: int
    band: int
    cycles: int
    flagged: bool


@dataclass(slots=True, eq=False)
class Pose:
    """The vessel at an epoch's nominal time. Place and speed are those of the antenna positions' origin."""

    gps_s: float
    elapsed_s: float
    heading_deg: float
    pitch_deg: float
    roll_deg: float
    rate_of_turn_deg_s: float
    latitude_deg: float
    longitude_deg: float
    height_m: float
    speed_m_s: float
    course_deg: float
    ephemerides: tuple[Ephemeris, ...] = field(default=(), kw_only=True)  #: those that come on the air now
    heave_m: float = field(default=0.0, kw_only=True)  #: positive up, about the mean level


@dataclass(slots=True, eq=False)
class Truth(Pose):
    """The arrays list the signals in the order of every antenna's observations, and go on through an outage."""

    lit: bool  #: False in an outage
    directions_ned: Floats  #: (signals, 3), towards the satellites
    phase_sd_m: Floats  #: (signals): white noise and multipath together, of one receiver
    ambiguities: Integers  #: (antennas, signals); their double differences are the integers to find
    slips: tuple[Slip, ...] = ()
    held: Flags | None = None  #: (antennas, signals); in surroundings, an antenna's observations are only of these


def pose_columns(motion: Motion, start_gps_s: float, elapsed_s: Floats, places: Places) -> list[list[float]]:
    """The numbers of a Pose, each over the epochs. The last point of `places` is the origin."""
    heading_deg, pitch_deg, roll_deg = motion.angles_deg(elapsed_s).T
    latitude, longitude, height_m = places.geodetic[:, -1].T
    north, east, _ = np.einsum("eij,ej->ie", places.ned_from_ecef, places.velocity_ecef_m_s[:, -1])
    columns = (
        *(start_gps_s + elapsed_s, elapsed_s, heading_deg % 360, pitch_deg, roll_deg),
        *(motion.rate_of_turn_deg_s(elapsed_s), np.degrees(latitude), np.degrees(longitude), height_m),
        *(np.hypot(north, east), np.degrees(np.arctan2(east, north)) % 360),
    )
    return [column.tolist() for column in columns]
