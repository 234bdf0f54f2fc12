"""The week of an RTCM stream, whose measurements carry only the time of week."""

import statistics
from collections import deque

from drivers.gpstime import WEEK_S
from drivers.navbits.gps import TOE_REACH_S

_DATING_EPHEMERIDES = 9
#: So long measurements wait for an ephemeris whose week is beyond doubt, when there are others.
_PATIENCE_S = 15


class StreamDate:
    """From the stream's ephemerides, or else a hint, and then carried on by its epochs.

    Around Saturday midnight an ephemeris states either the week of its toe or the week in which it was sent, so it
    fits two dates. Such a one neither gives nor changes the week while anything better can.
    """

    def __init__(self) -> None:
        self.gps_s: float | None = None
        self._hint_gps_s: float | None = None
        self._toes_gps_s: deque[float] = deque(maxlen=_DATING_EPHEMERIDES)
        self._doubtful_toe_gps_s: float | None = None  # the latest of them
        self._first_tow_s: float | None = None
        self._tow_s: float | None = None

    def take_hint(self, gps_s: float | None) -> None:
        if gps_s != self._hint_gps_s and not self._toes_gps_s:
            self.gps_s = self._hint_gps_s = gps_s

    def take_time_of_week(self, tow_s: float) -> None:
        self._tow_s = tow_s
        self._first_tow_s = tow_s if self._first_tow_s is None else self._first_tow_s
        if self.gps_s is None and (tow_s - self._first_tow_s) % WEEK_S >= _PATIENCE_S:
            self.guess()

    def take_toe(self, toe_gps_s: float, states_its_day: bool = False) -> None:
        if states_its_day or not self._is_doubtful(toe_gps_s % WEEK_S):
            self._vote(toe_gps_s)
        elif self.gps_s is None:
            self._doubtful_toe_gps_s = max(toe_gps_s, self._doubtful_toe_gps_s or 0.0)
        elif abs(toe_gps_s - self.gps_s) > 1.5 * WEEK_S:
            self._vote(toe_gps_s)

    def guess(self) -> None:
        """Takes a doubtful week for the week of sending, which is what the satellites broadcast."""
        toe_gps_s, tow_s = self._doubtful_toe_gps_s, self._tow_s
        if self.gps_s is not None or toe_gps_s is None:
            return
        if tow_s is None or TOE_REACH_S < tow_s < WEEK_S - TOE_REACH_S:
            self.gps_s = toe_gps_s
        else:
            self.gps_s = toe_gps_s // WEEK_S * WEEK_S + tow_s

    def _is_doubtful(self, toe_s: float) -> bool:
        if toe_s < WEEK_S - TOE_REACH_S:
            return toe_s <= TOE_REACH_S
        return self._tow_s is None or self._tow_s < WEEK_S / 2  # before midnight, both weeks are the same

    def _vote(self, toe_gps_s: float) -> None:
        """The median, so that one stale or corrupt ephemeris cannot move the stream to another week."""
        if not self._toes_gps_s and self.gps_s is not None:
            self._toes_gps_s.append(self.gps_s)
        self._toes_gps_s.append(toe_gps_s)
        date_gps_s = self.gps_s or toe_gps_s
        middle = statistics.median_low(self._toes_gps_s), statistics.median_high(self._toes_gps_s)
        voted_gps_s = min(middle, key=lambda gps_s: abs(gps_s - date_gps_s))
        self.gps_s = voted_gps_s if abs(voted_gps_s - date_gps_s) > WEEK_S / 2 else date_gps_s
