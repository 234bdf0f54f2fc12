"""Navigation records of RINEX 2, 3 and 4."""

import math
from datetime import datetime

from drivers import gpstime
from drivers.records import Ephemeris, GlonassEphemeris, KeplerEphemeris
from drivers.rinex.header import Header
from drivers.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS, SATELLITES_PER_SYSTEM, SYSTEM_LETTERS, satellite_number

#: The first twenty numbers of a Keplerian record; the toe among them counts from the start of the system's week.
KEPLER_FIELDS = (
    *("af0_s", "af1", "af2_per_s"),
    *("issue", "crs_m", "mean_motion_offset_rad_s", "mean_anomaly_rad"),
    *("cuc_rad", "eccentricity", "cus_rad", "sqrt_a"),
    *("toe_gps_s", "cic_rad", "node_rad", "cis_rad"),
    *("inclination_rad", "crc_m", "perigee_rad", "node_rate_rad_s"),
    "inclination_rate_rad_s",
)
#: The file types that hold navigation data, with the system that each means in RINEX 2.
SYSTEM_OF_KIND = {"N": "G", "G": "R", "H": "S", "L": "E", "E": "E", "J": "J", "C": "C"}

_WIDTH = 19
_KEPLER_LINES = 8
_LEGACY_MESSAGES = ("LNAV", "INAV", "FNAV", "D1", "D2", "FDMA")


class NavigationReader:
    """Reads the body of one navigation file. A record ends where the next begins, so a lost line shows."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._indent = 4 if header.version >= 3 else 3
        self._lines: list[str] = []
        self._wanted = True

    def read(self, line: str) -> Ephemeris | None:
        """Take a line, in upper case and not blank. Raises ValueError when it ends a bad record."""
        if line.startswith("   "):
            if self._wanted and len(self._lines) <= _KEPLER_LINES:
                self._lines.append(line)
            return None
        try:
            return self.finish()
        finally:
            if line.startswith(">"):
                words = line[1:].split()
                self._wanted = len(words) > 2 and words[0] == "EPH" and words[2] in _LEGACY_MESSAGES
            elif self._wanted:
                self._lines = [line]

    def finish(self) -> Ephemeris | None:
        """The record that is held, if it is of a kind that we use."""
        lines, self._lines = self._lines, []
        if not lines:
            return None
        name = lines[0][: self._indent - 1]
        letter = name[0] if self._indent == 4 else SYSTEM_OF_KIND[self._header.kind]
        system, prn = SYSTEM_LETTERS.index(letter), int(name[-2:])
        if letter == "S" or not 0 < prn < SATELLITES_PER_SYSTEM:
            return None
        time_s = _time_s(lines[0][self._indent - 1 : self._indent + _WIDTH])
        satellite = satellite_number(system, prn)
        if system == GLONASS and len(lines) in (4, 5):
            return _glonass(satellite, time_s + self._header.leap_seconds_at(time_s), self._numbers(lines[:4]))
        if system != GLONASS and len(lines) == _KEPLER_LINES:
            if len(lines[-1]) < self._indent + 2 * _WIDTH:
                lines[-1] = ""  # a cut here spoils nothing that an orbit needs
            return _kepler(satellite, time_s, self._numbers(lines))
        raise ValueError("a line too few or too many")

    def _numbers(self, lines: list[str]) -> list[float]:
        """Four a line after the date, NaN where blank."""
        end = self._indent + 4 * _WIDTH
        if any(0 < len(line) < end and (len(line) - self._indent) % _WIDTH for line in lines):
            raise ValueError("a cut number")
        text = "".join([line[self._indent : end].ljust(4 * _WIDTH) for line in lines]).replace("D", "E")
        fields = [text[at : at + _WIDTH] for at in range(_WIDTH, len(text), _WIDTH)]
        numbers = [math.nan if field.isspace() else float(field) for field in fields]
        if math.inf in numbers or -math.inf in numbers:
            raise ValueError("not a number")
        return numbers


def _time_s(text: str) -> float:
    *whole, second = text.split()
    year, month, day, hour, minute = map(int, whole)
    if year < 100:
        year += 1900 if year >= 80 else 2000
    if not (0 <= float(second) <= 60 and 1980 <= year < 2200 and max(month, day, hour, minute) < 60):
        raise ValueError("not a date")
    return gpstime.gps_seconds(datetime(year, month, day, hour, minute)) + float(second)


def _kepler(satellite: int, toc_s: float, numbers: list[float]) -> KeplerEphemeris:
    orbit = dict(zip(KEPLER_FIELDS, numbers, strict=False))
    if math.isnan(sum(orbit.values()) + numbers[24]) or not 0 <= orbit["toe_gps_s"] <= gpstime.WEEK_S:
        raise ValueError("a blank in the orbit")
    system = satellite // SATELLITES_PER_SYSTEM
    lag_s = gpstime.BEIDOU_LAG_S if system == BEIDOU else 0
    # Writers disagree on which week the record's week number is; the clock's date leaves no doubt.
    orbit["toe_gps_s"] = gpstime.nearest(orbit["toe_gps_s"], gpstime.WEEK_S, toc_s) + lag_s
    sources, _, _, accuracy_m, health, delay_s, last, _, age = (0.0 if math.isnan(n) else n for n in numbers[20:29])
    issue = int(orbit.pop("issue"))
    return KeplerEphemeris(
        satellite=satellite,
        toc_gps_s=toc_s + lag_s,
        group_delay_s=delay_s,
        second_group_delay_s=last if system in (GALILEO, BEIDOU) else 0.0,
        issue=issue,
        clock_issue=int({GPS: last, QZSS: last, BEIDOU: age}.get(system, issue)),
        health=int(health),
        accuracy_m=accuracy_m,
        data_sources=int(sources) if system == GALILEO else 0,
        **orbit,
    )


def _glonass(satellite: int, toe_gps_s: float, numbers: list[float]) -> GlonassEphemeris:
    if math.isnan(sum(numbers[:2] + numbers[3:14])):
        raise ValueError("a blank in the orbit")
    channel = int(numbers[10]) - (256 if numbers[10] > 128 else 0)  # some writers print it as an unsigned byte
    if not -7 <= channel <= 13:
        raise ValueError("not a frequency channel")
    position_m, velocity_m_s, acceleration_m_s2 = (
        (numbers[at] * 1000, numbers[at + 4] * 1000, numbers[at + 8] * 1000) for at in (3, 4, 5)
    )
    return GlonassEphemeris(
        satellite=satellite,
        toe_gps_s=toe_gps_s,
        channel=channel,
        position_m=position_m,
        velocity_m_s=velocity_m_s,
        acceleration_m_s2=acceleration_m_s2,
        clock_bias_s=numbers[0],
        clock_rate=numbers[1],
        health=int(numbers[6]),
        age_days=0 if math.isnan(numbers[14]) else int(numbers[14]),
    )
