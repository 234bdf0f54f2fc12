"""The one model of how a vessel turns, and the Kalman filter that holds an angle to it.

An angle has a rate and an acceleration. The acceleration fades, and is driven by white jerk whose strength is learnt
(Singer 1970). The measurements are

    fix          = angle(t + latency) + multipath + noise
    reading      = angle + offset + noise        the offset changes by the drift
    rate reading = rate + drift + noise

A filter of the antennas alone takes only fixes, and has no latency. A filter of an aiding sensor takes that sensor's
readings too. It holds the angle as late as they show it, so that only fixes can teach it the latency.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from attitude_daemon.core.maths.algebra import GATE, wrapped
from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.core.measure.noise import MULTIPATH_S, WHITE_SHARE
from attitude_daemon.core.motion.kalman import observe, propagate, smooth
from attitude_daemon.core.search.priors import TURN_RATE_SD_RAD_S
from drivers.jit import kernel

Triple: TypeAlias = tuple[float, float, float]
Snapshot: TypeAlias = tuple[Floats, Floats, Floats]

ANGLE, RATE, ACCELERATION, MULTIPATH, OFFSET, DRIFT, LATENCY, SIZE = range(8)

_MANOEUVRE_S = 2.0  #: a rudder or a wave keeps up an angular acceleration for about this long
_JERK_RANGE = (1e-10, 3.0)  #: its spectral density in rad2/s5: from a ship at her berth to a boat that slams
_FIRST_JERK = math.radians(10.0) ** 2  #: that of a small boat in a seaway, until it is learnt
_UNWATCHED_JERK = math.radians(0.3) ** 2  #: any vessel may begin a turn unseen: 36 degrees of deviation in 24 s
_HARDEST_ACCELERATION = math.radians(60.0)  #: rad/s2: a planing boat at full helm within a second
_LATENCY_SD_S = 0.25  #: of readings that are timed by their arrival over a serial line
# Tuned on the aiding benchmark and the campaign:
_LEARNING_GAIN = 0.15  #: with this, the jerk settles within some tens of measurements
_NOISE_SAMPLES = 40  #: noise is learnt over about this many measurements
STEP_MEMORY_S = 3.0  #: a fix should differ from a filter as those of this time have; a quicker change is a step

_MEMORY = np.dtype(
    [
        ("axis", "f8"),
        ("gps_s", "f8"),  # of the latest measurement
        ("fix_gps_s", "f8"),
        ("jerk", "f8"),
        ("mean_jerk", "f8"),  # a forecast allows for this through a lull
        ("learnt", "f8"),  # from how many measurements
        ("usual_sd", "f8"),  # of the fixes
        ("score", "f8"),  # the recent mean of the fixes' innovations, in deviations
        ("residual", "f8"),  # the recent mean of the fixes less the angle
        ("offset_walk", "f8"),  # these three are a `Grade`
        ("drift_walk", "f8"),
        ("scale_sd", "f8"),
        ("counts", "f8", 2),  # these four are for fixes and for readings
        ("scatter", "f8", 2),  # the variance of the noise
        ("recent_s", "f8", (2, 4)),
        ("recent", "f8", (2, 4)),
    ]
)


class Grade(NamedTuple):
    """How an honest sensor of one kind may err, in radians and seconds."""

    drift_sd: float = 0.0
    offset_walk: float = 0.0  #: per root second
    drift_walk: float = 0.0  #: per root second
    scale_sd: float = 0.0  #: error for each radian turned


class AngleFilters:
    """A filter for each of these axes: 0 heading, 1 pitch, 2 roll.

    After a fix, `pages` holds each filter's step as `kalman.smooth` reads it.
    """

    def __init__(self, axes: Sequence[int], grade: Grade | None = None) -> None:
        grade, count = grade or Grade(), len(axes)
        self.states, self.covariances = np.zeros((count, SIZE)), np.zeros((count, SIZE, SIZE))
        self.pages, self.memories = np.zeros((count, SIZE + 3, SIZE + 2)), np.zeros(count, _MEMORY)
        for name, value in zip(Grade._fields[1:], grade[1:], strict=True):
            self.memories[name] = value
        self.memories["axis"], self.memories["jerk"] = axes, _FIRST_JERK
        self.covariances[:, DRIFT, DRIFT] = grade.drift_sd**2
        self.covariances[:, LATENCY, LATENCY] = _LATENCY_SD_S**2 if grade.drift_sd else 0.0
        self._arrays, self._forecasts = (self.states, self.covariances, self.pages, self.memories), np.zeros((5, count))
        self._numbers = self.memories.view(float)  # records are slow to copy
        self.restart()

    def restart(self, filters: int | slice = slice(None)) -> None:
        """The next measurement is taken as it is."""
        self.memories["gps_s"][filters] = self.memories["fix_gps_s"][filters] = -math.inf

    def snapshot(self) -> Snapshot:
        return self.states.copy(), self.covariances.copy(), self._numbers.copy()

    def forecast(self, gps_s: float, earlier: Snapshot | None = None) -> list[list[float]]:
        """By filter: the angle, its deviation, the rate, its deviation, and the angle that a fix should show.

        The deviations are infinite when nothing is known. With a snapshot, it is what the filters knew then.
        """
        states, covariances, numbers = earlier or (self.states, self.covariances, self._numbers)
        _forecast(gps_s, states, covariances, numbers, self._forecasts)
        return self._forecasts.tolist()

    def take_fix(self, gps_s: float, angles: Triple, sds: Triple, raw: bool = True) -> None:
        """Heading, pitch and roll; NaN where not measured. Unless `raw`, they may have been filtered already."""
        _take_fix(gps_s, angles, sds, raw, *self._arrays)

    def take_reading(self, gps_s: float, value: float, variance: float, is_rate: bool) -> float:
        """For the first filter. `variance` is the least that the reading has. Returns 0, or its step if it jumped."""
        return _take_reading(gps_s, value, variance, is_rate, *self._arrays)


def smoothed_angles(times_gps_s: Sequence[float], fixes: Sequence[tuple[Triple, Triple]]) -> Floats:
    """(fixes, 3, 2): each angle and its variance, given all these angles and deviations. NaN where it has none."""
    filters, pages = AngleFilters(range(3)), np.empty((len(fixes), 3, SIZE + 3, SIZE + 2))
    # Passes backwards in time learn how lively the vessel is about to be. A calm takes hundreds of fixes to learn.
    jerks, later_jerks = filters.memories["jerk"], np.empty((len(fixes), 3))
    for _ in range(min(math.ceil(20 * _NOISE_SAMPLES / len(fixes)), 8)):
        for row in reversed(range(len(fixes))):
            filters.take_fix(-times_gps_s[row], *fixes[row])
            later_jerks[row] = jerks
        filters.restart()
    for row, (gps_s, fix) in enumerate(zip(times_gps_s, fixes, strict=True)):
        np.maximum(jerks, later_jerks[row], out=jerks)
        filters.take_fix(gps_s, *fix)
        pages[row] = filters.pages
    results = np.full((len(fixes), 3, 2), np.nan)
    for axis, seen in enumerate(np.isfinite([angles for angles, _ in fixes]).T):
        results[seen, axis] = smooth(pages[seen, axis], SIZE, 1)[:, 0]
    return results


@kernel
def is_step(gap: float, sd: float, elapsed_s: float) -> bool:
    """Whether an angle has changed by more than a vessel can start and stop turning in this time."""
    return abs(gap) > GATE * sd + _HARDEST_ACCELERATION * elapsed_s**2 / 4


@kernel
def _effects(step_s: float) -> Triple:
    """What a unit acceleration has made of the angle, the rate and itself after this time."""
    kept = math.exp(-step_s / _MANOEUVRE_S)
    return _MANOEUVRE_S * (step_s - _MANOEUVRE_S * (1 - kept)), _MANOEUVRE_S * (1 - kept), kept


@kernel
def _add_jerk(covariance: Floats, step_s: float, jerk: float) -> None:
    """Adds the process noise of one step, integrated by the midpoint rule."""
    density = jerk + _UNWATCHED_JERK * (max(step_s - 0.5, 0.0) / (step_s + _MANOEUVRE_S)) ** 2
    for part in range(6):
        effects = _effects((part + 0.5) * step_s / 6)
        for row in range(3):
            for column in range(3):
                covariance[row, column] += density * step_s / 6 * effects[row] * effects[column]


@kernel
def _look_ahead(step_s: float, order: int, state: Floats, design: Floats) -> float:
    """The vessel's angle, or for order 1 its rate, after this time. `design` gets its slopes by the states."""
    step_s += state[LATENCY]
    effects = _effects(step_s)
    design[ANGLE], design[RATE], design[ACCELERATION] = 1 - order, 1.0 if order else step_s, effects[order]
    design[LATENCY] = (1 - order) * state[RATE] + effects[order + 1] * state[ACCELERATION]
    return design[ANGLE] * state[ANGLE] + design[RATE] * state[RATE] + design[ACCELERATION] * state[ACCELERATION]


@kernel
def _forecast(gps_s: float, states: Floats, covariances: Floats, numbers: Floats, forecasts: Floats) -> None:
    memories = numbers.view(_MEMORY)
    design = np.zeros(SIZE)
    for index in range(len(states)):
        state, memory, noise = states[index], memories[index], np.zeros((3, 3))
        step_s = gps_s - memory.gps_s
        if not -1.0 < step_s < MULTIPATH_S:
            forecasts[:, index] = np.nan
            forecasts[1, index] = forecasts[3, index] = np.inf
            continue
        _add_jerk(noise, abs(step_s + state[LATENCY]), max(memory.jerk, memory.mean_jerk))
        for output in range(2):
            value, variance = _look_ahead(step_s, output, state, design), noise[output, output]
            for row in range(SIZE):
                for column in range(SIZE if design[row] else 0):
                    variance += design[row] * covariances[index, row, column] * design[column]
            forecasts[2 * output, index], forecasts[2 * output + 1, index] = value, math.sqrt(variance)
        forecasts[4, index] = forecasts[0, index] + memory.residual * math.exp(
            -(gps_s - memory.fix_gps_s) / MULTIPATH_S
        )


@kernel
def _advance(gps_s: float, angle: float, state: Floats, covariance: Floats, page: Floats, memory: Table) -> float:
    """Moves one filter to this time, and returns the step. One that knows nothing starts from `angle`."""
    step_s, memory.gps_s = gps_s - memory.gps_s, gps_s
    page[:] = 0.0
    # A rate that the measurements could not tell from another by whole turns is no knowledge.
    known = -1.0 < step_s < MULTIPATH_S and abs(state[RATE]) * min(step_s, 1.0) < math.pi / 2
    step_s = max(step_s, 0.0) if known else 0.0
    for index in range(0 if known else OFFSET, SIZE):
        page[index, index] = 1.0
    if known:
        page[ANGLE, ACCELERATION], page[RATE, ACCELERATION], page[ACCELERATION, ACCELERATION] = _effects(step_s)
        page[ANGLE, RATE] = page[OFFSET, DRIFT] = step_s
        page[MULTIPATH, MULTIPATH] = math.exp(-step_s / MULTIPATH_S)
    for row in range(SIZE):
        state[row] *= page[row, row]
        for column in range(row + 1, SIZE):
            state[row] += page[row, column] * state[column]
    propagate(covariance, page, SIZE)
    _add_jerk(covariance, step_s, memory.jerk)
    covariance[MULTIPATH, MULTIPATH] += 1 - page[MULTIPATH, MULTIPATH] ** 2
    covariance[DRIFT, DRIFT] += memory.drift_walk**2 * step_s
    covariance[LATENCY, LATENCY] += (covariance[LATENCY, LATENCY] > 0) * _LATENCY_SD_S**2 * step_s / 7200
    if step_s > 2 * _MANOEUVRE_S + 2 * (memory.recent_s[0, 3] - memory.recent_s[0, 2]):
        covariance[RATE, RATE] += TURN_RATE_SD_RAD_S**2  # what she turned in a gap says little of how she turns now
    if not known:
        state[ANGLE], memory.counts[0], memory.counts[1] = angle, 0.0, 0.0
        covariance[ANGLE, ANGLE] = 1.0
        covariance[RATE, RATE] = covariance[ACCELERATION, ACCELERATION] = TURN_RATE_SD_RAD_S**2
    return step_s


@kernel
def _take_fix(
    gps_s: float,
    angles: Triple,
    sds: Triple,
    raw: bool,
    states: Floats,
    covariances: Floats,
    pages: Floats,
    memories: Table,
) -> None:
    for index in range(len(states)):
        state, covariance, page, memory = states[index], covariances[index], pages[index], memories[index]
        angle, sd = angles[int(memory.axis)], sds[int(memory.axis)]
        if not math.isfinite(angle):
            continue
        alone, since_s = memory.drift_walk == 0, gps_s - memory.fix_gps_s
        step_s = _advance(gps_s, angle, state, covariance, page, memory)
        if not (alone or math.isfinite(since_s)):
            _free_offset(angle, state, covariance)
        angle = state[ANGLE] + wrapped(angle - state[ANGLE])
        # At a low rate the scatter holds motion too, so it is believed only below the fix's own variance.
        variance = min(max(_scatter(0, gps_s, angle, memory), WHITE_SHARE * sd**2 / 4 if raw else 1e-9), sd**2)
        # Were the multipath's size to follow each fix's deviation, the filter would take that for a signal.
        memory.usual_sd += (sd - memory.usual_sd) * min(max(since_s / MULTIPATH_S, 1 / memory.counts[0]), 1.0)
        design, variance = page[SIZE], variance + max(sd**2 - 2 * memory.usual_sd**2, 0.0) * raw
        _look_ahead(0.0, 0, state, design)
        if design[LATENCY] ** 2 < GATE**2 * covariance[RATE, RATE]:
            # A slope that is mostly noise would teach a false latency, so the latency only counts as noise.
            variance += (design[LATENCY] ** 2 + covariance[RATE, RATE]) * covariance[LATENCY, LATENCY]
            design[LATENCY] = 0.0
        design[MULTIPATH], measured = (
            math.sqrt(1 - WHITE_SHARE) * memory.usual_sd * raw,
            angle + design[LATENCY] * state[LATENCY],
        )
        innovation, spread = _innovation(measured, variance, state, covariance, design)
        if alone:
            _learn_jerk(innovation, spread, step_s, covariance, memory)
        memory.score += (min(max(innovation / spread, -GATE), GATE) - memory.score) * min(since_s, 0.3)
        observe(covariance, state, page, SIZE, measured, variance)
        residual = angle - _look_ahead(0.0, 0, state, page[-1])
        memory.residual += (residual - memory.residual) * min(since_s / STEP_MEMORY_S, 1.0)
        memory.fix_gps_s = gps_s
        for column in range(SIZE):
            page[-1, column] = covariance[ANGLE, column]
        page[-1, SIZE], page[-1, SIZE + 1] = state[ANGLE], covariance[ANGLE, ANGLE]


@kernel
def _free_offset(angle: float, state: Floats, covariance: Floats) -> None:
    """Until its first fix a sensor's filter has followed the readings as they are, with an offset of zero."""
    state[OFFSET], state[ANGLE] = wrapped(state[ANGLE] + state[OFFSET] - angle), angle
    for row, row_sign in ((ANGLE, 1.0), (OFFSET, -1.0)):
        for column, column_sign in ((ANGLE, 1.0), (OFFSET, -1.0)):
            covariance[row, column] += row_sign * column_sign


@kernel
def _take_reading(
    gps_s: float,
    value: float,
    variance: float,
    is_rate: bool,
    states: Floats,
    covariances: Floats,
    pages: Floats,
    memories: Table,
) -> float:
    state, covariance, page, memory = states[0], covariances[0], pages[0], memories[0]
    follows_reading, since_s = memory.gps_s > memory.fix_gps_s, gps_s - memory.recent_s[1, 3]
    step_s = _advance(gps_s, 0.0 if is_rate else value, state, covariance, page, memory)
    # An error of scale adds up over a turn of about a radian.
    drifting = ANGLE if is_rate else OFFSET
    covariance[drifting, drifting] += (memory.offset_walk**2 + memory.scale_sd**2 * abs(state[RATE])) * step_s
    design, order = page[SIZE], int(is_rate)
    design[order] = design[OFFSET + order] = 1.0
    if not is_rate:
        value = state[ANGLE] + state[OFFSET] + wrapped(value - state[ANGLE] - state[OFFSET])
    variance = max(variance, _scatter(1, gps_s, value, memory))
    innovation, spread = _innovation(value, variance, state, covariance, design)
    if is_rate:
        jumped = abs(innovation) > GATE * spread + TURN_RATE_SD_RAD_S
    else:
        # A network may hold a reading back by a fifth of a second.
        jumped = is_step(max(abs(innovation) - 0.2 * abs(state[RATE]), 0.0), max(spread, math.radians(0.2)), since_s)
    if jumped and memory.counts[1] > 4:
        return innovation
    if follows_reading:
        _learn_jerk(innovation, spread, step_s, covariance, memory)
    observe(covariance, state, page, SIZE, value, variance)
    return 0.0


@kernel
def _innovation(
    measured: float, variance: float, state: Floats, covariance: Floats, design: Floats
) -> tuple[float, float]:
    """With its deviation."""
    for row in range(SIZE):
        measured -= design[row] * state[row]
        for column in range(SIZE):
            variance += design[row] * covariance[row, column] * design[column]
    return measured, math.sqrt(variance)


@kernel
def _learn_jerk(innovation: float, spread: float, step_s: float, covariance: Floats, memory: Table) -> None:
    """Matches the jerk to the innovations. A manoeuvre out of a calm is let in at once, so that the rate has no lag."""
    square = (innovation / spread) ** 2
    # The aim is a little over one, or an error in the learnt noise would pass for motion.
    gain = _LEARNING_GAIN + 2 / (memory.learnt + 4) * (memory.counts.max() > 3)
    memory.learnt += memory.counts.max() > 3
    jerk = memory.jerk * math.exp(gain * (min(square, GATE**2) - 1.3))
    if square > GATE**2 and step_s > 0:
        sudden = min(innovation**2 / (_effects(step_s)[0] ** 2 * step_s), _JERK_RANGE[1])
        _add_jerk(covariance, step_s, sudden)
        jerk = max(jerk, math.sqrt(jerk * sudden))
    memory.jerk = min(max(jerk, _JERK_RANGE[0]), _JERK_RANGE[1])
    memory.mean_jerk += (memory.jerk - memory.mean_jerk) * min(step_s / (10 * _MANOEUVRE_S), 1.0)


@kernel
def _scatter(stream: int, gps_s: float, value: float, memory: Table) -> float:
    """The variance of a stream's noise, from what a parabola through three of its values leaves of the fourth."""
    times_s, values = memory.recent_s[stream], memory.recent[stream]
    if gps_s - times_s[3] > 0.01 or memory.counts[stream] == 0:
        for index in range(3):
            times_s[index], values[index] = times_s[index + 1], values[index + 1]
        times_s[3], values[3] = gps_s, value
        memory.counts[stream] += 1
        third_difference = weights = 0.0
        for index in range(4):
            weight = 1.0
            for other in range(4):
                weight /= times_s[index] - times_s[other] if other != index else 1.0
            third_difference, weights = third_difference + weight * wrapped(values[index] - value), weights + weight**2
        if memory.counts[stream] > 3:
            gain = 1 / min(max(memory.counts[stream] - 3, memory.learnt * (stream == 0)), _NOISE_SAMPLES)
            memory.scatter[stream] += gain * (third_difference**2 / weights - memory.scatter[stream])
    # The first few differences may be small by chance. That matters more for readings, which state no deviation.
    return memory.scatter[stream] + (math.radians(12.0) / memory.counts[stream] ** (3 - stream)) ** 2
