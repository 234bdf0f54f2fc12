"""What a paper's method does: it chooses the integers of one baseline, with what it remembers of that baseline."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from attitude_daemon.core.maths.arrays import Floats, Integers
from attitude_daemon.core.search.array import FEWEST_DOUBLE_DIFFERENCES
from attitude_daemon.methods.papers.pair import MOST_SEARCHED, Candidates, Pair
from attitude_daemon.model.reasons import Reason

#: Multipath makes epochs that are closer than this nearly the same observation.
DECORRELATION_S = 30.0
_NO_CANDIDATES = Candidates(np.zeros((0, 3)), np.zeros((0, 0)), np.zeros(0))
_HASH_FACTORS = np.cumprod(np.full(MOST_SEARCHED, 6364136223846793005))


class Choice(NamedTuple):
    candidates: Candidates  #: best first
    reason: str | None = None  #: why the first is not chosen; None when it is
    assumption: str | None = None  #: the reason to give if a choice made in spite of this comes to nothing


NOTHING_FITS = Choice(_NO_CANDIDATES, Reason.AMBIGUOUS.because("no candidate passes the method's own tests"))
TOO_MANY = Choice(_NO_CANDIDATES, Reason.AMBIGUOUS.because("too many candidates: the baseline is long for this method"))


class Chooser(ABC):
    """One is made for each baseline, and made anew when all that it remembers must go."""

    #: The method finds nothing when the platform is tilted by more than this.
    most_tilt = math.pi
    #: It works on single differences where the receivers share a clock.
    uses_line_bias = False
    #: The share of an epoch's work that the last choice took. A search gives up when that reaches 1.
    effort = 0.0

    @abstractmethod
    def choose(self, pair: Pair) -> Choice: ...


def not_level(sentence: str) -> Choice:
    return Choice(_NO_CANDIDATES, Reason.ASSUMPTION.because(sentence))


def by_ratio(ranked: Candidates, ratio: float, threshold: float) -> Choice:
    """Lu (4.2) and Jin (31)."""
    if len(ranked.integers) == 1 or ratio > threshold:
        return Choice(ranked)
    sentence = f"{len(ranked.integers)} sets of integers fit; the ratio is {ratio:.2f}, of {threshold:g} needed"
    return Choice(ranked, Reason.AMBIGUOUS.because(sentence))


def shared_differences(identities: Integers, earlier: Integers) -> tuple[Integers, Integers]:
    """Where the differences that have gone on unbroken are now, and where they were."""
    now, then = np.nonzero(identities[:, None] == earlier)
    return now, then


class Ledger:
    """A running total for each set of integers, which follows it as satellites come and go."""

    def __init__(self) -> None:
        self.gps_s = -math.inf
        self._identities, self._integers, self._totals = np.zeros(0, np.int64), np.zeros((0, 0)), np.zeros(0)

    def totals(self, pair: Pair, integers: Floats) -> Floats:
        """What was entered last for these sets (k, n); NaN for newcomers."""
        now, then = shared_differences(pair.phases.identities, self._identities)
        if len(now) < FEWEST_DOUBLE_DIFFERENCES:
            return np.full(len(integers), np.nan)
        known = dict(zip(_signatures(self._integers[:, then]), self._totals.tolist(), strict=True))
        return np.array([known.get(signature, np.nan) for signature in _signatures(integers[:, now])])

    def enter(self, pair: Pair, integers: Floats, totals: Floats) -> None:
        """The sets come best first, and the better wins where two become the same."""
        self.gps_s, self._identities = pair.gps_s, pair.phases.identities
        self._integers, self._totals = integers[::-1], totals[::-1]


def _signatures(integers: Floats) -> list[int]:
    return (integers.astype(np.int64) @ _HASH_FACTORS[: integers.shape[1]]).tolist()
