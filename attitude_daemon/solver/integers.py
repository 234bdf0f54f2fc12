"""From a measurement to a fix: hold the integers or search for them, and adjust."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from attitude_daemon.core.fit.adjustment import ADJUSTMENT, PASSED, TOO_FEW_SIGNALS, WEAK_GEOMETRY, adjust
from attitude_daemon.core.fit.attitude import outline_of
from attitude_daemon.core.maths.arrays import Flags, Floats, Table
from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.core.measure.measurement import Measurement, MeasurementModel
from attitude_daemon.core.measure.noise import MULTIPATH_S, NEWS_S
from attitude_daemon.core.motion.evidence import Fix
from attitude_daemon.core.search.continuity import carry
from attitude_daemon.core.search.holding import SAME_SKY, hold
from attitude_daemon.core.search.levelling import levelled
from attitude_daemon.core.search.suspects import Suspects
from attitude_daemon.methods import Resolution, Setting, open_method
from attitude_daemon.model.reasons import Reason, Refusal
from attitude_daemon.solver.diagnosis import failed_check, what_is_missing
from attitude_daemon.solver.learning import Learner
from attitude_daemon.solver.moment import Attempt
from attitude_daemon.solver.slips import Slip, repaired_slips

# Tuned on the solver benchmark:
_HOLD_S = 2.95  #: integers without a rival are held so long between searches; hopeless searches wait as long
_EAGER_S = 5.0  #: after a fix is lost, every epoch is searched for this long
_UNCHECKED = Refusal(Reason.AMBIGUOUS, "the first fix needs five satellites, since four cannot show a bent signal")
#: The adjustment takes an unseen tilt as level. The estimator then puts in what it knows of it.
LEVEL = np.zeros((2, 3))


@dataclass(slots=True)
class SearchOutcome:
    """What a search has found beside its fix."""

    resolution: Resolution
    elapsed_s: float  #: since the search before
    placed: Flags  #: the antennas that its integers place soundly, even if too loosely for a fix
    outliers: list[int]  #: the signals' keys
    slips: list[Slip] = field(default_factory=list)
    residuals: tuple[Floats, Floats] | None = None  #: as `adjust` returns them


class IntegerFixer:
    """An epoch is `resolve`, `adjust`, and then `conclude` with what the monitor has made of it."""

    def __init__(self, model: MeasurementModel, setting: Setting) -> None:
        self._model, self._setting, self._instant, self._body = model, setting, setting.instant, setting.body
        self._method, self._learner, body = open_method(setting), Learner(model, setting), setting.body
        self._suspects = Suspects()
        self._shapes = (body.positions_m, body.variance_m2, body.configured_m, body.configured_variance_m2)
        self.adjustments = np.zeros(1, ADJUSTMENT)
        self.adjustment: Table = self.adjustments[0]
        #: The latest epoch's search; None if it had none.
        self.search: SearchOutcome | None = None
        #: The antennas of the latest fix.
        self.used = np.zeros(len(body.names), bool)
        self._line = np.zeros(3)
        self._last: tuple[Measurement, Floats] | None = None  # the latest search that gave a fix, and its integers
        self._carried: tuple[Measurement, Floats] | None = None  # the same or, once broken, those that `anchor` made
        self._attempt, self._searched_cells, self._follows_fix = Attempt(), 0, False
        self._lasted_s = 0.0  # for how long fixes have followed each other; only such fixes guide a search
        self._hold_until_gps_s = self._search_gps_s = self._fix_gps_s = -math.inf

    def resolve(
        self, measurement: Measurement | None, prior: Callable[[bool, Fix | None], tuple[Floats, bool]]
    ) -> None:
        """Holds the last integers if they still fit, and searches otherwise. `prior` is the estimator's."""
        before, self.search, self._follows_fix = self._attempt, None, self._attempt.fix is not None
        cells = 0 if measurement is None else int(np.count_nonzero(measurement.cells["weight"]))
        same_sky = SAME_SKY * cells < self._searched_cells
        if measurement is not None and same_sky and self._holds(measurement):
            fix = fix_of(measurement, self.adjustment, self._line, True)
            self._attempt = Attempt(fix, None, before.confidence, integers=self._last)
            return
        turned = None if measurement is None else self._follow_phases(measurement)
        if measurement is not None and same_sky and self._rests(measurement.gps_s, before):
            self._attempt = Attempt(None, before.refusal, before.confidence, turned=turned)
        elif (missing := what_is_missing(self._body.names, self._model, measurement)) or measurement is None:
            self._attempt = Attempt(None, Refusal.of(missing), searchable=False, turned=turned)
        else:
            gps_s, continues = measurement.gps_s, self._follows_fix and turned is not None and turned.unbroken
            elapsed_s, self._search_gps_s = min(abs(gps_s - self._search_gps_s), 30.0), gps_s
            self._searched_cells, self._fix_gps_s = cells, self._fix_gps_s if self._fix_gps_s > -math.inf else gps_s
            self._learner.from_code(measurement)
            lasted = self._lasted_s > 2 * _EAGER_S
            rough, measurement.witnessed = prior(lasted and not continues, turned if lasted else None)
            if not self._follows_fix and abs(gps_s - self._fix_gps_s) > 2 * _EAGER_S:
                self._suspects.clear()
            suspects = [key for key, _ in self._suspects.keep_out(measurement)]
            found = self._method.resolve(measurement, rough)
            self.search = SearchOutcome(found, elapsed_s, np.zeros(len(self.used), bool), suspects)
            refusal = Refusal.of(found.reason) if found.integers is None else None
            self._attempt = Attempt(None, refusal, found.confidence, turned=turned)

    def adjust(self, measurement: Measurement | None) -> Attempt:
        attempt, search = self._attempt, self.search
        if measurement is None or search is None or (integers := search.resolution.integers) is None:
            return attempt
        signals, result = measurement.signals, self.adjustment
        search.residuals = adjust(signals, measurement.cells, integers, *self._shapes, LEVEL, self.adjustments)
        if result["verdict"] in (PASSED, WEAK_GEOMETRY):
            search.placed = result["signals_used"][: len(self.used)] > 0
        else:
            self._method.refused()
        if result["verdict"] != PASSED:
            attempt.refusal = Refusal.of(failed_check(self._body, result))
            return attempt
        if _checks(result) < 2 and self._last is None and not self._instant:
            attempt.refusal = _UNCHECKED
            return attempt
        search.outliers += signals["key"][np.isnan(search.residuals[0]).any(axis=1)].tolist()
        if self._last is not None:
            search.slips = repaired_slips(measurement, integers, *self._last)
        if (search.placed != self.used).any():
            self.used, self._line = search.placed, outline_of(self._body.configured_m, search.placed).axis
        unbroken = attempt.turned is not None and attempt.turned.unbroken and not search.slips
        attempt.fix, attempt.turned = fix_of(measurement, result, self._line, unbroken), None
        attempt.integers = measurement, integers
        return attempt

    def conclude(self, measurement: Measurement | None, admitted: bool, config_in_doubt: bool) -> None:
        """Nothing is learnt from a fix that the monitor has not admitted, and its integers are searched again."""
        attempt, search = self._attempt, self.search
        if not admitted:
            self._hold_until_gps_s = -math.inf
            if attempt.fix is not None and not attempt.fix.unbroken:
                # New integers and a turn that surprises: what spoke for the old integers does not speak for these.
                self._method, self._lasted_s = open_method(self._setting), 0.0
        if measurement is None:
            return
        if admitted and attempt.fix is not None and not self._instant:
            since_s, self._fix_gps_s = abs(measurement.gps_s - self._fix_gps_s), measurement.gps_s
            if self._follows_fix:
                self._lasted_s += since_s
            elif since_s > MULTIPATH_S and not attempt.fix.unbroken:
                self._lasted_s = 0.0
            self._last = self._carried = attempt.integers
            if search is not None and search.resolution.unrivalled:
                # An antenna that is missing from the fix should not wait so long.
                self._hold_until_gps_s = measurement.gps_s + (_HOLD_S if self.used.all() else NEWS_S)
        if config_in_doubt:
            return
        if search is not None:
            self._learn(measurement, search, admitted)
        elif not attempt.searchable:
            self._learner.without_fix(measurement, 1.0 if self._search_gps_s > -math.inf else 0.0)

    def anchor(self, measurement: Measurement, angles: Sequence[float]) -> None:
        """A sensor carries this attitude. Where no integers are left, real ones that fit it let the phases watch it."""
        if self._attempt.fix is None and self._attempt.turned is None:
            signals, laid_m = measurement.signals, ned_from_body(*np.nan_to_num(angles)) @ self._body.positions_m.T
            cycles = (measurement.cells["phase_m"] - signals["design"] @ laid_m) / signals["wavelength_m"][:, None]
            self._carried = measurement, np.where(measurement.cells["weight"] > 0, cycles, np.nan)

    def _learn(self, measurement: Measurement, search: SearchOutcome, admitted: bool) -> None:
        code = self._attempt.refusal and self._attempt.refusal.code
        # Sound integers under a weak sky still teach the noise, without which the sky would stay weak.
        if search.residuals is not None and (admitted or code is Reason.WEAK_GEOMETRY):
            self._learner.from_fix(measurement, self.adjustment, search.placed, *search.residuals)
        nothing_fits = code in (Reason.NO_CANDIDATE, Reason.BAD_RESIDUALS)
        self._learner.from_search(measurement, search.placed & admitted, nothing_fits, search.elapsed_s)
        if not admitted:
            self._learner.without_fix(measurement, search.elapsed_s)

    def _holds(self, measurement: Measurement) -> bool:
        if self._last is None or not self._last[0].gps_s < measurement.gps_s < self._hold_until_gps_s:
            return False
        old, integers = self._last
        tables = (measurement.signals, measurement.cells, old.signals, old.cells)
        return hold(*tables, integers, self._shapes, LEVEL, self.adjustments)

    def _rests(self, gps_s: float, before: Attempt) -> bool:
        """Whether the last search failed so lately that another would bring no news."""
        failed_s = abs(gps_s - self._fix_gps_s)
        if self._instant or before.refusal is None or not before.searchable or failed_s < _EAGER_S:
            return False
        blames_config = before.refusal.code in (Reason.WRONG_CONFIG, Reason.WRONG_LENGTH)
        hopeless = blames_config or (failed_s > 2 * _EAGER_S and (before.confidence or 0.0) < 0.5)
        return abs(gps_s - self._search_gps_s) < (_HOLD_S if hopeless else NEWS_S)

    def _follow_phases(self, measurement: Measurement) -> Fix | None:
        """What the last integers give on the signals that have not broken since. It is never published."""
        if self._carried is None:
            return None
        old, old_integers = self._carried
        integers = carry(measurement.signals, measurement.cells, old.signals, old.cells, old_integers)[0]
        results, carried = np.zeros(1, ADJUSTMENT), self._carried is self._last
        squares = adjust(measurement.signals, measurement.cells, integers, *self._shapes, LEVEL, results)[0]
        if (result := results[0])["verdict"] == TOO_FEW_SIGNALS and carried and np.isfinite(integers).sum() > 5:
            signals, cells, with_level = levelled(measurement, integers, self._body)
            adjust(signals, cells, with_level, *self._shapes, LEVEL, results)
            carried = False
        if result["verdict"] not in (PASSED, WEAK_GEOMETRY):
            return None
        if carried and self._follows_fix:
            trusted = np.where(np.isnan(squares), np.nan, integers)
            self._suspects.review(measurement, trusted, result["positions_ned_m"][: len(self.used)])
        line = outline_of(self._body.configured_m, result["signals_used"][: len(self.used)] > 0).axis
        # With a check beside that of the length, a slip that no receiver flagged would show.
        return fix_of(measurement, result, line, carried and _checks(result) > 1)


def fix_of(measurement: Measurement, adjustment: Table, line: Floats, unbroken: bool) -> Fix:
    """Its deviations allow for what the residuals cannot show. Few signals hide a bent one; a poor fit hints at one."""
    angles, unseen, freedom = adjustment["angles"].tolist(), int(adjustment["unseen"]), int(adjustment["freedom"])
    if unseen >= 0:
        angles[unseen] = math.nan
    usual_most = freedom + 2 * math.sqrt(2 * freedom) or 1.0
    factor = math.sqrt(max(1 + (3 / (_checks(adjustment) + 1)) ** 2, adjustment["chi_square"] / usual_most))
    # What withholds some signals bends the others a little.
    factor *= math.sqrt(1 + np.count_nonzero(measurement.cells["withheld"]) / measurement.cells.size)
    sds = (factor * adjustment["total_sds"]).tolist()
    return Fix(tuple(angles), tuple(sds), adjustment, unseen, line, sds[0], 0.0, unbroken)


def _checks(adjustment: Table) -> int:
    """The spare satellites. An edge bends, and a shadow breaks, a satellite's signals on every band and antenna."""
    return int(min(adjustment["freedom"], max(adjustment["satellites"] - 3, 0)))
