"""Analytic candidates from two satellites, judged by the ambiguity function: Jin et al. 2009.

With a common clock the differences given here are single ones, less the line bias: see `line_bias`.

Unlike the paper, two planes cut the sphere in place of (20), which has false roots, and a third satellite steps in
where two circles nearly touch, so that no heading is blind. The paper gives neither the score's fading nor the ratio.
"""

import math

import numpy as np

from attitude_daemon.core.maths.algebra import dot3
from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.methods.papers.choice import NOTHING_FITS, TOO_MANY, Choice, Chooser, Ledger, by_ratio
from attitude_daemon.methods.papers.pair import MOST_TRIALS, Pair, adjusted, primaries
from attitude_daemon.methods.papers.region import NO_ANCHOR, allows, integer_range
from drivers.jit import kernel

#: T of (28). A point that is not yet adjusted need only reach the second.
_THRESHOLD, _ROUGH_THRESHOLD = 0.8, 0.5
#: The paper gives no values for zeta of (30), here over one second, and sigma of (31).
_FADING, _RATIO = 0.9, 1.005
#: How far noise may move two circles apart that should touch.
_NEAR_MISS_M = 0.06
_MOST_CROSSINGS = 300_000
#: They nearly touch where the baseline is this close to the plane of their two directions.
_TOUCHING_SINE = 0.35

Vector = tuple[float, float, float]


class Analytic(Chooser):
    uses_line_bias = True

    def __init__(self) -> None:
        self._ledger = Ledger()

    def choose(self, pair: Pair) -> Choice:
        trials_m, self.effort = _trial_points(pair)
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


def _trial_points(pair: Pair) -> tuple[Floats, float]:
    """Where the first two circles nearly touch, noise moves their crossing far: there a third satellite steps in."""
    i, j, k = primaries(pair.phases, NO_ANCHOR.directions_ned).tolist()
    trusted = np.array(crossings(pair.phases.design[i], 0.0, pair.phases.design[j], 0.0, 1 / pair.length_m)[1])
    trusted /= _TOUCHING_SINE
    found = (
        intersections(pair, i, j, np.zeros(3)),
        intersections(pair, i, k, trusted),
        intersections(pair, j, k, trusted),
    )
    return np.concatenate([points_m for points_m, _ in found]), sum(effort for _, effort in found)


@kernel
def intersections(pair: Pair, i: int, j: int, trusted: Floats) -> tuple[Floats, float]:
    """The solutions of (19) for differences i and j at which the ambiguity function (27) is high, and the effort.

    Leaves out the points whose dot product with `trusted` (3) is above 1 in size.
    """
    cycles, design, region = pair.phases.cycles, pair.phases.design, pair.region
    u, v, seconds = design[i], design[j], _integers(pair, j)
    points_m, count, work = np.empty((MOST_TRIALS, 3)), 0, 0
    for first in _integers(pair, i):
        for second in seconds:
            foot_m, rise_m = crossings(u, cycles[i] - first, v, cycles[j] - second, pair.length_m)
            for side in (-1.0, 1.0):
                x, y, z = foot_m[0] + side * rise_m[0], foot_m[1] + side * rise_m[1], foot_m[2] + side * rise_m[2]
                if abs(x * trusted[0] + y * trusted[1] + z * trusted[2]) < 1:
                    points_m[count, 0], points_m[count, 1], points_m[count, 2] = x, y, z
                    count += allows(region, points_m[count]) and _is_high(cycles, design, points_m[count])
                work += 1
                if count == MOST_TRIALS or work == _MOST_CROSSINGS:
                    return points_m[:0], 1.0
    return points_m[:count], max(work / _MOST_CROSSINGS, count / MOST_TRIALS)


@kernel
def _is_high(cycles: Floats, design: Floats, baseline_m: Floats) -> bool:
    total = 0.0
    for row in range(len(cycles)):
        ambiguity = cycles[row] - dot3(design[row], baseline_m)
        total += math.cos(math.tau * (ambiguity - np.rint(ambiguity)))
    return total > _ROUGH_THRESHOLD * len(cycles)


@kernel
def _integers(pair: Pair, row: int) -> range:
    design, cycles = pair.phases.design[row], pair.phases.cycles[row]
    reach = (pair.length_m + _NEAR_MISS_M) * math.sqrt(dot3(design, design))
    least, most = integer_range(pair.region, design, cycles)
    return range(int(max(least, np.ceil(cycles - reach))), int(min(most, np.floor(cycles + reach))) + 1)


@kernel
def crossings(u: Floats, along_u: float, v: Floats, along_v: float, length_m: float) -> tuple[Vector, Vector]:
    """The sphere's points with u @ point = along_u and v @ point = along_v: a foot, give or take a rise; or NaN.

    Two planes meet in a line, which pierces the sphere twice: the same points as (20), without its false roots.
    """
    uu, uv, vv = dot3(u, u), dot3(u, v), dot3(v, v)
    determinant = uu * vv - uv * uv
    a, b = (vv * along_u - uv * along_v) / determinant, (uu * along_v - uv * along_u) / determinant
    foot_m2 = a * along_u + b * along_v
    c = math.sqrt(max(length_m**2 - foot_m2, 0.0) / determinant) if foot_m2 < (length_m + _NEAR_MISS_M) ** 2 else np.nan
    foot_m = (a * u[0] + b * v[0], a * u[1] + b * v[1], a * u[2] + b * v[2])
    return foot_m, (c * (u[1] * v[2] - u[2] * v[1]), c * (u[2] * v[0] - u[0] * v[2]), c * (u[0] * v[1] - u[1] * v[0]))
