"""Solutions held against the truth."""

import itertools
import math

import numpy as np

from attitude_daemon.core.maths.frames import ned_from_body, signed_degrees
from attitude_daemon.model.solution import Solution
from attitude_daemon.simulate.voyage import Voyage
from drivers.gpstime import WEEK_S

AXES = ("heading", "pitch", "roll")
#: A fix that puts one antenna further than this from its true place, as seen from another, is wrong.
WRONG_M = 0.06


class Score:
    def __init__(self, voyage: Voyage) -> None:
        self._voyage = voyage
        self._baselines_m = np.array([far - near for near, far in itertools.combinations(voyage.true_positions_m, 2)])
        self.solutions = self.fixed = self.wrong = 0
        #: By axis, of the latest solution; an axis that it lacks is absent.
        self.true_deg: dict[str, float] = {}
        self.errors_deg: dict[str, float] = {}
        self._squares: dict[str, tuple[float, int]] = {}

    def add(self, solution: Solution) -> None:
        if solution.gps_week is None or solution.gps_tow_s is None:
            return
        true_deg = self._voyage.attitude_deg(solution.gps_week * WEEK_S + solution.gps_tow_s)
        self.solutions, self.true_deg, self.errors_deg = self.solutions + 1, dict(zip(AXES, true_deg, strict=True)), {}
        if solution.status != "fixed":
            return
        for axis in AXES:
            if (angle_deg := getattr(solution, f"{axis}_deg")) is not None:
                error_deg = self.errors_deg[axis] = signed_degrees(angle_deg - self.true_deg[axis])
                total, count = self._squares.get(axis, (0.0, 0))
                self._squares[axis] = total + error_deg**2, count + 1
        solved_deg = [self.true_deg[axis] + self.errors_deg.get(axis, 0.0) for axis in AXES]
        change = ned_from_body(*np.radians(solved_deg)) - ned_from_body(*np.radians(true_deg))
        self.fixed += 1
        self.wrong += bool(np.linalg.norm(self._baselines_m @ change.T, axis=1).max() > WRONG_M)

    @property
    def rms_deg(self) -> dict[str, float]:
        """By axis, over the fixed solutions."""
        return {axis: math.sqrt(total / count) for axis, (total, count) in self._squares.items()}
