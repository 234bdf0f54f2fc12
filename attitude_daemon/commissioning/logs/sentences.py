"""NMEA logs. HDT, THS and XDR tell no time, so they take the logger's stamp or their place between timed sentences."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path

from attitude_daemon.commissioning.logs.series import ANGLES, Series, gathered
from attitude_daemon.commissioning.logs.times import DAY_S, calendar_s, from_utc, time_of_day_s
from attitude_daemon.service.bridge.aid_sentences import Sentence, Splitter, read_angles
from drivers import gpstime
from drivers.errors import InputError

#: These have the time of day as their first field.
_TIMED = ("ZDA", "RMC", "GGA", "GNS", "PASHR")
_STAMP = re.compile(
    r"\d{4}[-/]\d\d[-/]\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:?\d\d)?"
    r"|\d\d:\d\d:\d\d(\.\d+)?|\b\d{13}\b|\b\d{10}(\.\d+)?\b"
)
_LONGEST_GAP_S = 2.5
_MOST_WAITING = 1000

Row = tuple[float, list[float]]


def read_sentences(path: Path, lines: Iterator[str], near_gps_s: float) -> Series:
    clock = _Clock(near_gps_s)
    series = gathered(path, (row for line in lines for row in clock.read(line)), ANGLES)
    if clock.heard_angles and not len(series.gps_s):
        raise InputError(f"{path}: the angles have no time; log ZDA, RMC or GGA with them, or stamp each line")
    return series


class _Clock:
    def __init__(self, near_gps_s: float) -> None:
        self.heard_angles = False
        self._near_s, self._timed_s = near_gps_s, math.nan
        #: By sentence and the angles that it gives, those since the time last moved on.
        self._waiting: dict[tuple[str, ...], list[list[float]]] = {}

    def read(self, line: str) -> Iterator[Row]:
        for sentence in Splitter().feed(line.encode(errors="replace")):
            try:
                angles = read_angles(sentence)
            except ValueError:
                continue
            values, own_s = [angles.get(name, math.nan) for name in ANGLES], self._own_time_s(sentence)
            if own_s is not None and own_s != self._timed_s:
                yield from self._release(own_s)
            if not angles.keys() & ANGLES:
                continue
            self.heard_angles = True
            if (utc_s := own_s or self._stamp_s(line.partition("$")[0])) is not None:
                yield from_utc(utc_s), values
            elif len(waiting := self._waiting.setdefault((sentence.name, *angles), [])) < _MOST_WAITING:
                waiting.append(values)

    def _release(self, utc_s: float) -> Iterator[Row]:
        """Spreads each kind of sentence evenly, from the time before it up to this one."""
        start_s, waiting = self._timed_s, self._waiting
        self._timed_s, self._waiting = utc_s, {}
        for rows in waiting.values() if 0 < utc_s - start_s < _LONGEST_GAP_S else ():
            for index, values in enumerate(rows):
                yield from_utc(start_s + (utc_s - start_s) * index / len(rows)), values

    def _own_time_s(self, sentence: Sentence) -> float | None:
        fields = sentence.text[:-3].decode().split(",")
        if sentence.name not in _TIMED or len(fields) < 2 or (day_s := time_of_day_s(fields[1])) is None:
            return None
        with contextlib.suppress(ValueError, IndexError):
            if sentence.name == "ZDA":
                self._near_s = calendar_s(f"{fields[2]}.{fields[3]}.{fields[4]} 00:00", None) + day_s
            elif sentence.name == "RMC":
                self._near_s = calendar_s(f"20{fields[9][4:]}{fields[9][2:4]}{fields[9][:2]}T0000", None) + day_s
        self._near_s = gpstime.nearest(day_s, DAY_S, self._near_s)
        return self._near_s

    def _stamp_s(self, prefix: str) -> float | None:
        if found := _STAMP.search(prefix[:200]):
            with contextlib.suppress(ValueError):
                self._near_s = calendar_s(found[0], self._near_s)
                return self._near_s
        return None
