"""Measuring the distance between antennas that will not fix, so that a wrong config can be named as the cause."""

import math
from dataclasses import replace

import numpy as np

from attitude_daemon.core.fit.adjustment import length_tolerance_m
from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.fit.pairs import code_baseline, double_difference_counts
from attitude_daemon.core.maths.arrays import Flags
from attitude_daemon.core.measure.measurement import Measurement
from attitude_daemon.core.measure.noise import FORGETTING_S, MULTIPATH_S, NEWS_S, PASSING_MULTIPATH_S
from attitude_daemon.core.search.array import FEWEST_DOUBLE_DIFFERENCES, MOST_SIDE_NODES, Conflict
from attitude_daemon.core.search.priors import UNKNOWN
from attitude_daemon.methods.glonass_trial import strict_search, with_glonass
from attitude_daemon.methods.interface import Setting
from attitude_daemon.methods.rigid import Rigid
from attitude_daemon.model.limits import CLOSEST_M, FURTHEST_M, MISTAKEN_UNITS_M

_MEASURED_SD_M = 0.006  #: of a length from right integers, with multipath
# Tuned on the campaign:
_LOOSE_SD_M = 0.25  #: of each coordinate, while the length is searched for
_CODE_TURNS = 20  #: code's length is averaged over so many searches
_CODE_REACH_M = 1.5  #: further than this from every likely length, code's own is searched


class Pace:
    """When a search beside the real one is due: every second at first, and less often the longer it is in vain."""

    def __init__(self) -> None:
        self._gps_s, self._working_s = -math.inf, 0.0

    def due(self, gps_s: float) -> bool:
        elapsed_s = abs(gps_s - self._gps_s)
        if elapsed_s < (NEWS_S if self._working_s < PASSING_MULTIPATH_S else min(self._working_s, MULTIPATH_S) / 4):
            return False
        self._gps_s, self._working_s = gps_s, self._working_s + elapsed_s if elapsed_s < PASSING_MULTIPATH_S else 0.0
        return True

    def hurry(self) -> None:
        self._working_s = 0.0


class Gauge:
    """Runs the default method on one pair at a time, with the length left loose."""

    def __init__(self, setting: Setting) -> None:
        self._setting = replace(setting, instant=False)
        self._verdicts: dict[tuple[int, int], tuple[float, float]] = {}
        self._tolerance_m = length_tolerance_m(_MEASURED_SD_M**2, setting.body.configured_variance_m2)
        self._turn, self._pair, self._centre_m = 0, (0, 0), math.nan
        self._code_m2: dict[tuple[int, int], tuple[int, float]] = {}  # by pair: turns, and the mean squared length
        self._methods: tuple[Rigid, Rigid] | None = None  #: the second also takes GLONASS that is kept out
        self._started_gps_s, self._pace = -math.inf, Pace()

    def conflicts(self, gps_s: float) -> list[Conflict]:
        """The pairs lately found to be further apart or closer than configured."""
        recent = (item for item in self._verdicts.items() if abs(gps_s - item[1][0]) < FORGETTING_S)
        return [Conflict(*pair, length_m) for pair, (_, length_m) in recent]

    def note(self, gps_s: float, conflict: Conflict) -> None:
        pair = (min(conflict.first, conflict.second), max(conflict.first, conflict.second))
        self._verdicts[pair] = (gps_s, conflict.measured_m)

    def measure(self, measurement: Measurement, fixed: Flags) -> None:
        """Work on a pair that is not among the `fixed` antennas, or that stands accused."""
        gps_s = measurement.gps_s
        if not self._pace.due(gps_s):
            return
        counts = double_difference_counts(measurement.signals, measurement.cells)
        open_pairs = np.argwhere(np.triu(counts > FEWEST_DOUBLE_DIFFERENCES) & ~np.outer(fixed, fixed))
        pairs = [(first, second) for first, second in open_pairs.tolist()]
        if not pairs:
            return
        if (
            self._methods is None
            or self._pair not in pairs
            or (len(pairs) > 1 and abs(gps_s - self._started_gps_s) > MULTIPATH_S)
        ):
            self._turn, self._started_gps_s = self._turn + 1, gps_s
            self._pair = pairs[(self._turn - 1) % len(pairs)]
            self._methods = None
        centre_m = self._likeliest_length_m(measurement)
        if self._methods is None or abs(centre_m - self._centre_m) > 2 * _LOOSE_SD_M:
            self._methods, self._centre_m = self._loose_methods(centre_m), centre_m
        own = Measurement(gps_s, measurement.signals, np.ascontiguousarray(measurement.cells[:, self._pair]))
        for method, version in zip(self._methods, (own, with_glonass(own)), strict=True):
            if version is not None and method.resolve(version, UNKNOWN).integers is not None:
                self._judge(gps_s, float(np.linalg.norm(method.bank.hypotheses["positions_m"][0, 1])))
                self._started_gps_s = -math.inf
                break

    def _likeliest_length_m(self, measurement: Measurement) -> float:
        """The configured length, unless code is nearer to that length in another unit, or far from all of them."""
        baseline_m, covariance = code_baseline(measurement.signals, measurement.cells, *self._pair, FURTHEST_M)[:2]
        noise_m2 = float(np.trace(covariance))
        turns, mean_m2 = self._code_m2.get(self._pair, (0, 0.0))
        mean_m2 += (float(baseline_m @ baseline_m) - noise_m2 - mean_m2) / min(turns + 1, _CODE_TURNS)
        self._code_m2[self._pair] = turns + 1, mean_m2
        code_m, configured_m = math.sqrt(max(mean_m2, CLOSEST_M**2)), float(self._setting.body.lengths_m[self._pair])
        if abs(code_m - configured_m) < max(math.sqrt(noise_m2), 2 * _LOOSE_SD_M):
            return configured_m
        likely_m = [configured_m * unit_m for unit_m in (1.0, *MISTAKEN_UNITS_M.values())]
        nearest_m = min((one_m for one_m in likely_m if one_m > CLOSEST_M / 2), key=lambda one_m: abs(one_m - code_m))
        return nearest_m if abs(nearest_m - code_m) < _CODE_REACH_M + math.sqrt(noise_m2) else code_m

    def _loose_methods(self, length_m: float) -> tuple[Rigid, Rigid]:
        body, pair = self._setting.body, list(self._pair)
        places_m = body.configured_m[pair] * length_m / body.lengths_m[self._pair]
        loose = Body([body.names[antenna] for antenna in pair], places_m, _LOOSE_SD_M)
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
