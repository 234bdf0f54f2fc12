"""What one `[[output]]` says, and when. Times are seconds of any steady clock.

HDT, THS and ROT carry no time, so they go out by the clock and tell of the moment of sending.
Everything else tells of one solution, and goes out once, when that arrives.
"""

import math
from collections import deque
from statistics import median_low

from msgspec.structs import replace

from attitude_daemon.config.bridge import POSITION_SENTENCES, OutputSettings
from attitude_daemon.model.solution import Solution
from attitude_daemon.outputs.nmea import sentence
from attitude_daemon.outputs.prediction import HeadingPredictor
from attitude_daemon.outputs.signalk import Deltas

_CLOCKED = ("HDT", "THS", "ROT")
#: A solution is stale once the next one is this much overdue, and at this age whatever the receivers' rate.
_OVERDUE_S, _OLDEST_S = 0.5, 2.0
_ANGLES = ("heading_deg", "pitch_deg", "roll_deg", "heading_sd_deg", "pitch_sd_deg", "roll_sd_deg")


class _Pace:
    """Keeps to a rate on average through jitter, and does not catch up after a pause."""

    def __init__(self, rate_hz: float) -> None:
        self._period_s = 1 / rate_hz
        self.due_s = -math.inf

    def admits(self, now_s: float) -> bool:
        if now_s < self.due_s:
            return False
        self.due_s = max(self.due_s, now_s - min(self._period_s / 2, 0.25)) + self._period_s
        return True


class Stream:
    def __init__(self, settings: OutputSettings) -> None:
        self._settings = settings
        self._deltas = Deltas() if settings.format == "signalk" else None
        names = () if self._deltas else settings.sentences
        self._clocked = [name for name in _CLOCKED if name in names]
        self._others = [name for name in names if name not in _CLOCKED]
        self._clock, self._attitude = _Pace(settings.rate_hz), _Pace(settings.rate_hz)
        self._position = _Pace(settings.position_rate_hz or settings.rate_hz)
        self._solution, self._measured_s, self._told = Solution(), -math.inf, True
        self._predictor = HeadingPredictor()
        self._intervals_s: deque[float] = deque([0.0], maxlen=5)

    @property
    def due_s(self) -> float:
        """When to call `take` again, if no solution comes first."""
        return self._clock.due_s

    def update(self, solution: Solution, measured_s: float) -> None:
        """`measured_s` is the moment for which the solution's angles hold."""
        if not solution.valid:
            solution = replace(solution, rate_of_turn_deg_s=None, **dict.fromkeys(_ANGLES))
        if self._clocked:
            self._predictor.update(solution)
        self._intervals_s.append(max(measured_s - self._measured_s, 0.0))
        self._solution, self._measured_s, self._told = solution, measured_s, False

    def take(self, now_s: float, queued_s: float = 0.0) -> list[bytes]:
        """The lines to send now, on a line that is busy for another `queued_s`."""
        age_s = now_s - self._measured_s
        stale = age_s > min(median_low(self._intervals_s) + _OVERDUE_S, _OLDEST_S)
        solution, ticked = Solution() if stale else self._solution, self._clock.admits(now_s)
        lines = []
        if ticked and self._clocked:
            lines += self._sentences(self._clocked, self._predicted(solution, max(age_s, 0.0) + queued_s))
        if ticked if stale else not self._told:
            self._told = True
            lines += self._tell(solution, now_s)
        return [line for line in lines if line]

    def _predicted(self, solution: Solution, ahead_s: float) -> Solution:
        if solution.heading_deg is None:
            return solution
        return replace(solution, heading_deg=self._predictor.heading_deg(ahead_s + self._settings.lead_s))

    def _tell(self, solution: Solution, now_s: float) -> list[bytes | None]:
        if not self._attitude.admits(now_s):
            return []
        with_position = self._position.admits(now_s)
        if self._deltas:
            return [self._deltas.delta(solution, with_position)]
        names = [name for name in self._others if with_position or name not in POSITION_SENTENCES]
        return self._sentences(names, solution)

    def _sentences(self, names: list[str], solution: Solution) -> list[bytes | None]:
        return [sentence(name, solution, self._settings.talker, self._settings.empty_hdt) for name in names]
