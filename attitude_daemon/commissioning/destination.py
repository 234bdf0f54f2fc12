"""Where the result of a survey or an alignment goes: into a new config, or into one that is there."""

import os
from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from attitude_daemon.commissioning.rewrite import RECORDER_MARK, ConfigCopy
from attitude_daemon.config import Config, Position, load_config
from attitude_daemon.config.checks import is_recorded
from attitude_daemon.config.text import read_tables
from attitude_daemon.model.settings import Mounting
from drivers.errors import InputError
from drivers.writing import CONFIG, is_stream, write_file


class Destination:
    """A config at `output` that describes the same installation takes the result and keeps all else.

    Positions and mounting angles hold only together. So `config`, the one to measure with, has the sources that were
    given and the geometry that will be saved.
    """

    def __init__(self, given: Config, output: Path, force: bool = False, needs_positions: bool = False) -> None:
        self.config, self._output, self._force = given, output, force
        self._target: Config | None = None
        try:
            self._target = _same_installation(given, output)
        except InputError as error:
            if not force:
                raise InputError(f"--output: {error}; give another name, or --force to replace it whole") from None
        target = self._target
        if target and _is_live_one_of(given, target) and not (needs_positions and _has_later_survey(given, target)):
            self.config = _with_geometry_of(target, given)
        elif target and not needs_positions and given.mounting == Mounting():
            self.config = replace(given, mounting=target.mounting)  # a new survey must not undo an alignment
        #: The user should be told, since it is not what `--config` names.
        self.geometry_is_the_outputs = _geometry(self.config) != _geometry(given)

    def save(self, positions_m: Sequence[Sequence[float]] | None = None, mounting: Mounting | None = None) -> str:
        """Whatever is None is as in `config`. Returns what to tell the user."""
        base = self._target or self.config
        copy = ConfigCopy(base.path, self._output)
        if positions_m is not None or _geometry(base)[0] != _geometry(self.config)[0]:
            by_name = dict(zip(self.config.names, positions_m or self.config.positions_m, strict=True))
            copy.set_positions([by_name[name] for name in base.names])
        if mounting is not None or base.mounting != self.config.mounting:
            copy.set_mounting(mounting or self.config.mounting)
        backup = write_file(self._output, copy.text(), CONFIG, force=self._force, keep_copy=True)
        done = f"wrote {self._output}" + (", where all else is as it was" if self._target else "")
        return done + (f"; the earlier file is {backup}" if backup else "")


def _same_installation(given: Config, output: Path) -> Config | None:
    """None when there is no config at `output`, or none that would be missed. Raises InputError."""
    if is_stream(output) or not os.path.isfile(output) or not CONFIG.describes(output):
        return None
    target = load_config(output, need_positions=False, need_files=False)
    if _sources(target) == _sources(given):
        return target
    if _is_live_one_of(given, target):
        if sorted(target.names) != sorted(given.names):
            raise InputError(f"{output} has the antennas {', '.join(target.names)}, not {', '.join(given.names)}")
        return target
    if lost := sorted(read_tables(output).keys() - read_tables(given.path).keys() - {"mounting"}):
        raise InputError(f"{output} has other sources than {given.path}, and would lose its [{'], ['.join(lost)}]")
    return None


def _is_live_one_of(given: Config, target: Config) -> bool:
    return is_recorded(given) and not is_recorded(target)


def _has_later_survey(given: Config, target: Config) -> bool:
    """The recorder's own config only repeats what the live one once said."""
    if any(antenna.position is None for antenna in target.antennas):
        return True
    is_recorders = given.path.is_file() and given.path.read_bytes().startswith(RECORDER_MARK.encode())
    is_later = os.path.getmtime(given.path) > os.path.getmtime(target.path)
    return is_later and not is_recorders and _geometry(given)[0] != _geometry(target)[0]


def _with_geometry_of(target: Config, given: Config) -> Config:
    positions_m, mounting = _geometry(target)
    if not any(positions_m.values()):
        return replace(given, mounting=mounting)
    antennas = tuple(replace(antenna, position=positions_m[antenna.name]) for antenna in given.antennas)
    return replace(given, antennas=antennas, mounting=mounting)


def _geometry(config: Config) -> tuple[dict[str, Position | None], Mounting]:
    return {antenna.name: antenna.position for antenna in config.antennas}, config.mounting


def _sources(config: Config) -> dict[str, tuple[str, int]]:
    return {antenna.name: (os.path.realpath(antenna.source), antenna.input) for antenna in config.antennas}
