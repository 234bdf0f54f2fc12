"""A solution a moment later, for the outputs that carry no time.

The estimator's filter runs on the solutions themselves, so that an output needs nothing else. The monitor's rule holds
here too: a heading whose limit has grown past the alert limit is not valid.
"""

import math

from msgspec.structs import replace

from attitude_daemon.core.maths.algebra import GATE
from attitude_daemon.core.measure.noise import LIMIT_DEVIATIONS, TAILS
from attitude_daemon.core.motion.vessel import AngleFilters, is_step
from attitude_daemon.core.search.priors import TURN_RATE_SD_RAD_S
from attitude_daemon.model.reasons import Reason, Refusal
from attitude_daemon.model.solution import Solution
from attitude_daemon.solver.monitor.verdict import withheld

#: By each quantity: its deviation's field; radians in its unit; and the most error that predicting may add to a tilt or
#: to heave, unless its own deviation is more. A metre of heave is as lively as six degrees of roll.
_QUANTITIES = {
    "heading_deg": ("heading_sd_deg", math.radians(1.0), math.inf),
    "pitch_deg": ("pitch_sd_deg", math.radians(1.0), 0.5),
    "roll_deg": ("roll_sd_deg", math.radians(1.0), 0.5),
    "heave_m": ("heave_sd_m", 0.1, 0.1),
}
_TOO_LIVELY = Refusal(Reason.STALE, "the vessel turns too briskly to tell the heading between epochs; raise their rate")


class Predictor:
    def __init__(self, waves: bool) -> None:
        """Tilt and heave are predicted only with `waves`."""
        self._names = list(_QUANTITIES)[: 4 if waves else 1]
        self._filters = AngleFilters(range(3)), AngleFilters([0])
        self._solution, self._gps_s, self._now = Solution(), -math.inf, self._forecast(0.0)
        self._before, self._first, self._by_rate = self._now, True, True

    def update(self, solution: Solution, gps_s: float, inertial: bool) -> None:
        """An `inertial` solution's heading and rate are better than any filter of them."""
        step_s, self._before = gps_s - self._gps_s, self._forecast(gps_s)
        values, sds, follows = [math.nan] * 4, [math.nan] * 4, [False] * 4
        for index, name in enumerate(self._names):
            if (value := getattr(solution, name)) is not None:
                (sd_field, unit, _), (expected, expected_sd, _, _) = _QUANTITIES[name], self._before[index]
                values[index], sds[index] = value * unit, (getattr(solution, sd_field) or 0.01) * unit
                # No rate outlasts a gap or a step, as when a sensor is dropped.
                if step_s > 0 and getattr(self._solution, name) is not None and expected_sd < 1:
                    gap = math.remainder(values[index] - expected, math.tau)
                    follows[index] = not is_step(gap, math.hypot(expected_sd, 0.005), step_s)
                if not follows[index]:
                    self._filters[index // 3].restart(index % 3)
        self._solution, self._gps_s = solution, 0.0 if math.isnan(gps_s) else gps_s
        self._filters[0].take_fix(self._gps_s, (values[0], values[1], values[2]), (sds[0], sds[1], sds[2]), False)
        self._filters[1].take_fix(self._gps_s, (values[3], math.nan, math.nan), (sds[3], math.nan, math.nan), False)
        self._now, self._first = self._forecast(self._gps_s), not follows[0]
        self._by_rate = inertial or self._first or solution.status != "fixed"

    def predicted(self, ahead_s: float, alert_limit_deg: float) -> Solution:
        """The newest solution, with its heading, tilt and heave moved on. What is too uncertain by then is unknown."""
        solution, later, changes = self._solution, self._forecast(self._gps_s + ahead_s), dict[str, float | None]()
        too_lively = False
        for name, before, (now, now_sd, rate, rate_sd), (then, then_sd, _, _) in zip(
            self._names, self._before, self._now, later, strict=False
        ):
            if (value := getattr(solution, name)) is None:
                continue
            sd_field, unit, tolerance = _QUANTITIES[name]
            sd, added_sd = getattr(solution, sd_field) or 0.0, math.sqrt(max(then_sd**2 - now_sd**2, 0.0)) / unit
            # What the newest solution has changed of the rate may have been a step, as when a sensor is dropped.
            if before[3] < TURN_RATE_SD_RAD_S:
                added_sd = max(added_sd, abs(rate - before[2]) * ahead_s / unit / 2.5)
            # The filter takes the noise out, but must not hold back a step.
            smoothing = math.remainder(now - value * unit, math.tau) / unit
            value += (then - now) / unit + (smoothing if abs(smoothing) < GATE / 2 * sd else 0.0)
            if name == "heading_deg":
                if self._by_rate and (rate_deg_s := solution.rate_of_turn_deg_s) is not None:
                    value, added_sd = (
                        getattr(solution, name) + rate_deg_s * ahead_s,
                        (1 + abs(rate_deg_s) / 4) * ahead_s if self._first else added_sd,
                    )
                limit_deg = (solution.heading_limit_deg or 0.0) + (LIMIT_DEVIATIONS - 1) * added_sd
                too_lively = limit_deg > alert_limit_deg
                value, changes["heading_limit_deg"] = value % 360, solution.heading_limit_deg and limit_deg
            elif rate_sd > 0.9 * TURN_RATE_SD_RAD_S:
                added_sd /= 3  # nothing is known of its rate yet, but waves are gentler than the hardest turn
            known = added_sd <= max(tolerance, sd)
            changes[name], changes[sd_field] = (value, math.hypot(sd, TAILS * added_sd)) if known else (None, None)
        solution = replace(solution, **changes)
        return withheld(solution, _TOO_LIVELY) if too_lively else solution

    def _forecast(self, gps_s: float) -> list[tuple[float, ...]]:
        """By quantity: its value, its rate, and after each its deviation."""
        return [row for one in self._filters for row in zip(*one.forecast(gps_s)[:4], strict=True)]
