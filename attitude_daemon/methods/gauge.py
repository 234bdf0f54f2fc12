"""Measuring the distance between antennas that will not fix, so that a wrong config can be named as the cause."""

import math
from dataclasses import replace

import numpy as np

from attitude_daemon.core.fit.adjustment import length_tolerance_m
from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.fit.pairs import double_difference_counts
from attitude_daemon.core.maths.arrays import Flags
from attitude_daemon.core.measure.measurement import Measurement
from attitude_daemon.core.search.array import FEWEST_DOUBLE_DIFFERENCES, MOST_SIDE_NODES, Conflict
from attitude_daemon.core.search.priors import UNKNOWN
from attitude_daemon.methods.glonass_trial import strict_search, with_glonass
from attitude_daemon.methods.interface import Setting
from attitude_daemon.methods.rigid import Rigid

_LOOSE_SD_M = 0.25
_INTERVAL_S = 0.9
_PATIENCE_S = 40.0
_VERDICT_LIFE_S = 90.0
_MEASURED_SD_M = 0.006


class Gauge:
    """Runs the default method on one pair at a time, with the length left loose."""

    def __init__(self, setting: Setting) -> None:
        self._setting = replace(setting, instant=False)
        self._verdicts: dict[tuple[int, int], tuple[float, float]] = {}
        self._tolerance_m = length_tolerance_m(_MEASURED_SD_M**2, setting.body.configured_variance_m2)
        self._turn, self._pair = 0, (0, 0)
        self._methods: tuple[Rigid, Rigid] | None = None  #: the second also takes GLONASS that is kept out
        self._started_gps_s = self._measured_gps_s = -math.inf

    def conflicts(self, gps_s: float) -> list[Conflict]:
        """The pairs lately found to be further apart or closer than configured."""
        recent = (item for item in self._verdicts.items() if abs(gps_s - item[1][0]) < _VERDICT_LIFE_S)
        return [Conflict(*pair, length_m) for pair, (_, length_m) in recent]

    def note(self, gps_s: float, conflict: Conflict) -> None:
        pair = (min(conflict.first, conflict.second), max(conflict.first, conflict.second))
        self._verdicts[pair] = (gps_s, conflict.measured_m)

    def measure(self, measurement: Measurement, fixed: Flags) -> None:
        """Work on a pair that is not among the `fixed` antennas, or that stands accused."""
        gps_s = measurement.gps_s
        if abs(gps_s - self._measured_gps_s) < _INTERVAL_S:
            return
        self._measured_gps_s = gps_s
        counts = double_difference_counts(measurement.signals, measurement.cells)
        open_pairs = np.argwhere(np.triu(counts > FEWEST_DOUBLE_DIFFERENCES) & ~np.outer(fixed, fixed))
        pairs = [(first, second) for first, second in open_pairs.tolist()]
        if not pairs:
            return
        if (
            self._methods is None
            or self._pair not in pairs
            or (len(pairs) > 1 and abs(gps_s - self._started_gps_s) > _PATIENCE_S)
        ):
            self._turn, self._started_gps_s = self._turn + 1, gps_s
            self._pair = pairs[(self._turn - 1) % len(pairs)]
            self._methods = self._loose_methods(*self._pair)
        own = Measurement(gps_s, measurement.signals, np.ascontiguousarray(measurement.cells[:, self._pair]))
        for method, version in zip(self._methods, (own, with_glonass(own)), strict=True):
            if version is not None and method.resolve(version, UNKNOWN).integers is not None:
                self._judge(gps_s, float(np.linalg.norm(method.bank.hypotheses["positions_m"][0, 1])))
                self._started_gps_s = -math.inf
                break

    def _loose_methods(self, first: int, second: int) -> tuple[Rigid, Rigid]:
        body = self._setting.body
        loose = Body([body.names[first], body.names[second]], body.configured_m[[first, second]], _LOOSE_SD_M)
        setting = replace(self._setting, body=loose)
        return Rigid(setting, most_nodes=MOST_SIDE_NODES), strict_search(setting)

    def _judge(self, gps_s: float, length_m: float) -> None:
        if abs(length_m - self._setting.body.lengths_m[self._pair]) > self._tolerance_m:
            self.note(gps_s, Conflict(*self._pair, length_m))
        else:
            self._verdicts.pop(self._pair, None)

    def acquit(self, fixed: Flags) -> None:
        """A fix beyond all doubt clears its antennas' pairs."""
        for first, second in list(self._verdicts):
            if fixed[first] and fixed[second]:
                del self._verdicts[first, second]
