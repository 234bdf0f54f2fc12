"""How the inertial sensor lies in the vessel, and so whether the sensor or the array defines what is level.

A levelled sensor gives pitch and roll from gravity, and the array's tilt has an offset to learn. Otherwise the array
teaches the sensor's misalignment. What a line of antennas cannot see of that is learnt from hours at rest.
"""

import math

import numpy as np

from attitude_daemon.core.fit.attitude import outline_of, unseen_angle
from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.core.maths.frames import euler_angles, ned_from_body
from attitude_daemon.core.motion.inertial.filter import InertialFilter
from attitude_daemon.core.motion.inertial.pose import Pose
from attitude_daemon.core.motion.inertial.strapdown import ARRAY, ASKEW, LEVER, SIZE
from attitude_daemon.core.motion.rotations import axes_matrix, rotation_of
from attitude_daemon.model.motion import MotionSettings
from attitude_daemon.model.settings import Mounting

#: The deviation of the tilt of a sensor that was put in by eye.
_BY_EYE_SD = math.radians(1.7)
#: Any vessel may have this much list for good, so no time at rest teaches the mounting better.
_LIST_SD = math.radians(0.7)
#: Wind, stores and crew change a moored vessel's tilt by about `_BY_EYE_SD` within this many seconds.
_LOADING_S = 3600.0


class SensorMounting:
    """`of_array` and `of_sensor` (3, 3) turn the config's positions, and its `axes`, into the vessel's axes."""

    def __init__(self, body: Body, settings: MotionSettings, mounting: Mounting) -> None:
        given_deg = settings.imu_pitch_deg, settings.imu_roll_deg
        of_array_deg = mounting.pitch_deg, mounting.roll_deg
        tilts_deg = (other if own is None else own for own, other in zip(given_deg, of_array_deg, strict=True))
        self.of_array = ned_from_body(*map(math.radians, (mounting.heading_deg, *of_array_deg)))
        self.of_sensor = ned_from_body(*map(math.radians, (mounting.heading_deg, *tilts_deg)))
        self.to_vessel = self.of_sensor @ axes_matrix(settings.imu_axes)
        # The order is that of the body's axes: roll, then pitch.
        self._levelled = [own is not None for own in reversed(given_deg)]
        widths_m = np.maximum(np.ptp(body.configured_m[:, 1::-1], axis=0), body.lengths_m.max() / 3)
        self._taping_variances = 2 * body.configured_variance_m2 / widths_m**2
        levelled_sd = math.radians(settings.imu_level_sd_deg)
        sds = np.array([*(levelled_sd if levelled else _BY_EYE_SD for levelled in self._levelled), _BY_EYE_SD])
        outline = outline_of(body.configured_m, np.ones(len(body.names), bool))
        self.unseen, self._line, self._covariance = unseen_angle(outline), outline.axis, np.diag(sds**2)
        #: The sensor's turn about a line of antennas, and its deviation. No fix shows it, so it stays out of the
        #: filter, which would think that it learnt it from the noise.
        self.hidden = self._learning = (
            0.0,
            0.0 if self.unseen < 0 else float(((outline.axis / sds) ** 2).sum() ** -0.5),
        )
        self._aside = np.zeros(SIZE)
        self._aside_line: Floats | None = None
        self._covariance -= self.hidden[1] ** 2 * np.outer(self._line, self._line)

    def restore(self, hidden: tuple[float, float]) -> None:
        if hidden[1] < self.hidden[1]:
            self.hidden = self._learning = hidden

    def new_filter(self) -> InertialFilter:
        kalman, self._aside, self._aside_line = InertialFilter(self.to_vessel, None), np.zeros(SIZE), None
        kalman.values[ASKEW:LEVER] = self._learning[0] * self._line
        kalman.covariance[ASKEW:LEVER, ASKEW:LEVER] = self._covariance
        return kalman

    def hidden_variances(self, pose: Pose) -> Floats:
        """What the hidden turn adds to heading, pitch and roll."""
        turn = self._learning[1] * self._line + self._aside[ASKEW:LEVER]
        return (pose.to_angles @ (pose.rotation @ turn)) ** 2

    def set_aside(self, kalman: InertialFilter, line: Floats | None) -> None:
        """While only antennas on this line are left, the turn about it is hidden too. None gives it back."""
        if line is self._aside_line:
            return
        kalman.covariance += np.outer(self._aside, self._aside)
        self._aside, self._aside_line = np.zeros(SIZE), line
        if line is not None:
            spread = kalman.covariance[:, ASKEW:LEVER] @ line
            self._aside = spread / math.sqrt(spread[ASKEW:LEVER] @ line)
            kalman.covariance -= np.outer(self._aside, self._aside)

    def allow_for_the_array(self, kalman: InertialFilter, fix_covariance: Floats) -> None:
        """Reflectors that sail along bias the fixes' tilt for good, by a share of their deviation."""
        variance = (fix_covariance[0, 0] + fix_covariance[1, 1]) / 2
        for axis, levelled in enumerate(self._levelled):
            if not kalman.covariance[ARRAY + axis, ARRAY + axis]:
                taping = self._taping_variances[axis] + variance if levelled else 0.0
                kalman.covariance[ARRAY + axis, ARRAY + axis] = variance / 8 + taping

    def learn_level(self, kalman: InertialFilter, pose: Pose, interval_s: float) -> None:
        """A vessel at rest lies level on average, unless she is aground or hauled over."""
        (turn, sd), tilt = self._learning, pose.angles[self.unseen]
        if sd > _LIST_SD and math.hypot(*pose.velocity_m_s) < 1.0 and abs(tilt) < 3 * _BY_EYE_SD:
            gain = (sd / _BY_EYE_SD) ** 2 * min(interval_s, 1.0) / _LOADING_S
            change = -gain * tilt / self._line[2 - self.unseen].item()
            kalman.values[ASKEW:LEVER] += change * self._line
            self._learning = turn + change, sd * math.sqrt(1 - gain)
            if sd < 0.95 * self.hidden[1]:  # so that what is saved changes seldom
                self.hidden = self._learning

    def tilts_deg(self, kalman: InertialFilter) -> tuple[float, float]:
        """Pitch and roll of the sensor while the vessel is level, as the config would give them."""
        _, pitch, roll = euler_angles(np.ascontiguousarray(rotation_of(-kalman.values[ASKEW:LEVER]) @ self.of_sensor))
        return round(math.degrees(pitch), 2), round(math.degrees(roll), 2)
