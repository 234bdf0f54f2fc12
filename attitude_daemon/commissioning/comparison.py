"""A reference's angles at the times of a solution."""

import numpy as np

from attitude_daemon.commissioning.logs import ANGLES, Series
from attitude_daemon.commissioning.rotations import signed
from attitude_daemon.core.maths.arrays import Floats
from drivers import gpstime

_SAME_TIME_S = 0.006
#: No angle is interpolated over a gap of more than this many of its usual intervals.
_GAP_INTERVALS = 2.5


class Reference:
    """Each angle has its own times, since sentences bring them one by one."""

    def __init__(self, series: Series) -> None:
        self._tracks: dict[int, tuple[Floats, Floats, float]] = {}
        for axis, name in enumerate(ANGLES):
            known = np.isfinite(series.columns[name])
            gps_s, firsts = np.unique(series.gps_s[known], return_index=True)
            if len(gps_s) > 1:
                angles_deg = np.unwrap(series.columns[name][known][firsts], period=360)
                self._tracks[axis] = gps_s, angles_deg, _GAP_INTERVALS * float(np.median(np.diff(gps_s)))

    def at(self, gps_s: Floats) -> Floats:
        """(times, 3): heading, pitch and roll, NaN where the reference does not tell."""
        found = np.full((len(gps_s), 3), np.nan)
        for axis, (times_s, angles_deg, longest_gap_s) in self._tracks.items():
            after = np.clip(np.searchsorted(times_s, gps_s), 1, len(times_s) - 1)
            since_s, until_s = gps_s - times_s[after - 1], times_s[after] - gps_s
            between = (since_s >= 0) & (until_s >= 0) & (since_s + until_s <= longest_gap_s)
            known = between | (np.minimum(np.abs(since_s), np.abs(until_s)) < _SAME_TIME_S)
            found[known, axis] = signed(np.interp(gps_s[known], times_s, angles_deg))
        return found


def no_overlap(reference: Series, solution: Series) -> str:
    return f"shares too little time with the fixed solution: it runs {span(reference)}, the solution {span(solution)}"


def span(series: Series) -> str:
    first, last = (gpstime.calendar(gps_s - gpstime.leap_seconds(gps_s)) for gps_s in series.gps_s[[0, -1]])
    return f"from {first:%Y-%m-%d %H:%M:%S} to {last:{'%H:%M:%S' if last.date() == first.date() else '%F %T'}} UTC"
