"""GPS time. A lone `gps_s` counts seconds from 1980-01-06 and resolves a quarter of a microsecond."""

from datetime import UTC, datetime, timedelta

WEEK_S = 604_800
GPS_EPOCH = datetime(1980, 1, 6, tzinfo=UTC)
#: BeiDou time is this far behind GPS time, and its week 0 is this GPS week.
BEIDOU_LAG_S = 14
BEIDOU_FIRST_WEEK = 1356

_LEAP_MONTHS = (
    *((1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7)),
    *((1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1)),
)


def gps_seconds(calendar: datetime) -> float:
    """Seconds from the GPS epoch to a calendar date that is itself in GPS time."""
    return (calendar.replace(tzinfo=UTC) - GPS_EPOCH).total_seconds()


_LEAPS_GPS_S = [gps_seconds(datetime(year, month, 1)) + count for count, (year, month) in enumerate(_LEAP_MONTHS, 1)]


def leap_seconds(gps_s: float) -> int:
    """GPS time minus UTC, from the built-in table. A receiver's own value is to be preferred."""
    if gps_s >= _LEAPS_GPS_S[-1]:
        return len(_LEAPS_GPS_S)
    return sum(gps_s >= leap for leap in _LEAPS_GPS_S)


def calendar(gps_s: float) -> datetime:
    """The date and time of day in GPS time; subtract the leap seconds first to get UTC."""
    return GPS_EPOCH + timedelta(seconds=gps_s)


def nearest(value: float, period: float, near: float) -> float:
    """`value` plus the whole number of periods that brings it closest to `near`: undoes any roll-over."""
    return value + round((near - value) / period) * period
