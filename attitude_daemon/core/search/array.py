"""One epoch's search of the whole array: which pairs to search, in which order, and what to do when one fails."""

import math
from dataclasses import dataclass, field

import numpy as np

from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.fit.pairs import code_baseline, double_difference_counts, single_differences
from attitude_daemon.core.maths.algebra import inverse
from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.core.measure.measurement import Measurement
from attitude_daemon.core.search.history import SELF_EVIDENT, CodeFits
from attitude_daemon.core.search.joining import Assembly, join, seed, total_evidence
from attitude_daemon.core.search.sphere import EVIDENCE_RANGE, FEW_SIGNALS, Candidates, search_sphere
from attitude_daemon.model.limits import WRONG_FIX_M

FEWEST_DOUBLE_DIFFERENCES = 3
MOST_NODES = 300_000  #: of the search trees in one epoch; they take a few milliseconds
MOST_SIDE_NODES = 50_000  #: the same for a search beside the real one
# Tuned on the solver benchmark:
_FAILED = -7.0  #: a pair has failed when all its candidates together have less evidence
_MOST_FAILURES = 5  #: no more pairs are tried after so many have failed


@dataclass(slots=True)
class Conflict:
    """Two antennas that are certainly not as far apart as the config says."""

    first: int
    second: int
    measured_m: float


@dataclass(slots=True)
class Search:
    code: CodeFits
    found: Assembly | None = None
    #: By antenna, the best total evidence of a pair that it was tried in; NaN when it was not tried.
    evidence: list[float] = field(default_factory=list)
    conflicts: list[Conflict] = field(default_factory=list)


class Assembler:
    """Starts from the pair that is easiest to search, and adds each further antenna from its nearest placed one."""

    def __init__(self, body: Body, most_nodes: int) -> None:
        self._body, self._most_nodes = body, most_nodes
        self._count = len(body.names)
        self._nodes_left = 0

    def search(self, measurement: Measurement, certainty: float) -> Search:
        count = self._count
        code = CodeFits(np.full(count, -1), np.zeros((count, 3)), np.zeros((count, 3, 3)))
        search, placed, failures = Search(code, evidence=[math.nan] * count), set[int](), 0
        pairs, self._nodes_left = self._ranked_pairs(measurement), self._most_nodes
        while failures < _MOST_FAILURES and self._nodes_left > 0:
            pair = next((pair for pair in pairs if not placed or (pair[0] in placed) != (pair[1] in placed)), None)
            if pair is None:
                break
            pairs.remove(pair)
            partner, antenna = pair[::-1] if pair[1] in placed else pair
            if self._add(measurement, certainty, search, partner, antenna):
                placed.update(pair)
            else:
                failures += 1
        return search

    def _ranked_pairs(self, measurement: Measurement) -> list[tuple[int, int]]:
        """A short baseline has few candidates, and then narrows the long ones (Lu 4.4)."""
        counts = double_difference_counts(measurement.signals, measurement.cells).tolist()
        merit = {}
        for first in range(self._count):
            for second in range(first + 1, self._count):
                if counts[first][second] >= FEWEST_DOUBLE_DIFFERENCES:
                    shortness = -math.log(min(self._body.lengths_m[first, second], 5.0))
                    merit[first, second] = min(counts[first][second], 40) + shortness
        return sorted(merit, key=merit.__getitem__, reverse=True)

    def _add(self, measurement: Measurement, certainty: float, search: Search, partner: int, antenna: int) -> bool:
        body, signals, cells = self._body, measurement.signals, measurement.cells
        length_m = body.length_m(partner, antenna)
        variance_m2 = float(body.variance_m2[partner] + body.variance_m2[antenna])
        reach_m = length_m + 3 * math.sqrt(variance_m2)
        code_m, code_covariance = code_baseline(signals, cells, partner, antenna, reach_m)[:2]
        phases = single_differences(cells, partner, antenna)
        problem = (signals, *phases, code_m, code_covariance, length_m, variance_m2)
        baselines = self._search_pair(problem, certainty)
        evidence = math.nan if baselines.spilled == math.inf else total_evidence(baselines.evidence)
        for end in (partner, antenna):
            if not search.evidence[end] > evidence and not math.isnan(evidence):
                search.evidence[end] = evidence
        if not evidence > _FAILED:
            return False
        known = search.found or seed(self._count, len(signals), partner)
        grown = join(known, partner, antenna, baselines, body.positions_m, body.variance_m2, code_covariance)
        if not len(grown.evidence) or not grown.evidence[0].sum() > known.evidence[0].sum() + _FAILED - 8:
            search.conflicts += self._conflicts(known, partner, antenna, baselines)
            return False
        if search.found is None:
            search.code.partners[partner] = antenna
        search.found, search.code.partners[antenna] = grown, partner
        search.code.baselines_m[antenna], search.code.weights[antenna] = code_m, inverse(code_covariance)
        return True

    def _search_pair(
        self, problem: tuple[np.ndarray, Floats, Floats, Floats, Floats, float, float], certainty: float
    ) -> Candidates:
        """A bad signal among the first few hides the right candidate, so a poor result is tried again without them."""
        shunned = np.zeros(len(problem[0]), bool)
        best = search_sphere(*problem, certainty, shunned, max(self._nodes_left // 2, 1))
        self._nodes_left -= best.nodes
        usable = np.count_nonzero(problem[2] < math.inf)
        if usable > FEW_SIGNALS and not (len(best.evidence) and best.evidence[0] > min(usable - 6, EVIDENCE_RANGE)):
            again = search_sphere(*problem, certainty, shunned, max(self._nodes_left // 2, 1))
            self._nodes_left -= again.nodes
            if len(again.evidence) and not (len(best.evidence) and best.evidence[0] > again.evidence[0] - 1):
                return again
        return best

    def _conflicts(self, known: Assembly, partner: int, antenna: int, baselines: Candidates) -> list[Conflict]:
        """For the method's callers. The solver measures a wrong shape by itself."""
        if baselines.evidence[0] < SELF_EVIDENT or known.evidence[0].sum() < SELF_EVIDENT:
            return []
        if np.trace(baselines.covariance) > (WRONG_FIX_M / 2) ** 2:
            return []
        positions_m = known.positions_m[0]
        lengths_m = np.linalg.norm(positions_m - positions_m[partner] - baselines.baselines_m[0], axis=1)
        wrong = known.placed & (np.abs(lengths_m - self._body.lengths_m[antenna]) > WRONG_FIX_M)
        return [Conflict(int(other), antenna, float(lengths_m[other])) for other in np.flatnonzero(wrong)]
