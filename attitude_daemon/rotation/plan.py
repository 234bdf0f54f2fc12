"""The plan of a run: when the array stood still, and how far it had been turned."""

import itertools
import math
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, field
from msgspec.structs import force_setattr, replace

from attitude_daemon.config.text import convert, label, parse
from attitude_daemon.rotation.peng import AZIMUTH, ELEVATION, turn_factor
from drivers.errors import InputError
from drivers.gpstime import gps_seconds, leap_seconds
from drivers.text import read_text

AXIS_NAMES = {AZIMUTH: "azimuth", ELEVATION: "elevation"}
LONGEST_RUN_S = 3600.0
_MOST_WINDOWS, _LIMIT_BYTES = 16, 100_000
_SMALLEST_TURN_DEG = 1.0
_SMALLEST_FACTOR = 1e-5  # turns of 1 and -1 degrees give half of this
#: For each algorithm, the fewest turns about the azimuth and the elevation axis, in words.
_NEEDS = {
    1: "two different turns about each axis",
    2: "two different turns in azimuth and one in elevation",
    3: "two different turns about one axis, and none about the other",
}


class Window(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """Times are seconds from the first epoch, or UTC. Turns count from the first window, not from the one before."""

    start: Any
    end: Any
    azimuth_deg: Annotated[float, Meta(ge=-720, le=720)] = 0.0
    elevation_deg: Annotated[float, Meta(ge=-720, le=720)] = 0.0

    def __post_init__(self) -> None:
        for key in ("start", "end"):
            force_setattr(self, key, _time(key, getattr(self, key)))
        for key, turn_deg in (("azimuth_deg", self.azimuth_deg), ("elevation_deg", self.elevation_deg)):
            if 0 < abs(math.remainder(turn_deg, 360)) < _SMALLEST_TURN_DEG:
                raise ValueError(f"{key}: a turn under {_SMALLEST_TURN_DEG:g} degree shows nothing; is it in degrees?")
        if all(self.angles):
            raise ValueError("elevation_deg: turn about one axis at a time, with the other back at its start")

    @property
    def angles(self) -> tuple[float, float]:
        """About each axis, less any whole revolutions."""
        azimuth, elevation = (math.remainder(turn_deg, 360) for turn_deg in (self.azimuth_deg, self.elevation_deg))
        return math.radians(azimuth), math.radians(elevation)

    def span_gps_s(self, first_gps_s: float) -> tuple[float, float]:
        return _gps_s(self.start, first_gps_s), _gps_s(self.end, first_gps_s)


class Plan(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    windows: tuple[Window, ...] = field(default=(), name="window")
    algorithm: Literal[1, 2, 3] | None = None  #: None is the first that the turns allow
    turn_error_deg: Annotated[float, Meta(ge=0, le=5)] = 1.0  #: how far a turn may be from what is stated
    antennas: tuple[str, ...] | None = None  #: the baselines run from the first of these; None is all

    def angles(self, axis: int) -> list[float]:
        """The turns about one axis."""
        return [window.angles[axis] for window in self.windows if window.angles[axis]]


def load_plan(path: Path, names: list[str]) -> Plan:
    """A checked plan, with its algorithm and antennas filled in. Raises InputError."""
    tables = parse(path, read_text(path, _LIMIT_BYTES))
    if type(algorithm := tables.get("algorithm", 1)) is not int or algorithm not in _NEEDS:
        raise InputError(f"{path}: algorithm: expected 1, 2 or 3")
    if not isinstance(windows := tables.get("window"), list) or not all(isinstance(one, dict) for one in windows):
        raise InputError(f"{path}: window: expected tables with double brackets: [[window]]")
    plan = convert(path, tables, Plan, Path)
    try:
        _check_times(plan.windows)
        return replace(plan, algorithm=_algorithm(plan), antennas=_antennas(plan, names))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _time(key: str, value: object) -> float | datetime:
    with suppress(ValueError):
        if isinstance(value, str):
            return datetime.fromisoformat(value.strip())
    if isinstance(value, datetime):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 1e9:
        return value
    raise ValueError(f"{key}: expected seconds from the first epoch, or a date and time like 2025-06-01T12:00:00Z")


def _gps_s(time: float | datetime, first_gps_s: float) -> float:
    if not isinstance(time, datetime):
        return first_gps_s + time
    offset = time.utcoffset() or UTC.utcoffset(None)
    utc_s = gps_seconds(time) - offset.total_seconds()
    return utc_s + leap_seconds(utc_s)


def _check_times(windows: tuple[Window, ...]) -> None:
    if not 3 <= len(windows) <= _MOST_WINDOWS:
        raise ValueError(f"window: expected 3 to {_MOST_WINDOWS} [[window]] tables, found {len(windows)}")
    if any(windows[0].angles):
        raise ValueError(f"{label('window', 0)}: the first window is the starting position, and takes no turn")
    last_s = -math.inf
    for index, window in enumerate(windows):
        if len({isinstance(time, datetime) for time in (windows[0].start, window.start, window.end)}) > 1:
            raise ValueError(f"{label('window', index)}: start: give all times in seconds, or all as date and time")
        start_s, end_s = window.span_gps_s(0.0)
        if start_s <= last_s:
            raise ValueError(f"{label('window', index)}: start: must come after the end of the window before")
        if end_s <= start_s:
            raise ValueError(f"{label('window', index)}: end: must come after its start")
        if end_s - windows[0].span_gps_s(0.0)[0] > LONGEST_RUN_S:
            raise ValueError(f"{label('window', index)}: end: a run may last {LONGEST_RUN_S:.0f} s at most")
        last_s = end_s


def _algorithm(plan: Plan) -> Literal[1, 2, 3]:
    azimuths, elevations = plan.angles(AZIMUTH), plan.angles(ELEVATION)
    allowed: dict[Literal[1, 2, 3], bool] = {
        1: _give_an_axis(azimuths) and _give_an_axis(elevations),
        2: _give_an_axis(azimuths) and bool(elevations),
        3: _give_an_axis(azimuths + elevations) and not (azimuths and elevations),
    }
    if plan.algorithm is not None and not allowed[plan.algorithm]:
        raise ValueError(f"algorithm: {plan.algorithm} needs {_NEEDS[plan.algorithm]}")
    if not any(allowed.values()):
        raise ValueError(f"window: these turns cannot give an axis; make {_NEEDS[3]}, or {_NEEDS[2]}")
    possible = [algorithm for algorithm in allowed if allowed[algorithm]]
    return plan.algorithm or possible[0]


def _give_an_axis(angles: list[float]) -> bool:
    return any(abs(turn_factor(*pair)) > _SMALLEST_FACTOR for pair in itertools.combinations(angles, 2))


def _antennas(plan: Plan, names: list[str]) -> tuple[str, ...]:
    known = {name.casefold(): name for name in names}
    chosen = [known.get(name.strip().casefold(), "") for name in (names if plan.antennas is None else plan.antennas)]
    if not all(chosen) or len(set(chosen)) < max(2, len(chosen)):
        raise ValueError(f"antennas: expected two or more of {', '.join(names)}, each once")
    return tuple(chosen)
