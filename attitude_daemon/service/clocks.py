"""What the computer's clocks tell beyond `time.monotonic`."""

import time

from drivers.gpstime import GPS_EPOCH, leap_seconds

#: Less may be the usual delay of a receiver and its line; more is surely a wrong date, or a recording played back.
_SUSPECT_DELAYS_S = (2.0, 600.0)


def skew_s() -> float:
    """What `time.monotonic` has missed: it stops in a suspend, and an NTP client slews it, by up to 8 %."""
    if not hasattr(time, "CLOCK_BOOTTIME"):
        return 0.0
    # Read first, so that being interrupted here can only make data look older.
    monotonic_s = time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.clock_gettime(time.CLOCK_BOOTTIME) + time.clock_gettime(time.CLOCK_MONOTONIC_RAW) - 2 * monotonic_s


def date_warning(gps_s: float) -> str | None:
    """The date is the only witness of a delay that was there from the start, but too often wrong to be obeyed."""
    behind_s = time.time() - (GPS_EPOCH.timestamp() + gps_s - leap_seconds(gps_s))
    if not _SUSPECT_DELAYS_S[0] < behind_s < _SUSPECT_DELAYS_S[1]:
        return None
    return (
        f"the receivers' time is {behind_s:.0f} s behind this computer's: if the computer's is right, the links delay "
        "all data and the heading is that old; else set the computer's clock"
    )
