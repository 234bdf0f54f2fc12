"""The default method: search the array as one rigid body, carry the candidates on, and accept on probability."""

import math

import numpy as np

from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.core.measure.cells import CELL, SIGNAL
from attitude_daemon.core.measure.measurement import Measurement
from attitude_daemon.core.measure.noise import FORGETTING_S, MULTIPATH_S, PASSING_MULTIPATH_S
from attitude_daemon.core.search.acceptance import MOST_ODDS, accept
from attitude_daemon.core.search.array import MOST_NODES, Assembler, Search
from attitude_daemon.core.search.history import AVERAGING_S, HYPOTHESIS, STEP, Bank, advance
from attitude_daemon.core.search.joining import Assembly
from attitude_daemon.core.search.priors import along_the_course
from attitude_daemon.methods.interface import Resolution, Setting
from attitude_daemon.model.reasons import Reason

_TO_WIN = 1e-5  #: the most probability that rivals may have in a new fix: a tenth of what keeps one
_LONGEST_GAP_S = 65.0  #: candidates are carried over two epochs of the slowest recordings
# Tuned on the solver benchmark and the campaign:
_ALONE = 3e-4  #: the most probability that rivals may have in an epoch that stands alone
_UNRIVALLED = 1e-7  #: integers that are less likely to be wrong may be held between searches
_LEAST_UNLISTED = math.exp(-20.0)  #: the least probability that the right candidate is not among those carried
_MOST_SPILL = 0.02  #: when more probability was cut from the list, history says nothing of it
_PRUNED_WRONGLY = 0.01  #: the probability that a spoilt epoch prunes the right candidate
_SLIP_RATE = 3e-4  #: the probability in a second that one signal slips by given cycles, and no receiver flags it
_MOST_TRUST = 8.0  #: trust is the evidence that the config is right, up to this
_WORST_SEARCH = -6.0  #: the most trust that one search takes away
_AT_REST_TURN = 0.1  #: radians; until the vessel has turned so far, integers that fit by chance go on fitting

_NOTHING = Bank(
    np.zeros(0, SIGNAL), np.zeros((0, 0), CELL), np.zeros(0, HYPOTHESIS), np.zeros((0, 0, 0)), np.zeros((0, 0, 0)), 0.0
)
_NO_CANDIDATE = Reason.NO_CANDIDATE.because("no integers fit the configured antenna positions")


def _survival(hypotheses: Table, found: Assembly) -> float:
    """What history has left of the listed rivals' probability. Those cut from the list are taken to fare alike."""
    if found.spill == 0 or found.spill > _MOST_SPILL:
        return 1.0
    evidence = found.evidence.sum(axis=1)
    alone = float(np.exp(evidence[1:] - evidence[0]).sum()) + _LEAST_UNLISTED
    return min((float(np.exp(-hypotheses["cost"][1:]).sum()) + _LEAST_UNLISTED) / alone, 1.0)


def _pruned_odds(old: Table, new: Table) -> float:
    """The odds that the right candidate is among the old ones that have no successor, were this epoch spoilt."""
    weights, succeeded = np.exp(-old["cost"]), np.zeros(len(old) + 1, bool)
    succeeded[new["parent"][new["slips"] == 0]] = True
    kept = float(weights[succeeded[:-1]].sum()) * math.exp(min(new["evidence"][0].max(), 50.0))
    return float(weights[~succeeded[:-1]].sum()) / kept if kept else 0.0


class Rigid:
    """After `resolve`, `bank` holds the candidates, best first."""

    def __init__(
        self,
        setting: Setting,
        tilt: Floats | None = None,
        most_trust: float = _MOST_TRUST,
        most_nodes: int = MOST_NODES,
    ) -> None:
        self._setting, self._assembler = setting, Assembler(setting.body, most_nodes)
        self.bank, self._bank_gps_s, self._held = _NOTHING, -math.inf, False
        self._spill = self._pruned = 0.0  # the probability that the right candidate was cut from the list, or pruned
        self._tried_gps_s = -math.inf
        self._trust, self._most_trust = np.zeros(len(setting.body.names)), most_trust
        self._step = np.zeros(1, STEP)
        self._step["tilt"] = self._tilt = setting.tilt if tilt is None else tilt

    def refused(self) -> None:
        self._held = False

    def resolve(self, measurement: Measurement, rough: Floats) -> Resolution:
        setting, old, elapsed_s = self._setting, self.bank, measurement.gps_s - self._bank_gps_s
        if setting.instant or not 0 < elapsed_s < _LONGEST_GAP_S:
            self.bank, old, self._held, elapsed_s = _NOTHING, _NOTHING, False, 1.0
        certainty = setting.noise.certainty()
        search = self._assembler.search(measurement, certainty)
        tried_s, self._tried_gps_s = min(abs(measurement.gps_s - self._tried_gps_s), 30.0), measurement.gps_s
        self._weigh_config(search, tried_s)
        if search.found is None:
            # The bank stays as it was: a spoilt epoch must not cost the right candidate its place.
            self._distrust()
            return Resolution(reason=_NO_CANDIDATE)
        newcomer = 1.0 if old is _NOTHING else min(_LEAST_UNLISTED + self._spill + self._pruned, 1.0)
        course = along_the_course(*measurement.velocity_m_s)
        forecast = not measurement.witnessed and not self._held
        costs = (-math.log(_SLIP_RATE * max(elapsed_s, 1 / 3)), -math.log(newcomer))
        self._step[0] = (elapsed_s, certainty, *costs, self._held, self._tilt, rough, course, forecast, False)
        arguments = (search.code, setting.body.positions_m, setting.body.variance_m2, old, self._step)
        bank = advance(measurement.signals, measurement.cells, search.found, *arguments)
        if not len(bank.hypotheses):
            return Resolution(reason=_NO_CANDIDATE)
        self.bank, self._bank_gps_s = bank, measurement.gps_s
        resolution = self._decide(search.found, old.hypotheses, elapsed_s, newcomer, measurement.witnessed)
        resolution.conflicts = tuple(search.conflicts)
        return resolution

    def _decide(self, found: Assembly, old: Table, elapsed_s: float, newcomer: float, witnessed: bool) -> Resolution:
        hypotheses = self.bank.hypotheses
        continues = self._held and hypotheses["parent"][0] == 0
        self._pruned *= math.exp(-elapsed_s / AVERAGING_S)
        if not continues:
            self._pruned = min(self._pruned + _PRUNED_WRONGLY * _pruned_odds(old, hypotheses), 1.0)
            if (self._held and self._step["unbroken"].item(0)) or self._pruned > _PRUNED_WRONGLY:
                self._distrust()
        self._spill = found.spill * (newcomer if continues else _survival(hypotheses, found))
        limit = _ALONE if self._setting.instant else MOST_ODDS if continues else _TO_WIN
        chosen, doubt = accept(hypotheses, self.bank.cells, found.placed, self._trust, self._spill, limit, witnessed)
        self._held = bool(chosen.any())
        if not self._held:
            return Resolution(None, max(1 - doubt, 0.0), self._why_not())
        integers = np.where(chosen, self.bank.integers[0], np.nan)
        return Resolution(integers, 1 - doubt, None, doubt < _UNRIVALLED, misfit=~found.placed)

    def _distrust(self) -> None:
        """Something that the model does not know is at work, so a new fix must earn its trust again."""
        self._trust = np.minimum(self._trust, 0.0)

    def _why_not(self) -> str:
        count = len(self.bank.hypotheses)
        if count == 1:
            return Reason.AMBIGUOUS.because("one set of integers fits, but that may still be chance")
        return Reason.AMBIGUOUS.because(f"{count} sets of integers fit, and none is beyond doubt yet")

    def _weigh_config(self, search: Search, elapsed_s: float) -> None:
        """Searches that keep finding integers at the configured distances bear the config out; others do not."""
        turning = (self.bank.hypotheses["turned"][:1] > _AT_REST_TURN).any()
        time_s = PASSING_MULTIPATH_S if turning else MULTIPATH_S
        novelty = min((elapsed_s if self._trust.any() else 1.0) / time_s, 1.0)
        together = -math.inf if search.found is None else float(search.found.evidence[0].sum())
        for antenna, (evidence, trust) in enumerate(zip(search.evidence, self._trust.tolist(), strict=True)):
            if not math.isnan(evidence):
                if search.found is not None and search.found.placed[antenna] and len(search.evidence) > 2:
                    # A further antenna's length may fit though its place does not.
                    is_founder = search.code.partners[search.code.partners[antenna]] == antenna
                    evidence = max(evidence, together) if is_founder else together
                trust *= math.exp(-elapsed_s / FORGETTING_S) if trust < 0 else 1.0
                trust += novelty * max(evidence, _WORST_SEARCH)
                self._trust[antenna] = min(max(trust, -_MOST_TRUST), self._most_trust)
