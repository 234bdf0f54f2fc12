"""From a measurement to a checked attitude: hold or resolve the integers, adjust, check, and learn from the result."""

import math
from dataclasses import dataclass, field

import numpy as np

from attitude_daemon.core.fit.adjustment import ADJUSTMENT, PASSED, WEAK_GEOMETRY, WORST_POSITION_SD_M, adjust
from attitude_daemon.core.fit.pairs import code_baseline, double_difference_counts
from attitude_daemon.core.maths.arrays import Flags, Floats, Table
from attitude_daemon.core.measure.measurement import Measurement, MeasurementModel
from attitude_daemon.core.measure.noise import CODE, PHASE, note_misfits
from attitude_daemon.core.search.array import FEWEST_DOUBLE_DIFFERENCES, Conflict
from attitude_daemon.core.search.continuity import carry, overlap_of, slips_between
from attitude_daemon.core.search.holding import hold
from attitude_daemon.core.search.suspects import Suspects
from attitude_daemon.methods import Resolution, Setting, open_method
from attitude_daemon.methods.gauge import Gauge
from attitude_daemon.methods.glonass_trial import GlonassTrial
from attitude_daemon.model.reasons import Reason
from attitude_daemon.model.solution import Status
from attitude_daemon.solver.diagnosis import failed_check, what_is_missing, wrong_lengths

#: Integers without a rival are carried on for this long before they are challenged by a new search.
_HOLD_S = 0.95
#: With this many checks in every epoch, wrong integers could not last even one.
_RICH_FREEDOM, _RICH_HOLD_S = 40, 2.95
_BEYOND_DOUBT = 1 - 1e-9
_WAIT_FOR_REST_S = 20.0
_SUSPICION_S = 10.0
_GLONASS_PATIENCE_S = 60.0


@dataclass(slots=True)
class Slip:
    """A slip that only the integers showed."""

    key: int
    antennas: tuple[int, ...]  #: two when it cannot be told which
    cycles: int


@dataclass(slots=True)
class Outcome:
    status: Status
    reason: str | None = None
    confidence: float | None = None
    slips: list[Slip] = field(default_factory=list)
    outliers: list[tuple[int, int]] = field(default_factory=list)  #: key and antenna


@dataclass(slots=True)
class _Fix:
    measurement: Measurement
    integers: Floats
    confidence: float | None
    hold_until_gps_s: float


class Fixer:
    """After a `fixed` outcome, `adjustment` (ADJUSTMENT) holds the attitude."""

    def __init__(self, model: MeasurementModel, setting: Setting) -> None:
        self._model, self._setting, self._body = model, setting, setting.body
        self._method, self._gauge, self._glonass_trial = open_method(setting), Gauge(setting), GlonassTrial(setting)
        self._adjustments = np.zeros(1, ADJUSTMENT)
        self.adjustment: Table = self._adjustments[0]
        self._angles, self._sds = self.adjustment["angles"], self.adjustment["sds"]
        self._figures = self._adjustments[["unseen", "satellites", "antennas", "length_error_m"]]
        body = self._body
        self._shapes = (body.positions_m, body.variance_m2, body.configured_m, body.configured_variance_m2)
        self._fix: _Fix | None = None
        self._suspects = Suspects()
        self._searched_gps_s, self._unfixed_s, self._holding = -math.inf, 0.0, False

    def conflicts(self, gps_s: float) -> list[Conflict]:
        return self._gauge.conflicts(gps_s)

    def figures(self) -> tuple[list[float], list[float], int, int, int, float]:
        """Of the adjustment: angles, their deviations, the unseen angle, satellites, antennas and length error."""
        return self._angles.tolist(), self._sds.tolist(), *self._figures.item(0)

    def used(self) -> Flags:
        """The antennas in the latest adjustment."""
        return self.adjustment["signals_used"][: len(self._body.names)] > 0

    def fix(self, measurement: Measurement | None, rough: Floats, assumed: Floats) -> Outcome:
        """`rough` narrows the search; `assumed` stands in for the angle that a line cannot see."""
        if measurement is not None and self._fix is not None and self._hold(self._fix, measurement, assumed):
            return Outcome("fixed", None, self._fix.confidence)
        missing = what_is_missing(self._body.names, self._model, measurement)
        if measurement is None:
            return Outcome("none", missing)
        elapsed_s, self._searched_gps_s = min(abs(measurement.gps_s - self._searched_gps_s), 30.0), measurement.gps_s
        outcome = Outcome("none", missing) if missing else self._search(measurement, rough, assumed, elapsed_s)
        self._unfixed_s = 0.0 if outcome.status == "fixed" else self._unfixed_s + min(elapsed_s, 5.0)
        self._holding = outcome.status == "fixed" and not self._setting.instant
        if outcome.status != "fixed":
            self._try_glonass(measurement)
            if self._fix is not None:
                self._fix.hold_until_gps_s = -math.inf
        return outcome

    def _hold(self, fix: _Fix, measurement: Measurement, assumed: Floats) -> bool:
        old = fix.measurement
        if not old.gps_s < measurement.gps_s < fix.hold_until_gps_s:
            return False
        tables = (measurement.signals, measurement.cells, old.signals, old.cells)
        return hold(*tables, fix.integers, self._shapes, assumed, self._adjustments)

    def _search(self, measurement: Measurement, rough: Floats, assumed: Floats, elapsed_s: float) -> Outcome:
        self._learn_code(measurement)
        suspects = self._screen(measurement, assumed)
        resolution = self._method.resolve(measurement, rough)
        for conflict in resolution.conflicts:
            self._gauge.note(measurement.gps_s, conflict)
        outcome = Outcome("searching", resolution.reason, resolution.confidence)
        if resolution.integers is not None:
            outcome = self._check(measurement, resolution, resolution.integers, assumed)
        outcome.outliers += suspects
        fixed = self.used() & (outcome.status == "fixed")
        misfit = (outcome.reason or "").startswith((Reason.NO_CANDIDATE, Reason.BAD_RESIDUALS))
        unfixed = ~fixed & measurement.cells["weight"].any(axis=0)
        self._model.channel_biases.doubt(unfixed, min(elapsed_s, 1.0), misfit or outcome.status == "fixed")
        if not fixed.all():
            self._body.relax(unfixed, elapsed_s)
            self._look_into(measurement, fixed, outcome, elapsed_s if misfit else None)
        return outcome

    def _screen(self, measurement: Measurement, assumed: Floats) -> list[tuple[int, int]]:
        """Keep the signals out of the search that the held integers show to be spoilt."""
        if self._holding and self._fix is not None:
            signals, cells, old = measurement.signals, measurement.cells, self._fix.measurement
            integers = carry(signals, cells, old.signals, old.cells, self._fix.integers)[0]
            squares = adjust(signals, cells, integers, *self._shapes, assumed, self._adjustments)[0]
            if self.adjustment["verdict"] in (PASSED, WEAK_GEOMETRY):
                integers[np.isnan(squares)] = np.nan
                self._suspects.review(measurement, integers, self.adjustment["positions_ned_m"][: cells.shape[1]])
        elif self._unfixed_s > _SUSPICION_S:
            self._suspects.clear()
        return self._suspects.keep_out(measurement)

    def _check(self, measurement: Measurement, resolution: Resolution, integers: Floats, assumed: Floats) -> Outcome:
        signals, cells = measurement.signals, measurement.cells
        squares, shares = adjust(signals, cells, integers, *self._shapes, assumed, self._adjustments)
        result, gps_s = self.adjustment, measurement.gps_s
        used = self.used()
        if result["verdict"] != PASSED:
            if result["verdict"] == WEAK_GEOMETRY:
                # The integers are sound, and a better known shape may yet make the attitude good enough.
                self._learn(measurement, used, squares, shares)
            else:
                self._method.refused()
            return Outcome("searching", failed_check(self._body, result), resolution.confidence)
        if (resolution.confidence or 0.0) > _BEYOND_DOUBT:
            self._gauge.acquit(used)
        accused = [conflict for conflict in self.conflicts(gps_s) if used[conflict.first] and used[conflict.second]]
        if accused:
            return Outcome("searching", wrong_lengths(self._body, accused))
        if self._waits_for_the_rest(measurement, used):
            return Outcome("searching", Reason.AMBIGUOUS.because("only part of the array is beyond doubt yet"))
        outcome = Outcome("fixed", None, resolution.confidence, self._slips(measurement, integers))
        if result["outliers"]:
            rows, antennas = np.nonzero(np.isnan(squares))
            outcome.outliers = list(zip(signals["key"][rows].tolist(), antennas.tolist(), strict=True))
        hold_s = _RICH_HOLD_S if result["freedom"] >= _RICH_FREEDOM and used.all() else _HOLD_S
        may_hold = resolution.unrivalled and not self._setting.instant
        self._fix = _Fix(measurement, integers, resolution.confidence, gps_s + hold_s if may_hold else -math.inf)
        self._learn(measurement, used, squares, shares)
        return outcome

    def _waits_for_the_rest(self, measurement: Measurement, used: Flags) -> bool:
        """A new fix on some antennas is held back for a while if its angles are too loose to place the others."""
        if used.all() or not (self._setting.instant or self._unfixed_s < _WAIT_FOR_REST_S) or self._holding:
            return False
        counts = double_difference_counts(measurement.signals, measurement.cells)
        waiting = ~used & (counts.max(axis=0) >= FEWEST_DOUBLE_DIFFERENCES)
        squares_m2 = (self._body.positions_m[waiting] - self._body.positions_m[used].mean(axis=0)) ** 2
        from_axes_m2 = squares_m2.sum(axis=1, keepdims=True) - squares_m2[:, ::-1]
        return bool((from_axes_m2 @ self.adjustment["sds"] ** 2 > WORST_POSITION_SD_M**2).any())

    def _slips(self, measurement: Measurement, integers: Floats) -> list[Slip]:
        if self._fix is None or self._setting.instant:
            return []
        signals, old = measurement.signals, self._fix.measurement
        overlap = overlap_of(signals, measurement.cells, integers, old.signals, old.cells, self._fix.integers)
        jumps, slips = slips_between(signals, integers, self._fix.integers, overlap), []
        for row in sorted(set(jumps.nonzero()[0].tolist())):
            key, moved, others = int(signals["key"][row]), jumps[row].nonzero()[0].tolist(), overlap.linked[row].sum()
            if others == 1:
                slips.append(Slip(key, (overlap.reference, moved[0]), int(jumps[row, moved[0]])))
            elif len(moved) == others:
                slips.append(Slip(key, (overlap.reference,), -int(jumps[row, moved[0]])))
            else:
                slips += [Slip(key, (antenna,), int(jumps[row, antenna])) for antenna in moved]
        return slips

    def _learn_code(self, measurement: Measurement) -> None:
        """Code needs no fix to show its noise. The pairs take turns."""
        if self._model.noise.due(CODE, measurement.gps_s):
            signals, cells = measurement.signals, measurement.cells
            firsts, seconds = double_difference_counts(signals, cells).nonzero()
            turn = int(measurement.gps_s) * 5 % len(firsts)
            first, second = int(firsts[turn]), int(seconds[turn])
            squares, shares = code_baseline(signals, cells, first, second, self._body.length_m(first, second) + 1.0)[2:]
            self._model.noise.learn(CODE, measurement.gps_s, signals, cells, squares, shares)

    def _learn(self, measurement: Measurement, used: Flags, squares: Floats, shares: Floats) -> None:
        model, gps_s = self._model, measurement.gps_s
        positions_ned_m = self.adjustment["positions_ned_m"][: len(used)]
        if model.noise.due(PHASE, gps_s):
            if not self._setting.instant:
                note_misfits(measurement.signals, model.tracks, squares, shares, model.noise.since_s(PHASE, gps_s))
            model.noise.learn(PHASE, gps_s, measurement.signals, measurement.cells, squares, shares)
        if not self._setting.instant:
            self._body.refine(gps_s, used, positions_ned_m, float(self.adjustment["length_sd_m"]))
        if model.channel_biases.due(gps_s):
            model.channel_biases.learn(gps_s, measurement.signals, measurement.cells, used, positions_ned_m)

    def _look_into(self, measurement: Measurement, fixed: Flags, outcome: Outcome, misfit_s: float | None) -> None:
        """Some antennas have no fix: see whether the config is to blame, or the noise when nothing has fitted."""
        self._gauge.measure(measurement, fixed)
        if outcome.status == "fixed":
            return
        if conflicts := self.conflicts(measurement.gps_s):
            outcome.reason, outcome.confidence = wrong_lengths(self._body, conflicts), None
        elif misfit_s is not None:
            self._model.noise.widen(misfit_s)

    def _try_glonass(self, measurement: Measurement) -> None:
        """GLONASS goes in unmeasured once a trial proves it, and out again when that gives no fix for long."""
        biases = self._model.channel_biases
        if not biases.on_trial and self._glonass_trial.proves_no_bias(measurement):
            biases.assume_like_receivers(True)
            self._glonass_trial, self._unfixed_s = GlonassTrial(self._setting), 0.0
        elif self._unfixed_s > _GLONASS_PATIENCE_S:
            biases.assume_like_receivers(False)
