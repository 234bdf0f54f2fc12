"""What a header says, line by line, whether it opens the file or follows an event record."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field

from drivers import gpstime
from drivers.signals import SYSTEM_LETTERS

VERSION_LABEL = "RINEX VERSION / TYPE"
END_LABEL = "END OF HEADER"

_VERSION = re.compile(r"(?<![\d.])([234](?:\.\d*)?) +([A-Z])(.*)")
_SATELLITE = re.compile(r"([A-Z ])([ \d]\d)")
_TIME_SYSTEM_OF_FILE = {"R": "GLO", "C": "BDT"}


@dataclass(slots=True)
class _TypeList:
    """Observation types, which may run over several lines."""

    count: int
    first_line: list[str]
    further: list[str] = field(default_factory=list)

    def known(self) -> list[str]:
        """With a line lost, only the first line's columns are certain."""
        names = self.first_line + self.further
        return (names if len(names) >= self.count else self.first_line)[: self.count]


class Header:
    """One file's header. Lines are given in upper case; a malformed one raises ValueError."""

    def __init__(self, version_line: str) -> None:
        found = _VERSION.search(version_line[-64:])
        if not found:
            raise ValueError("the first RINEX line names none of the supported versions, 2 to 4")
        self.version, self.kind = float(found[1]), found[2]
        self.system = found[3][19:20].strip() or "G"
        self.time_system = _TIME_SYSTEM_OF_FILE.get(self.system, "GPS")
        self.leap_seconds: int | None = None  #: only when newer than the built-in table, as headers are often wrong
        self.model: str | None = None
        self.serial_number: str | None = None
        self.channels: dict[int, int] = {}  #: by GLONASS slot
        self.squared: dict[str, tuple[bool, bool]] = {}  #: L1 and L2 have half cycles; by satellite, "" for all GPS
        self._types: dict[str, _TypeList] = {}
        self._scales: dict[tuple[str, str], int] = {}
        self._continued_types = ""
        self._continued_scale = ("", 1)

    def read(self, label: str, text: str) -> None:
        if label in _READERS:
            _READERS[label](self, text.ljust(60))

    def types(self, letter: str) -> tuple[int, list[str]]:
        """The number of a system's columns, and the names of the leading ones that are known."""
        listed = self._types.get(letter if self.version >= 3 else "")
        return (listed.count, listed.known()) if listed else (0, [])

    def scale(self, letter: str, name: str) -> int:
        letter = letter if self.version >= 3 else ""
        return self._scales.get((letter, name)) or self._scales.get((letter, ""), 1)

    def leap_seconds_at(self, utc_s: float) -> int:
        """What to add to a UTC date, counted like `gps_s`, to get GPS time."""
        return self.leap_seconds or gpstime.leap_seconds(utc_s + gpstime.leap_seconds(utc_s) + 1)

    def _read_types(self, text: str) -> None:
        names = text[6:].split()
        if text[:6].strip():
            self._continued_types = "?"
            letter, count = (text[0], int(text[1:6])) if self.version >= 3 else ("", int(text[:6]))
            if count < 0 or letter not in SYSTEM_LETTERS:
                return
            self._types[letter] = _TypeList(count, names)
            self._continued_types = letter
        elif (listed := self._types.get(self._continued_types)) and len(listed.further) < min(listed.count, 999):
            listed.further += names

    def _read_scale(self, text: str) -> None:
        is_new = self.version >= 3
        names = text[10 if is_new else 12 :].split()
        if text[:6].strip():
            self._continued_scale = (text[0], int(text[1:6])) if is_new else ("", int(text[:6]))
            names = names or [""]
        letter, factor = self._continued_scale
        if factor not in (1, 10, 100, 1000):
            raise ValueError("not a scale factor")
        if names == [""]:
            self._scales = {key: value for key, value in self._scales.items() if key[0] != letter}
        if len(self._scales) < 2000:
            self._scales.update({(letter, name): factor for name in names})

    def _read_channels(self, text: str) -> None:
        for slot, channel in re.findall(r"R([ \d]\d) +([-+]?\d+)", text):
            if -7 <= int(channel) <= 13:
                self.channels[int(slot)] = int(channel)

    def _read_wavelength_factors(self, text: str) -> None:
        squared = (text[:6].strip() == "2", text[6:12].strip() == "2")
        names = [f"G{int(match[2]):02d}" for at in range(21, 60, 6) if (match := _SATELLITE.match(text, at))]
        if not names:
            self.squared.clear()
        self.squared.update(dict.fromkeys(names or [""], squared))

    def _read_first_time(self, text: str) -> None:
        self.time_system = text[43:].strip() or self.time_system

    def _read_leap_seconds(self, text: str) -> None:
        if "BD" not in text and 0 < int(text[:6]) - gpstime.leap_seconds(math.inf) <= 10:
            self.leap_seconds = int(text[:6])

    def _read_receiver(self, text: str) -> None:
        self.serial_number, self.model = (printable(text[at : at + 20].strip()) or None for at in (0, 20))


def printable(text: str) -> str:
    """Only what a RINEX file may hold."""
    return re.sub(r"[^ -~]", "?", text)


_COLUMN_READERS: dict[str, Callable[[Header, str], None]] = {
    "SYS / # / OBS TYPES": Header._read_types,
    "# / TYPES OF OBSERV": Header._read_types,
    "SYS / SCALE FACTOR": Header._read_scale,
    "OBS SCALE FACTOR": Header._read_scale,
    "GLONASS SLOT / FRQ #": Header._read_channels,
    "WAVELENGTH FACT L1/2": Header._read_wavelength_factors,
}
_READERS = _COLUMN_READERS | {
    "TIME OF FIRST OBS": Header._read_first_time,
    "LEAP SECONDS": Header._read_leap_seconds,
    "REC # / TYPE / VERS": Header._read_receiver,
}
#: The labels that change how observation lines are read.
COLUMN_LABELS = frozenset(_COLUMN_READERS)
_LABELS = (*_READERS, VERSION_LABEL, END_LABEL, "COMMENT")


def split_label(line: str) -> tuple[str, str]:
    """A line's label and content. The label is found at the end, since editors and code pages move its column."""
    if line.endswith(_LABELS):
        label = next(label for label in _LABELS if line.endswith(label))
        return label, line.removesuffix(label)
    for label in _LABELS:
        if line.startswith(label, 60):
            return label, line[:60]
    return "", line
