"""Putting the solver's numbers into a solution's fields: degrees, UTC, and no more digits than mean something."""

import math
from collections.abc import Sequence

from attitude_daemon.model.solution import Solution
from drivers.gpstime import WEEK_S, calendar, leap_seconds

#: Below this speed the course is noise.
_STEERAGE_M_S = 0.2


class Calendar:
    """Formats each minute once."""

    def __init__(self) -> None:
        self._minute, self._prefix = -1, ""

    def solution_at(self, gps_s: float, leap_s: int | None) -> Solution:
        week, microseconds = divmod(round(gps_s * 1e6), WEEK_S * 1_000_000)
        minute, milliseconds = divmod(
            round((gps_s - (leap_seconds(gps_s) if leap_s is None else leap_s)) * 1e3), 60_000
        )
        if minute != self._minute:
            self._minute, self._prefix = minute, calendar(minute * 60).strftime("%Y-%m-%dT%H:%M:")
        time_utc = f"{self._prefix}{milliseconds // 1000:02d}.{milliseconds % 1000:03d}Z"
        return Solution(time_utc=time_utc, gps_week=week, gps_tow_s=microseconds / 1e6)


def put_place(solution: Solution, place: tuple[float, float, float, int], velocity_m_s: tuple[float, float]) -> None:
    """Position, speed and course of the antenna that was located. The velocity, north and east, may be NaN."""
    (latitude, longitude, height_m, satellites), (north_m_s, east_m_s) = place, velocity_m_s
    solution.latitude_deg = _rounded(math.degrees(latitude), 1e8)
    solution.longitude_deg = _rounded(math.degrees(longitude), 1e8)
    solution.height_m, solution.satellites = _rounded(height_m, 1e2), satellites
    speed_m_s = math.hypot(north_m_s, east_m_s)
    solution.speed_m_s = _rounded(speed_m_s, 1e3)
    if speed_m_s > _STEERAGE_M_S:
        solution.course_deg = round(math.degrees(math.atan2(east_m_s, north_m_s)) * 100) % 36_000 / 100


def put_angles(solution: Solution, angles: Sequence[float], sds: Sequence[float], rate: float | None) -> None:
    """Radians in; an angle that is NaN stays unknown, and its deviation too."""
    solution.heading_deg = round(math.degrees(angles[0]) * 1e4) % 3_600_000 / 1e4
    solution.heading_sd_deg = _rounded(math.degrees(sds[0]), 1e4)
    if math.isfinite(angles[1]):
        solution.pitch_deg, solution.pitch_sd_deg = (
            _rounded(math.degrees(angles[1]), 1e4),
            _rounded(math.degrees(sds[1]), 1e4),
        )
    if math.isfinite(angles[2]):
        solution.roll_deg, solution.roll_sd_deg = (
            _rounded(math.degrees(angles[2]), 1e4),
            _rounded(math.degrees(sds[2]), 1e4),
        )
    if rate is not None:
        solution.rate_of_turn_deg_s = _rounded(math.degrees(rate), 1e3)


def _rounded(value: float, steps_per_unit: float) -> float | None:
    return round(value * steps_per_unit) / steps_per_unit if math.isfinite(value) else None
