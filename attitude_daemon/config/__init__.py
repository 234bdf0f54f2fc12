"""The config file: its tables, their defaults, and loading it."""

import math
import os
import re
import zlib
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import msgspec
from msgspec import Meta, field
from msgspec.structs import force_setattr, replace

from attitude_daemon.config.bridge import LOOPBACK, AidSettings, Baud, OutputSettings
from attitude_daemon.config.checks import CLOSEST_M, FURTHEST_M, MOST_ANTENNAS, RECEIVER_KEYS, check
from attitude_daemon.config.text import convert, label, read_tables
from attitude_daemon.model.settings import Mounting, SolverSettings
from drivers.errors import InputError
from drivers.sources import tcp_address

__all__ = ["CLOSEST_M", "FURTHEST_M", "MOST_ANTENNAS", "Antenna", "Config", "Position", "load_config"]

Position: TypeAlias = tuple[float, float, float]


def _host_name(key: str, text: str) -> str:
    """The message never quotes the text, which may be a URL with a password in it."""
    name = text.strip().removeprefix("[").removesuffix("]")
    if not re.fullmatch(r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?|[\da-fA-F.]*:[\da-fA-F.]*:[\w:.%]*", name):
        raise ValueError(f"{key}: expected a bare host name or IP address; the port has a key of its own")
    return name


class Antenna(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    name: Annotated[str, Meta(max_length=64)]
    source: str  #: a serial device, tcp://host:port, or a recorded file or folder
    position: Position | None = None  #: forward, starboard, down in metres; None only before a survey
    protocol: Literal["auto", "ubx", "novatel", "oncore", "rtcm", "sbf", "rinex"] = "auto"
    baud: Baud = 115_200
    configure: bool = False
    rate_hz: Annotated[float, Meta(ge=0.1, le=50)] = 5.0  #: what `configure` asks for
    serial_number: str | None = None  #: of the receiver that must be on this source
    input: Annotated[int, Meta(ge=0, le=2)] = 0  #: which antenna of a receiver with several

    def __post_init__(self) -> None:
        for key in ("name", "source"):
            force_setattr(self, key, text := getattr(self, key).strip())
            if not text or re.search(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", text):
                raise ValueError(f"{key}: is empty or holds a control character")
        if self.position is not None and not all(map(math.isfinite, self.position)):
            raise ValueError("position: expected three finite numbers")
        if "://" in self.source or re.fullmatch(r"(?i:tcp):.*|[^/]*:\d+", self.source):
            if "://" in self.source and not self.source.lower().startswith("tcp://"):
                raise ValueError("source: expected a serial device, tcp://host:port or a recorded file")
            try:
                tcp_address(self.source if "://" in self.source else "")
            except ValueError as error:
                raise ValueError(f"source: {error}") from None


class EphemerisSettings(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    files: tuple[Path, ...] = ()


class MqttSettings(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    host: str | None = None  #: None runs the embedded broker
    port: Annotated[int, Meta(ge=1, le=65_535)] = 1883
    prefix: Annotated[str, Meta(max_length=200)] = "attitude"
    listen: str = LOOPBACK  #: the embedded broker's address
    username: str | None = None
    password_file: Path | None = None
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        force_setattr(self, "prefix", self.prefix.strip().rstrip("/"))
        if not re.fullmatch(r"[^$+#][^+#]*", self.prefix) or not self.prefix.isprintable():
            raise ValueError("prefix: expected a topic such as attitude or fleet/pilot-7, without +, # or a leading $")
        for key in ("host", "listen"):
            if getattr(self, key) is not None:
                force_setattr(self, key, _host_name(key, getattr(self, key)))
        if self.username is not None and not (self.username.isprintable() and 0 < len(self.username) < 1000):
            raise ValueError("username: is empty, too long or holds a control character")
        if self.host is not None and self.listen != LOOPBACK:
            raise ValueError("listen: is for the embedded broker, which runs only without host")
        for key, needed in (
            *(("username", "host"), ("tls", "host"), ("password_file", "username")),
            *(("ca_file", "tls"), ("cert_file", "tls"), ("key_file", "cert_file")),
        ):
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"{key}: needs {needed} to be set as well")


class RecordSettings(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    directory: Path
    max_total_mb: Annotated[float, Meta(ge=0.01, le=1e9)] = 2000.0
    file_minutes: Annotated[float, Meta(ge=0.001, le=1440)] = 60.0


class StateSettings(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    directory: Path


class Config(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """A checked config. Its paths are absolute, but for `path`, which is as the user gave it."""

    path: Path
    antennas: tuple[Antenna, ...] = field(default=(), name="antenna")
    ephemeris: EphemerisSettings = EphemerisSettings()
    solver: SolverSettings = SolverSettings()
    mounting: Mounting = Mounting()
    mqtt: MqttSettings = MqttSettings()
    record: RecordSettings | None = None
    state: StateSettings
    outputs: tuple[OutputSettings, ...] = field(default=(), name="output")
    aids: tuple[AidSettings, ...] = field(default=(), name="aid")

    @property
    def names(self) -> list[str]:
        return [antenna.name for antenna in self.antennas]

    @property
    def positions_m(self) -> list[Position]:
        for index, antenna in enumerate(self.antennas):
            if antenna.position is None:
                raise self.fault(index, "position", "missing; give [forward, starboard, down] or run attitude survey")
        return [antenna.position for antenna in self.antennas if antenna.position is not None]

    @property
    def sources(self) -> dict[str, list[int]]:
        """The indices of the antennas on each source."""
        sources: dict[str, list[int]] = {}
        for index, antenna in enumerate(self.antennas):
            sources.setdefault(antenna.source, []).append(index)
        return sources

    def fault(self, antenna: int, key: str, cause: str) -> InputError:
        return InputError(f"{self.path}: {label('antenna', antenna, self.antennas[antenna].name)}: {key}: {cause}")


def load_config(path: Path | str, need_positions: bool = True, need_files: bool = True) -> Config:
    """Read and check a config. Raises InputError.

    Without `need_positions`, positions may be absent or coincide, as before a survey.
    Without `need_files`, the recordings and navigation files that it names need not exist.
    """
    path = Path(path)
    folder = Path(os.path.abspath(path)).parent
    tables = read_tables(path)
    _fill_in(tables, path, folder)
    config = convert(path, tables, Config, lambda text: Path(_resolved(folder, text)))
    config = replace(
        config,
        path=path,
        antennas=tuple(replace(one, source=_resolved(folder, one.source)) for one in config.antennas),
        outputs=tuple(replace(one, target=_resolved(folder, one.target)) for one in config.outputs),
        aids=tuple(replace(one, source=_resolved(folder, one.source)) for one in config.aids),
    )
    check(config, need_positions, need_files)
    return config


def _resolved(folder: Path, text: str) -> str:
    text = text.strip()
    return text if "://" in text or not text else str(folder / os.path.expanduser(text))


def _fill_in(tables: dict[str, Any], path: Path, folder: Path) -> None:
    """The defaults that depend on other keys. Whatever has a wrong type is left for `convert` to refuse."""
    if "path" in tables:
        raise InputError(f"{path}: path: unknown key")
    tables["path"] = "."
    if isinstance(state := tables.setdefault("state", {}), dict):
        state.setdefault("directory", _default_state_directory(folder / path.name))
    if isinstance(mqtt := tables.get("mqtt"), dict):
        mqtt.setdefault("tls", "ca_file" in mqtt or "cert_file" in mqtt)
        mqtt.setdefault("port", 8883 if mqtt["tls"] is True else 1883)
    sources: list[str] = []
    for antenna in tables["antenna"][:MOST_ANTENNAS] if isinstance(tables.get("antenna"), list) else ():
        if isinstance(antenna, dict) and isinstance(antenna.get("source"), str):
            source = _resolved(folder, antenna["source"])
            if source in sources:
                for key in RECEIVER_KEYS:
                    _share(key, antenna, tables["antenna"], folder)
            antenna.setdefault("input", min(sources.count(source), 2))
            sources.append(source)


def _share(key: str, antenna: dict[str, Any], antennas: list[Any], folder: Path) -> None:
    source = _resolved(folder, antenna["source"])
    fellows = [one for one in antennas if isinstance(one, dict) and _resolved(folder, str(one.get("source"))) == source]
    for value in [one[key] for one in fellows if key in one][:1]:
        for fellow in fellows:
            fellow.setdefault(key, value)


def _default_state_directory(config_path: Path) -> str:
    """Outside systemd each config has its own, so that a simulated sky never meets a real one."""
    if of_service := os.environ.get("STATE_DIRECTORY"):
        return of_service.split(":")[0]
    base = os.environ.get("XDG_STATE_HOME") or "~/.local/state"
    return f"{base}/attitude/{zlib.crc32(os.fsencode(config_path)):08x}"
