"""GPS time against the monotonic clock, which no setting of the PC's date moves."""

import math

from attitude_daemon.align import FAR_S

#: Epochs that come this much later than those before them were held up on the way.
_STALE_S = 1.5
_WINDOW_S = 1.0


class GpsClock:
    """The offset is the least delay of the last second or two of data, so jitter and bursts do not move it."""

    def __init__(self) -> None:
        self._least_s = [math.inf, math.inf]
        self._window_ends_s = -math.inf
        self._newest_gps_s = -math.inf

    def hear(self, gps_s: float, arrived_s: float) -> bool:
        """False for an epoch that is too old to steer by."""
        offset_s = arrived_s - gps_s
        if gps_s < self._newest_gps_s or offset_s - min(self._least_s) > FAR_S:
            self._least_s = [math.inf, math.inf]
        elif arrived_s >= self._window_ends_s:
            self._least_s, self._window_ends_s = [self._least_s[1], math.inf], arrived_s + _WINDOW_S
        self._newest_gps_s, self._least_s[1] = gps_s, min(self._least_s[1], offset_s)
        return offset_s - min(self._least_s) < _STALE_S

    def gps_s(self, monotonic_s: float) -> float | None:
        """None until a receiver has told the time."""
        return monotonic_s - min(self._least_s) if self._newest_gps_s > 0 else None

    def monotonic_s(self, gps_s: float) -> float:
        return gps_s + min(self._least_s)
