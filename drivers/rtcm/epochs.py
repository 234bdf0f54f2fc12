"""Gathering the messages of one epoch, which come system by system, each on its own time scale."""

from drivers.gpstime import BEIDOU_LAG_S, WEEK_S, leap_seconds, nearest
from drivers.navbits.glonass import DAY_S, MOSCOW_S
from drivers.rtcm.msm import Message
from drivers.signals import BEIDOU, GLONASS

_WEEK_MS, _DAY_MS = 1000 * WEEK_S, 1000 * DAY_S
_UNKNOWN_WEEKDAY = 7
_MOST_MESSAGES = 64
#: Epochs in a row whose last message says that more follow, before that is taken for the sender's habit.
_STRIKES = 3


class EpochGatherer:
    """An epoch ends with the message that says so, or else when the time changes.

    Streams that were filtered or merged on the way say so never, or too early. Then the gatherer learns which
    messages make an epoch.
    """

    def __init__(self) -> None:
        self.leap_seconds: int | None = None  #: as the stream has stated or shown it
        self._beidou_lag_ms = 1000 * BEIDOU_LAG_S
        self._key = (-1, -1)  # GPS milliseconds and station of the latest epoch
        self._waiting: list[Message] = []
        self._numbers: list[int] = []  # of all that epoch's messages, late ones too
        self._flagged_end = 0  # how many had come when one first said that none follow
        self._usual: list[int] | None = None
        self._strikes = 0

    def add(self, message: Message, near_gps_s: float) -> list[tuple[int, list[Message]]]:
        """The epochs that this message ends: their GPS milliseconds, and their messages."""
        ended = []
        key = self._gps_ms(message, near_gps_s), message.station
        if key != self._key:
            ended += self.finish()
            self._learn_habit()
            self._key, self._numbers, self._flagged_end = key, [], 0
        if len(self._numbers) >= _MOST_MESSAGES:
            return ended
        is_late = bool(self._numbers) and not self._waiting
        self._numbers.append(message.number)
        if not (message.more_follow or self._flagged_end):
            self._flagged_end = len(self._numbers)
        if not is_late:
            self._waiting.append(message)
            if self._numbers == self._usual if self._usual else not message.more_follow:
                ended += self.finish()
        return ended

    def finish(self) -> list[tuple[int, list[Message]]]:
        messages, self._waiting = self._waiting, []
        return [(self._key[0], messages)] if messages else []

    def _learn_habit(self) -> None:
        if self._flagged_end == len(self._numbers):
            self._usual, self._strikes = None, 0
            return
        self._strikes += 1
        # A repeated frame is late too, but adds nothing to wait for.
        early = self._flagged_end and set(self._numbers) > set(self._numbers[: self._flagged_end])
        if early or self._strikes >= _STRIKES:
            self._usual = self._numbers

    def _gps_ms(self, message: Message, near_gps_s: float) -> int:
        if message.system == GLONASS:
            return self._glonass_gps_ms(message, near_gps_s)
        if message.time >= _WEEK_MS:
            raise ValueError("not a time of week")
        if message.system == BEIDOU:
            # Receivers older than the standard tag BeiDou in GPS time; the epoch that is open shows which.
            lag_ms = (self._key[0] - message.time) % _WEEK_MS
            if self._is_open_to(message) and lag_ms in (0, 1000 * BEIDOU_LAG_S):
                self._beidou_lag_ms = lag_ms
            return int(nearest(message.time + self._beidou_lag_ms, _WEEK_MS, 1000 * near_gps_s))
        return int(nearest(message.time, _WEEK_MS, 1000 * near_gps_s))

    def _glonass_gps_ms(self, message: Message, near_gps_s: float) -> int:
        weekday, day_ms = divmod(message.time, 1 << 27)
        if day_ms >= _DAY_MS + 1000:
            raise ValueError("not a time of day")
        leap_s = leap_seconds(near_gps_s) if self.leap_seconds is None else self.leap_seconds
        period_ms = _DAY_MS if weekday == _UNKNOWN_WEEKDAY else _WEEK_MS
        gps_ms = int(nearest(weekday * _DAY_MS + day_ms + 1000 * (leap_s - MOSCOW_S), period_ms, 1000 * near_gps_s))
        if self._is_open_to(message):
            behind_ms = (self._key[0] - gps_ms) % _DAY_MS
            # Lost frames make a message seem later, never earlier: that is a leap second newer than our table.
            if behind_ms in (1000, 2000):
                self.leap_seconds = leap_s + behind_ms // 1000
            if behind_ms in (0, 1000, 2000):
                return self._key[0]
        return gps_ms

    def _is_open_to(self, message: Message) -> bool:
        return bool(self._waiting) and all(other.system != message.system for other in self._waiting)
