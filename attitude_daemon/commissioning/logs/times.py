"""Times as logs write them. Without a zone they are UTC."""

import re
from datetime import UTC, datetime

from drivers import gpstime

DAY_S = 86_400
_UNIX_AT_GPS_EPOCH_S = gpstime.GPS_EPOCH.timestamp()
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):([0-5]\d):([0-6]\d(?:\.\d*)?)Z?")
_PACKED_TIME_OF_DAY = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-6]\d(?:\.\d*)?)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[ T_]+(\d\d?)(:.*?) ?(?:UTC|GMT)?")
_DOTTED_DAY_FIRST = re.compile(r"(\d\d?)\.(\d\d?)\.(\d{4})(.*)")


def from_utc(utc_s: float) -> float:
    """GPS time from UTC that is counted like it."""
    return utc_s + gpstime.leap_seconds(utc_s + gpstime.leap_seconds(utc_s))


def time_of_day_s(text: str) -> float | None:
    """From hh:mm:ss or NMEA's hhmmss."""
    found = _TIME_OF_DAY.fullmatch(text) or _PACKED_TIME_OF_DAY.fullmatch(text)
    return int(found[1]) * 3600 + int(found[2]) * 60 + float(found[3]) if found else None


def calendar_s(text: str, near_s: float | None) -> float:
    """Seconds from 1980-01-06 on the text's own time scale. Raises ValueError."""
    text = text.strip().upper().replace(",", ".")
    if near_s is not None and ":" in text and (day_s := time_of_day_s(text)) is not None:
        return gpstime.nearest(day_s, DAY_S, near_s)
    if re.fullmatch(r"\d{9,10}(\.\d*)?|\d{13}", text):
        return float(text) / (1000 if float(text) > 1e11 else 1) - _UNIX_AT_GPS_EPOCH_S
    if found := _DOTTED_DAY_FIRST.fullmatch(text):
        text = f"{found[3]}-{found[2]}-{found[1]}{found[4]}"
    if found := _YEAR_FIRST.fullmatch(text):
        text = f"{found[1]}-{found[2]:0>2}-{found[3]:0>2}T{found[4]:0>2}{found[5]}"
    elif not re.match(r"\d{8}T", text):
        raise ValueError
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - _UNIX_AT_GPS_EPOCH_S
