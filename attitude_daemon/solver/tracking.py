"""The last two steps of an epoch, estimate and judge, and the vessel's motion between epochs."""

import bisect
import functools
import math

import numpy as np
from msgspec.structs import replace

from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.core.measure.measurement import Measurement
from attitude_daemon.core.motion import vessel
from attitude_daemon.core.motion.estimator import Estimator
from attitude_daemon.core.motion.evidence import NO_ANGLES, Fix
from attitude_daemon.core.motion.inertial import sensor
from attitude_daemon.core.motion.inertial.filter import FIRST_SDS
from attitude_daemon.core.motion.inertial.pose import Pose
from attitude_daemon.core.motion.inertial.screening import SampleQueue, as_rows
from attitude_daemon.core.motion.inertial.strapdown import FORCE_OFFSET
from attitude_daemon.core.motion.rotations import gravity_m_s2
from attitude_daemon.model.memory import Memory
from attitude_daemon.model.motion import InertialHealth, Kinematics, MotionSettings, Vector
from attitude_daemon.model.reasons import Reason
from attitude_daemon.model.settings import Mounting, SolverSettings
from attitude_daemon.model.solution import AidReading, Event, Solution
from attitude_daemon.solver.fields import Calendar, put_heave, put_place
from attitude_daemon.solver.moment import Moment
from attitude_daemon.solver.monitor import Monitor
from attitude_daemon.solver.monitor.verdict import write
from attitude_daemon.solver.reference_point import ReferencePoint, shifted

#: `now` reaches this many seconds past a solution: a slow receiver's interval and its latency.
_REACH_S = 2.5
#: Readings pile up only while the receivers give no time. This is a minute of several sensors.
_MOST_READINGS = 5000


class Tracking:
    """An epoch is `predict`, `estimate` and `judge`. Afterwards `solution` and `moment` are that epoch's."""

    def __init__(
        self, body: Body, solver: SolverSettings, mounting: Mounting, settings: MotionSettings, instant: bool
    ) -> None:
        self.body, self.coast_limit_s = body, solver.coast_limit_s
        self._again = functools.partial(Tracking, body, solver, mounting, settings, instant)
        to_vessel = ned_from_body(*map(math.radians, (mounting.heading_deg, mounting.pitch_deg, mounting.roll_deg)))
        reference_m = body.configured_m[0] if settings.reference_m is None else to_vessel @ settings.reference_m
        self.levers_m: Floats = reference_m - body.configured_m
        # With `instant`, a gyro would be one epoch helping another.
        self.has_sensor = settings.imu_position_m is not None and not instant
        arguments = body, reference_m, settings, mounting, solver.coast_limit_s
        inertial = sensor.InertialSensor(*arguments) if self.has_sensor else None
        self.estimator = Estimator(body, inertial, settings, solver.coast_limit_s)
        self.monitor = Monitor(body, self.estimator, solver, settings, instant)
        self.point = ReferencePoint(self.levers_m, self.estimator)
        self._array_m = tuple(_vector(place_m) for place_m in body.configured_m)
        self._sensor = repr((settings.imu_position_m, settings.imu_axes)) if self.has_sensor else None
        self._queue, self._readings, self._calendar = SampleQueue(), list[AidReading](), Calendar()
        self._first_memory, self._accepted = Memory(), False
        self.solution, self.moment = Solution(), Moment(-math.inf)
        self.measurement: Measurement | None = None
        #: The latest fix, if the monitor admitted it.
        self.fix: Fix | None = None
        self._turned: Fix | None = None

    @staticmethod
    def warm_up(settings: MotionSettings | None) -> None:
        """Compile or load the kernels that a rehearsal without sensors does not reach."""
        vessel.AngleFilters([0]).take_reading(0.0, 0.0, 1.0, False)
        vessel.is_step(0.0, 0.0, 0.0)
        if settings is not None and settings.imu_position_m is not None:
            sensor.warm_up()

    def replica(self) -> "Tracking":
        """One that starts as this one did, for running the same moments again."""
        replica = self._again()
        replica.restore(self._first_memory)
        return replica

    def add_samples(self, samples: Table) -> None:
        """INERTIAL_SAMPLE, in time order. A step uses those up to its own time, however they were cut into batches."""
        if self.has_sensor:
            self._queue.add(samples)

    def add_reading(self, reading: AidReading) -> None:
        if math.isfinite(reading.gps_s):
            bisect.insort(self._readings, reading, key=lambda one: one.gps_s)
            del self._readings[:-_MOST_READINGS]

    def accept(self) -> None:
        self.monitor.accept()
        self._accepted = True

    def memory(self) -> Memory:
        inertial = self.estimator.inertial
        hidden = None if inertial is None else inertial.mounting.hidden
        return replace(self.monitor.memory(), array_m=self._array_m, sensor=self._sensor, sensor_turn=hidden)

    def restore(self, memory: Memory) -> None:
        if memory.array_m == self._array_m:
            self._first_memory = memory
            self.monitor.restore(memory)
            if (inertial := self.estimator.inertial) and memory.sensor == self._sensor and memory.sensor_turn:
                inertial.mounting.restore(memory.sensor_turn)
                inertial.start_again()

    def moment_at(self, gps_s: float) -> Moment:
        """A new one, with what has come up to this time: inertial samples, the aids' readings and the user's word."""
        interval_s = min(abs(gps_s - self.moment.gps_s), 2 * self.moment.interval_s + 30)
        moment, self._accepted = Moment(gps_s, interval_s, accepted=self._accepted), False
        if self._readings:
            due = bisect.bisect_right(self._readings, gps_s + 0.02, key=lambda one: one.gps_s)
            moment.readings, self._readings = self._readings[:due], self._readings[due:]
        if self.estimator.inertial is not None:
            moment.samples = self._queue.take(self.estimator.inertial.due_gps_s(gps_s))
        return moment

    def predict(self, moment: Moment) -> None:
        self.moment, rows = moment, None if moment.samples is None else as_rows(moment.samples)
        self.estimator.predict(moment.gps_s, rows, moment.readings)

    def estimate(self) -> None:
        estimator, moment, fix = self.estimator, self.moment, self.moment.attempt.fix
        if estimator.inertial is not None and moment.place is not None:
            estimator.inertial.site = moment.place[0], gravity_m_s2(moment.place[0], moment.place[2])
        turned = self._turned = moment.attempt.turned and estimator.completed(moment.attempt.turned)
        fix = fix and estimator.completed(fix)
        self.fix = fix if self.monitor.admit(moment, fix, turned) else None
        estimator.update(self.fix, turned, moment.steps, self.monitor.trusts_the_array)
        if self.fix and moment.attempt.fix and estimator.tilt_source not in (None, *estimator.witnesses):
            self.fix = estimator.completed(moment.attempt.fix)  # without the sensor that has just been dropped

    def judge(self, solution: Solution) -> None:
        monitor, moment, self.solution = self.monitor, self.moment, solution
        monitor.judge(solution, moment, self.fix, self._turned)
        if monitor.estimate is not None:
            self.estimator.aids.note_published(moment.gps_s, monitor.estimate.angles)
        refusal = moment.attempt.refusal
        in_doubt = monitor.order_in_doubt or (refusal is not None and refusal.code is Reason.WRONG_CONFIG)
        self.point.follow_heave(solution, moment, monitor.estimate, in_doubt)

    def now(self) -> Solution | None:
        """The latest solution, carried on to the newest sample; None unless the inertial sensor is in use."""
        latest, estimate, pose = self.solution, self.monitor.estimate, self._pose_now()
        if pose is None or estimate is None or (before := self._pose()) is None:
            return None
        solution = self._calendar.moved(latest, pose.gps_s)
        estimate = estimate._replace(angles=pose.angles, rates=sensor.angle_rates(pose))
        write(solution, self.monitor.verdict, estimate, self.monitor.alert_limit)
        moved_m, solution.heave_m, solution.heave_sd_m = pose.position_m - before.position_m, None, None
        if latest.heave_m is not None and latest.heave_sd_m is not None:
            unchecked_m = FIRST_SDS.item(FORCE_OFFSET) * (pose.gps_s - before.gps_s) ** 2  # should its offset jump
            put_heave(solution, latest.heave_m - moved_m.item(2), math.hypot(latest.heave_sd_m, unchecked_m))
        if latest.latitude_deg is not None:
            place = (*shifted(self.point.place, moved_m), latest.satellites or 0)
            put_place(solution, place, pose.velocity_m_s[:2].tolist())
        return solution

    def kinematics(self, now: bool = False) -> Kinematics:
        """At the latest solution, or else at the instant of `now()`."""
        pose, estimate = (self._pose_now() if now else None) or self._pose(), self.monitor.estimate
        rates = sensor.angle_rates(pose) if pose else estimate.rates if estimate else NO_ANGLES
        pitching, rolling = (None if math.isnan(rate) else math.degrees(rate) for rate in rates[1:])
        velocity_m_s = _vector(pose.velocity_m_s) if pose else self.point.velocity_m_s
        return Kinematics(
            pitch_rate_deg_s=pitching,
            roll_rate_deg_s=rolling,
            velocity_ned_m_s=velocity_m_s if math.isfinite(velocity_m_s[0]) else None,
            acceleration_ned_m_s2=_vector(pose.acceleration_m_s2) if pose else None,
        )

    def health(self) -> InertialHealth | None:
        return None if self.estimator.inertial is None else self.estimator.inertial.health()

    def take_events(self) -> list[Event]:
        events = self.estimator.aids.take_events()
        events += [] if self.estimator.inertial is None else self.estimator.inertial.take_events()
        return [replace(event, time_utc=self.solution.time_utc) for event in events]

    def _pose(self) -> Pose | None:
        """The inertial sensor's, if that gave the latest solution."""
        inertial, estimate = self.estimator.inertial, self.monitor.estimate
        return inertial.pose if inertial is not None and estimate and estimate is inertial.estimate else None

    def _pose_now(self) -> Pose | None:
        if self.estimator.inertial is None or self._pose() is None:
            return None
        rows = as_rows(self._queue.waiting())
        if len(rows) and rows[-1, 0] > self.moment.gps_s + _REACH_S:
            return None
        return self.estimator.inertial.foresee(rows)


def _vector(values: np.ndarray) -> Vector:
    north, east, down = values.tolist()
    return north, east, down
