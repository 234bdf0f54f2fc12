"""How far an antenna has moved since the last epoch, from the advance of its own carrier phase.

For each satellite, with both ranges taken from one place and one ephemeris so that no change of either shows:

    wavelength * advance = change of range and of the air's delays - direction @ step + change of clock + noise
"""

import math
from typing import TypeAlias

import numpy as np

from attitude_daemon.core.maths.algebra import GATE, apply, dot3, inverse, robust_fit
from attitude_daemon.core.maths.arrays import Floats, Integers, Table
from attitude_daemon.core.measure.arcs import BANDS, KEYS, LONGEST_INTERVAL_S
from attitude_daemon.core.measure.noise import MULTIPATH_S, PASSING_MULTIPATH_S
from attitude_daemon.core.measure.position import DOPPLER_SD_M_S, L1_WAVELENGTH_M, zenith_delays
from attitude_daemon.core.measure.sky import SATELLITES, look
from attitude_daemon.core.measure.strength import BENT_DB, SHADED_SHARE
from attitude_daemon.model.limits import MOST_ANTENNAS, WRONG_FIX_M
from drivers.jit import kernel
from drivers.signals import SPEED_OF_LIGHT_M_S

QUICK_S = 0.7  #: the errors of the summed steps are measured over this time, which is within a wave,
SLOW_S = 12.0  #: and over this one, which is a few waves
_FEWEST_SATELLITES = 5  #: four give the step and the clock, and one checks them
_FASTEST_RISE_M_S = 10.0  #: no wave lifts a vessel faster
_LOWEST_SINE = 0.17  #: 10 degrees, below which the air's delay changes too fast
_LONGEST_DOPPLER_S = 1.05  #: Doppler stands in for the phase for one epoch at 1 Hz
_JERK_M_S3 = 1.0  #: that of a wave of 1 m and 6 s, which Doppler misses between epochs
# Tuned on the motion benchmark:
_FIRST_VARIANCES_M2 = (0.004**2, 0.003**2, 0.004**2)  #: until they are learnt
_FLOOR_M = 0.001  #: no receiver's advance is taken as better
_DRIFT_M_S = 0.002  #: what satellite clocks and the air add to it
_SHADED_WALK_M = 0.02  #: in a root second, by which an edge bends the signals under a shaded sky
_OWN_NOISE_S = 3.0  #: a signal that has been noisier than the rest for so long is weighted down

#: One antenna's step. Its variances are those of the sum of the steps, north, east and down.
STEP = np.dtype(
    [
        ("antenna", "i8"),  # -1 when no step is known
        ("ned_m", "f8", 3),
        ("quick_m2", "f8", 3),  # of the errors that pass within QUICK_S
        ("slow_m2", "f8", 3),  # of those that pass within SLOW_S, the quick ones included
        ("lasting_m2", "f8"),  # what this step adds for good, when it is from Doppler or a shaded sky
    ]
)
#: A STEP's fields in their order, and of each vector its downward part.
Fall: TypeAlias = tuple[int, float, float, float, float]
ODOMETER = np.dtype(
    [
        ("gps_s", "f8"),
        ("instants_gps_s", "f8", MOST_ANTENNAS),  # when each antenna last sampled
        ("overshoots_m", "f8", (MOST_ANTENNAS, 3)),  # how far it moved between that epoch's instant and its own
        ("velocities_m_s", "f8", (MOST_ANTENNAS, 3)),
        ("doppler_s", "f8"),  # for how long the steps have come from Doppler
        ("learnt_s", "f8"),
        ("signals", "f8"),  # the most that a step has lately used
        ("variances_m2", "f8", 3),  # at the zenith: of one advance, and of the quick and the slow sum
        # For each satellite: the time; the changes of range and of the two air masses; and minus the first direction.
        ("changes", "f8", (SATELLITES, 7)),
        ("residuals", "f8", (KEYS, 5)),  # each signal's time, drift in m/s, quick and slow sum, and usual square
    ]
)


def new_odometer() -> Table:
    odometers = np.zeros(1, ODOMETER)
    odometers["variances_m2"] = _FIRST_VARIANCES_M2
    return odometers


@kernel
def find_step(
    order: Integers,
    epoch: int,
    receivers: Table,
    tracks: Table,
    orbits: Table,
    views: Table,
    places: Table,
    odometers: Table,
    steps: Table,
) -> Fall:
    """Fill steps[0] from the first antenna in `order` that allows it. The other tables are `MeasurementModel`'s."""
    place, odometer, step = places[0], odometers[0], steps[0]
    interval_s = place.week_start_s + place.tow_s - odometer.gps_s
    step.antenna, step.lasting_m2, standby = -1, 0.0, -1
    rough_m, rough_limit_s = np.empty(3), _LONGEST_DOPPLER_S - odometer.doppler_s
    for antenna in order:
        receiver = receivers[antenna]
        if receiver.step != epoch:
            continue
        instant_gps_s = receiver.tag_gps_s - receiver.clocks_m[0] / SPEED_OF_LIGHT_M_S
        before_gps_s, odometer.instants_gps_s[antenna] = odometer.instants_gps_s[antenna], instant_gps_s
        follows = 0 < interval_s <= LONGEST_INTERVAL_S and abs(instant_gps_s - before_gps_s - interval_s) < 0.03
        follows &= abs(receiver.interval_s - interval_s) < 0.03
        if follows and step.antenna < 0:
            keys, times_s = receiver.keys[: receiver.count], (before_gps_s, instant_gps_s)
            if _fit_step(keys, times_s, tracks[antenna], orbits, views, place, odometer, step):
                step.antenna = antenna
        total_m_s = 0.0
        for axis in range(3):
            velocity_m_s, before_m_s = receiver.velocity_ned_m_s[axis], odometer.velocities_m_s[antenna, axis]
            overshoot_m = velocity_m_s * (instant_gps_s - odometer.gps_s - interval_s)
            overshoot_m, total_m_s = overshoot_m if abs(overshoot_m) < 50 else 0.0, velocity_m_s + before_m_s
            if step.antenna == antenna:
                step.ned_m[axis] += odometer.overshoots_m[antenna, axis] - overshoot_m
            if standby < 0:
                rough_m[axis] = total_m_s / 2 * interval_s
            odometer.overshoots_m[antenna, axis], odometer.velocities_m_s[antenna, axis] = overshoot_m, velocity_m_s
        if standby < 0 and follows and math.isfinite(total_m_s) and interval_s <= rough_limit_s:
            standby = antenna
    odometer.doppler_s = 0.0 if step.antenna >= 0 else odometer.doppler_s + abs(interval_s)
    odometer.gps_s = place.week_start_s + place.tow_s
    if step.antenna < 0 <= standby:
        step.antenna = standby
        step.lasting_m2 = DOPPLER_SD_M_S**2 * interval_s + (_JERK_M_S3 * interval_s**3 / 12) ** 2
        for axis in range(3):
            step.ned_m[axis] = rough_m[axis]
    if not abs(step.ned_m[2]) < _FASTEST_RISE_M_S * abs(interval_s):
        step.antenna = -1
    return step.antenna, step.ned_m[2], step.quick_m2[2], step.slow_m2[2], step.lasting_m2


@kernel
def _fit_step(
    keys: Integers,
    times_gps_s: tuple[float, float],
    tracks: Table,
    orbits: Table,
    views: Table,
    place: Table,
    odometer: Table,
    step: Table,
) -> bool:
    interval_s, (troposphere_m, ionosphere_m) = times_gps_s[1] - times_gps_s[0], zenith_delays(place)
    design, values, weights = np.ones((len(keys), 4)), np.zeros(len(keys)), np.zeros(len(keys))
    variance_m2 = odometer.variances_m2[0] + _FLOOR_M**2 + (_DRIFT_M_S * interval_s) ** 2
    spare = views[:1].copy()
    for row, key in enumerate(keys):
        track, change, memory = tracks[key], odometer.changes[key // BANDS], odometer.residuals[key]
        sine = -views[key // BANDS].direction_ned[2] if orbits[key // BANDS].kind else 0.0
        if not math.isfinite(track.advance_cycles) or sine < _LOWEST_SINE or track.fade_db > BENT_DB:
            continue
        if abs(times_gps_s[1] - memory[0]) > MULTIPATH_S:
            memory[:] = 0.0
        if change[0] != times_gps_s[1]:
            spare[0] = views[key // BANDS]
            _foretell(times_gps_s, orbits[key // BANDS], spare[0], place, change)
        dispersion = (track.wavelength_m / L1_WAVELENGTH_M) ** 2
        values[row] = track.advance_cycles * track.wavelength_m - memory[1] * interval_s - change[1]
        values[row] += dispersion * ionosphere_m * change[3] - troposphere_m * change[2]
        for axis in range(3):
            design[row, axis] = change[4 + axis]
        weights[row] = 1 / max((0.7 + 0.3 / sine**2) * variance_m2, memory[4])
    offered = np.count_nonzero(weights)
    estimate = robust_fit(design, values, weights, np.zeros(4), GATE)
    normal, used, seen = np.zeros((4, 4)), 0, np.zeros(SATELLITES, np.bool_)
    for row in range(len(keys)):
        used += weights[row] > 0
        seen[keys[row] // BANDS] |= weights[row] > 0
        for first in range(4):
            values[row] -= design[row, first] * estimate[first]
            weighted = weights[row] * design[row, first]
            for second in range(4):
                normal[first, second] += weighted * design[row, second]
    covariance = inverse(normal)
    enough = np.count_nonzero(seen) >= _FEWEST_SATELLITES and 2 * used > offered
    if not (enough and math.isfinite(estimate[0]) and covariance[2, 2] < WRONG_FIX_M**2):
        # Perhaps the noise has grown. If the signals were merely few, it is learnt again in seconds.
        odometer.variances_m2[0] = min(odometer.variances_m2[0] * (1.0 + 0.2 * interval_s * (used >= 5)), 0.015**2)
        return False
    odometer.signals = max(used, odometer.signals * (1 - interval_s / PASSING_MULTIPATH_S))
    shaded = used < SHADED_SHARE * odometer.signals
    step.lasting_m2 = _hidden_slip_m(design, weights, covariance) ** 2 / (9.0 if shaded or used < offered else 25.0)
    shade = min(max((0.9 - used / odometer.signals) / (0.9 - SHADED_SHARE), 0.0), 1.5)
    step.lasting_m2 += (shade * _SHADED_WALK_M) ** 2 * interval_s * max(covariance[2, 2] / variance_m2 / 4, 1.0)
    odometer.learnt_s = min(odometer.learnt_s + interval_s, PASSING_MULTIPATH_S)
    # Few satellites show little of their errors.
    gain, scale = interval_s / (odometer.learnt_s + 2.0) * min((used - 4) / 6, 1.0), variance_m2 / (used - 4)
    quick_kept, slow_kept = QUICK_S / (QUICK_S + interval_s), SLOW_S / (SLOW_S + interval_s)
    own_gain = min(interval_s / _OWN_NOISE_S, 0.2)
    for index in range(3):
        odometer.variances_m2[index] *= 1 - gain
    for row, key in enumerate(keys):
        if weights[row] > 0:
            memory = odometer.residuals[key]
            memory[0], memory[1] = times_gps_s[1], memory[1] + values[row] / MULTIPATH_S
            memory[2] = memory[2] * quick_kept + values[row]
            memory[3] = memory[3] * slow_kept + values[row]
            memory[4] += (values[row] ** 2 - memory[4]) * own_gain
            for index, error_m in enumerate((values[row], memory[2], memory[3])):
                odometer.variances_m2[index] += gain * scale * weights[row] * error_m**2
    for axis in range(3):
        step.ned_m[axis], dilution = estimate[axis], covariance[axis, axis] / variance_m2
        step.quick_m2[axis] = dilution * odometer.variances_m2[1]
        step.slow_m2[axis] = dilution * odometer.variances_m2[2]
    return True


@kernel
def _hidden_slip_m(design: Floats, weights: Floats, covariance: Floats) -> float:
    """The most that a slip moves the step downward, if the other signals are too few to show it (Baarda)."""
    worst_m = 0.0
    for row in range(len(weights)):
        pull = apply(covariance, design[row])
        redundancy = 1 - weights[row] * (dot3(pull, design[row]) + pull[3])
        if weights[row] * redundancy * L1_WAVELENGTH_M**2 < (GATE + 2) ** 2:
            worst_m = max(worst_m, abs(pull[2]) * weights[row] * L1_WAVELENGTH_M)
    return worst_m


@kernel
def _foretell(times_gps_s: tuple[float, float], orbit: Table, view: Table, place: Table, change: Floats) -> None:
    """Fill in one satellite's row of `changes`, which all its bands share."""
    change[0], change[1], change[2], change[3] = times_gps_s[1], 0.0, 0.0, 0.0
    for end, sign in enumerate((-1.0, 1.0)):
        look(orbit, view, place.week_start_s, times_gps_s[end] - place.week_start_s, place.ecef_m, place.to_ned)
        square = view.direction_ned[2] ** 2
        change[1] += sign * view.range_m
        change[2] += sign / math.sqrt(0.002 + square)
        change[3] += sign / math.sqrt(0.1 + 0.9 * square)
        for axis in range(3 if end == 0 else 0):
            change[4 + axis] = -view.direction_ned[axis]
