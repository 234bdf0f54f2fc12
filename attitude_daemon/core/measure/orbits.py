"""Satellite position and clock from a broadcast ephemeris."""

import math

import numpy as np

from attitude_daemon.core.maths.arrays import Floats, Table
from drivers.gpstime import BEIDOU_LAG_S, WEEK_S
from drivers.jit import kernel
from drivers.records import Ephemeris, GlonassEphemeris
from drivers.signals import BEIDOU, GALILEO, SATELLITES_PER_SYSTEM, SPEED_OF_LIGHT_M_S, is_beidou_geostationary

EARTH_RATE_RAD_S = 7.2921151467e-5
NO_ORBIT, KEPLER, KEPLER_GEOSTATIONARY, STATE_VECTOR = range(4)

_KEPLER_FIELDS = (
    *("toc_gps_s", "sqrt_a", "eccentricity", "inclination_rad", "inclination_rate_rad_s", "node_rad"),
    *("node_rate_rad_s", "perigee_rad", "mean_anomaly_rad", "mean_motion_offset_rad_s", "cuc_rad", "cus_rad"),
    *("crc_m", "crs_m", "cic_rad", "cis_rad", "af0_s", "af1", "af2_per_s", "group_delay_s"),
)
#: An ephemeris as kernels read it.
ORBIT = np.dtype(
    [
        ("kind", "i8"),
        ("channel", "i8"),
        *((name, "f8") for name in ("toe_gps_s", "toe_of_week_s", "gravity_m3_s2", "earth_rate_rad_s")),
        *((name, "f8") for name in _KEPLER_FIELDS),
        ("state", "f8", 9),
    ]
)

_PZ90_GRAVITY_M3_S2 = 3.9860044e14
_PZ90_J2_M2 = 1.0826257e-3 * 6_378_136.0**2
_PZ90_RATE_RAD_S = 7.292115e-5
_INTEGRATION_STEP_S = 120.0


def orbit_row(ephemeris: Ephemeris) -> Table:
    """The ephemeris as one ORBIT row."""
    row = np.zeros(1, ORBIT)[0]
    row["toe_gps_s"] = ephemeris.toe_gps_s
    if isinstance(ephemeris, GlonassEphemeris):
        row["kind"], row["channel"], row["toc_gps_s"] = STATE_VECTOR, ephemeris.channel, ephemeris.toe_gps_s
        row["af0_s"], row["af1"] = ephemeris.clock_bias_s, ephemeris.clock_rate
        row["state"] = (*ephemeris.position_m, *ephemeris.velocity_m_s, *ephemeris.acceleration_m_s2)
        return row
    system = ephemeris.satellite // SATELLITES_PER_SYSTEM
    for name in _KEPLER_FIELDS:
        row[name] = getattr(ephemeris, name)
    row["kind"] = KEPLER_GEOSTATIONARY if is_beidou_geostationary(ephemeris.satellite) else KEPLER
    row["toe_of_week_s"] = (ephemeris.toe_gps_s - (BEIDOU_LAG_S if system == BEIDOU else 0)) % WEEK_S
    row["gravity_m3_s2"] = 3.986004418e14 if system in (GALILEO, BEIDOU) else 3.986005e14
    row["earth_rate_rad_s"] = 7.292115e-5 if system == BEIDOU else EARTH_RATE_RAD_S
    return row


@kernel
def position_and_clock(orbit: Table, since_toe_s: float) -> tuple[float, float, float, float]:
    """Earth-fixed x, y, z in metres, and the clock's offset in seconds with relativity but no group delay."""
    since_toc_s = since_toe_s + (orbit.toe_gps_s - orbit.toc_gps_s)
    clock_s = orbit.af0_s + since_toc_s * (orbit.af1 + since_toc_s * orbit.af2_per_s)
    if orbit.kind == STATE_VECTOR:
        state = _integrate(orbit.state, since_toe_s)
        return state[0], state[1], state[2], clock_s
    x, y, z, sin_anomaly = _kepler_position(orbit, since_toe_s)
    relativity_s = -2 * math.sqrt(orbit.gravity_m3_s2) * orbit.eccentricity * orbit.sqrt_a * sin_anomaly
    return x, y, z, clock_s + relativity_s / SPEED_OF_LIGHT_M_S**2


@kernel
def _kepler_position(orbit: Table, since_toe_s: float) -> tuple[float, float, float, float]:
    """IS-GPS-200 table 20-IV; also gives the sine of the eccentric anomaly."""
    axis_m, eccentricity = orbit.sqrt_a**2, orbit.eccentricity
    motion_rad_s = math.sqrt(orbit.gravity_m3_s2 / axis_m**3) + orbit.mean_motion_offset_rad_s
    anomaly = mean_anomaly = orbit.mean_anomaly_rad + motion_rad_s * since_toe_s
    for _ in range(12):
        step = (anomaly - eccentricity * math.sin(anomaly) - mean_anomaly) / (1 - eccentricity * math.cos(anomaly))
        anomaly -= step
        if abs(step) < 1e-8:
            break
    sin_anomaly, cos_anomaly = math.sin(anomaly), math.cos(anomaly)
    argument = math.atan2(math.sqrt(1 - eccentricity**2) * sin_anomaly, cos_anomaly - eccentricity) + orbit.perigee_rad
    sin_twice, cos_twice = math.sin(2 * argument), math.cos(2 * argument)
    argument += orbit.cus_rad * sin_twice + orbit.cuc_rad * cos_twice
    radius_m = axis_m * (1 - eccentricity * cos_anomaly) + orbit.crs_m * sin_twice + orbit.crc_m * cos_twice
    inclination = orbit.inclination_rad + orbit.inclination_rate_rad_s * since_toe_s
    inclination += orbit.cis_rad * sin_twice + orbit.cic_rad * cos_twice
    node = orbit.node_rad + orbit.node_rate_rad_s * since_toe_s - orbit.earth_rate_rad_s * orbit.toe_of_week_s
    y, z = _turn(radius_m * math.sin(argument), 0.0, inclination)
    x, y = _turn(radius_m * math.cos(argument), y, node)
    if orbit.kind == KEPLER_GEOSTATIONARY:
        y, z = _turn(y, z, math.radians(5.0))
    x, y = _turn(x, y, -orbit.earth_rate_rad_s * since_toe_s)
    return x, y, z, sin_anomaly


@kernel
def _turn(first: float, second: float, angle: float) -> tuple[float, float]:
    sine, cosine = math.sin(angle), math.cos(angle)
    return first * cosine - second * sine, first * sine + second * cosine


@kernel
def _integrate(broadcast: Floats, duration_s: float) -> Floats:
    """Position and velocity (6) after Runge-Kutta steps from the broadcast state (9); GLONASS ICD A.3.1.2."""
    steps = int(abs(duration_s) / _INTEGRATION_STEP_S) + 1
    step_s = duration_s / steps
    state, trial, slope, total = np.empty(6), np.empty(6), np.zeros(6), np.empty(6)
    for axis in range(6):
        state[axis] = broadcast[axis]
    for _ in range(steps):
        total[:] = 0.0
        for reach, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
            for axis in range(6):
                trial[axis] = state[axis] + reach * step_s * slope[axis]
            _glonass_slope(trial, broadcast, slope)
            for axis in range(6):
                total[axis] += weight * slope[axis]
        for axis in range(6):
            state[axis] += total[axis] * step_s / 6
    return state


@kernel
def _glonass_slope(state: Floats, broadcast: Floats, slope: Floats) -> None:
    radius_squared = state[0] ** 2 + state[1] ** 2 + state[2] ** 2
    central = _PZ90_GRAVITY_M3_S2 / (radius_squared * math.sqrt(radius_squared))
    oblate = 1.5 * _PZ90_J2_M2 * central / radius_squared
    pull = -central - oblate * (1 - 5 * state[2] ** 2 / radius_squared)
    slope[0], slope[1], slope[2] = state[3], state[4], state[5]
    slope[3] = (pull + _PZ90_RATE_RAD_S**2) * state[0] + 2 * _PZ90_RATE_RAD_S * state[4] + broadcast[6]
    slope[4] = (pull + _PZ90_RATE_RAD_S**2) * state[1] - 2 * _PZ90_RATE_RAD_S * state[3] + broadcast[7]
    slope[5] = (pull - 2 * oblate) * state[2] + broadcast[8]
