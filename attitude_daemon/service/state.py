"""The state file: ephemerides kept across restarts, so that the first epochs can be solved."""

import errno
import logging
import threading
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from attitude_daemon.outputs.mqtt import to_json
from drivers.records import Ephemeris, GlonassEphemeris, KeplerEphemeris
from drivers.writing import write_file

_VERSION = 1
_LIMIT_BYTES = 2_000_000

_log = logging.getLogger(__name__)


class _Envelope(msgspec.Struct):
    version: int
    crc32: int = 0
    content: msgspec.Raw = msgspec.Raw()


class _Content(msgspec.Struct):
    kepler: list[KeplerEphemeris]
    glonass: list[GlonassEphemeris]


class StateFile:
    """Neither method raises: a daemon without its state is only slower to start."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / "ephemerides.json"
        self._lock = threading.Lock()
        #: Why the last save failed.
        self.problem: str | None = None

    def load(self) -> list[Ephemeris]:
        try:
            with self._path.open("rb") as file:
                return _decode(file.read(_LIMIT_BYTES))
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            _log.warning("the state file %s cannot be read: %s", self._path, error.strerror)
        except (ValueError, RecursionError, msgspec.MsgspecError) as error:
            aside = self._path.with_suffix(".damaged")
            _log.warning("the state file %s is damaged (%s) and is set aside as %s", self._path, error, aside.name)
            with suppress(OSError):
                self._path.replace(aside)
        return []

    def save(self, ephemerides: Sequence[Ephemeris]) -> None:
        """A power cut leaves the old file or the new one. Blocks on the disk; any thread may call it."""
        with self._lock:
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._path.with_suffix(".new").unlink(
                    missing_ok=True
                )  # the draft that an earlier release may have left
                write_file(self._path, _encode(ephemerides))
                self.problem = None
            except OSError as error:
                cause = "the disk is full" if error.errno in (errno.ENOSPC, errno.EDQUOT) else error.strerror
                self.problem = f"cannot save ephemerides in {self._path}: {cause}; the next start will be slower"


def _encode(ephemerides: Sequence[Ephemeris]) -> bytes:
    kepler = [one for one in ephemerides if isinstance(one, KeplerEphemeris)]
    glonass = [one for one in ephemerides if isinstance(one, GlonassEphemeris)]
    content = to_json(_Content(kepler, glonass))
    return msgspec.json.encode(_Envelope(_VERSION, zlib.crc32(content), msgspec.Raw(content)))


def _decode(data: bytes) -> list[Ephemeris]:
    envelope = msgspec.json.decode(data, type=_Envelope)
    if envelope.version != _VERSION:
        raise ValueError(f"version {envelope.version}, not {_VERSION}")
    if zlib.crc32(envelope.content) != envelope.crc32:
        raise ValueError("wrong checksum")
    content = msgspec.json.decode(envelope.content, type=_Content)
    return [*content.kepler, *content.glonass]
