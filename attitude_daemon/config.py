"""The config file: its tables, and the checks that span them. `config_text` turns faults into words."""

import itertools
import math
import os
import re
import zlib
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import msgspec
from msgspec import Meta, field
from msgspec.structs import force_setattr, replace

from attitude_daemon.bridge_config import LOOPBACK, AidSettings, Baud, OutputSettings
from attitude_daemon.config_text import convert, label, parse
from attitude_daemon.core.settings import Mounting, SolverSettings
from drivers.errors import InputError
from drivers.signals import CARRIER_HZ, QZSS, SYSTEM_LETTERS
from drivers.sources import source_kind, tcp_address
from drivers.text import read_text

Position: TypeAlias = tuple[float, float, float]

MOST_ANTENNAS = 8
CLOSEST_M = 0.05
FURTHEST_M = 100.0
_LIMIT_BYTES = 1_000_000
#: A missing path with such an ending is a mistyped file. Any other may be a device that is not plugged in yet.
_RECORDING = re.compile(
    r"(?i).*\.(ubx|sbf|rtcm\d?|gps|nov\w*|onc\w*|obs|rnx|crx|\d\d[od]|dat|raw|bin|log|asc|txt|gz|z)"
)
_SIGNALS = [
    f"{letter}{band}"
    for letter, carriers_hz in zip(SYSTEM_LETTERS[: QZSS + 1], CARRIER_HZ.tolist(), strict=False)
    for band, carrier_hz in enumerate(carriers_hz)
    if carrier_hz
]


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
            if not text or not text.isprintable():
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
            raise ValueError("prefix: expected a topic such as attitude or fleet/anna, without +, # or a leading $")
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
    tables = parse(path, read_text(path, _LIMIT_BYTES))
    _fill_in(tables, path, folder)
    config = convert(path, tables, Config, lambda text: Path(_resolved(folder, text)))
    config = replace(
        config,
        path=path,
        antennas=tuple(replace(one, source=_resolved(folder, one.source)) for one in config.antennas),
        outputs=tuple(replace(one, target=_resolved(folder, one.target)) for one in config.outputs),
        aids=tuple(replace(one, source=_resolved(folder, one.source)) for one in config.aids),
    )
    _check_antennas(config)
    if need_positions:
        _check_geometry(config)
    _check_signals(config)
    _check_ports(config)
    if need_files:
        _check_files(config)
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
                for key in _RECEIVER_KEYS:
                    _share(key, antenna, tables["antenna"], folder)
            antenna.setdefault("input", min(sources.count(source), 2))
            sources.append(source)


#: These describe a receiver, so antennas on one source need to state them only once.
_RECEIVER_KEYS = ("protocol", "baud", "configure", "rate_hz", "serial_number")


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


def _check_antennas(config: Config) -> None:
    if not 2 <= len(config.antennas) <= MOST_ANTENNAS:
        cause = f"expected two to eight [[antenna]] tables, found {len(config.antennas)}"
        raise InputError(f"{config.path}: antenna: {cause}")
    for earlier, (index, antenna) in _pairs(config):
        if antenna.name.casefold() == earlier.name.casefold():
            raise config.fault(index, "name", "another antenna has the same name")
        if antenna.source != earlier.source:
            if antenna.serial_number and antenna.serial_number == earlier.serial_number:
                raise config.fault(index, "serial_number", f"{earlier.name} has the same, on another source")
            continue
        if antenna.input == earlier.input:
            raise config.fault(index, "input", f"{earlier.name} already has input {antenna.input} of this source")
        for key in _RECEIVER_KEYS:
            if getattr(antenna, key) != getattr(earlier, key):
                raise config.fault(index, key, f"differs from that of {earlier.name}, which has the same source")


def _pairs(config: Config) -> list[tuple[Antenna, tuple[int, Antenna]]]:
    return [(earlier, later) for (_, earlier), later in itertools.combinations(enumerate(config.antennas), 2)]


def _check_geometry(config: Config) -> None:
    positions_m = config.positions_m
    for first, second in itertools.combinations(range(len(positions_m)), 2):
        length_m, other = math.dist(positions_m[first], positions_m[second]), config.antennas[first].name
        if length_m < CLOSEST_M:
            raise config.fault(second, "position", f"at the same place as {other}; they must be {CLOSEST_M} m apart")
        if length_m > FURTHEST_M:
            cause = f"{length_m:.4g} m from {other}, and the limit is {FURTHEST_M:g} m; is it given in metres?"
            raise config.fault(second, "position", cause)
    upright = config.mounting.pitch_deg == config.mounting.roll_deg == 0
    if upright and all(math.dist(positions_m[0][:2], position_m[:2]) < CLOSEST_M / 2 for position_m in positions_m):
        raise config.fault(
            1, "position", "antennas above one another give no heading; write [forward, starboard, down]"
        )


def _check_signals(config: Config) -> None:
    signals = config.solver.signals
    wrong = [repr(name[:20]) for name in signals or () if name not in _SIGNALS]
    if wrong or signals == ():
        cause = f"{wrong[0]} is unknown" if wrong else "the list is empty"
        raise InputError(f"{config.path}: solver.signals: {cause}; choose from {', '.join(_SIGNALS)}")


def _check_ports(config: Config) -> None:
    """A device, a listening port and an aid's name each have one owner."""
    claims: list[tuple[object, str, str]] = []
    if config.mqtt.host is None:
        claims.append((("tcp", config.mqtt.port), "the embedded MQTT broker", "port"))
    for source, (index, *_) in config.sources.items():
        if source_kind(source) != "tcp":
            claims.append((os.path.realpath(source), label("antenna", index, config.names[index]), "source"))
    for index, output in enumerate(config.outputs):
        kind, host, port = output.address
        if kind != "udp":
            claims.append(((kind, port) if port else os.path.realpath(host), label("output", index), "target"))
    for index, aid in enumerate(config.aids):
        kind, host, port = aid.address
        if kind != "tcp":
            claims.append(((kind, port) if port else os.path.realpath(host), label("aid", index), "source"))
        claims.append((("aid", aid.name), label("aid", index), "name"))
    owners: dict[object, str] = {}
    for claim, owner, key in claims:
        if owners.setdefault(claim, owner) != owner:
            raise InputError(f"{config.path}: {owner}: {key}: already used by {owners[claim]}")


def _check_files(config: Config) -> None:
    recorded = any(os.path.isfile(source) or os.path.isdir(source) for source in config.sources)
    for source, (index, *_) in config.sources.items():
        awaited = os.path.islink(source) or not (recorded or _RECORDING.fullmatch(source))
        if source_kind(source) == "file" and not awaited and not os.path.exists(source):
            raise config.fault(index, "source", f"no such file: {source}")
    for file in config.ephemeris.files:
        if not os.path.exists(file):
            raise InputError(f"{config.path}: ephemeris.files: no such file: {file}")
    for key in ("password_file", "ca_file", "cert_file", "key_file"):
        if (file := getattr(config.mqtt, key)) and not os.path.exists(file):
            # A password typed here by mistake must not reach the log.
            shown = "" if key == "password_file" else f": {file}"
            raise InputError(f"{config.path}: mqtt.{key}: no such file{shown}")
