"""CSV files as loggers and spreadsheets write them."""

import itertools
import logging
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from attitude_daemon.commissioning.logs.series import ANGLES, STATES, Series, gathered
from attitude_daemon.commissioning.logs.times import calendar_s, from_utc
from drivers import gpstime
from drivers.cells import DELIMITERS, NOTHING, split_cells, to_number
from drivers.errors import InputError

HEADER_WITHIN_LINES = 200

#: Other names of a column, best first, in lower case and without punctuation or a unit.
_ALIASES = {
    "heading_deg": ("heading", "trueheading", "headingtrue", "hdt", "hdg", "gyro", "azimuth", "yaw"),
    "gps_week": ("gpsweek", "week"),
    "gps_tow_s": ("gpstow", "tow", "sow", "gpsseconds"),
    "time_utc": ("timeutc", "utc", "utctime", "timestamp", "datetime", "time", "unixtime", "timegps", "gpstime"),
}
_UNITS = re.compile(r"(?: (?:deg|degrees?|rad|radians?|s|m|t|true))+$")
_TRUE = re.compile(r"\b(t|true|hdt)\b|trueheading|headingtrue")
_MAGNETIC = re.compile(r"\bhdm\b|(?=.*(heading|hdg|gyro|azimuth|yaw)).*(\bm\b|mag)")
#: A number that reads one way with a decimal mark, and another with its thousands marked.
_MAYBE_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_TIME_COLUMNS = ("gps_week", "gps_tow_s", "time_utc", "date")
_LATEST_GPS_S = 7e9
_LIMITS = {"heading_deg": 360, "pitch_deg": 90, "roll_deg": 180, "gps_week": 1e4, "gps_tow_s": gpstime.WEEK_S}

_log = logging.getLogger(__name__)


class NoHeader(InputError):
    """No line names the columns."""


def read_table(
    path: Path,
    lines: Iterator[str],
    wanted: Sequence[str],
    near_gps_s: float | None,
    tell: Callable[[str], None] | None = None,
) -> Series:
    """The columns of these names. Titles above the header, comments and empty rows are passed over."""
    for number, line in enumerate(itertools.islice(lines, HEADER_WITHIN_LINES), 1):
        for delimiter in DELIMITERS:
            layout = _Layout(split_cells(line.lstrip("#% "), delimiter), wanted, near_gps_s)
            if layout.only_magnetic:
                cure = "add the variation and the deviation, in a column named heading_deg"
                raise InputError(
                    f"{path}: {layout.only_magnetic}: a magnetic heading, where a true one is needed; {cure}"
                )
            if layout.is_header:
                series = gathered(path, _rows(path, enumerate(lines, number + 1), delimiter, layout), wanted)
                if not len(series.gps_s):
                    raise InputError(f"{path}: no row with a time follows the header")
                if tell:
                    tell(f"Columns of {path.name} in use: {', '.join(layout.titles_in_use())}")
                return series
    raise NoHeader(f"{path}: no header line names a time (time_utc, or gps_week and gps_tow_s) and heading_deg")


class _Layout:
    """What a header says: where each column is, and in what unit."""

    def __init__(self, titles: list[str], wanted: Sequence[str], near_gps_s: float | None) -> None:
        self.titles, self._wanted, self._near_gps_s = titles, wanted, near_gps_s
        words = [_words(title) for title in titles]
        magnetic = [place for place, text in enumerate(words) if _MAGNETIC.match(text)]
        names = {place: _bare(text) for place, text in enumerate(words) if place not in magnetic}
        self._places: dict[str, int] = {}
        for key in (*_TIME_COLUMNS, *wanted):
            aliases = _ALIASES.get(key, (_bare(_words(key)),))
            ranks = [
                (not _TRUE.search(words[at]), aliases.index(name), at) for at, name in names.items() if name in aliases
            ]
            if ranks:
                self._places[key] = min(ranks)[2]
        self._radians = {key for key in ANGLES if "rad" in self._title(key).lower()}
        self._has_tow = "gps_tow_s" in self._places and ("gps_week" in self._places or near_gps_s is not None)
        has_time = self._has_tow or "time_utc" in self._places
        self.is_header = has_time and any(key in self._places for key in ANGLES)
        #: The title of a magnetic heading that has no true one beside it.
        self.only_magnetic = (
            titles[magnetic[0]].strip() if has_time and magnetic and ANGLES[0] not in self._places else ""
        )

    def titles_in_use(self) -> list[str]:
        unused = ("time_utc", "date") if self._has_tow else ("gps_week", "gps_tow_s")
        return [self._title(key) for key in self._places if key not in unused]

    def read(self, cells: list[str]) -> tuple[float, list[float]]:
        """The row's time, NaN if it has none, and its values. Raises ValueError."""
        if len(cells) <= max(self._places.values()) or any(cell.strip() for cell in cells[len(self.titles) :]):
            raise ValueError(f"{len(cells)} cells, where the header has {len(self.titles)}")
        gps_s = self._gps_s(cells)
        if gps_s > 0 and self._near_gps_s is not None:
            self._near_gps_s = gps_s  # so that a long log of times of day runs on past midnight
        return gps_s, [self._number(cells, key) for key in self._wanted]

    def _title(self, key: str) -> str:
        return self.titles[self._places[key]].strip() if key in self._places else ""

    def _cell(self, cells: list[str], key: str) -> str:
        return cells[self._places[key]].strip() if key in self._places else ""

    def _number(self, cells: list[str], key: str) -> float:
        text = self._cell(cells, key).lower()
        if key == "status" and text in STATES:
            return STATES.index(text)
        if text in NOTHING:
            return math.nan
        if key in ("gps_week", "gps_tow_s") and self._marks_thousands(cells, key):
            text = re.sub("[.,]", "", text)
        try:
            value = to_number(text)
        except ValueError:
            raise ValueError(f"{self._title(key)}: cannot read {text[:40]!r}") from None
        value = math.degrees(value) if key in self._radians else value
        if not abs(value) <= _LIMITS.get(key, 1e9) + 1e-3:
            raise ValueError(f"{self._title(key)}: {text[:40]} is out of range")
        if key == "gps_week" and (value < 1 or not value.is_integer()):
            raise ValueError(f"{self._title(key)}: {text[:40]} is not a GPS week")
        return value

    def _marks_thousands(self, cells: list[str], key: str) -> bool:
        """A week has no decimals. For the seconds, the rest of the row shows what the mark is."""
        if not (found := _MAYBE_GROUPED.fullmatch(self._cell(cells, key))):
            return False
        mark, angles = found[1], "".join(self._cell(cells, name) for name in ANGLES)
        week = _MAYBE_GROUPED.fullmatch(self._cell(cells, "gps_week"))
        return week[1] == mark if week else mark not in angles and bool(re.search("[.,]", angles))

    def _gps_s(self, cells: list[str]) -> float:
        if self._has_tow and not math.isnan(tow_s := self._number(cells, "gps_tow_s")):
            if "gps_week" in self._places:
                return self._number(cells, "gps_week") * gpstime.WEEK_S + tow_s
            return gpstime.nearest(tow_s, gpstime.WEEK_S, self._near_gps_s or 0.0)
        text, date, title = self._cell(cells, "time_utc"), self._cell(cells, "date"), self._title("time_utc")
        if text.lower() in NOTHING:
            return math.nan
        text = f"{date} {text}" if date and re.match(r"\d\d?:", text) else text
        try:
            seconds = calendar_s(text, self._near_gps_s)
        except (ValueError, OverflowError):
            seconds = math.nan
        if not 0 < seconds < _LATEST_GPS_S:
            raise ValueError(f"{title}: cannot read {text[:40]!r}; write it like 2025-06-30T12:00:00.0Z")
        return seconds if "gps" in title.lower() else from_utc(seconds)


def _rows(
    path: Path, lines: Iterator[tuple[int, str]], delimiter: str, layout: _Layout
) -> Iterator[tuple[float, list[float]]]:
    """A few bad rows, such as a cut last one, are left out with a warning. Many mean that the file is misread."""
    good = bad = 0
    first_fault = ""
    for number, line in lines:
        cells = split_cells(line, delimiter)
        if line.startswith(("#", "%")) or cells == layout.titles or not any(cell.strip() for cell in cells):
            continue
        try:
            row = layout.read(cells)
        except ValueError as error:
            bad, first_fault = bad + 1, first_fault or f"{path}: line {number}: {error}"
            if bad > 100 + good:
                break
            continue
        good += 1
        if not math.isnan(row[0]):
            yield row
    if bad > min(2, good) + good / 50:
        raise InputError(first_fault)
    if bad:
        _log.warning("%s; rows left out: %d", ascii(first_fault)[1:-1], bad)


def _words(title: str) -> str:
    """In lower case, with single blanks: `HeadingM` and `Heading [\u00b0M]` are both `heading m`."""
    text = unicodedata.normalize("NFKC", title[:100].replace("\u00ba", " "))  # typed for a degree sign
    return " ".join(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", text).lower()))


def _bare(words: str) -> str:
    return _UNITS.sub("", words).replace(" ", "")
