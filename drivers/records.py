"""What every decoder gives: epochs of observations, and ephemerides."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from drivers.gpstime import WEEK_S

#: Flag: lock was lost, or the half cycle changed, since this signal's previous valid phase.
SLIP = 1
#: Flag: the receiver has not yet resolved the half cycle.
HALF_CYCLE_DOUBT = 2

#: One signal of one satellite. A missing measurement is NaN. Phase and Doppler have RINEX's signs.
OBSERVATION = np.dtype(
    [
        ("code_m", "f8"),
        ("phase_cycles", "f8"),
        ("doppler_hz", "f8"),
        ("cn0_dbhz", "f4"),
        ("satellite", "i2"),  # signals.satellite_number
        ("band", "u1"),  # RINEX 3.04 band digit: BeiDou B1I is 2
        ("attribute", "u1"),  # RINEX tracking letter as a byte: ord("C")
        ("channel", "i1"),  # GLONASS frequency channel or signals.UNKNOWN_CHANNEL; 0 for other systems
        ("flags", "u1"),
    ],
    align=True,
)


@dataclass(slots=True, eq=False)
class Epoch:
    """One receiver's measurements at one instant, tagged by its own clock on the GPS time scale."""

    week: int
    tow_s: float
    observations: NDArray[np.void]  #: OBSERVATION, contiguous and writable
    antenna_input: int = 0  #: 0 main, 1 and 2 auxiliary, on a receiver with several antennas

    @property
    def gps_s(self) -> float:
        return self.week * WEEK_S + self.tow_s


@dataclass(frozen=True, slots=True)
class KeplerEphemeris:
    """A broadcast orbit of GPS, Galileo, BeiDou, QZSS or NavIC. Times are GPS time for every system."""

    satellite: int
    toe_gps_s: float
    toc_gps_s: float
    sqrt_a: float
    eccentricity: float
    inclination_rad: float
    inclination_rate_rad_s: float
    node_rad: float
    node_rate_rad_s: float
    perigee_rad: float
    mean_anomaly_rad: float
    mean_motion_offset_rad_s: float
    cuc_rad: float
    cus_rad: float
    crc_m: float
    crs_m: float
    cic_rad: float
    cis_rad: float
    af0_s: float
    af1: float
    af2_per_s: float
    group_delay_s: float = 0.0  #: TGD; Galileo BGD E5a/E1; BeiDou TGD1
    second_group_delay_s: float = 0.0  #: Galileo BGD E5b/E1; BeiDou TGD2
    issue: int = 0  #: IODE, IODnav or AODE
    clock_issue: int = 0  #: IODC or AODC
    health: int = 0  #: as in RINEX
    accuracy_m: float = 2.0
    data_sources: int = 0  #: Galileo only, as in RINEX


@dataclass(frozen=True, slots=True)
class GlonassEphemeris:
    """A broadcast state vector in PZ-90."""

    satellite: int
    toe_gps_s: float
    channel: int
    position_m: tuple[float, float, float]
    velocity_m_s: tuple[float, float, float]
    acceleration_m_s2: tuple[float, float, float]
    clock_bias_s: float  #: minus tau, as in RINEX
    clock_rate: float  #: gamma
    health: int = 0
    age_days: int = 0


Ephemeris: TypeAlias = KeplerEphemeris | GlonassEphemeris
Record: TypeAlias = Epoch | KeplerEphemeris | GlonassEphemeris
