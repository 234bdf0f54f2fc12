"""The nominal constellations, with each satellite's slot and clock disturbed at random."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.core.measure.orbits import EARTH_RATE_RAD_S, orbit_row
from drivers.records import Ephemeris, GlonassEphemeris, KeplerEphemeris
from drivers.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS, satellite_number

_GRAVITY_M3_S2 = 3.986004418e14
_SYNCHRONOUS_M = 42_164_200.0
#: By slot. Satellites on opposite sides of the Earth share one.
_GLONASS_CHANNELS = (*(1, -4, 5, 6) * 2, *(-2, -7, 0, -1) * 2, *(4, -3, 3, 2) * 2)
_BEIDOU_GEOSTATIONARY_EAST_DEG = {1: 140.0, 2: 80.0, 3: 110.5, 4: 160.0, 5: 58.75}
#: BeiDou gives geostationary orbits in axes that are tilted by this rotation.
GEOSTATIONARY_TILT = math.radians(5.0)


def constellation(system: int, gps_s: float, rng: Generator) -> list[Ephemeris]:
    """One system's orbits, with `gps_s` as their reference time."""
    if system == GLONASS:
        return [_glonass(slot, gps_s, node, argument, rng) for slot, node, argument in _walker(24, 3, rng)]
    orbits: list[Ephemeris] = []
    for prn, shape, node, argument in _slots(system, rng):
        orbit = _kepler(satellite_number(system, prn), gps_s, shape, argument, rng)
        if system == BEIDOU and prn in _BEIDOU_GEOSTATIONARY_EAST_DEG:
            # Harmonics and drifts would not survive the change of axes at each renewal.
            orbit = replace(orbit, cuc_rad=0, cus_rad=0, crc_m=0, crs_m=0, cic_rad=0, cis_rad=0)
            orbit = replace(orbit, node_rate_rad_s=0, inclination_rate_rad_s=0)
            orbits.append(in_tilted_axes(orbit, plane(node, orbit.inclination_rad, orbit.perigee_rad)))
        else:
            orbits.append(replace(orbit, node_rad=node + turn_this_week(orbit)))
    return orbits


def turn_this_week(orbit: KeplerEphemeris) -> float:
    """The Earth's rotation from the start of the system's week to the reference time."""
    row = orbit_row(orbit)
    return float(row["earth_rate_rad_s"] * row["toe_of_week_s"])


def plane(node: float, inclination: float, perigee: float) -> Floats:
    """(3, 3): from an orbit's own axes, the first towards perigee, to the axes in which its node is counted."""
    return ned_from_body(node, 0.0, inclination) @ ned_from_body(perigee, 0.0, 0.0)


def in_tilted_axes(orbit: KeplerEphemeris, plane_ecef: Floats) -> KeplerEphemeris:
    """The BeiDou geostationary orbit that lies in this Earth-fixed `plane` at its reference time."""
    tilted = ned_from_body(0.0, 0.0, -GEOSTATIONARY_TILT) @ plane_ecef
    return replace(
        orbit,
        node_rad=math.atan2(tilted[0, 2], -tilted[1, 2]) + turn_this_week(orbit),
        inclination_rad=math.acos(tilted[2, 2]),
        perigee_rad=math.atan2(tilted[2, 0], tilted[2, 1]),
    )


def _slots(system: int, rng: Generator) -> Iterator[tuple[int, tuple[float, float, float], float, float]]:
    """PRN; semi-major axis, eccentricity and inclination in degrees; the node's longitude; argument of latitude."""
    count, planes, first_prn, shape = {
        GPS: (31, 6, 1, (26_559_700.0, 0.01, 55.0)),
        GALILEO: (24, 3, 1, (29_600_000.0, 0.0003, 56.0)),
        BEIDOU: (24, 3, 19, (27_906_100.0, 0.0007, 55.0)),
        QZSS: (0, 1, 1, (0.0, 0.0, 0.0)),
    }[system]
    for number, node, argument in _walker(count, planes, rng):
        yield first_prn + number - 1, shape, node, argument
    phase = rng.uniform(0, 2 * math.pi)
    inclined = {BEIDOU: (range(6, 11), 108.0, 0.004, 55.0), QZSS: (range(2, 5), 137.0, 0.075, 41.0)}
    if system in inclined:
        prns, east_deg, eccentricity, inclination_deg = inclined[system]
        for prn in prns:
            argument = phase + 2 * math.pi * prn / len(prns)
            yield prn, (_SYNCHRONOUS_M, eccentricity, inclination_deg), math.radians(east_deg) - argument, argument
    if system == BEIDOU:
        for prn, east_deg in _BEIDOU_GEOSTATIONARY_EAST_DEG.items():
            yield prn, (_SYNCHRONOUS_M, 0.0005, 1.2), math.radians(east_deg) - phase - prn, phase + prn


def _walker(count: int, planes: int, rng: Generator) -> Iterator[tuple[int, float, float]]:
    """Number, node and argument of latitude of satellites that are spread almost evenly over their planes."""
    first_node, phase = rng.uniform(0, 2 * math.pi, 2)
    for index, numbers in enumerate(np.array_split(np.arange(1, count + 1), planes)):
        for slot, number in enumerate(numbers):
            argument = phase + 2 * math.pi * (slot / len(numbers) + index / count) + rng.normal(0, 0.06)
            yield int(number), first_node + 2 * math.pi * index / planes, argument


def _kepler(
    satellite: int, gps_s: float, shape: tuple[float, float, float], argument: float, rng: Generator
) -> KeplerEphemeris:
    axis_m, eccentricity, inclination_deg = shape
    spread = iter(rng.uniform(-1, 1, 16).tolist())
    perigee = -math.pi / 2 if eccentricity > 0.05 else math.pi * next(spread)
    group_delay_s = 5e-9 * next(spread)
    return KeplerEphemeris(
        satellite=satellite,
        toe_gps_s=gps_s,
        toc_gps_s=gps_s,
        sqrt_a=math.sqrt(axis_m + 300 * next(spread)),
        eccentricity=eccentricity * (1 + 0.1 * next(spread)),
        inclination_rad=math.radians(inclination_deg + 0.8 * next(spread)),
        inclination_rate_rad_s=2e-10 * next(spread),
        node_rad=0.0,
        node_rate_rad_s=-8e-9 * (26_560_000 / axis_m) ** 3.5,
        perigee_rad=perigee,
        mean_anomaly_rad=argument - perigee,
        mean_motion_offset_rad_s=3e-9 + 5e-10 * next(spread),
        cuc_rad=4e-6 * next(spread),
        cus_rad=8e-6 * next(spread),
        crc_m=250 * next(spread),
        crs_m=90 * next(spread),
        cic_rad=1e-7 * next(spread),
        cis_rad=1e-7 * next(spread),
        af0_s=4e-4 * next(spread),
        af1=8e-12 * next(spread),
        af2_per_s=0.0,
        group_delay_s=group_delay_s,
        second_group_delay_s=group_delay_s,
    )


def _glonass(slot: int, gps_s: float, node: float, argument: float, rng: Generator) -> GlonassEphemeris:
    radius_m = 25_508_000.0
    axes = plane(node, math.radians(64.8), argument)
    x, y, z = (radius_m * axes[:, 0]).tolist()
    along_x, along_y, along_z = (math.sqrt(_GRAVITY_M3_S2 / radius_m) * axes[:, 1]).tolist()
    return GlonassEphemeris(
        satellite=satellite_number(GLONASS, slot),
        toe_gps_s=gps_s,
        channel=_GLONASS_CHANNELS[slot - 1],
        position_m=(x, y, z),
        velocity_m_s=(along_x + EARTH_RATE_RAD_S * y, along_y - EARTH_RATE_RAD_S * x, along_z),
        acceleration_m_s2=(0.0, 0.0, 0.0),
        clock_bias_s=rng.uniform(-2e-4, 2e-4),
        clock_rate=int(rng.integers(-3, 4)) * 2.0**-40,
    )
