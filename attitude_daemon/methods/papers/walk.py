"""A method of one baseline, taken over the whole array: the easiest pair first, and each further antenna from there."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.fit.pairs import code_baseline, double_difference_counts
from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.core.measure.measurement import Measurement
from attitude_daemon.core.search.array import FEWEST_DOUBLE_DIFFERENCES
from attitude_daemon.methods.papers.choice import NOTHING_FITS, TOO_MANY, Choice, Chooser
from attitude_daemon.methods.papers.pair import MOST_SEARCHED, Pair, adjusted, double_differences, phases_of
from attitude_daemon.methods.papers.region import (
    NO_ANCHOR,
    anchor_of,
    from_attitude,
    from_baseline,
    level_baseline,
    region_of,
)

_MOST_FAILURES = 3
#: Lu 4.2: with more candidates than this for the first baseline, the second is searched on its own.
_MOST_ANCHORS = 20
_LONGEST_GAP_S = 65.0
#: Code errors have long tails, and nothing outside a region is ever found.
_CODE_CAUTION = 2.0


@dataclass(slots=True)
class Link:
    """A chosen baseline, from an antenna that was placed before."""

    partner: int
    antenna: int
    differences: Table  #: DIFFERENCE: all of them, the searched ones first
    integers: Floats
    baseline_m: Floats


@dataclass(slots=True)
class Placing:
    links: list[Link] = field(default_factory=list)
    #: By antenna, (n, 3). Until a baseline is chosen, these may be the candidates of one that is in doubt.
    positions_m: dict[int, Floats] = field(default_factory=dict)
    variance_m2: float = 0.0  #: of a coordinate of those
    reason: str | None = None  #: of the first pair that failed
    assumption: str | None = None
    effort: float = 0.0  #: no search starts once this has reached 1


class Walk:
    def __init__(self, body: Body, make_chooser: Callable[[], Chooser]) -> None:
        self._body, self._make_chooser = body, make_chooser
        self._choosers: dict[tuple[int, int], tuple[float, Chooser]] = {}

    def forget(self) -> None:
        self._choosers.clear()

    def place(
        self, measurement: Measurement, rough: Floats, held: Floats | None = None, effort: float = 0.0
    ) -> Placing:
        """`held` (signals, antennas) are integers of the last fix, which need no new search while they fit."""
        placing, pairs, failures, doubted = Placing(effort=effort), self._ranked_pairs(measurement), 0, None
        while failures < _MOST_FAILURES and (ends := _next_pair(pairs, placing)):
            differences = double_differences(measurement.signals, measurement.cells, *ends)
            pair = self._pair(measurement, rough, differences, placing, *ends)
            choice = _hold(pair, differences, held, *ends) or self._choose(pair, ends, placing)
            placing.assumption = placing.assumption or choice.assumption
            if choice.reason is None:
                if doubted and not placing.links:
                    # The second baseline has found its place, and can now tell the first's.
                    pairs.insert(0, doubted)
                    placing.positions_m.clear()
                _extend(placing, pair, differences, choice.candidates.baselines_m[:1], *ends)
                continue
            placing.reason = placing.reason or choice.reason
            failures += 1
            if not placing.links:
                placing.positions_m.clear()
                doubted = ends if 0 < len(choice.candidates.integers) <= _MOST_ANCHORS else None
                if doubted:
                    _put(placing, pair, choice.candidates.baselines_m, *ends)
        return placing

    def _ranked_pairs(self, measurement: Measurement) -> list[tuple[int, int]]:
        """Many signals and a short baseline make a search easy, and that baseline then narrows the rest (Lu 4.4)."""
        counts = double_difference_counts(measurement.signals, measurement.cells)
        merits = np.minimum(counts, MOST_SEARCHED) - 2 * np.log(self._body.lengths_m + 0.01)
        firsts, seconds = np.nonzero(counts >= FEWEST_DOUBLE_DIFFERENCES)
        pairs = [pair for pair in zip(firsts.tolist(), seconds.tolist(), strict=True) if pair[0] < pair[1]]
        return sorted(pairs, key=lambda pair: -merits[pair])

    def _pair(
        self, measurement: Measurement, rough: Floats, differences: Table, placing: Placing, partner: int, antenna: int
    ) -> Pair:
        body, length_m = self._body, self._body.length_m(partner, antenna)
        offsets_m = body.positions_m - body.positions_m[partner]
        variance_m2 = float(body.variance_m2[partner] + body.variance_m2[antenna])
        reach_m = length_m + 3 * math.sqrt(variance_m2)
        code_m, code_covariance = code_baseline(measurement.signals, measurement.cells, partner, antenna, reach_m)[:2]
        guesses = [(code_m, _CODE_CAUTION * code_covariance), *from_attitude(rough, offsets_m[antenna], variance_m2)]
        others = sorted(placing.positions_m.keys() - {partner}, key=lambda other: -body.lengths_m[partner, other])
        anchor = NO_ANCHOR
        for other in others:
            known_m = placing.positions_m[other] - placing.positions_m[partner]
            shape = (offsets_m[other], offsets_m[antenna], placing.variance_m2 + variance_m2)
            if other == others[0]:
                anchor = anchor_of(known_m, *shape)
            if placing.links:
                guesses.append(from_baseline(known_m[0], *shape))
        level_m, phases = level_baseline(rough, offsets_m[antenna]), phases_of(differences)
        return Pair(float(measurement.gps_s), phases, length_m, variance_m2, level_m, region_of(guesses), anchor)

    def _choose(self, pair: Pair, ends: tuple[int, int], placing: Placing) -> Choice:
        if placing.effort >= 1:
            return TOO_MANY
        if not np.isfinite(pair.phases.gain.sum() + pair.region.weight.sum()):
            return NOTHING_FITS
        used_gps_s, chooser = self._choosers.get(ends, (-math.inf, None))
        if chooser is None or not 0 <= pair.gps_s - used_gps_s < _LONGEST_GAP_S:
            chooser = self._make_chooser()
        self._choosers[ends] = (pair.gps_s, chooser)
        choice = chooser.choose(pair)
        placing.effort += chooser.effort
        return choice


def _next_pair(pairs: list[tuple[int, int]], placing: Placing) -> tuple[int, int] | None:
    """Takes from the list the best pair that adds an antenna, and returns it with the new antenna last."""
    placed = placing.positions_m
    for first, second in pairs:
        if not placed or (first in placed) != (second in placed):
            pairs.remove((first, second))
            return (second, first) if second in placed else (first, second)
    return None


def _hold(pair: Pair, differences: Table, held: Floats | None, partner: int, antenna: int) -> Choice | None:
    if held is None:
        return None
    integers = differenced(held, differences, partner, antenna)
    known = differences[np.isfinite(integers)]
    if len(known) <= FEWEST_DOUBLE_DIFFERENCES:
        return None
    phases = phases_of(known)
    baseline_m = phases.gain @ (phases.cycles - integers[np.isfinite(integers)][:MOST_SEARCHED])
    candidates = adjusted(pair, baseline_m[None])
    return Choice(candidates) if len(candidates.integers) else None


def _put(placing: Placing, pair: Pair, baselines_m: Floats, partner: int, antenna: int) -> None:
    placing.positions_m[antenna] = placing.positions_m.setdefault(partner, np.zeros((1, 3))) + baselines_m
    placing.variance_m2 = max(placing.variance_m2, pair.phases.baseline_covariance.trace() / 2)


def _extend(placing: Placing, pair: Pair, differences: Table, baselines_m: Floats, partner: int, antenna: int) -> None:
    _put(placing, pair, baselines_m, partner, antenna)
    integers = np.rint(differences["cycles"] - differences["design"] @ baselines_m[0])
    placing.links.append(Link(partner, antenna, differences, integers, baselines_m[0]))


def differenced(integers: Floats, differences: Table, partner: int, antenna: int) -> Floats:
    """The integers of the cells (signals, antennas) as those of these double differences."""
    singles = integers[:, antenna] - integers[:, partner]
    return singles[differences["row"]] - singles[differences["pivot"]]


def cell_integers(measurement: Measurement, links: list[Link]) -> Floats:
    """The reverse, for links of which each starts at an antenna of an earlier one."""
    signals, phase_m = measurement.signals, measurement.cells["phase_m"]
    integers = np.full(phase_m.shape, np.nan)
    for link in links:
        rows, pivots = link.differences["row"], link.differences["pivot"]
        rest_m = phase_m[:, link.antenna] - phase_m[:, link.partner] - signals["design"] @ link.baseline_m
        singles = np.full(len(signals), np.nan)
        # A pivot's integer is free, but with GLONASS's unlike wavelengths it must leave only a small bias.
        singles[pivots] = np.rint(rest_m / signals["wavelength_m"])[pivots]
        singles[rows] = singles[pivots] + link.integers
        integers[np.isnan(integers).all(axis=1) & np.isfinite(singles), link.partner] = 0.0
        integers[:, link.antenna] = integers[:, link.partner] + singles
    return integers
