"""The one path from records to solutions, which the daemon and `attitude solve` share."""

import functools
import logging
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, get_args, get_type_hints

from msgspec.structs import replace

from attitude_daemon.config import Config
from attitude_daemon.model.reasons import Reason
from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.model.solution import Solution
from attitude_daemon.solver import Solver
from attitude_daemon.solver.fields import Calendar
from attitude_daemon.streams.aligner import TOLERANCE_S, Group
from attitude_daemon.streams.intake import Intake, Item
from attitude_daemon.streams.playback import Playback
from drivers.errors import InputError
from drivers.files import read_ephemerides
from drivers.gpstime import WEEK_S
from drivers.inertial.samples import Samples, Step
from drivers.records import Ephemeris, Epoch
from drivers.sources import source_kind

if TYPE_CHECKING:
    from attitude_daemon.streams.sample_tape import SampleTape

Progress = Callable[[float], None]

#: Files are played in the order of their tags, so an antenna that is absent for longer than one instant has no epoch.
_REPLAY_GRACE_S = 1.2 * TOLERANCE_S
_POLL_S = 1.0

_log = logging.getLogger(__name__)


def make_solver(config: Config, instant: bool = False, method: str | None = None) -> Solver:
    settings = config.solver
    if method is not None:
        methods = get_args(get_type_hints(SolverSettings)["method"])
        if method.lower() not in methods:
            raise InputError(f"--method: {method!r} is unknown; choose from {', '.join(methods)}")
        settings = replace(settings, method=method.lower())
    return Solver(config.names, config.positions_m, settings, config.mounting, instant, config.motion)


def listed_ephemerides(config: Config) -> list[Ephemeris]:
    """Those of the files under [ephemeris]."""
    try:
        return [ephemeris for file in config.ephemeris.files for ephemeris in read_ephemerides(file)]
    except InputError as error:
        raise InputError(f"{config.path}: ephemeris.files: {error}") from None


def replay(config: Config, progress: Progress | None = None) -> Iterator[Ephemeris | list[Epoch | None]]:
    """The recorded sources as ephemerides and aligned epochs. `progress` is told the fraction that is done."""
    for item in _recorded_items(config, Intake(config, _REPLAY_GRACE_S), progress):
        yield item.epochs if isinstance(item, Group) else item


def solve(
    config: Config,
    instant: bool = False,
    method: str | None = None,
    progress: Progress | None = None,
    watch: "Callable[[Pipeline, Solution], None] | None" = None,
    smooth: bool = False,
) -> Iterator[Solution]:
    """A solution for each epoch of the recorded sources: those that the daemon gave, or would have given.

    Where epochs are missing, there are solutions for as long as an inertial sensor carries the heading.
    `watch` sees the pipeline as it is after each solution. With `smooth`, later epochs are used too.
    """
    pipeline = Pipeline(config, instant, method, _REPLAY_GRACE_S)

    def watched() -> Iterator[Solution]:
        for solution in _solutions(config, pipeline, progress):
            if watch:
                watch(pipeline, solution)
            yield solution

    if smooth:
        from attitude_daemon.solver.smoothing import smoothed

        yield from smoothed((solution, pipeline.solver.motion) for solution in watched())
    else:
        yield from watched()


class Pipeline:
    """Records go into `intake`, and what that gives into `take`. A solver that raises is replaced by a new one."""

    def __init__(
        self, config: Config, instant: bool = False, method: str | None = None, grace_s: float = 0.001
    ) -> None:
        self._make_solver = functools.partial(make_solver, config, instant, method)
        self.solver = self._make_solver()
        self.intake = Intake(config, grace_s)
        #: Counts the ephemerides that were new.
        self.news = 0
        self.faults = 0
        # Files may cover days, and a solver gives back only the ephemerides in use.
        self._from_files: list[Ephemeris] = []
        self._begun = False
        self._of_last_epoch = Solution()
        #: Is shown the inertial samples and the solver's steps, in their order.
        self.record_inertial: Callable[[Samples | Step], None] | None = None
        #: The samples of a recorded [imu], which each step takes as they fall due.
        self.tape: SampleTape | None = None
        if config.imu and config.imu.is_recorded:
            from attitude_daemon.streams import sample_tape
            from drivers.inertial.recorded import read_samples

            self.tape = sample_tape.SampleTape(read_samples(config.imu.source, config.imu.protocol))

    def take(self, item: Item) -> Solution | None:
        """The solution of a group; None for an ephemeris."""
        if isinstance(item, Group):
            self._play_tape(item.gps_s)
            solution = self._of_last_epoch = self._step(item.gps_s, item.epochs)
            return solution
        try:
            if self.solver.add_ephemeris(item):
                self.news += 1
                if not self._begun:
                    self._from_files.append(item)
        except Exception as error:
            _log.warning("an ephemeris was refused: %r", error)
        return None

    def idle(self, gps_s: float | None) -> Solution:
        """The solution for a moment without data."""
        if gps_s is not None:
            self._play_tape(gps_s)
        return self._step(gps_s, None)

    def add_samples(self, samples: Samples) -> None:
        """Inertial samples, in order of time. No step waits for them: it uses those that have been added."""
        if self.record_inertial:
            self.record_inertial(samples)
        try:
            self.solver.motion.add_samples(samples)
        except Exception as error:
            self._start_afresh(error, None)

    def carry_to(self, gps_s: float) -> Iterator[Solution]:
        """In a gap before an epoch at this time, the solutions that recorded samples carry, and the first after."""
        carried = False
        for solution in self._idle_steps(self.tape, gps_s) if self.tape else ():
            if solution.valid or carried:
                yield solution
            carried = solution.valid

    def _idle_steps(self, tape: "SampleTape", gps_s: float) -> Iterator[Solution]:
        """Those that the daemon took, if it marked them; else those that it would have taken."""
        if tape.has_steps:
            for entry in tape.up_to(gps_s):
                if isinstance(entry, Step):
                    yield self._step(entry.gps_s, None)
                else:
                    self.add_samples(entry)
            return
        last, interval_s = self._of_last_epoch, round(self.intake.aligner.interval_s or 0.0, 3)
        if tape.count and interval_s and last.gps_week is not None and last.gps_tow_s is not None:
            last_gps_s = last.gps_week * WEEK_S + last.gps_tow_s
            for index in range(1, round((gps_s - last_gps_s) / interval_s)):
                yield (solution := self.idle(last_gps_s + index * interval_s))
                if not solution.valid:
                    return

    def _play_tape(self, gps_s: float) -> None:
        for entry in self.tape.up_to(gps_s) if self.tape else ():
            if not isinstance(entry, Step):
                self.add_samples(entry)

    def _step(self, gps_s: float | None, epochs: list[Epoch | None] | None) -> Solution:
        self._begun = True
        if self.record_inertial and gps_s is not None:
            self.record_inertial(Step(gps_s, idle=epochs is None))
        try:
            if epochs is None:
                return self.solver.idle(gps_s)
            self.solver.leap_seconds = self.intake.leap_seconds
            return self.solver.step(epochs)
        except Exception as error:
            return self._start_afresh(error, gps_s)

    def _start_afresh(self, error: Exception, gps_s: float | None) -> Solution:
        self.faults += 1
        if math.log10(self.faults).is_integer():
            _log.error("the solver failed (%d in all) and starts afresh: %r", self.faults, error)
            _log.debug("where it failed", exc_info=error)
        failed, self.solver = self.solver, self._make_solver()
        for ephemeris in (*self._from_files, *failed.ephemerides()):
            self.solver.add_ephemeris(ephemeris)
        solution = Solution() if gps_s is None else Calendar().solution_at(gps_s, self.intake.leap_seconds)
        solution.reason = Reason.FAULT.because(f"the solver raised {type(error).__name__} and starts afresh")
        return solution


def _solutions(config: Config, pipeline: Pipeline, progress: Progress | None) -> Iterator[Solution]:
    tape, first_gps_s = pipeline.tape, None
    if config.imu and tape is None:
        _log.warning("%s: imu.source: %s is no recorded file, so it is not used", config.path, config.imu.source)
    for item in _recorded_items(config, pipeline.intake, progress):
        if tape and isinstance(item, Group):
            first_gps_s = first_gps_s or item.gps_s
            yield from pipeline.carry_to(item.gps_s)
        solution = pipeline.take(item)
        if tape and tape.failure:
            raise InputError(tape.failure)
        if solution:
            yield solution
    if config.imu and tape and first_gps_s and (cause := tape.why_unused(first_gps_s)):
        _log.warning("%s: %s", config.imu.source, cause)


def _recorded_items(config: Config, intake: Intake, progress: Progress | None) -> Iterator[Item]:
    for path, (index, *_) in config.sources.items():
        if source_kind(path) not in ("file", "pipe"):
            raise config.fault(index, "source", f"{path} is a live source, and this command reads recorded files")
    listed = listed_ephemerides(config)
    playback = Playback(config, intake.sources, listed)
    yield from listed
    elapsed_s = poll_s = 0.0
    for count, (source, record, elapsed_s) in enumerate(playback):
        if elapsed_s >= poll_s:
            poll_s = elapsed_s + _POLL_S
            yield from intake.poll(elapsed_s)
        yield from intake.add(source, record, elapsed_s)
        if progress and count % 128 == 0:
            progress(playback.fraction)
    yield from intake.flush(elapsed_s)
    if progress:
        progress(1.0)
