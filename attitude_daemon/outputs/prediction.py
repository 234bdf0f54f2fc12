"""The heading a moment after the latest solution, in degrees."""

import math

import numpy as np

from attitude_daemon.model.solution import Solution

#: How fast a vessel's angular acceleration wanders, per root second. Enough for a small boat in a seaway.
_JERK_DEG_S2 = 2.5
#: The share of a fix's variance that is new in each epoch. The rest is multipath, which no filter removes.
_WHITE_SHARE = 0.5
#: Fixes further apart than this tell too little of the acceleration.
_LONGEST_STEP_S = 0.3
_FIRST_VARIANCES = (2.0**2, 3.0**2)  # of rate and acceleration
_GATE = 4.0


class HeadingPredictor:
    """A Kalman filter on heading, rate and acceleration: it neither lags in a turn nor magnifies the fixes' noise.

    Whatever it cannot explain makes it start again from the solution's own heading and rate.
    """

    def __init__(self) -> None:
        self._state, self._covariance = np.zeros(3), np.zeros((3, 3))
        self._fix_tow_s = math.nan

    def update(self, solution: Solution) -> None:
        last_tow_s, self._fix_tow_s = self._fix_tow_s, math.nan
        if solution.heading_deg is None:
            return
        if solution.status == "fixed" and solution.gps_tow_s is not None and solution.rate_of_turn_deg_s is not None:
            self._fix_tow_s = solution.gps_tow_s
        step_s, variance = self._fix_tow_s - last_tow_s, _WHITE_SHARE * (solution.heading_sd_deg or 0.0) ** 2
        if not (0 < step_s <= _LONGEST_STEP_S and self._follow(step_s, solution.heading_deg, variance)):
            self._state = np.array([solution.heading_deg, solution.rate_of_turn_deg_s or 0.0, 0.0])
            self._covariance = np.diag([variance, *_FIRST_VARIANCES])

    def heading_deg(self, ahead_s: float) -> float:
        heading, rate, acceleration = self._state.tolist()
        return (heading + ahead_s * (rate + acceleration * min(ahead_s, _LONGEST_STEP_S) / 2)) % 360

    def _follow(self, step_s: float, heading_deg: float, variance: float) -> bool:
        transition = np.array([[1, step_s, step_s**2 / 2], [0, 1, step_s], [0, 0, 1]])
        wander = _JERK_DEG_S2 * math.sqrt(step_s) * np.array([step_s**2 / 6, step_s / 2, 1])
        state = transition @ self._state
        covariance = transition @ self._covariance @ transition.T + np.outer(wander, wander)
        surprise, total = math.remainder(heading_deg - state[0], 360), covariance[0, 0] + variance
        gain = covariance[0] / total
        self._state, self._covariance = state + gain * surprise, covariance - np.outer(gain, gain) * total
        return bool(surprise**2 < _GATE**2 * total)
