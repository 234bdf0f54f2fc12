"""Whether the antennas bear the inertial filter out."""

import math

import numpy as np

from attitude_daemon.core.maths.algebra import GATE, dot3
from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.core.measure.noise import LEARNING_S
from attitude_daemon.core.motion.inertial.filter import FIRST_SDS, PASSING_S
from attitude_daemon.core.motion.inertial.strapdown import ARRAY, ASKEW, DELAY, GAIN, LEVER, RATE_OFFSET
from drivers.jit import kernel

#: What the sensor does wrong, by the number that `review` gives.
FAULTS = (
    None,
    "has jumped or run away in a gyro's offset",
    "turns otherwise than the antennas: a gyro's offset may have jumped or run away",
    "moves otherwise than the antennas: an offset may have jumped or run away",
    "reads several per cent high or low: check its units and range",
    "lies more than 12 degrees from its `axes`",
    "moves as if it were far from its `position`",
    "has times that are more than 0.4 s out",
    "gives values that no vessel could cause",
)
_SHIFTED, _TURNS, _MOVES, _SCALED, _WILD = 1, 2, 3, 4, 8

#: For one run of the filter. Scores are recent means, in deviations.
WATCH = np.dtype(
    [
        ("fix_gps_s", "f8"),
        ("fix_scores", "f8", 3),  # about a SIGHTING's directions
        ("slow_scores", "f8", 3),  # the same over a longer time
        ("gaps", "f8", 3),
        ("unexplained", "f8", 3),  # the variance that those gaps add
        ("age_s", "f8"),
        ("stance", "f8", (3, 3)),  # the mean rotation
        ("swing", "f8"),  # the largest variance of the attitude about that
        ("phase_scores", "f8", 3),
        ("worst_score", "f8"),
        ("line", "?"),  # the last fix did not measure the third rotation
        ("trusted", "?"),
        ("offsets", "f8", 3),  # of the gyros, as they have lately been
    ]
)

_MEMORY_S = 1.0  #: disagreements are averaged over this time,
_MOST_GAIN = 0.3  #: and over three epochs at least, since one bad epoch is the signals' fault
_OFFSET_SHIFT_RAD_S = math.radians(0.1)  #: warming moves a gyro's offset by far less than this
_OFFSET_MEMORY_S = 60.0  #: within this time
_GRAVITY_TILT_SD = math.radians(0.35)  #: the tilt that a cheap accelerometer's offset of 6 mg gives
# Tuned on the motion benchmark and the campaign. The first six are deviations.
_CLIP = 6.0  #: the most that one epoch counts
_LIMIT = 3.0  #: the mean at which the sensor is dropped
_SLOW_LIMIT = 2.5  #: the same for the mean over `PASSING_S`
HARMLESS = 1.5  #: the mean up to which all is well
_SUSPECT = 1.0  #: the mean from which each epoch's gap in heading counts in full
_USUAL_GAP = 2.0  #: a larger gap in heading widens the stated deviation
#: Until the vessel has turned or rolled this far, neither multipath nor an accelerometer's offset shows.
_REVEALING = math.radians(1.0)


@kernel
def review(
    gps_s: float,
    carried_score: float,
    sightings: Table,
    phase_scores: Floats,
    states: Table,
    covariance: Floats,
    watches: Table,
) -> int:
    """Take in how this epoch's fix, carried heading and step compared with the filter; NaN for those that are absent.

    Returns an index into FAULTS.
    """
    watch, sighting, state, fault = watches[0], sightings[0], states[0], 0
    gain = min(state.interval_s / _MEMORY_S, _MOST_GAIN)
    # After a spell without fixes, the first one's gap counts in full.
    gap_gain, watch.worst_score = 1 - math.exp(-abs(gps_s - watch.fix_gps_s) / _MEMORY_S), 0.0
    for index in range(GAIN, ARRAY):
        if abs(state.values[index]) > GATE * max(FIRST_SDS[index], 0.01):
            fault = _SCALED + (index >= ASKEW) + (index >= LEVER) + (index >= DELAY)
    for axis in range(3):
        score = carried_score if axis == 1 else np.nan
        if axis < sighting.count:
            score, watch.fix_gps_s = sighting.gaps[axis] / math.sqrt(sighting.variances[axis]), gps_s
            watch.gaps[axis] += gap_gain * (sighting.gaps[axis] - watch.gaps[axis])
            # The mean lags a runaway gyro, and only the fixes watch the heading: there the latest gap counts too.
            suspect = axis == 1 and abs(watch.fix_scores[axis]) > _SUSPECT
            gap = max(abs(watch.gaps[axis]), abs(sighting.gaps[axis]) * suspect)
            excess = 2 * (gap**2 - (_USUAL_GAP if axis == 1 else GATE) ** 2 * sighting.variances[axis])
            watch.unexplained[axis] = max(excess, (1 - gap_gain) * watch.unexplained[axis])
        elif sighting.count:
            watch.fix_scores[axis] = watch.slow_scores[axis] = watch.unexplained[axis] = 0.0
        watch.fix_scores[axis] = _averaged(watch.fix_scores[axis], score, gain)
        watch.slow_scores[axis] = _averaged(watch.slow_scores[axis], score, state.interval_s / PASSING_S)
        watch.phase_scores[axis] = _averaged(watch.phase_scores[axis], phase_scores[axis], gain)
        watch.worst_score = max(watch.worst_score, abs(watch.fix_scores[axis]), abs(watch.phase_scores[axis]))
        # The phases watch the tilts more sharply than the fixes, whose multipath reaches the limits within an hour.
        own, loose = RATE_OFFSET + axis, axis != 1 and watch.trusted and abs(watch.fix_scores[axis]) < GATE
        shift = state.values[own] - watch.offsets[axis]
        watch.offsets[axis] += shift * (min(state.interval_s / _OFFSET_MEMORY_S, 1.0) if watch.trusted else 1.0)
        if watch.trusted and abs(shift) > _OFFSET_SHIFT_RAD_S + GATE * math.sqrt(covariance[own, own]):
            fault = _SHIFTED
        elif not loose and (abs(watch.fix_scores[axis]) > _LIMIT or abs(watch.slow_scores[axis]) > _SLOW_LIMIT):
            fault = _TURNS
        elif abs(watch.phase_scores[axis]) > _LIMIT:
            fault = _MOVES
    if not (math.isfinite(state.values[DELAY]) and covariance[DELAY, DELAY] > 0):
        fault = _WILD
    watch.line = sighting.count == 2 or (sighting.count == 0 and watch.line)
    _note_stance(state, watch)
    return fault


@kernel
def _note_stance(state: Table, watch: Table) -> None:
    if watch.trusted and state.interval_s > 0:  # until then the corrections would pass for motion
        watch.age_s, squares = min(watch.age_s + state.interval_s, LEARNING_S), 0.0
        for row in range(3):
            for column in range(3):
                change = state.rotation[row, column] - watch.stance[row, column]
                watch.stance[row, column] += change * state.interval_s / watch.age_s
                squares += watch.stance[row, column] ** 2
        watch.swing = max(watch.swing, (3 - squares) / 2)


@kernel
def _averaged(mean: float, score: float, gain: float) -> float:
    return mean + gain * (min(max(score, -_CLIP), _CLIP) - mean) if math.isfinite(score) else mean


@kernel
def allowances(to_angles: Floats, variances: Floats, sightings: Table, states: Table, watches: Table) -> Floats:
    """What disagreement, and a vessel that lies still, add to the variances of heading, pitch and roll."""
    watch, added = watches[0], np.zeros(3)
    # The track bends away from the phase's when a tilt is wrong.
    bending = max(abs(watch.phase_scores[0]), abs(watch.phase_scores[1]), HARMLESS) / HARMLESS
    unrevealed = 1 / (1 + watch.swing / _REVEALING**2) ** 2
    for angle in range(3):
        added[angle] = variances[angle] * (bending**4 - 1) * (angle > 0)
        for index in range(3):
            hidden = _GRAVITY_TILT_SD**2 if index == 2 and watch.line else 0.6 * states[0].multipath[3 + index]
            variance = watch.unexplained[index] + unrevealed * hidden
            added[angle] += dot3(to_angles[angle], sightings[0].directions[index]) ** 2 * variance
    return added
