"""The one path from records to solutions, which the daemon and `attitude solve` share."""

import functools
import logging
import math
from collections.abc import Callable, Iterator
from typing import get_args, get_type_hints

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
from drivers.records import Ephemeris, Epoch
from drivers.sources import source_kind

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
    config: Config, instant: bool = False, method: str | None = None, progress: Progress | None = None
) -> Iterator[Solution]:
    """A solution for each epoch of the recorded sources: those that the daemon gave, or would have given."""
    pipeline = Pipeline(config, instant, method, _REPLAY_GRACE_S)
    for item in _recorded_items(config, pipeline.intake, progress):
        if solution := pipeline.take(item):
            yield solution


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

    def take(self, item: Item) -> Solution | None:
        """The solution of a group; None for an ephemeris."""
        try:
            if isinstance(item, Group):
                self.solver.leap_seconds, self._begun = self.intake.leap_seconds, True
                return self.solver.step(item.epochs)
            if self.solver.add_ephemeris(item):
                self.news += 1
                if not self._begun:
                    self._from_files.append(item)
        except Exception as error:
            if isinstance(item, Group):
                return self._start_afresh(error, item.gps_s)
            _log.warning("an ephemeris was refused: %r", error)
        return None

    def idle(self, gps_s: float | None) -> Solution:
        """The solution for a moment without data."""
        self._begun = True
        try:
            return self.solver.idle(gps_s)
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


def _recorded_items(config: Config, intake: Intake, progress: Progress | None) -> Iterator[Item]:
    for path, (index, *_) in config.sources.items():
        if source_kind(path) != "file":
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
