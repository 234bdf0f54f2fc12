"""Heave: a point's summed rises, less a mean level that drifts.

    height = level + wave

The level walks with the errors of the phase, and with the tide. The wave is a damped oscillator, so it has no power at
long periods. A Kalman filter parts the two with far less phase error than a plain high-pass filter, the more gently
the higher the sea.
"""

import math

import numpy as np

from attitude_daemon.core.maths.algebra import GATE, UNKNOWN_M2
from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.core.measure.arcs import LONGEST_INTERVAL_S
from attitude_daemon.core.measure.noise import MULTIPATH_S, TAILS
from attitude_daemon.core.motion.displacement import SLOW_S
from attitude_daemon.core.motion.kalman import observe, propagate, smooth
from drivers.jit import kernel

#: The level counts from the point's present height. The third state is the integral of the wave.
_LEVEL, _DRIFT, _AREA, _WAVE = range(4)
_SIZE = 4
_MEASURED, _OUTPUT = 4, 6

_WAVE_RAD_S = 0.7  #: a period of nine seconds
_DAMPING = 0.3  #: broad enough for waves of 3 to 20 s
_CALM_M = 0.1  #: the RMS heave of a passing wake, which is always allowed for
_FIRST_SEA_M = 0.5  #: the RMS heave of a moderate sea, until it is learnt
_SEA_MEMORY_S = 40.0  #: about five waves
_SLOW_S = 4.0  #: of each of two low-pass stages, which together pass a ninth of a usual wave
_SETTLED_M = 0.04  #: heave is given once the level is this good, just within the usual 5 cm of a survey,
_SETTLED_SHARE = 0.04  #: or this share of the sea, just within the usual 5 %
# Tuned on the motion benchmark and the real recordings:
_UNSETTLED = 3.0  #: heave is withheld again when the level is so many times worse
_FIRST_DRIFT_M_S = 0.002  #: of the level, until it is learnt
_LEVEL_WALK_M = 0.001  #: the least by which the level walks in a root second
_DRIFT_WALK_M_S = 4e-5  #: the same for its drift
_RESTLESS_M2_S = 6e-6  #: where the phases walk less than this, the level is better than the model says
_WANDER_SHARE = 0.45  #: the share of the level's wander that counts as error


_MEMORY = np.dtype(
    [
        ("age_s", "f8"),
        ("sea_m2", "f8"),  # the mean square of heave
        ("seen_m2", "f8"),  # the same, without what was assumed at first
        ("least_m2", "f8"),  # the level's variance while nothing disturbs it
        ("unbroken_s", "f8"),
        ("settled", "?"),
        ("rises_m", "f8", 2),  # the last two
        ("kink_m2", "f8"),  # the usual square of what they do not foretell of the next
        ("heave_m", "f8"),
        ("one_sided_s", "f8"),  # for how long it has kept its sign, with that sign
        ("sea_before_m", "f8"),  # the RMS heave until it took that sign
        ("slow_m", "f8", 2),  # heave after each low-pass stage
        ("slow_excess_m", "f8"),  # by how much the last has lately been more than waves leave in it
        ("trend_m_s", "f8"),  # of the level
        ("wander_m", "f8"),  # of the level about its trend
        ("wander_m2", "f8"),
        ("shift_m", "f8"),  # how far the level may have moved unseen
    ]
)


class Heave:
    """After each `follow`, `page` holds the epoch as `kalman.smooth` reads it."""

    def __init__(self) -> None:
        self.page = np.zeros((_OUTPUT + 1, _SIZE + 2))
        self._state, self._covariance = np.zeros(_SIZE), np.diag([UNKNOWN_M2, _FIRST_DRIFT_M_S**2, 0.0, 0.0])
        self._memories = np.zeros(1, _MEMORY)
        self._memories["sea_m2"], self._memories["least_m2"] = _FIRST_SEA_M**2, UNKNOWN_M2

    def follow(
        self, interval_s: float, rise_m: float, quick_m2: float, slow_m2: float, lasting_m2: float
    ) -> tuple[float, float, float]:
        """The rise may be NaN; the variances are as in STEP.

        Returns the heave, NaN until it has settled; its variance; and the share of the model's variance that is real.
        """
        arrays = (self._state, self._covariance, self.page, self._memories)
        return _follow(interval_s, rise_m, quick_m2, slow_m2, lasting_m2, *arrays)

    @property
    def moving_m2(self) -> float:
        """What a level that is plainly on the move adds to the variance of smoothed heave too."""
        return max(self._memories["shift_m"].item(0) - _SETTLED_M, 0.0) ** 2 / 2


def smoothed_heave(pages: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """From some epochs' pages and shares: heave, NaN where it is loose, and its variance."""
    heaves_m, levels_m2 = smooth(pages, _SIZE, 1)[:, 0].T
    limit_m2 = _UNSETTLED * max(_SETTLED_M**2, _SETTLED_SHARE**2 * float(np.mean(heaves_m**2)))
    levels_m2 = abs(levels_m2)
    return np.where(levels_m2 < limit_m2, heaves_m, np.nan), levels_m2 - (1 - shares) * levels_m2.min()


def unremoved_level_m2(times_s: Floats, heaves_m: Floats) -> Floats:
    """What a level that moves adds to the variance of smoothed heave: a part that is slower than any wave."""
    slow_m, weights = np.nan_to_num(heaves_m), np.isfinite(heaves_m).astype(float)
    # Means over three spans leave less of any wave than three means over one.
    for reach_s in (7.0, 9.0, 11.0):
        first, last = times_s.searchsorted(times_s - reach_s), times_s.searchsorted(times_s + reach_s)
        sums = np.cumsum(np.pad([slow_m, weights], ((0, 0), (1, 0))), axis=1)
        slow_m, weights = sums[:, last] - sums[:, first]
    # Near an end the means are one-sided, and hold waves too.
    return (slow_m / weights.max(initial=1.0) * (weights / weights.max(initial=1.0)) ** 3) ** 2


@kernel
def _follow(
    interval_s: float,
    rise_m: float,
    quick_m2: float,
    slow_m2: float,
    lasting_m2: float,
    state: Floats,
    covariance: Floats,
    page: Floats,
    memories: Table,
) -> tuple[float, float, float]:
    memory, known = memories[0], math.isfinite(rise_m) and 0 < interval_s <= LONGEST_INTERVAL_S
    step_s, sea_m2 = min(abs(interval_s), 60.0), memory.sea_m2 + _CALM_M**2
    lasting_m2 += _kink_m(rise_m if known else np.nan, step_s, memory) ** 2
    kept = 1 / (1 + 2 * _DAMPING * _WAVE_RAD_S * step_s) if known else 0.0
    page[_LEVEL, _LEVEL], page[_LEVEL, _DRIFT], page[_DRIFT, _DRIFT] = 1.0 * known, step_s * known, 1.0
    page[_WAVE, _AREA], page[_WAVE, _WAVE] = -kept * _WAVE_RAD_S**2 * step_s, kept
    page[_AREA, _AREA], page[_AREA, _WAVE] = known + step_s * page[_WAVE, _AREA], step_s * kept
    state[_LEVEL] = state[_LEVEL] + step_s * state[_DRIFT] - rise_m if known else 0.0
    state[_WAVE] = page[_WAVE, _AREA] * state[_AREA] + kept * state[_WAVE]
    state[_AREA] = state[_AREA] * known + step_s * state[_WAVE]
    propagate(covariance, page, len(state))
    walk_m2_s = 2 * max(slow_m2 - quick_m2, 0.0) / SLOW_S
    if covariance[_DRIFT, _DRIFT] < _FIRST_DRIFT_M_S**2:
        covariance[_DRIFT, _DRIFT] += (walk_m2_s / MULTIPATH_S**2 + _DRIFT_WALK_M_S**2) * step_s
    covariance[_DRIFT, _DRIFT] += max(memory.slow_excess_m - _CALM_M / 2, 0.0) ** 2 * step_s / (3 * _SLOW_S) ** 3
    if known:
        push_m2 = 4 * _DAMPING * _WAVE_RAD_S * sea_m2 * step_s * kept**2
        covariance[_LEVEL, _LEVEL] += (walk_m2_s + _LEVEL_WALK_M**2) * step_s + lasting_m2
        covariance[_AREA, _AREA] += push_m2 * step_s**2
        covariance[_WAVE, _WAVE] += push_m2
        covariance[_WAVE, _AREA] = covariance[_AREA, _WAVE] = covariance[_AREA, _WAVE] + push_m2 * step_s
    else:
        covariance[_LEVEL, _LEVEL], covariance[_WAVE, _WAVE] = UNKNOWN_M2, sea_m2
        covariance[_AREA, _AREA] = sea_m2 / _WAVE_RAD_S**2
    page[_MEASURED, _LEVEL] = page[_MEASURED, _WAVE] = 1.0
    observe(covariance, state, page, len(state), 0.0, quick_m2 + 1e-6)
    level_m2 = covariance[_LEVEL, _LEVEL]
    for index in range(_SIZE):
        page[_OUTPUT, index] = -covariance[_LEVEL, index]
    page[_OUTPUT, _SIZE], page[_OUTPUT, _SIZE + 1] = -state[_LEVEL], level_m2
    if known:
        memory.age_s = min(memory.age_s + step_s, _SEA_MEMORY_S)
        square_m2 = (state[_WAVE] - memory.slow_m[1]) ** 2
        memory.sea_m2 += (square_m2 - memory.sea_m2) * step_s / (memory.age_s + 3.0)
        memory.seen_m2 += (square_m2 - memory.seen_m2) * step_s / memory.age_s
    memory.least_m2 = min(level_m2, memory.least_m2 * (1 + step_s / _SEA_MEMORY_S))
    limit_m2 = max(_SETTLED_M**2, _SETTLED_SHARE**2 * memory.sea_m2) * (_UNSETTLED**2 if memory.settled else 1.0)
    share = 0.5 * walk_m2_s / (walk_m2_s + _RESTLESS_M2_S)
    memory.unbroken_s = memory.unbroken_s + step_s if known else 0.0
    memory.settled = known and level_m2 < limit_m2
    proven = 1 - math.exp(-((memory.unbroken_s / MULTIPATH_S) ** 2))
    memory.one_sided_s = memory.one_sided_s * (state[_WAVE] * memory.one_sided_s > 0) + math.copysign(
        step_s, state[_WAVE]
    )
    _watch_level(-state[_LEVEL] if memory.settled else np.nan, rise_m, step_s, memory)
    first = 1 + TAILS**2 * memory.seen_m2 / sea_m2  # the first few waves may all be high on one side
    disturbed_m2 = TAILS**2 * (memory.shift_m**2 + level_m2 - memory.least_m2)
    variance_m2 = disturbed_m2 + (proven * share + (1 - proven) * first) * memory.least_m2 + quick_m2
    # A hill passes for a high sea, which excuses a loose level, until it has outlasted any crest.
    given = memory.settled and (level_m2 < _SETTLED_M**2 or memory.unbroken_s > 3 * _SLOW_S)
    return -state[_LEVEL] if given else np.nan, variance_m2, share


@kernel
def _kink_m(rise_m: float, step_s: float, memory: Table) -> float:
    """How far this rise departs from the last two, if that is no wave's doing but a slip or a knock; else zero."""
    kink_m, limit_m = abs(rise_m - 2 * memory.rises_m[0] + memory.rises_m[1]), GATE * math.sqrt(memory.kink_m2)
    memory.rises_m[0], memory.rises_m[1] = rise_m, memory.rises_m[0]
    if math.isnan(kink_m):
        return 0.0
    memory.kink_m2 += (min(kink_m, limit_m + _SETTLED_M) ** 2 - memory.kink_m2) * step_s / (memory.age_s / 4 + step_s)
    return kink_m if kink_m > limit_m + _SETTLED_M else 0.0


@kernel
def _watch_level(heave_m: float, rise_m: float, step_s: float, memory: Table) -> None:
    """Sets `shift_m`: how far the level may be off because it moves, as in a lock or under a mast that rolls in groups.

    Such a move first passes for a high wave, then for a slow one, and at last shows as the level's own wander.
    """
    level_change_m, memory.heave_m = rise_m - (heave_m - memory.heave_m), heave_m
    if math.isnan(level_change_m):
        memory.slow_m[:] = memory.wander_m = memory.slow_excess_m = 0.0
        memory.wander_m2 *= math.exp(-step_s / _SEA_MEMORY_S)
        return
    fading, gain = step_s / (step_s + _SEA_MEMORY_S), step_s / (step_s + _SLOW_S)
    memory.wander_m += level_change_m - memory.trend_m_s * step_s - fading * memory.wander_m / 2
    memory.trend_m_s += fading * memory.wander_m / (16 * _SEA_MEMORY_S)
    memory.wander_m2 += fading * (memory.wander_m**2 - memory.wander_m2)
    memory.slow_m[0] += gain * (heave_m - memory.slow_m[0])
    memory.slow_m[1] += gain * (memory.slow_m[0] - memory.slow_m[1])
    sea_m = math.sqrt(memory.seen_m2) + _CALM_M / 10
    memory.slow_excess_m = max(abs(memory.slow_m[1]) - sea_m, memory.slow_excess_m * (1 - gain / 3))
    if abs(memory.one_sided_s) <= step_s or not memory.sea_before_m:
        memory.sea_before_m = sea_m
    high_m = min(max(abs(heave_m) - 2 * sea_m, 0.0), abs(heave_m) / 3, _CALM_M / 2)
    out_of_a_calm = 4 * memory.sea_before_m < min(abs(heave_m), 2 * _CALM_M)
    if out_of_a_calm or abs(memory.one_sided_s) > 3 * _SLOW_S:  # longer than any wave's crest
        high_m = abs(heave_m) / 3
    # In a calm, what wanders is the phase, and the level is right to follow it.
    wander_m2 = min(max(memory.wander_m2, memory.wander_m**2), max(memory.seen_m2, heave_m**2)) * _WANDER_SHARE**2
    memory.shift_m = math.sqrt(high_m**2 + memory.slow_excess_m**2 / 2 + wander_m2)
