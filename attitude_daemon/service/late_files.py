"""Files that the config names and that are not there at the start, as on a disk that mounts late."""

import asyncio
import logging
import os
import time
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from attitude_daemon.config import Config, EphemerisSettings, MqttSettings, load_config
from attitude_daemon.config.checks import missing_files
from attitude_daemon.service.notify import notify
from drivers.errors import InputError
from drivers.records import Ephemeris
from drivers.text import MissingFile

_LOOK_S = 1.0

_log = logging.getLogger(__name__)


def config_to_run(path: Path) -> Config:
    """Live receivers start without the files. A recording needs them all: as a service it waits, by hand it fails."""
    while True:
        try:
            config = load_config(path, need_files=False)
            return load_config(path) if _plays_recordings(config) else config
        except MissingFile as error:
            if "NOTIFY_SOCKET" not in os.environ:
                raise
            _log.warning("%s; waiting for it", error)
            notify(f"STATUS={error}; waiting for it")
            time.sleep(_LOOK_S)


def _plays_recordings(config: Config) -> bool:
    lost = missing_files(replace(config, ephemeris=EphemerisSettings(), mqtt=MqttSettings()))
    return bool(lost) or any(os.path.isfile(source) or os.path.isdir(source) for source in config.sources)


class LateEphemerides:
    """Reads each absent file of `[ephemeris]` when it appears, and again if it changes, as while it is being copied."""

    def __init__(self, config: Config) -> None:
        absent = [file for file in config.ephemeris.files if not os.path.exists(file)]
        #: The config with only the files that are there.
        self.without_them = replace(
            config, ephemeris=EphemerisSettings(files=tuple(one for one in config.ephemeris.files if one not in absent))
        )
        self._versions: dict[Path, tuple[int, int] | None] = dict.fromkeys(absent)
        self._causes = {file: f"no such file: {file}; it is read as soon as it is there" for file in absent}

    @property
    def problems(self) -> list[str]:
        return [f"ephemeris.files: {cause}" for cause in self._causes.values()]

    async def run(self, take: Callable[[list[Ephemeris]], None]) -> None:
        while self._versions:
            for file in self._versions:
                try:
                    ephemerides = await asyncio.to_thread(self._read_if_changed, file)
                except InputError as error:
                    self._causes[file] = str(error)
                else:
                    if ephemerides is not None:
                        _log.info("read %d ephemerides from %s", len(ephemerides), file)
                        self._causes.pop(file, None)
                        take(ephemerides)
            await asyncio.sleep(_LOOK_S)

    def _read_if_changed(self, file: Path) -> list[Ephemeris] | None:
        from drivers.files import read_ephemerides  # loads numba

        try:
            facts = file.stat()
        except OSError:
            return None
        before, self._versions[file] = self._versions[file], (facts.st_size, facts.st_mtime_ns)
        return None if before == self._versions[file] else list(read_ephemerides(file))
