"""The solver as its users see it: epochs of all antennas in, a solution out."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from attitude_daemon.core.fit.attitude import outline_of, unseen_angle
from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.core.measure.measurement import Measurement, MeasurementModel
from attitude_daemon.core.measure.noise import CODE, PHASE
from attitude_daemon.core.measure.position import WORST_DILUTION
from attitude_daemon.core.motion.displacement import STEP, find_step, new_odometer
from attitude_daemon.core.search.priors import upright
from attitude_daemon.methods import Setting
from attitude_daemon.model.limits import MOST_ANTENNAS
from attitude_daemon.model.memory import Memory
from attitude_daemon.model.motion import MotionSettings
from attitude_daemon.model.reasons import Reason, Refusal
from attitude_daemon.model.settings import Mounting, SolverSettings
from attitude_daemon.model.solution import AidReading, Event, SignalView, Solution, SolverHealth
from attitude_daemon.solver.diagnosis import wrong_lengths, wrong_signs
from attitude_daemon.solver.fields import Calendar
from attitude_daemon.solver.integers import IntegerFixer
from attitude_daemon.solver.journal import Journal
from attitude_daemon.solver.moment import Attempt
from attitude_daemon.solver.monitor.array import ArrayWatch
from attitude_daemon.solver.sky_view import sky_view
from attitude_daemon.solver.tracking import Tracking
from drivers.errors import InputError
from drivers.records import Ephemeris, Epoch

_AXES = ("heading", "pitch", "roll")


class Solver:
    """Antenna positions are forward, starboard, down in metres. With `instant`, each epoch's integers stand alone."""

    def __init__(
        self,
        names: Sequence[str],
        positions_m: ArrayLike,
        settings: SolverSettings | None = None,
        mounting: Mounting | None = None,
        instant: bool = False,
        motion: MotionSettings | None = None,
    ) -> None:
        settings, mounting, motion = settings or SolverSettings(), mounting or Mounting(), motion or MotionSettings()
        positions_m = _checked(positions_m, len(names))
        to_vessel = ned_from_body(*map(math.radians, (mounting.heading_deg, mounting.pitch_deg, mounting.roll_deg)))
        self._body = Body(names, positions_m @ to_vessel.T, settings.position_sd_m)
        self._model = model = MeasurementModel(len(names), self._body.lengths_m.max(), settings)
        #: Takes the inertial samples, and gives the motion between epochs.
        self.motion = Tracking(self._body, settings, mounting, motion, instant)
        setting = Setting(self._body, model.noise, settings, instant, upright(motion.most_heel_deg))
        self._fixer = IntegerFixer(model, setting)
        self._array = ArrayWatch(setting, self._fixer, self.motion.estimator)
        self._journal, self._calendar = Journal(self._body), Calendar()
        self._nearest_first = np.argsort(np.linalg.norm(self.motion.levers_m, axis=1), kind="stable")
        self._odometers, self._steps = new_odometer(), np.zeros(1, STEP)
        # Views, since finding a field by its name takes longer than some kernels.
        self._place: Table = model.place[["latitude", "longitude", "height_m", "satellites", "antenna", "hdop"]]
        self._flagged_slips, self._velocities_m_s = model.receivers["slips"], model.receivers["velocity_ned_m_s"]
        self._figures = self._fixer.adjustments[["satellites", "antennas", "length_error_m"]]
        self._measurement: Measurement | None = None
        self._fixed = False
        #: GPS time minus UTC as a receiver gives it; without one, a built-in table serves.
        self.leap_seconds: int | None = None

    def add_ephemeris(self, ephemeris: Ephemeris) -> bool:
        """True when it is new and was kept."""
        return self._model.sky.add(ephemeris)

    def ephemerides(self) -> list[Ephemeris]:
        return self._model.sky.current()

    def aid(self, reading: AidReading) -> None:
        """A step uses the readings up to its own time."""
        self.motion.add_reading(reading)

    def accept(self) -> None:
        """The user says that the antennas are right as they are now. That ends a dispute."""
        self.motion.accept()

    def memory(self) -> Memory:
        return self.motion.memory()

    def restore(self, memory: Memory) -> None:
        """Takes what an earlier solver knew, unless that one had another array."""
        self.motion.restore(memory)

    def step(self, epochs: Sequence[Epoch | None]) -> Solution:
        """`epochs` has a slot per antenna, and its tags lie within some tens of milliseconds."""
        if len(epochs) != len(self._body.names):
            raise InputError(f"epochs: {len(epochs)} slots for {len(self._body.names)} antennas")
        if not any(epochs):
            return self.idle(None)
        fixer, array, motion = self._fixer, self._array, self.motion
        measurement = self._measure(epochs)  # 1. measure
        fixer.resolve(measurement, motion.estimator.prior)  # 2. resolve the integers
        attempt = fixer.adjust(measurement)  # 3. adjust
        array.screen(measurement, attempt)
        self._estimate(measurement, attempt, all(epochs))  # 4. estimate
        fixer.conclude(measurement, motion.fix is not None, array.in_doubt)
        return self._judge(epochs)  # 5. judge

    def idle(self, gps_s: float | None) -> Solution:
        """The solution for a moment at which no receiver has data."""
        refusal = Refusal(Reason.NO_DATA, f"no measurements from {', '.join(self._body.names)}")
        self._fixed, self._measurement = False, None
        if gps_s is None:
            self._journal.status(solution := Solution(reason=str(refusal)))
            return solution
        self.motion.predict(self.motion.moment_at(gps_s))
        self._estimate(None, Attempt(None, refusal, searchable=False), False)
        return self._judge(None)

    def take_events(self) -> list[Event]:
        return self._journal.take() + self.motion.take_events()

    def sky(self) -> dict[str, list[SignalView]]:
        """Each antenna's signals in the latest epoch."""
        used = self._fixer.used & self._fixed
        return {
            name: sky_view(self._model, self._measurement, antenna, used[antenna])
            for antenna, name in enumerate(self._body.names)
        }

    def health(self) -> SolverHealth:
        fix, conflicts = self._fixer.adjustment if self._fixed else None, self._array.conflicts()
        unseen = unseen_angle(outline_of(self._body.configured_m, np.ones(len(self._body.names), bool)))
        return SolverHealth(
            antennas=self._journal.antennas(fix),
            baselines=self._journal.baselines(fix, conflicts),
            axes=[axis for index, axis in enumerate(_AXES) if index != unseen or self.motion.has_sensor],
            ephemerides=self._model.sky.usable_count(),
            chi_square_ratio=None if fix is None else round(float(fix["chi_square"] / max(fix["freedom"], 1)), 2),
            phase_noise_m=round(self._model.noise.zenith_sd_m(PHASE), 5),
            code_noise_m=round(self._model.noise.zenith_sd_m(CODE), 3),
            aid=self.motion.estimator.aids.describe(),
            warnings=self.warnings(),
            imu=self.motion.health(),
            state=self.motion.monitor.state,
            confirmed=self.motion.monitor.confirmed,
        )

    def warnings(self) -> list[str]:
        """What is wrong with the installation, though it may not stop the heading."""
        warnings = self.motion.monitor.warnings() + wrong_signs(self._body.names, self._model.receivers)
        if self._fixed and (conflicts := self._array.conflicts()):
            warnings.append(Refusal.of(wrong_lengths(self._body, conflicts)).sentence)
        return warnings + self._array.warnings()

    def _measure(self, epochs: Sequence[Epoch | None]) -> Measurement | None:
        measurement = self._measurement = self._model.measure(epochs)
        if measurement is not None:
            self._array.leave_out(measurement)
        self.motion.predict(self.motion.moment_at((measurement or next(filter(None, epochs))).gps_s))
        return measurement

    def _estimate(self, measurement: Measurement | None, attempt: Attempt, complete: bool) -> None:
        model, motion, moment = self._model, self.motion, self.motion.moment
        moment.attempt, moment.complete = attempt, complete
        # One transmitter's signals give the position of its own antenna.
        motion.measurement = None if self._array.transmitter.reason else measurement
        if motion.measurement is not None:
            tables = (model.receivers, model.tracks, model.sky.orbits, model.sky.views, model.place)
            moment.fall = find_step(self._nearest_first, model.step, *tables, self._odometers, self._steps)
            latitude, longitude, height_m, _, antenna, hdop = self._place.item(0)
            moment.place = (latitude, longitude, height_m) if hdop < WORST_DILUTION else None
            moment.velocity_m_s, moment.steps = self._velocities_m_s[antenna].tolist(), self._steps
        motion.estimate()

    def _judge(self, epochs: Sequence[Epoch | None] | None) -> Solution:
        motion, solution = self.motion, self._calendar.solution_at(self.motion.moment.gps_s, self.leap_seconds)
        motion.judge(solution)
        _, _, _, satellites, antenna, hdop = self._place.item(0)
        motion.point.locate(solution, motion.moment, antenna, satellites, motion.monitor.estimate)
        if motion.measurement is not None:
            solution.satellites, solution.hdop = satellites, round(hdop * 100) / 100 if motion.moment.place else None
        self._fixed = solution.status == "fixed"
        if motion.measurement is not None and motion.monitor.estimate is not None and not self._fixed:
            self._fixer.anchor(motion.measurement, motion.monitor.estimate.angles)
        if self._fixed:
            solution.satellites, solution.antennas, length_error_m = self._figures.item(0)
            solution.length_error_m = round(length_error_m * 1e4) / 1e4
        if epochs is not None:
            solution.slips = self._note_slips(solution, epochs)
        if solution.reason is not None:
            self._journal.failed_check(self.motion.moment.gps_s, solution.time_utc, solution.reason)
        self._journal.status(solution)
        self._journal.dispute(solution, motion.monitor.state == "disputed")
        return solution

    def _note_slips(self, solution: Solution, epochs: Sequence[Epoch | None]) -> int:
        count, model, journal = 0, self._model, self._journal
        for antenna, slips in enumerate(self._flagged_slips.tolist()):
            if slips and epochs[antenna] is not None:
                count += slips
                journal.receiver_slips(solution.time_utc, antenna, model.receivers[antenna], model.tracks[antenna])
        if (search := self._fixer.search) is None:
            return count
        for key in search.outliers:
            journal.outlier(self.motion.moment.gps_s, solution.time_utc, key)
        for slip in search.slips if self.motion.fix else ():
            count += 1
            journal.repaired_slip(solution.time_utc, slip.key, slip.antennas, slip.cycles)
        return count


def _checked(positions_m: ArrayLike, antennas: int) -> Floats:
    array_m = np.asarray(positions_m, dtype=float)
    if not 2 <= antennas <= MOST_ANTENNAS or array_m.shape != (antennas, 3) or not np.isfinite(array_m).all():
        raise InputError(f"positions_m: needs three finite numbers for each of 2 to {MOST_ANTENNAS} named antennas")
    if len(set(map(tuple, array_m.tolist()))) < antennas:
        raise InputError("positions_m: two antennas are at one place")
    return array_m


def warm_up(settings: SolverSettings | None = None, motion: MotionSettings | None = None) -> None:
    """Compile or load every kernel that these settings need, so that no real epoch waits for one."""
    from attitude_daemon.solver.rehearsal import rehearse

    rehearse(lambda names, positions_m: Solver(names, positions_m, settings))
    Tracking.warm_up(motion)
