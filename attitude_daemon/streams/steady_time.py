"""GPS time for stamping inertial samples, which must be steady rather than prompt.

The clock that judges freshness follows the promptest epoch. Under a bridge epochs are short, and come a tenth of a
second sooner down a serial line: just when the gyro carries the heading, that clock steps. This one keeps to the usual
arrival of fixed epochs, and moves no faster than a crystal drifts. The filter learns the constant that is left.
"""

import math

#: Seconds a second: the tolerance of a cheap crystal.
_DRIFT = 1e-4
#: The first seconds of fixed epochs set the offset, as an average with this time constant.
_LEARNING_S, _AVERAGING_S = 2.0, 0.5
#: After so long without a fix the crystal may have drifted by 30 ms, and the offset is learnt afresh.
_FORGOTTEN_S = 300.0
#: No fresh epoch is so far behind the promptest: GPS time itself has stepped, or the computer was suspended.
_STEP_S = 1.0


class SteadyTime:
    def __init__(self) -> None:
        self._offset_s = math.inf
        self._now_s = self._fixed_s = -math.inf
        self._learnt_s = 0.0

    def offset_s(self, now_s: float, prompt_gps_s: float, fix_age_s: float | None) -> float:
        """GPS time less the monotonic `now_s`. `fix_age_s` is how late the latest epoch came, if it is fixed."""
        prompt_s, passed_s, self._now_s = prompt_gps_s - now_s, min(now_s - self._now_s, _AVERAGING_S), now_s
        if abs(prompt_s - self._offset_s) > _STEP_S or now_s - self._fixed_s > _FORGOTTEN_S:
            self._offset_s, self._learnt_s = prompt_s, 0.0
        if fix_age_s is not None:
            error_s = prompt_s - fix_age_s - self._offset_s
            self._fixed_s, self._learnt_s = now_s, self._learnt_s + passed_s
            is_learning = self._learnt_s < _LEARNING_S
            self._offset_s += passed_s * (error_s / _AVERAGING_S if is_learning else math.copysign(_DRIFT, error_s))
        return self._offset_s
