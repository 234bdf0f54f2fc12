"""Navigation files."""

import math
from collections import defaultdict, deque
from pathlib import Path
from typing import Self

from drivers import gpstime
from drivers.records import Ephemeris, GlonassEphemeris, KeplerEphemeris
from drivers.rinex.header import END_LABEL
from drivers.rinex.navigation import KEPLER_FIELDS
from drivers.rinex.write.header import header_line, opening_lines
from drivers.signals import BEIDOU, GALILEO, NAVIC, SATELLITES_PER_SYSTEM, satellite_name

_UNKNOWN_TRANSMISSION_TIME = 0.9999e9
_GALILEO_INAV = 0x201
_REMEMBERED_PER_SATELLITE = 8


class NavigationWriter:
    """Writes each ephemeris once, however often a stream repeats it, and again when its health returns.

    Use it in a `with` block.
    """

    def __init__(self, path: Path | str) -> None:
        self.count = 0  #: ephemerides written
        self._recent: dict[int, deque[str]] = defaultdict(lambda: deque(maxlen=_REMEMBERED_PER_SATELLITE))
        self._health: dict[tuple[int, int], int] = {}  # by satellite and Galileo's message, as last written
        self._file = open(path, "w", encoding="ascii", newline="\n")  # noqa: SIM115
        self._file.write(opening_lines("N: GNSS NAV DATA") + header_line("", END_LABEL))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def write(self, ephemeris: Ephemeris) -> None:
        """An ephemeris with a number that the format cannot hold is left out: it describes no orbit."""
        time_s, numbers = _glonass(ephemeris) if isinstance(ephemeris, GlonassEphemeris) else _kepler(ephemeris)
        if not all(abs(number) < 1e99 for number in numbers):
            return
        fields = [f"{gpstime.calendar(round(time_s)):%Y %m %d %H %M %S}"]
        fields += [f"{number if abs(number) > 1e-99 else 0:19.12E}" for number in numbers]
        lines = ["".join(fields[at : at + 4]) for at in range(0, len(fields), 4)]
        record = f"{satellite_name(ephemeris.satellite)} " + "\n    ".join(lines) + "\n"
        sender = ephemeris.satellite, getattr(ephemeris, "data_sources", 0)
        if record not in (recent := self._recent[ephemeris.satellite]) or ephemeris.health != self._health.get(sender):
            self._health[sender] = ephemeris.health
            recent.append(record)
            self._file.write(record)
            self.count += 1


def _kepler(ephemeris: KeplerEphemeris) -> tuple[float, list[float]]:
    """The record's date, in the system's own time, and its numbers."""
    system = ephemeris.satellite // SATELLITES_PER_SYSTEM
    lag_s, first_week = (gpstime.BEIDOU_LAG_S, gpstime.BEIDOU_FIRST_WEEK) if system == BEIDOU else (0, 0)
    week, toe_s = divmod(ephemeris.toe_gps_s - lag_s, gpstime.WEEK_S)
    orbit = [toe_s if name == "toe_gps_s" else getattr(ephemeris, name) for name in KEPLER_FIELDS]
    sources = (ephemeris.data_sources or _GALILEO_INAV) if system == GALILEO else 0
    second_delay_s = ephemeris.second_group_delay_s
    return ephemeris.toc_gps_s - lag_s, [
        *orbit,
        *(sources, week - first_week, 0),
        *(ephemeris.accuracy_m, ephemeris.health, ephemeris.group_delay_s),
        {GALILEO: second_delay_s, BEIDOU: second_delay_s, NAVIC: 0}.get(system, ephemeris.clock_issue),
        _UNKNOWN_TRANSMISSION_TIME,
        ephemeris.clock_issue if system == BEIDOU else 0,
    ]


def _glonass(ephemeris: GlonassEphemeris) -> tuple[float, list[float]]:
    utc_s = ephemeris.toe_gps_s - gpstime.leap_seconds(ephemeris.toe_gps_s)
    numbers = [ephemeris.clock_bias_s, ephemeris.clock_rate, math.fmod(utc_s, gpstime.WEEK_S)]
    for axis, last in enumerate((ephemeris.health, ephemeris.channel, ephemeris.age_days)):
        state = ephemeris.position_m, ephemeris.velocity_m_s, ephemeris.acceleration_m_s2
        numbers += [*(vector[axis] / 1000 for vector in state), last]
    return utc_s, numbers
