"""Analytic candidates from two satellites, judged by the ambiguity function: Jin et al. 2009.

With a common clock the differences given here are single ones, less the line bias: see `line_bias`.
"""

import math

import numpy as np

from attitude_daemon.core.algebra import dot3
from attitude_daemon.core.arrays import Floats
from attitude_daemon.methods.choice import NOTHING_FITS, TOO_MANY, Choice, Chooser, Ledger, by_ratio
from attitude_daemon.methods.pair import MOST_TRIALS, Pair, Phases, adjusted, primaries
from attitude_daemon.methods.region import NO_ANCHOR, allows, integer_range
from drivers.jit import kernel

#: T of (28). A point that is not yet adjusted need only reach the second.
_THRESHOLD, _ROUGH_THRESHOLD = 0.8, 0.4
#: The paper gives no values for zeta of (30), here over one second, and sigma of (31).
_FADING, _RATIO = 0.9, 1.005
#: How far noise may move two circles apart that should touch.
_NEAR_MISS_M = 0.06
_MOST_CROSSINGS = 200_000


class Analytic(Chooser):
    uses_line_bias = True

    def __init__(self) -> None:
        self._ledger = Ledger()

    def choose(self, pair: Pair) -> Choice:
        trials_m, self.effort = intersections(pair, primaries(pair.phases, NO_ANCHOR.directions_ned))
        if self.effort >= 1:
            return TOO_MANY
        candidates = adjusted(pair, trials_m)
        on_sphere_m = candidates.baselines_m * pair.length_m / np.linalg.norm(candidates.baselines_m, axis=1)[:, None]
        values = np.cos(math.tau * (pair.phases.cycles - on_sphere_m @ pair.phases.design.T)).mean(axis=1)
        earlier = np.fmax(self._ledger.totals(pair, candidates.integers), 0.0)
        scores = np.where(values > _THRESHOLD, _FADING ** abs(pair.gps_s - self._ledger.gps_s) * earlier + values, 0.0)
        order = np.argsort(-scores)[: np.count_nonzero(scores)]
        ranked, scores = candidates.only(order), scores[order]
        self._ledger.enter(pair, ranked.integers, scores)
        return by_ratio(ranked, scores[0] / scores[:2].min(), _RATIO) if len(scores) else NOTHING_FITS


@kernel
def ambiguity_function(phases: Phases, baseline_m: Floats) -> float:
    """(27): 1 when every ambiguity is a whole number."""
    total = 0.0
    for row in range(len(phases.cycles)):
        ambiguity = phases.cycles[row] - dot3(phases.design[row], baseline_m)
        total += math.cos(math.tau * (ambiguity - np.rint(ambiguity)))
    return total / len(phases.cycles)


@kernel
def intersections(pair: Pair, three: np.ndarray) -> tuple[Floats, float]:
    """The solutions of (19) that the ambiguity function favours, and the effort.

    Where two circles nearly touch, noise moves their crossing far. So each two of `three` differences take a turn.
    """
    points_m, count, work = np.empty((MOST_TRIALS + 1, 3)), 0, 0
    for turn in range(3):
        i, j = three[turn], three[(turn + 1) % 3]
        design, cycles = pair.phases.design, pair.phases.cycles
        for first in _integers(pair, i):
            for second in _integers(pair, j):
                for side in (-1.0, 1.0):
                    point_m, work = points_m[count], work + 1
                    if crossing(
                        design[i], cycles[i] - first, design[j], cycles[j] - second, pair.length_m, side, point_m
                    ):
                        count += (
                            allows(pair.region, point_m) and ambiguity_function(pair.phases, point_m) > _ROUGH_THRESHOLD
                        )
                    if count == MOST_TRIALS or work == _MOST_CROSSINGS:
                        return points_m[:0], 1.0
    return points_m[:count], max(work / _MOST_CROSSINGS, count / MOST_TRIALS)


@kernel
def _integers(pair: Pair, row: int) -> range:
    design, cycles = pair.phases.design[row], pair.phases.cycles[row]
    reach = (pair.length_m + _NEAR_MISS_M) * math.sqrt(dot3(design, design))
    least, most = integer_range(pair.region, design, cycles)
    return range(int(max(least, np.ceil(cycles - reach))), int(min(most, np.floor(cycles + reach))) + 1)


@kernel
def crossing(
    u: Floats, along_u: float, v: Floats, along_v: float, length_m: float, side: float, point_m: Floats
) -> bool:
    """Sets the point of the sphere with u @ point = along_u and v @ point = along_v, on one side of both vectors.

    Two planes meet in a line, which pierces the sphere twice: the same points as (20), without its false roots.
    """
    uu, uv, vv = dot3(u, u), dot3(u, v), dot3(v, v)
    determinant = uu * vv - uv * uv
    share_u, share_v = (vv * along_u - uv * along_v) / determinant, (uu * along_v - uv * along_u) / determinant
    foot_m2 = share_u * along_u + share_v * along_v
    height = side * math.sqrt(max(length_m**2 - foot_m2, 0.0) / determinant)
    for axis in range(3):
        normal = u[(axis + 1) % 3] * v[(axis + 2) % 3] - u[(axis + 2) % 3] * v[(axis + 1) % 3]
        point_m[axis] = share_u * u[axis] + share_v * v[axis] + height * normal
    return foot_m2 < (length_m + _NEAR_MISS_M) ** 2
