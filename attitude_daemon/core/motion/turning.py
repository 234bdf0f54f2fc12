"""The rate of turn, from successive headings, and whether the course bears the heading out."""

import math

#: How fast a vessel's rate of turn wanders, per root second.
_ACCELERATION_RAD_S = math.radians(2.5)
_FIRST_RATE_SD_RAD_S = math.radians(20.0)
#: The share of the heading's variance that is new in each epoch; the rest is multipath, which hardly moves the rate.
_WHITE_SHARE = 0.5
_WORST_RATE_SD_RAD_S = math.radians(3.0)

_UNDER_WAY_M_S = 2.5
_ASTERN_WARNING_S = 120.0


class RateOfTurn:
    """A Kalman filter on heading and its rate. Only the rate is published, so the heading has no lag."""

    def __init__(self) -> None:
        self._gps_s = -math.inf
        self._heading = self._rate = 0.0
        self._covariance = (0.0, 0.0, 0.0)

    def update(self, gps_s: float, heading: float, sd: float, longest_gap_s: float) -> float | None:
        elapsed_s, variance = gps_s - self._gps_s, _WHITE_SHARE * sd * sd
        self._gps_s = gps_s
        if not 0 < elapsed_s <= longest_gap_s:
            self._heading, self._rate, self._covariance = heading, 0.0, (variance, 0.0, _FIRST_RATE_SD_RAD_S**2)
            return None
        of_heading, mixed, of_rate = self._covariance
        wander = _ACCELERATION_RAD_S**2 * elapsed_s
        of_heading += elapsed_s * (2 * mixed + elapsed_s * (of_rate + wander / 3))
        mixed += elapsed_s * (of_rate + wander / 2)
        of_rate += wander
        surprise = (heading - self._heading - self._rate * elapsed_s + math.pi) % math.tau - math.pi
        total = of_heading + variance
        self._heading = heading - surprise * variance / total
        self._rate += surprise * mixed / total
        self._covariance = (of_heading * variance / total, mixed * variance / total, of_rate - mixed * mixed / total)
        # After a long interval the variance is that of the rate right now; the mean rate is still worth giving.
        return self._rate if self._covariance[2] < _WORST_RATE_SD_RAD_S**2 + wander else None


class CourseCheck:
    """Two receivers in each other's ports pass every check with the heading reversed. Only the course shows it."""

    def __init__(self) -> None:
        self._astern_s = 0.0
        self.reversed = False

    def update(self, elapsed_s: float, heading: float, north_m_s: float, east_m_s: float) -> None:
        speed_m_s = math.hypot(north_m_s, east_m_s)
        if speed_m_s > _UNDER_WAY_M_S:
            ahead = north_m_s * math.cos(heading) + east_m_s * math.sin(heading) > 0.5 * speed_m_s
            self._astern_s = min(max(self._astern_s + (-3 if ahead else 1) * elapsed_s, 0.0), _ASTERN_WARNING_S)
            self.reversed = self._astern_s >= _ASTERN_WARNING_S / 2 or (self.reversed and self._astern_s > 0)
