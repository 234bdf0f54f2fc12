"""The way of a signal from satellite to antenna: light time, the Earth's rotation and the atmosphere."""

import math

import numpy as np

from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.core.measure.orbits import EARTH_RATE_RAD_S, position_and_clock
from drivers.jit import kernel
from drivers.signals import SPEED_OF_LIGHT_M_S

_KNOT_REACH_S = 0.5  # a parabola follows an orbit to micrometres over this time


@kernel
def trace(
    orbits: Table, start_gps_s: float, instants_s: Floats, antennas_m: Floats, velocities_m_s: Floats
) -> tuple[Floats, Floats, Floats]:
    """Ranges less the satellite's clock and their rates (epochs, antennas, satellites), and the first antenna's
    Earth-fixed directions (epochs, satellites, 3).

    `instants_s` (epochs, antennas) count from `start_gps_s`; the antennas' vectors are (epochs, antennas, 3).
    """
    epochs, antennas = instants_s.shape
    ranges_m, rates_m_s = np.empty((epochs, antennas, len(orbits))), np.empty((epochs, antennas, len(orbits)))
    directions, parabola, sight = np.empty((epochs, len(orbits), 3)), np.empty((3, 4)), np.empty(3)
    for index in range(len(orbits)):
        knot_s = -math.inf
        for epoch in range(epochs):
            if abs(instants_s[epoch, 0] - knot_s) > _KNOT_REACH_S:
                knot_s = instants_s[epoch, 0] + 0.8 * _KNOT_REACH_S
                _fit(orbits[index], (start_gps_s - orbits[index].toe_gps_s) + knot_s, parabola)
            for antenna in range(antennas - 1, -1, -1):
                place_m, velocity_m_s = antennas_m[epoch, antenna], velocities_m_s[epoch, antenna]
                since_knot_s = instants_s[epoch, antenna] - knot_s
                range_m, flight_s = _range_m(parabola, since_knot_s, place_m, 0.08, sight)
                range_m, flight_s = _range_m(parabola, since_knot_s, place_m, flight_s, sight)
                range_m, flight_s = _range_m(parabola, since_knot_s, place_m, flight_s, sight)
                ranges_m[epoch, antenna, index] = range_m
                rates_m_s[epoch, antenna, index] = _rate_m_s(parabola, since_knot_s, flight_s, velocity_m_s, sight)
            for axis in range(3):
                directions[epoch, index, axis] = sight[axis]
    return ranges_m, rates_m_s, directions


@kernel
def _fit(orbit: Table, since_toe_s: float, parabola: Floats) -> None:
    """Fills `parabola` (power, 4) with the coefficients of x, y, z and the clock."""
    before = position_and_clock(orbit, since_toe_s - _KNOT_REACH_S)
    middle = position_and_clock(orbit, since_toe_s)
    after = position_and_clock(orbit, since_toe_s + _KNOT_REACH_S)
    for axis in range(4):
        parabola[0, axis] = middle[axis]
        parabola[1, axis] = (after[axis] - before[axis]) / (2 * _KNOT_REACH_S)
        parabola[2, axis] = (after[axis] - 2 * middle[axis] + before[axis]) / (2 * _KNOT_REACH_S**2)


@kernel
def _range_m(
    parabola: Floats, arrival_s: float, place_m: Floats, flight_s: float, sight: Floats
) -> tuple[float, float]:
    """One round of the light-time equation: the range less the clock, and a better flight time. Fills `sight`."""
    sent_s, turn = arrival_s - flight_s, EARTH_RATE_RAD_S * flight_s
    for axis in range(3):
        sight[axis] = parabola[0, axis] + sent_s * (parabola[1, axis] + sent_s * parabola[2, axis])
    cosine = 1 - turn * turn / 2
    x = sight[0] * cosine + sight[1] * turn - place_m[0]
    y = sight[1] * cosine - sight[0] * turn - place_m[1]
    z = sight[2] - place_m[2]
    range_m = math.sqrt(x * x + y * y + z * z)
    sight[0], sight[1], sight[2] = x / range_m, y / range_m, z / range_m
    return range_m - SPEED_OF_LIGHT_M_S * (parabola[0, 3] + sent_s * parabola[1, 3]), range_m / SPEED_OF_LIGHT_M_S


@kernel
def _rate_m_s(parabola: Floats, arrival_s: float, flight_s: float, velocity_m_s: Floats, sight: Floats) -> float:
    sent_s, turn = arrival_s - flight_s, EARTH_RATE_RAD_S * flight_s
    x = parabola[1, 0] + 2 * sent_s * parabola[2, 0]
    y = parabola[1, 1] + 2 * sent_s * parabola[2, 1]
    z = parabola[1, 2] + 2 * sent_s * parabola[2, 2]
    receding_m_s = sight[0] * (x + y * turn) + sight[1] * (y - x * turn) + sight[2] * z
    closing_m_s = sight[0] * velocity_m_s[0] + sight[1] * velocity_m_s[1] + sight[2] * velocity_m_s[2]
    return (receding_m_s - closing_m_s) / (1 + receding_m_s / SPEED_OF_LIGHT_M_S) - SPEED_OF_LIGHT_M_S * parabola[1, 3]


def troposphere_m(height_m: Floats, sin_elevation: Floats) -> Floats:
    """An exponential atmosphere, dry and wet, with Black and Eisner's mapping."""
    zenith_m = 2.31 * np.exp(-height_m / 8430) + 0.11 * np.exp(-height_m / 2700)
    return zenith_m * (1.001 / np.sqrt(0.002001 + sin_elevation**2))


def ionosphere_l1_m(sin_elevation: Floats) -> Floats:
    """A thin, even shell 350 km up."""
    return 2.5 / np.sqrt(1 - 0.948**2 * (1 - sin_elevation**2))
