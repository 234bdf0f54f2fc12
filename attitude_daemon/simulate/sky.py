"""The satellites' true orbits, which never jump, and the ephemerides that they broadcast."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.core.measure.orbits import (
    KEPLER_GEOSTATIONARY,
    ORBIT,
    STATE_VECTOR,
    _integrate,
    orbit_row,
    position_and_clock,
)
from attitude_daemon.simulate.constellations import (
    GEOSTATIONARY_TILT,
    constellation,
    in_tilted_axes,
    plane,
    turn_this_week,
)
from drivers.gpstime import BEIDOU_LAG_S, leap_seconds
from drivers.jit import kernel
from drivers.records import Ephemeris, GlonassEphemeris, KeplerEphemeris
from drivers.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS, SATELLITES_PER_SYSTEM

#: How often an ephemeris is renewed, and how far its reference time then lies ahead, in seconds.
_RENEWALS_S = {GPS: (7200, 7200), QZSS: (3600, 3600), GALILEO: (600, -600), BEIDOU: (3600, 0), GLONASS: (1800, 900)}

_ANGLES = ("inclination_rad", "node_rad", "perigee_rad", "mean_anomaly_rad")
_RATES = ("inclination_rate_rad_s", "node_rate_rad_s", "mean_motion_offset_rad_s")
_HARMONICS = ("cuc_rad", "cus_rad", "cic_rad", "cis_rad")
_DELAYS = ("group_delay_s", "second_group_delay_s")
_GPS_STEPS = {
    **dict.fromkeys(_ANGLES, math.pi * 2.0**-31),
    **dict.fromkeys(_RATES, math.pi * 2.0**-43),
    **dict.fromkeys(_HARMONICS, 2.0**-29),
    **{"sqrt_a": 2.0**-19, "eccentricity": 2.0**-33, "crc_m": 2.0**-5, "crs_m": 2.0**-5},
    **{"af0_s": 2.0**-31, "af1": 2.0**-43, "group_delay_s": 2.0**-31},
}
#: The least step of each field in a system's navigation message.
_STEPS = {
    GPS: _GPS_STEPS,
    QZSS: _GPS_STEPS,
    GALILEO: _GPS_STEPS | dict.fromkeys(_DELAYS, 2.0**-32) | {"af0_s": 2.0**-34, "af1": 2.0**-46},
    BEIDOU: _GPS_STEPS
    | dict.fromkeys(_HARMONICS, 2.0**-31)
    | dict.fromkeys(_DELAYS, 1e-10)
    | {"crc_m": 2.0**-6, "crs_m": 2.0**-6, "af0_s": 2.0**-33, "af1": 2.0**-50},
}
_GALILEO_INAV_E1 = 0b10_0000_0001


class Sky:
    """The satellites of some systems. Time must only go forward."""

    def __init__(self, systems: Iterable[int], start_gps_s: float, seed: int) -> None:
        self._systems = sorted(set(systems))
        self._first = [
            orbit
            for system in self._systems
            for orbit in constellation(system, start_gps_s, np.random.default_rng([seed, 1, system]))
        ]
        self.satellites = np.array([orbit.satellite for orbit in self._first])
        self.orbits = np.array([orbit_row(orbit) for orbit in self._first], ORBIT)
        self._reference_times: dict[int, float] = {}

    def advance(self, gps_s: float) -> list[Ephemeris]:
        """Moves on to this time, and gives the ephemerides that have come on the air since the last call."""
        _advance_state_vectors(self.orbits, gps_s)
        renewed = []
        for system in self._systems:
            toe_gps_s = _reference_time(system, gps_s)
            if toe_gps_s != self._reference_times.get(system):
                self._reference_times[system] = toe_gps_s
                members = np.flatnonzero(self.satellites // SATELLITES_PER_SYSTEM == system)
                renewed += [self._broadcast(int(index), toe_gps_s) for index in members]
        return renewed

    def positions_ecef_m(self, gps_s: float) -> Floats:
        """(satellites, 3)."""
        return _positions(self.orbits, gps_s)

    def _broadcast(self, index: int, toe_gps_s: float) -> Ephemeris:
        first = self._first[index]
        if isinstance(first, KeplerEphemeris):
            return _rounded(_moved(first, toe_gps_s))
        rows = self.orbits[index : index + 1].copy()
        _advance_state_vectors(rows, toe_gps_s)
        return _glonass_broadcast(first, rows["state"][0], toe_gps_s)


def _reference_time(system: int, gps_s: float) -> float:
    period_s, ahead_s = _RENEWALS_S[system]
    lag_s = {BEIDOU: BEIDOU_LAG_S, GLONASS: leap_seconds(gps_s)}.get(system, 0)
    return float((gps_s - lag_s) // period_s * period_s + lag_s + ahead_s)


def _moved(first: KeplerEphemeris, toe_gps_s: float) -> KeplerEphemeris:
    """The same orbit and clock, told from another reference time."""
    row, span_s = orbit_row(first), toe_gps_s - first.toe_gps_s
    motion_rad_s = math.sqrt(row["gravity_m3_s2"]) / first.sqrt_a**3 + first.mean_motion_offset_rad_s
    moved = replace(
        first,
        toe_gps_s=toe_gps_s,
        toc_gps_s=toe_gps_s,
        mean_anomaly_rad=first.mean_anomaly_rad + motion_rad_s * span_s,
        inclination_rad=first.inclination_rad + first.inclination_rate_rad_s * span_s,
        af0_s=first.af0_s + first.af1 * span_s,
    )
    node, earth_turn = first.node_rad - turn_this_week(first), float(row["earth_rate_rad_s"]) * span_s
    if row["kind"] == KEPLER_GEOSTATIONARY:
        ecef_from_tilted = ned_from_body(-earth_turn, 0.0, GEOSTATIONARY_TILT)
        return in_tilted_axes(moved, ecef_from_tilted @ plane(node, first.inclination_rad, first.perigee_rad))
    return replace(moved, node_rad=node + first.node_rate_rad_s * span_s - earth_turn + turn_this_week(moved))


def _rounded(orbit: KeplerEphemeris) -> KeplerEphemeris:
    """What the navigation message can carry of an orbit."""
    system = orbit.satellite // SATELLITES_PER_SYSTEM
    count = int(orbit.toe_gps_s // _RENEWALS_S[system][0])
    fields: dict[str, Any] = {"second_group_delay_s": 0.0}
    for name, step in _STEPS[system].items():
        value = getattr(orbit, name)
        fields[name] = round((math.remainder(value, 2 * math.pi) if name in _ANGLES else value) / step) * step
    fields["issue"] = fields["clock_issue"] = 1 + count % {GALILEO: 127, BEIDOU: 24}.get(system, 239)
    if system == GALILEO:
        fields |= {"accuracy_m": 3.12, "data_sources": _GALILEO_INAV_E1}
    return replace(orbit, **fields)


def _glonass_broadcast(first: GlonassEphemeris, state: Floats, toe_gps_s: float) -> GlonassEphemeris:
    steps = np.repeat([1e3 * 2.0**-11, 1e3 * 2.0**-20], 3)
    x, y, z, along_x, along_y, along_z = (np.round(state[:6] / steps) * steps).tolist()
    clock_s = first.clock_bias_s + first.clock_rate * (toe_gps_s - first.toe_gps_s)
    return replace(
        first,
        toe_gps_s=toe_gps_s,
        position_m=(x, y, z),
        velocity_m_s=(along_x, along_y, along_z),
        clock_bias_s=round(clock_s * 2**30) / 2**30,
    )


@kernel
def _advance_state_vectors(orbits: Table, gps_s: float) -> None:
    """Makes this the reference time of the GLONASS orbits, so that they need no long integration."""
    for orbit in orbits:
        if orbit.kind == STATE_VECTOR:
            state = _integrate(orbit.state, gps_s - orbit.toe_gps_s)
            for axis in range(6):
                orbit.state[axis] = state[axis]
            orbit.toe_gps_s = gps_s


@kernel
def _positions(orbits: Table, gps_s: float) -> Floats:
    positions_m = np.empty((len(orbits), 3))
    for index in range(len(orbits)):
        x, y, z, _ = position_and_clock(orbits[index], gps_s - orbits[index].toe_gps_s)
        positions_m[index, 0], positions_m[index, 1], positions_m[index, 2] = x, y, z
    return positions_m
