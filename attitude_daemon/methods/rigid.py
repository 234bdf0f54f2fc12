"""The default method: search the array as one rigid body, carry the candidates on, and accept on probability."""

import math

import numpy as np

from attitude_daemon.core.maths.arrays import Flags, Floats, Table
from attitude_daemon.core.measure.cells import CELL, SIGNAL
from attitude_daemon.core.measure.measurement import Measurement
from attitude_daemon.core.search.acceptance import accept
from attitude_daemon.core.search.array import MOST_NODES, Assembler, Search
from attitude_daemon.core.search.continuity import carry
from attitude_daemon.core.search.history import HYPOTHESIS, STEP, Bank, advance
from attitude_daemon.core.search.joining import Assembly
from attitude_daemon.core.search.priors import UPRIGHT, along_the_course
from attitude_daemon.methods.interface import Resolution, Setting
from attitude_daemon.model.reasons import Reason

#: The most probability that rivals may have: to win a fix, to keep it, and in an epoch that stands alone.
_TO_WIN, _TO_KEEP, _ALONE = 1e-5, 1e-4, 3e-4
#: How unlikely it is that all that was carried so far is wrong.
_CLEAN_SLATE = math.exp(-20.0)
_LONGEST_GAP_S = 65.0
#: How soon a search is news about the config: integers that fit by chance last longer on a vessel at rest.
_TRUST_TIME_S, _TRUST_TIME_AT_REST_S, _AT_REST_SWING = 20.0, 60.0, 0.1
_MOST_TRUST, _DEATH_DISCREDIT, _PLAUSIBLE_COST = 8.0, 3.0, 8.0
_DISTRUST_MEMORY_S = 120.0
_POOR_EVIDENCE = -3.5
_SLIP_MEMORY_S = 600.0
_UNRIVALLED_SIGNALS = 10
_MOST_SPILL = 0.02

_NOTHING = Bank(
    np.zeros(0, SIGNAL), np.zeros((0, 0), CELL), np.zeros(0, HYPOTHESIS), np.zeros((0, 0, 0)), np.zeros((0, 0, 0)), 0.0
)


def _survival(hypotheses: Table, found: Assembly) -> float:
    """What history has left of the listed rivals' probability. Those cut from the list are taken to fare alike."""
    if found.spill == 0 or found.spill > _MOST_SPILL:
        return 1.0
    evidence = found.evidence.sum(axis=1)
    alone = np.exp(evidence[1:] - evidence[0]).sum()
    return min(float(np.exp(-hypotheses["cost"][1:]).sum() + _CLEAN_SLATE) / (float(alone) + _CLEAN_SLATE), 1.0)


def _died_out(old: Bank, new: Bank) -> bool:
    """Whether all the oldest candidates are gone though the phase ran on. The right one would have lived on."""
    return bool(len(old.hypotheses)) and _oldest_s(new.hypotheses) < _oldest_s(old.hypotheses) and _ran_on(old, new)


def _lost_a_favourite(old: Bank, new: Bank) -> bool:
    favourites = np.flatnonzero(old.hypotheses["cost"] < _PLAUSIBLE_COST)
    return not np.isin(favourites, new.hypotheses["parent"]).all() and _ran_on(old, new)


def _ran_on(old: Bank, new: Bank) -> bool:
    carried, lost = carry(new.signals, new.cells, old.signals, old.cells, old.integers[0])
    return bool(4 * lost < np.isfinite(carried).sum())


def _oldest_s(hypotheses: Table) -> float:
    return float(hypotheses["age_s"][hypotheses["cost"] < _PLAUSIBLE_COST].max())


class Rigid:
    """After `resolve`, `bank` holds the candidates, best first."""

    def __init__(
        self, setting: Setting, tilt: Floats = UPRIGHT, most_trust: float = _MOST_TRUST, most_nodes: int = MOST_NODES
    ) -> None:
        self._setting, self._assembler = setting, Assembler(setting.body, most_nodes)
        self.bank, self._bank_gps_s, self._held, self._spill = _NOTHING, -math.inf, False, 0.0
        self._tried_gps_s = -math.inf
        self._trust, self._most_trust = np.zeros(len(setting.body.names)), most_trust
        self._slips, self._exposure_s = 0.0, 0.0
        self._step = np.zeros(1, STEP)
        self._step["tilt"] = self._tilt = tilt

    def refused(self) -> None:
        self._held = False

    def resolve(self, measurement: Measurement, rough: Floats) -> Resolution:
        setting, elapsed_s = self._setting, measurement.gps_s - self._bank_gps_s
        if setting.instant or not 0 < elapsed_s < _LONGEST_GAP_S:
            self.bank, self._held, elapsed_s = _NOTHING, False, 1.0
        certainty = setting.noise.certainty()
        search = self._assembler.search(measurement, certainty)
        tried_s, self._tried_gps_s = min(abs(measurement.gps_s - self._tried_gps_s), 30.0), measurement.gps_s
        self._weigh_config(search, tried_s)
        if search.found is None:
            return self._nothing_fits()
        newcomer = _CLEAN_SLATE + self._spill if self.bank is not _NOTHING else 1.0
        self._step[0] = (
            elapsed_s,
            certainty,
            self._slip_cost(elapsed_s),
            -math.log(newcomer),
            self._held,
            self._tilt,
            rough,
            along_the_course(*measurement.velocity_m_s),
        )
        arguments = (search.code, setting.body.positions_m, setting.body.variance_m2, self.bank, self._step)
        bank = advance(measurement.signals, measurement.cells, search.found, *arguments)
        poor = search.found.evidence[0].sum() < _POOR_EVIDENCE
        if not len(bank.hypotheses) or (poor and _lost_a_favourite(self.bank, bank)):
            return self._nothing_fits()
        if _died_out(self.bank, bank):
            self._distrust(_DEATH_DISCREDIT)
        self.bank, self._bank_gps_s = bank, measurement.gps_s
        return self._decide(search, search.found, elapsed_s, newcomer)

    def _decide(self, search: Search, found: Assembly, elapsed_s: float, newcomer: float) -> Resolution:
        hypotheses = self.bank.hypotheses
        parent, slips = hypotheses["parent"][0], hypotheses["slips"][0]
        continues = self._held and parent == 0
        if continues:
            self._count_slips(int(slips), len(self.bank.signals), elapsed_s)
        elif self._held:
            self._distrust()
        self._spill = found.spill * (newcomer if continues else _survival(hypotheses, found))
        limit = _ALONE if self._setting.instant else _TO_KEEP if continues else _TO_WIN
        placed = self._undisputed(search, found)
        chosen, doubt = accept(hypotheses, self.bank.cells, placed, self._trust, self._spill, limit)
        self._held = bool(chosen.any())
        conflicts = tuple(search.conflicts)
        if not self._held:
            return Resolution(None, max(1 - doubt, 0.0), self._why_not(), conflicts=conflicts)
        integers = np.where(chosen, self.bank.integers[0], np.nan)
        unrivalled = len(integers) >= _UNRIVALLED_SIGNALS and doubt < 1e-7
        return Resolution(integers, 1 - doubt, None, unrivalled, conflicts)

    def _nothing_fits(self) -> Resolution:
        """The bank stays as it was: a spoilt epoch must not cost the right candidate its place."""
        self._distrust()
        return Resolution(reason=Reason.NO_CANDIDATE.because("no integers fit the configured antenna positions"))

    def _distrust(self, further: float = 0.0) -> None:
        """Something that the model does not know is at work, so a new fix must earn its trust again."""
        self._trust = np.maximum(np.minimum(self._trust, 0.0) - further, -_MOST_TRUST)

    def _why_not(self) -> str:
        count = len(self.bank.hypotheses)
        if count == 1:
            return Reason.AMBIGUOUS.because("one set of integers fits, but that may still be chance")
        return Reason.AMBIGUOUS.because(f"{count} sets of integers fit, and none is beyond doubt yet")

    def _undisputed(self, search: Search, found: Assembly) -> Flags:
        """An antenna that disagrees with several is itself misplaced. If it disagrees with one, either may be."""
        placed = found.placed.copy()
        for conflict in search.conflicts:
            if len({other.first for other in search.conflicts if other.second == conflict.second}) == 1:
                placed[conflict.first] = False
        return placed

    def _weigh_config(self, search: Search, elapsed_s: float) -> None:
        """Searches that keep finding integers at the configured distances bear the config out; others do not."""
        self._trust[self._trust < 0] *= math.exp(-elapsed_s / _DISTRUST_MEMORY_S)
        turning = (self.bank.hypotheses["swing"][:1] > _AT_REST_SWING).any()
        time_s = _TRUST_TIME_S if turning else _TRUST_TIME_AT_REST_S
        novelty = min((elapsed_s if self._trust.any() else 1.0) / time_s, 1.0)
        together = -math.inf if search.found is None else float(search.found.evidence[0].sum())
        for antenna, evidence in enumerate(search.evidence):
            if not math.isnan(evidence):
                if search.found is not None and search.found.placed[antenna] and len(search.evidence) > 2:
                    evidence = max(evidence, together)
                trust = self._trust[antenna] + novelty * max(evidence, -6.0)
                self._trust[antenna] = min(max(trust, -_MOST_TRUST), self._most_trust)

    def _slip_cost(self, elapsed_s: float) -> float:
        """Minus the log probability of one particular unflagged slip, at the rate seen lately."""
        rate = (self._slips + 0.05) / (self._exposure_s + 50.0)
        return -math.log(min(max(0.3 * rate * elapsed_s, 1e-4), 0.02))

    def _count_slips(self, slips: int, signals: int, elapsed_s: float) -> None:
        keep = math.exp(-elapsed_s / _SLIP_MEMORY_S)
        self._slips, self._exposure_s = keep * self._slips + slips, keep * self._exposure_s + signals * elapsed_s
