"""A raw gyro and accelerometer: started from a fix, tried, used, dropped when it fails, and tried again."""

import math

import numpy as np

from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.core.measure.noise import MULTIPATH_S
from attitude_daemon.core.measure.strength import SHADED_SHARE
from attitude_daemon.core.motion.displacement import STEP
from attitude_daemon.core.motion.evidence import NO_ANGLES, Estimate, Fix, Witness
from attitude_daemon.core.motion.inertial import screening
from attitude_daemon.core.motion.inertial.axes import AxesFinder
from attitude_daemon.core.motion.inertial.filter import InertialFilter
from attitude_daemon.core.motion.inertial.mounting import SensorMounting
from attitude_daemon.core.motion.inertial.pose import Pose, angles_at
from attitude_daemon.core.motion.inertial.screening import LONGEST_GAP_S, new_screen, screen_samples
from attitude_daemon.core.motion.inertial.strapdown import ASKEW, DELAY, FORCE_OFFSET, LEVER, POSITION, RATE_OFFSET
from attitude_daemon.core.motion.inertial.wander import Wander
from attitude_daemon.core.motion.inertial.watch import FAULTS, HARMLESS, WATCH, allowances, review
from attitude_daemon.core.motion.rotations import axes_matrix, rotation_of
from attitude_daemon.core.motion.trial import Trial
from attitude_daemon.core.motion.vessel import STEP_MEMORY_S
from attitude_daemon.model.motion import InertialHealth, MotionSettings
from attitude_daemon.model.settings import Mounting
from attitude_daemon.model.solution import Event

#: The filter must agree with the fixes for this many seconds before it is used: two or three waves.
_TRIAL_S = 15.0
#: A sensor that sends bursts may be this far behind an epoch.
_SILENCE_S = LONGEST_GAP_S + 0.1
#: No link holds an epoch back for more seconds than this. Beyond it, the samples' times are wrong.
_LATEST_S = 600.0


class InertialSensor:
    """An epoch is `advance`, then `correct`. After them `pose` and `estimate` are the filter's, if it has run."""

    name = "the inertial sensor"

    def __init__(
        self, body: Body, reference_m: Floats, settings: MotionSettings, mounting: Mounting, coast_limit_s: float
    ) -> None:
        """The body and the reference point are in the vessel's axes."""
        self.mounting = SensorMounting(body, settings, mounting)
        position_m = self.mounting.of_array @ np.array(settings.imu_position_m)
        self._antennas_m, self._reference_m = body.configured_m - position_m, reference_m - position_m
        self._axes, self._coast_limit_s = tuple(settings.imu_axes), coast_limit_s
        #: Latitude and gravity.
        self.site = 0.0, 9.8
        self.filter, self._finder = self.mounting.new_filter(), AxesFinder(self.mounting.of_sensor)
        self._screens, self._wander, self._trial = new_screen(), Wander(), Trial(_TRIAL_S)
        self._watches: Table | None = None  # while the filter runs
        self._health, self._events = InertialHealth(), list[Event]()
        self._gps_s = self._fix_gps_s = -math.inf
        self._interval_s, self._signals, self._residuals = 0.0, 0.0, [0.0] * 3
        self._rows: Floats | None = None  # this epoch's samples, if they are sound
        self._disagreement = (
            "has disagreed with the antennas from the start: check its `axes`, `position`, units and time"
        )
        self._relative_sds = [math.inf] * 3  # against the fixes, which share the error of its mounting
        self.pose: Pose | None = None
        self.estimate: Estimate | None = None
        #: What the filter leaves unexplained adds these variances to its angles.
        self.allowances = np.zeros(3)
        #: How far the reference point has moved down in this epoch, and the variance that no phase has checked of it.
        self.fall = (math.nan, 0.0)
        #: False while other `axes` fit as well, as they do until the vessel has moved.
        self.axes_checked = False
        #: The turn of the heading that would make the configured `axes` fit, if only such a turn would.
        self.turn_that_fits = 0.0

    @property
    def used(self) -> bool:
        return self._health.state == "used"

    @property
    def at_fault(self) -> bool:
        return self._health.state == "dropped" and self._watches is None

    def due_gps_s(self, gps_s: float) -> float:
        """The time up to which an epoch takes samples: less than its own when they are stamped early."""
        return gps_s + min(self.filter.values.item(DELAY), 0.0)

    def advance(self, gps_s: float, rows: Floats) -> Witness | None:
        """Takes the samples (samples, 7) that are due."""
        self._rows, before = None, self.estimate
        if not len(rows) and _SILENCE_S < self._screens["gps_s"].item(0) - self.due_gps_s(gps_s) < _LATEST_S:
            self.filter.states["antenna"] = -1  # the links held this epoch back while the gyro went on alone
            return None
        self._interval_s, self._gps_s = gps_s - self._gps_s, gps_s
        if fault := self._sample_fault(gps_s, rows):
            self._drop(fault, keep=self.used or self._watches is None)
            return None
        self._rows, since_s = rows, gps_s - self._fix_gps_s
        # The filter runs on for a while after it may no longer carry the heading, in case the fixes return.
        if self._watches is not None and since_s > self._coast_limit_s + MULTIPATH_S:
            self.start_again()
        if self._watches is None:
            return None
        down_m2 = self.filter.covariance.item(POSITION + 2, POSITION + 2)
        self.filter.advance(rows, self._screens["interval_s"].item(0), self.site, self._wander.roughness)
        self.fall = math.nan, max(self.filter.covariance.item(POSITION + 2, POSITION + 2) - down_m2, 0.0)
        if before is None or self._trial.agreed_s < _TRIAL_S / 3:
            return None
        angles = angles_at(self.filter.states, gps_s)
        expected = [angle + residual for angle, residual in zip(angles, self._residuals, strict=True)]
        sds = [
            own if axis == self.mounting.unseen else other
            for axis, (own, other) in enumerate(zip(before.sds, self._relative_sds, strict=True))
        ]
        return Witness(self, angles, sds, expected, since_s, self.used and since_s <= self._coast_limit_s, True)

    def correct(self, fix: Fix | None, steps: Table | None) -> None:
        """`steps` is one STEP of an antenna's phase."""
        before, self.pose, self.estimate = self.pose, None, None
        if self._rows is None:
            return
        sighting = self._sight(fix)
        if fix is not None:
            self._fix_gps_s = self._gps_s
            if not (self.used and self.axes_checked) and self._finder.note(self._gps_s, self._rows, sighting):
                self._judge_axes()
        if self._watches is not None:
            self._follow(self._watches, fix, steps, before)
        elif fix is not None and steps is not None and steps["antenna"][0] >= 0 and len(self._rows):
            self._start(self._rows, sighting, steps["ned_m"][0] / self._interval_s)

    def foresee(self, rows: Floats) -> Pose | None:
        """The pose at the last of these further samples, unless they show a fault. Nothing changes."""
        if screen_samples(rows, self._screens.copy()) != screening.SOUND:
            return None
        return self.filter.foresee(rows, self._screens["interval_s"].item(0), self._reference_m)

    def dismiss(self, problem: str) -> None:
        if self.used:
            self._trial.fail()
            self._disagreement = problem
        self._drop(self._disagreement)

    def start_again(self) -> None:
        self.filter, self._finder = self.mounting.new_filter(), AxesFinder(self.mounting.of_sensor)
        self._watches = self.pose = self.estimate = None
        self._health, self.axes_checked, self.turn_that_fits = InertialHealth(), False, 0.0

    def health(self) -> InertialHealth:
        health, values = InertialHealth(state=self._health.state, problem=self._health.problem), self.filter.values
        if self.used:
            health.delay_s = round(float(values[DELAY]), 4)
            health.askew_deg = round(math.degrees(math.hypot(*values[ASKEW:LEVER])), 2)
            health.rate_offset_deg_s = round(math.degrees(abs(values[RATE_OFFSET:FORCE_OFFSET]).max()), 3)
            health.pitch_deg, health.roll_deg = self.mounting.tilts_deg(self.filter)
            health.axes_checked = self.axes_checked
        elif health.state == "waiting":
            awaited = "a fix, from epochs at most 2 s apart" if self._screens["gps_s"][0] else "its first samples"
            health.problem = f"the inertial sensor's filter waits for {awaited}"
        elif self._axes not in (possible := self._finder.possible()):
            fitting = ", ".join(f'"{name}"' for name in possible[0])
            hint = "fits" if len(possible) == 1 else "fits best so far"
            health.state, health.problem = "dropped", f"the inertial sensor's `axes` are wrong: [{fitting}] {hint}"
            if self.mounting.unseen >= 0:
                health.problem += ", unless two antennas are swapped: hold the heading against the course first"
        elif health.problem and self._watches is not None and self._trial.agreed_s > _TRIAL_S / 3:
            health.problem += "; it is on trial again"
        return health

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def _say(self, kind: str, message: str) -> None:
        self._events = [*self._events[-20:], Event(kind=kind, message=f"{self.name} {message}")]

    def _drop(self, problem: str, keep: bool = False) -> None:
        """With `keep`, what has been learnt of its scale and mounting still holds."""
        if not keep:
            self.filter, self.axes_checked = self.mounting.new_filter(), False
        if self._screens["gps_s"][0]:
            if self._health.state != "dropped":
                self._say("imu_dropped", problem)
            self._health.state, self._health.problem = "dropped", f"{self.name} {problem}"
        self._watches = self.pose = self.estimate = None

    def _sample_fault(self, gps_s: float, rows: Floats) -> str | None:
        fault = screen_samples(rows, self._screens)
        if fault == screening.STUCK:
            part = "a gyro" if self._screens["axis"][0] < 3 else "an accelerometer"
            return f"saturates or sticks: {part} repeats one value"
        if fault == screening.WILD:
            return "sends a value that no sensor can measure: check its cable"
        if fault == screening.FROZEN:
            return "is frozen: it repeats one sample"
        if fault == screening.LOSSY or (fault == screening.GAP and self._watches is not None):
            return "drops samples: check its cable, and that its baud rate is enough"
        if abs(self.due_gps_s(gps_s) - self._screens["gps_s"].item(0)) > _SILENCE_S:
            return "is silent: no samples reach the time of the epochs"
        return None

    def _sight(self, fix: Fix | None) -> Table:
        sighting = self.filter.sightings[0]
        sighting["count"] = 0
        if fix is not None:
            signals = max(fix.adjustment["signals_used"].tolist())
            self._signals = max(signals, self._signals * math.exp(-abs(self._interval_s) / MULTIPATH_S))
            sighting["rotation"] = ned_from_body(*fix.adjustment["angles"].tolist())
            sighting["covariance"], sighting["axis"] = fix.adjustment["turn_covariance"], fix.line
            sighting["count"] = 3 if fix.unseen < 0 else 2
            sighting["doubt"] = 3.0**2 if signals < SHADED_SHARE * self._signals else 1.0
        return sighting

    def _judge_axes(self) -> None:
        possible = self._finder.possible()
        self.axes_checked, self.turn_that_fits = self.axes_checked or possible == [self._axes], 0.0
        turn = axes_matrix(self._axes) @ axes_matrix(possible[0]).T
        if self._axes not in possible and turn[2, 2] > 0.5:
            self.turn_that_fits = -math.atan2(turn[1, 0], turn[0, 0])
        if self.used and self._axes not in possible:
            self.dismiss("turns otherwise than its `axes` say")

    def _start(self, rows: Floats, sighting: Table, velocity_m_s: Floats) -> None:
        force, rotation = self.mounting.to_vessel @ rows[-20:, 4:].mean(axis=0), sighting["rotation"]
        size = math.hypot(*force)
        if not abs(size / self.site[1] - 1) < 0.4:
            self._drop(f"feels {size:.0f} m/s2 where gravity is 9.8: check its units and range", keep=True)
        elif -rotation[2] @ force < math.cos(math.radians(50.0)) * size:
            self._drop("does not have gravity where its `axes` say", keep=True)
        else:
            if sighting["count"] == 2:
                axis, felt, seen = sighting["axis"], -force / size, rotation[2]
                across = math.atan2(axis @ np.cross(felt, seen), felt @ seen - (felt @ axis) * (seen @ axis))
                rotation = rotation @ rotation_of(axis * across)
            self.filter.start(rows[-1], rotation, velocity_m_s)
            self.mounting.allow_for_the_array(self.filter, sighting["covariance"])
            self._wander.restart()
            self._watches, self._trial.agreed_s, self._residuals = np.zeros(1, WATCH), 0.0, [0.0] * 3
            if self._health.state == "waiting":
                self._health = InertialHealth(state="settling")

    def _follow(self, watches: Table, fix: Fix | None, steps: Table | None, before: Pose | None) -> None:
        kalman, gps_s, interval_s = self.filter, self._gps_s, max(self._interval_s, 0.0)
        kalman.phase_scores[:], origin_fall_m, unchecked_m2 = math.nan, 0.0, self.fall[1]
        if steps is not None and (antenna := steps["antenna"].item(0)) >= 0:
            unbroken, origin_fall_m = kalman.hold_to_phase(gps_s, self._antennas_m[antenna], steps)
            unchecked_m2 = steps["lasting_m2"].item(0) if unbroken else unchecked_m2
        else:
            kalman.states["antenna"] = -1
        if fix is not None:
            self.mounting.set_aside(kalman, fix.line if fix.unseen >= 0 > self.mounting.unseen else None)
            kalman.hold_to_fix(gps_s)
            self._trial.agree(min(interval_s, 1.0))
            if self.used and before is not None:
                self.mounting.learn_level(kalman, before, interval_s)
        pose, variances = kalman.conclude(gps_s, self._reference_m)
        scores = math.nan, kalman.sightings, kalman.phase_scores
        if fault := FAULTS[review(gps_s, *scores, kalman.states, kalman.covariance, watches)]:
            self.dismiss(fault)
            return
        self._wander.note(interval_s, kalman)
        watches["trusted"] = self._trial.agreed_s >= _TRIAL_S
        # Its turn about the vertical shows only in motions that other axes would get wrong.
        moved = watches["swing"].item(0) > math.radians(0.3) ** 2
        self.axes_checked |= moved and kalman.covariance.item(ASKEW + 2, ASKEW + 2) < math.radians(1.0) ** 2
        agrees = not self.used and self._trial.passed and watches["worst_score"] < HARMLESS
        if agrees and self._axes in self._finder.possible():
            self._health = InertialHealth(state="used")
            checked = "" if self.axes_checked else "; its `axes` are unchecked until the vessel has rolled or pitched"
            self._say("imu_used", f"is used{checked}" if checked else "agrees with the antennas and is used")
        self.allowances = allowances(pose.to_angles, variances, kalman.sightings, kalman.states, watches)
        self._relative_sds = np.sqrt(variances + self.allowances).tolist()
        self.allowances += self.mounting.hidden_variances(pose)
        sds = np.sqrt(variances + self.allowances).tolist()
        self.pose, self.estimate = pose, Estimate(pose.angles, sds, angle_rates(pose), sds[0])
        for axis, seen in enumerate(fix.angles) if fix is not None else ():
            if not math.isnan(gap := math.remainder(seen - pose.angles[axis], math.tau)):
                self._residuals[axis] += (gap - self._residuals[axis]) * min(interval_s / STEP_MEMORY_S, 1.0)
        if before is not None:
            self.fall = origin_fall_m + pose.position_m.item(2) - before.position_m.item(2), unchecked_m2


def angle_rates(pose: Pose) -> list[float]:
    """Of heading, pitch and roll."""
    return (pose.to_angles @ pose.rate).tolist()


def warm_up() -> None:
    """Compile or load the kernels of the filter."""
    kalman, rows, watches = InertialFilter(np.eye(3), None), np.array([[1.0, 0, 0, 0, 0, 0, -9.8]]), np.zeros(1, WATCH)
    screen_samples(rows, new_screen())
    kalman.start(rows[0], ned_from_body(*NO_ANGLES), np.zeros(3))
    kalman.advance(rows, 0.01, (0.0, 9.8), 1.0)
    angles_at(kalman.states, 1.0)
    kalman.hold_to_phase(1.0, np.zeros(3), np.zeros(1, STEP))
    kalman.hold_to_fix(1.0)
    pose, variances = kalman.conclude(1.0, np.zeros(3))
    review(1.0, math.nan, kalman.sightings, kalman.phase_scores, kalman.states, kalman.covariance, watches)
    allowances(pose.to_angles, variances, kalman.sightings, kalman.states, watches)
    kalman.foresee(rows, 0.01, np.zeros(3))
