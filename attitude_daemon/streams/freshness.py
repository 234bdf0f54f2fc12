"""GPS time against the monotonic clock, which no setting of the PC's date moves."""

import math

from attitude_daemon.streams.aligner import FAR_S

#: Epochs that come this much later than those before them were held up on the way.
_STALE_S = 1.5
_WINDOW_S = 1.0
#: A delay that grows by less than this share of the time is put down to the source's pace.
_SLOW_PACE = 0.05
_CLOCK_DRIFT = 2e-4


class GpsClock:
    """The offset is the least delay of the last second or two of data, so jitter and bursts do not move it."""

    def __init__(self) -> None:
        self._least_s = [math.inf, math.inf]
        self._window_ends_s = -math.inf
        self._newest_gps_s = -math.inf
        self._prompt_offset_s, self._heard_s = math.inf, 0.0
        #: How far all the streams together have fallen behind, as on lines that are too slow.
        self.backlog_s = 0.0

    def hear(self, gps_s: float, arrived_s: float) -> bool:
        """False for an epoch that is too old to steer by."""
        offset_s = arrived_s - gps_s
        if gps_s < self._newest_gps_s or offset_s - min(self._least_s) > FAR_S:
            self._least_s, self._prompt_offset_s = [math.inf, math.inf], math.inf
        elif arrived_s >= self._window_ends_s:
            self._least_s, self._window_ends_s = [self._least_s[1], math.inf], arrived_s + _WINDOW_S
        self._newest_gps_s, self._least_s[1] = gps_s, min(self._least_s[1], offset_s)
        fresh = offset_s - min(self._least_s) < _STALE_S
        self._follow_backlog(arrived_s, fresh)
        return fresh

    def gps_s(self, monotonic_s: float) -> float | None:
        """None until a receiver has told the time."""
        return monotonic_s - min(self._least_s) if self._newest_gps_s > 0 else None

    def monotonic_s(self, gps_s: float) -> float:
        return gps_s + min(self._least_s) - (self.backlog_s if self.backlog_s > _STALE_S else 0.0)

    def _follow_backlog(self, arrived_s: float, fresh: bool) -> None:
        """A backlog builds up by degrees. After a plain pause, the source is taken to be prompt again."""
        behind, passed_s = self.backlog_s > _STALE_S, max(arrived_s - self._heard_s, 0.0)
        allowed_s = passed_s * (_CLOCK_DRIFT if behind else _SLOW_PACE)
        self._prompt_offset_s = min(self._prompt_offset_s + allowed_s, min(self._least_s))
        self.backlog_s, self._heard_s = min(self._least_s) - self._prompt_offset_s, arrived_s
        if not fresh and not behind:
            self._prompt_offset_s = math.inf
