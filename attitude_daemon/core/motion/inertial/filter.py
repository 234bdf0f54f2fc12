"""The error-state Kalman filter that holds an inertial sensor to the fixes and to one antenna's phase.

Its state is that at the last sample. An epoch lies a little ahead of that, and the measurements reach across.
"""

import math

import numpy as np

from attitude_daemon.core.fit.attitude import small_rotation
from attitude_daemon.core.maths.algebra import product
from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.core.motion.inertial.measuring import (
    ANGLES_ROW,
    SIGHTING,
    attitude_design,
    hold_to_fix,
    hold_to_phase,
    reach_variance,
    spread,
)
from attitude_daemon.core.motion.inertial.pose import Pose, pose_at
from attitude_daemon.core.motion.inertial.strapdown import (
    ARRAY,
    ASKEW,
    ATTITUDE,
    DELAY,
    FORCE_OFFSET,
    FORCE_SCALE,
    GAIN,
    LASTING,
    LEVER,
    MOVING,
    PASSING,
    POSITION,
    RATE_OFFSET,
    SIZE,
    STRAPDOWN,
    VELOCITY,
    integrate,
)
from attitude_daemon.core.motion.kalman import propagate
from attitude_daemon.core.motion.rotations import rotation_of
from drivers.jit import kernel

OUTPUTS = 3
_DEGREE = math.radians(1.0)

#: Each state's deviation at the start, wide enough for a cheap part put in by eye, and its walk per root second.
FIRST_SDS, WALKS = np.zeros((2, SIZE))
for _first, _sd, _walk in (
    (ATTITUDE, 8 * _DEGREE, 0.007 * _DEGREE),
    (VELOCITY, 1.5, 0.001),
    (POSITION, 1.0, 0.0005),
    (PASSING, 0.0, 0.0),
    (RATE_OFFSET, 1.0 * _DEGREE, 3.2e-4 * _DEGREE),
    (FORCE_OFFSET, 0.08, 3e-5),
    (GAIN, 0.002, 3e-6),
    (FORCE_SCALE, 0.01, 3e-6),
    (ASKEW, 3 * _DEGREE, 1e-4 * _DEGREE),
    (LEVER, 0.2, 1e-5),
    (DELAY, 0.1, 0.0),
    (ARRAY, 0.0, 0.0),
):
    FIRST_SDS[_first:], WALKS[_first:] = _sd, _walk
FIRST_SDS[GAIN:FORCE_SCALE:4] = 0.008  # the gyros' scales; the rest of the gain is what they feel of other axes

# Tuned on the motion benchmark:
PASSING_S = 10.0  #: the fixes' multipath is modelled in two parts, which last for this long
_LASTING_S = 300.0  #: and for this long
_DELAY_WALK_S = 3e-4  #: in a root second: stamps that follow a receiver's arrivals wander by milliseconds
_LIVELY_RAD_S = 0.4 * _DEGREE  #: the delay shows only while the rates swing by more than this
_LIVELY_S = 20.0  #: until they have done so for this long, the delay is taken as unknown


class InertialFilter:
    """An epoch is `advance`, then either or both of the `hold_to` methods, then `conclude`."""

    def __init__(self, to_vessel: Floats, line: Floats | None) -> None:
        """`line` is the direction of antennas that all lie on one line. Nothing shows how the sensor is turned about
        that, so the sensor itself defines the zero."""
        self._to_vessel, self.states = np.ascontiguousarray(to_vessel), np.zeros(1, STRAPDOWN)
        self.values, self.covariance = self.states["values"][0], np.diag(FIRST_SDS**2)
        if line is not None:
            self.covariance[ASKEW:LEVER, ASKEW:LEVER] -= FIRST_SDS[ASKEW] ** 2 * np.outer(line, line)
        #: The epoch as `kalman.smooth` reads it.
        self.page = np.zeros((ANGLES_ROW + OUTPUTS, SIZE + 2))
        self._blank = np.eye(*self.page.shape) * (np.arange(len(self.page)) < MOVING)[:, None]
        self.sightings, self.phase_scores = np.zeros(1, SIGHTING), np.zeros(3)
        self.sightings["quick_shares"] = 0.4
        self._arrays = self.states, self.covariance, np.zeros(SIZE), self.page

    def start(self, row: Floats, rotation: Floats, velocity_m_s: Floats) -> None:
        """From this sample and about this motion, with what has been learnt of the sensor."""
        learnt, state = self.values.copy(), self.states[0]
        learnt[:MOVING], learnt[VELOCITY:POSITION] = 0.0, velocity_m_s
        self.states[:] = np.zeros(1, STRAPDOWN)
        self.values[:], state["gps_s"], state["antenna"] = learnt, row[0], -1
        state["measured"] = state["level"] = (row[1:].reshape(2, 3) @ self._to_vessel.T).ravel()
        state["rotation"] = rotation @ rotation_of(learnt[ASKEW:LEVER]).T
        # A sensor that was off may come back with other offsets, and a new clock.
        for index in (*range(GAIN), DELAY):
            self.covariance[index] = self.covariance[:, index] = 0.0
            self.covariance[index, index] = FIRST_SDS[index] ** 2

    def advance(self, rows: Floats, usual_s: float, site: tuple[float, float], roughness: float) -> None:
        """Through these samples (samples, 7). `site` is latitude and gravity; `roughness` multiplies the walks."""
        self.states["latitude"], self.states["gravity_m_s2"] = site
        self.page[:] = self._blank
        integrate(rows, self._to_vessel, usual_s, self.states, self.page)
        _grow_covariance(roughness, self.states, self.covariance, self.page)

    def hold_to_fix(self, gps_s: float) -> None:
        """The one in `sightings`."""
        hold_to_fix(gps_s, self.sightings, *self._arrays)

    def hold_to_phase(self, gps_s: float, antenna_m: Floats, steps: Table) -> tuple[bool, float]:
        return hold_to_phase(gps_s, antenna_m, steps, *self._arrays, self.phase_scores)

    def conclude(self, gps_s: float, point_m: Floats) -> tuple[Pose, Floats]:
        """Applies the corrections. Returns the pose, and the variances of its angles."""
        return _conclude(gps_s, point_m, *self._arrays), self.page[ANGLES_ROW:, SIZE + 1].copy()

    def foresee(self, rows: Floats, usual_s: float, point_m: Floats) -> Pose:
        """The pose at the last of these further samples. Nothing changes."""
        states = self.states.copy()
        integrate(rows, self._to_vessel, usual_s, states, self._blank.copy())
        return pose_at(states, float(states["gps_s"][0] - min(self.values[DELAY], 0.0)), point_m)


@kernel
def _grow_covariance(roughness: float, states: Table, covariance: Floats, page: Floats) -> None:
    state = states[0]
    interval_s = state.interval_s
    for index in range(PASSING, MOVING):
        page[index, index] = math.exp(-interval_s / (PASSING_S if index < LASTING else _LASTING_S))
        state.values[index] *= page[index, index]
    propagate(covariance, page, MOVING)
    for index in range(PASSING, MOVING):
        covariance[index, index] += (1 - page[index, index] ** 2) * state.multipath[index - PASSING]
    # While the attitude is far out, the square of its error matters too.
    loose = min(covariance[ATTITUDE, ATTITUDE] + covariance[ATTITUDE + 1, ATTITUDE + 1], 2 * FIRST_SDS[ATTITUDE] ** 2)
    turning = state.unsampled[0] + (0.3 * loose) ** 2 * interval_s
    turning += (state.jolts[0] + state.jolts[1] + state.jolts[2]) * interval_s**2
    speeding = state.unsampled[1] + (state.gravity_m_s2 * loose) ** 2 * interval_s
    # What the noise does within the interval counts when epochs are a second apart.
    speeding += (state.gravity_m_s2 * roughness * WALKS[ATTITUDE]) ** 2 * interval_s**3 / 3
    within = speeding + (roughness * WALKS[VELOCITY]) ** 2 * interval_s
    for index in range(SIZE):
        covariance[index, index] += (roughness * WALKS[index]) ** 2 * interval_s
    pose, effect, swing = pose_at(states, state.gps_s - state.values[DELAY], np.zeros(3)), np.zeros(SIZE), 0.0
    for axis in range(3):
        covariance[ATTITUDE + axis, ATTITUDE + axis] += turning
        covariance[VELOCITY + axis, VELOCITY + axis] += speeding
        covariance[POSITION + axis, POSITION + axis] += within * interval_s**2 / 3
        covariance[POSITION + axis, VELOCITY + axis] += within * interval_s / 2
        covariance[VELOCITY + axis, POSITION + axis] += within * interval_s / 2
        covariance[RATE_OFFSET + axis, RATE_OFFSET + axis] += state.jolts[axis]
        state.jolts[axis] = state.unsampled[axis % 2] = 0.0
        # Stamps that fall behind also lengthen the intervals that are summed, so nothing shows at once.
        effect[ATTITUDE + axis], effect[VELOCITY + axis] = -pose.rate[axis], -pose.acceleration_m_s2[axis]
        effect[POSITION + axis], effect[DELAY] = -state.values[VELOCITY + axis], 1.0
        state.mean_rate[axis] += (state.level[axis] - state.mean_rate[axis]) * min(interval_s, 0.5)
        swing += (state.level[axis] - state.mean_rate[axis]) ** 2 - state.jitter[axis]
    walk_s2 = _DELAY_WALK_S**2 * interval_s
    if swing > _LIVELY_RAD_S**2:
        state.lively_s += interval_s
    elif state.lively_s < _LIVELY_S:
        walk_s2 += max(FIRST_SDS[DELAY] ** 2 / 4 - covariance[DELAY, DELAY], 0.0) * min(interval_s / 300.0, 1.0)
    for first in range(SIZE):
        for second in range(SIZE if effect[first] != 0.0 else 0):
            covariance[first, second] += walk_s2 * effect[first] * effect[second]


@kernel
def _conclude(gps_s: float, point_m: Floats, states: Table, covariance: Floats, errors: Floats, page: Floats) -> Pose:
    state = states[0]
    rotation = product(small_rotation(errors), state.rotation.copy())
    for index in range(SIZE):
        state.values[index] += errors[index] * (index >= VELOCITY)
        errors[index] = 0.0
    for axis in range(3):
        for other in range(3):
            state.rotation[axis, other] = rotation[axis, other]
    pose, design = pose_at(states, gps_s, point_m), np.zeros(SIZE)
    for angle in range(3):
        attitude_design(pose, pose.to_angles[angle], design)
        output = page[ANGLES_ROW + angle]
        for first in range(SIZE):
            for second in range(SIZE if design[first] != 0.0 else 0):
                output[second] += design[first] * covariance[first, second]
        output[SIZE] = pose.angles[angle]
        output[SIZE + 1] = spread(covariance, design) + reach_variance(pose, states, covariance)
    return pose
