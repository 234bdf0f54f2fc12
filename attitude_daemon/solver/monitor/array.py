"""Whether the antennas are where the config says: the one place that tests the config.

A part of an array proves little alone, since a swapped pair keeps its length. So when the rest does not fit, the whole
shape is measured, and the part is published only as far as no other explanation of that shape turns it.
"""

import math
from dataclasses import replace

import numpy as np

from attitude_daemon.core.fit.adjustment import length_tolerance_m
from attitude_daemon.core.fit.orders import STEEPEST_AT_FIRST
from attitude_daemon.core.fit.pairs import double_difference_counts
from attitude_daemon.core.maths.algebra import GATE
from attitude_daemon.core.maths.arrays import Flags, Floats
from attitude_daemon.core.measure.measurement import Measurement
from attitude_daemon.core.measure.strength import SHADED_SHARE
from attitude_daemon.core.motion.estimator import Estimator
from attitude_daemon.core.motion.evidence import Fix
from attitude_daemon.core.search.array import FEWEST_DOUBLE_DIFFERENCES, Conflict
from attitude_daemon.core.search.shapes import MeasuredShape, ShapeTrials
from attitude_daemon.methods import Setting
from attitude_daemon.methods.gauge import Gauge, Pace
from attitude_daemon.model.limits import WRONG_FIX_M
from attitude_daemon.model.reasons import Reason, Refusal
from attitude_daemon.solver.diagnosis import wrong_lengths
from attitude_daemon.solver.integers import IntegerFixer, SearchOutcome
from attitude_daemon.solver.moment import Attempt
from attitude_daemon.solver.monitor.shape import explain, keeps_shape
from attitude_daemon.solver.transmitter import TransmitterCheck

_REPLUGGING_S = 10.0  #: a hand can change two plugs in this time, so an antenna that was away so long may be another
_FITS_TO_RETURN = 5  #: trials in a row that an antenna must fit to be taken back; tuned on the campaign

_UNPROVEN = Refusal(Reason.AMBIGUOUS, "only part of the array is beyond doubt yet")
_BY_CHANCE = Refusal(Reason.AMBIGUOUS, "one set of integers fits at last, but that may still be chance")
_NO_DISTANCE = Refusal(Reason.AMBIGUOUS, "the phases fit one transmitter as well as they fit the array")
_TOO_STEEP = Refusal(Reason.UPSIDE_DOWN, "the array fits only when capsized; check the signs of the positions")


class ArrayWatch:
    """`doubt` stays until the antennas in question are seen to fit. The `moved` antenna is left out."""

    def __init__(self, setting: Setting, fixer: IntegerFixer, estimator: Estimator) -> None:
        self._body, self._noise, self._fixer, self._estimator = setting.body, setting.noise, fixer, estimator
        self._gauge, self._trials, self._pace = Gauge(setting), ShapeTrials(setting.body), Pace()
        self.transmitter, count = TransmitterCheck(setting.body.names), len(setting.body.names)
        self.doubt: Refusal | None = None
        self.moved: int | None = None
        self._spread = self._tilt_spread = 0.0
        self._misfit_m = 0.0  # the mean of the worst length's error since a check failed; NaN until there is one
        #: The most by which the estimator's heading may have been turned unnoticed since the whole array last fixed.
        self._unnoticed = math.inf
        self._in_question, self._heard = np.zeros((2, count), bool)
        self._proven_gps_s = np.full(count, -math.inf)  # when each was last fixed with its place borne out
        self._whole: tuple[Flags, Floats] | None = None  # the antennas and positions of the last such fix
        self._differences = np.zeros(count, np.int64)  # the most double differences that each has with another
        self._complete: Measurement | None = None
        self._fixed_since_gps_s = self._fix_gps_s = self._steep_gps_s = -math.inf
        self._fits = self._fixes = self._vain_trials = 0

    @property
    def in_doubt(self) -> bool:
        return self.doubt is not None or self.transmitter.reason is not None

    def conflicts(self) -> list[Conflict]:
        return self._gauge.conflicts(self._estimator.gps_s)

    def warnings(self) -> list[str]:
        if self.moved is None:
            return []
        advice = "see to its mount, then run attitude survey"
        if self._spread:
            advice = f"another may be the one that moved, which widens the heading's limit; {advice}"
        return [f"{self._body.names[self.moved]} is not at its configured place, and is left out; {advice}"]

    def leave_out(self, measurement: Measurement) -> None:
        """Takes the moved antenna out of the measurement, and keeps a complete one for the trials."""
        self._complete = measurement
        if self.moved is not None:
            self._complete = replace(measurement, cells=measurement.cells.copy())
            measurement.cells["weight"][:, self.moved] = 0.0

    def screen(self, measurement: Measurement | None, attempt: Attempt) -> None:
        """Takes the fix out of the attempt if the array may not be as configured, and names the cause."""
        if measurement is None:
            return
        gps_s, search, fix = measurement.gps_s, self._fixer.search, attempt.fix
        if search is not None or not attempt.searchable:
            self.transmitter.look(measurement)
        if search is not None and not self.transmitter.reason:
            self._gather(measurement, search, attempt)
        if self.transmitter.reason:
            attempt.fix, attempt.turned, attempt.confidence, attempt.searchable = None, None, None, False
            attempt.refusal = Refusal.of(self.transmitter.reason)
        elif fix is not None and (search is None or not (refusal := self._refusal(gps_s, fix, search))):
            attempt.spread = max(self._spread, self._strain(gps_s, fix))
            attempt.tilt_spread = 0.0 if self.moved is None else self._tilt_spread
            self._passed(gps_s, search is not None)
        elif search is not None:
            if attempt.refusal and attempt.refusal.code in (Reason.WRONG_LENGTH, Reason.BAD_RESIDUALS):
                self._misfit_m = self._misfit_m or math.nan
            self._fixes, blame = 0 if fix is None else self._fixes, self._blame()
            attempt.refusal = blame or (refusal if fix is not None else attempt.refusal)
            attempt.fix, attempt.confidence = None, None if blame or fix is not None else attempt.confidence

    def _strain(self, gps_s: float, fix: Fix) -> float:
        """Once the shape has failed a check, a fix that only just passes may be turned by as much as it misfits."""
        used, error_m = self._fixer.used, abs(float(fix.adjustment["length_error_m"]))
        if not self._misfit_m or len(used) < 3:
            return 0.0
        if math.isnan(self._misfit_m):
            self._misfit_m = error_m
        elif used.sum() > 2:
            self._misfit_m += (error_m - self._misfit_m) * min(abs(gps_s - self._fix_gps_s) / _REPLUGGING_S, 1.0)
        self._misfit_m *= self._misfit_m > WRONG_FIX_M / 3
        lengths_m = self._body.lengths_m[used][:, used]
        return self._misfit_m / float(np.median(lengths_m[lengths_m > 0]))

    def _gather(self, measurement: Measurement, search: SearchOutcome, attempt: Attempt) -> None:
        """Measures what does not fit."""
        gps_s, placed = measurement.gps_s, search.placed
        if len(placed) > 2 and (complete := self._complete) is not None:
            self._differences = double_difference_counts(complete.signals, complete.cells).max(axis=0)
            heard = self._heard = self._differences >= FEWEST_DOUBLE_DIFFERENCES
            settled = placed[heard].all() and not (attempt.fix and self._estimator.sharpest(0).contradicts(attempt.fix))
            # Fewer antennas than raised a doubt cannot settle it.
            able = heard.sum() > 2 and (self.doubt is None or heard[self._in_question].all())
            if able and not (settled and self.doubt is None) and self._pace.due(gps_s):
                shape = self._trials.measure(complete, self._noise.certainty(), heard)
                self._vain_trials = 0 if shape else self._vain_trials + 1
                for conflict in self._explain(shape, attempt) if shape else ():
                    self._gauge.note(gps_s, conflict)
        if (search.resolution.confidence or 0.0) > 1 - 1e-9:
            self._gauge.acquit(placed)
        if not placed.all():
            self._gauge.measure(measurement, placed)

    def _explain(self, shape: MeasuredShape, attempt: Attempt) -> list[Conflict]:
        body, heard = self._body, self._heard
        # The last whole fix is sharper than a tape.
        known = self._whole is not None and self._whole[0][heard].all()
        places_m = self._whole[1] if known and self._whole else body.configured_m
        tolerance_m = length_tolerance_m(
            shape.variance_m2, shape.variance_m2 / 2 if known else body.configured_variance_m2
        )
        if keeps_shape(shape.positions_ned_m, places_m, heard, tolerance_m):
            # Any shape fits a loose measurement.
            if shape.worst_variance_m2 < (WRONG_FIX_M / 5) ** 2:
                self._fits, self.doubt = self._fits + 1, None
                self._pace.hurry()
                if self.moved is None or self._fits >= _FITS_TO_RETURN:
                    self.moved, self._spread, self._unnoticed = None, 0.0, 0.0
            return []
        witnesses = [self._estimator.sharpest(axis) for axis in range(3)]
        rough = np.array([(one.angles[axis], one.sds[axis]) for axis, one in enumerate(witnesses)]).T
        rough[1, 0] += self._unnoticed / GATE
        found = explain(body, shape, heard, places_m, tolerance_m, rough)
        self._fits = 0
        if found.refusal is not None:
            attempt.discredits = not known
            self.doubt, self._in_question, self.moved = found.refusal, heard.copy(), None
        elif self.moved in found.suspects:
            self._spread, self._tilt_spread = min(self._spread, found.spread), found.tilt_spread
        elif found.suspects and not (self.doubt and self.doubt.code is Reason.WRONG_CONFIG):
            attempt.discredits = not known and found.spread > 0
            self.doubt, self.moved, self._spread = None, found.suspects[0], found.spread
            self._tilt_spread = found.tilt_spread
        return found.conflicts

    def _refusal(self, gps_s: float, fix: Fix, search: SearchOutcome) -> Refusal | None:
        used, lasted = search.placed, self._fix_gps_s - self._fixed_since_gps_s > _REPLUGGING_S
        # No vessel lies so steep for long. An array that does when first seen is a mirror image.
        if not lasted and np.cos(fix.adjustment["angles"][1:]).prod() < math.cos(STEEPEST_AT_FIRST):
            self._steep_gps_s = gps_s
        if abs(gps_s - self._steep_gps_s) < _REPLUGGING_S:
            return _TOO_STEEP
        if self.transmitter.possible and not abs(gps_s - self._fix_gps_s) < _REPLUGGING_S / 5:
            return _NO_DISTANCE
        if self.moved is not None and used[self.moved]:
            return Refusal(Reason.WRONG_LENGTH, self.warnings()[0])
        # One of many searches may fit by chance. So a config in doubt, or that has long fitted nothing, must fit again.
        sure, never_fitted = search.resolution.unrivalled, self._fix_gps_s == -math.inf
        if self.doubt is not None or (never_fitted and self._vain_trials > _FITS_TO_RETURN and not sure):
            self._fixes = self._fixes + 1 if self.doubt is None or (sure and used[self._in_question].all()) else 0
            if self._fixes < _FITS_TO_RETURN:
                return self.doubt or _BY_CHANCE
        if accused := [one for one in self.conflicts() if used[one.first] and used[one.second]]:
            return Refusal.of(wrong_lengths(self._body, accused))
        return self._refusal_of_part(gps_s, fix, search) if len(used) > 2 else None

    def _refusal_of_part(self, gps_s: float, fix: Fix, search: SearchOutcome) -> Refusal | None:
        used, missing, witness = search.placed, self._heard & ~search.placed, self._estimator.sharpest(0)
        if used.sum() > 2 and not missing.any():
            self._unnoticed, self._spread = 0.0, 0.0
            return None
        gap = abs(math.remainder(fix.angles[0] - witness.expected[0], math.tau))
        unnoticed = max(self._unnoticed, gap + GATE * witness.sds[0] if witness.sds[0] < 1 else math.inf)
        if self.moved is not None:
            missing[self.moved] = False
        elif not missing.any():
            self._spread = 0.0
        if missing.any():
            shaded = self._differences[missing].max() < SHADED_SHARE * self._differences[used].min()
            proven = bool((abs(gps_s - self._proven_gps_s[used]) < _REPLUGGING_S).all())
            # New integers that the missing antennas do not bear out may be wrong, just as if those had moved.
            misfit = not fix.unbroken or (
                search.resolution.misfit is not None and search.resolution.misfit[missing].any()
            )
            misfit = misfit and not shaded
            # Three antennas or more prove their own order, if they are most of those that are heard.
            if fix.unseen < 0 and used.sum() > missing.sum():
                proven, misfit = proven or self._vain_trials > len(self._trials), False
            elif not proven:
                proven = shaded and self._vain_trials > max(len(self._trials), _FITS_TO_RETURN)
            # A short pair's heading does not place a far antenna, which may well fix in a moment.
            elif (
                not (misfit or shaded) and fix.noise_sd * self._body.lengths_m[used][:, missing].max() > WRONG_FIX_M / 2
            ):
                proven = False
            if not proven or (misfit and unnoticed > STEEPEST_AT_FIRST):
                return _UNPROVEN
            self._spread = max(self._spread, unnoticed) if misfit else self._spread
        self._unnoticed = unnoticed
        return None

    def _passed(self, gps_s: float, searched: bool) -> None:
        if not abs(gps_s - self._fix_gps_s) < _REPLUGGING_S:
            self._fixed_since_gps_s = gps_s
        self._fix_gps_s, self.doubt, self._fixes, used = gps_s, None, 0, self._fixer.used
        if searched and len(used) > 2:
            if np.count_nonzero(used) > 2 and used[self._heard].all():
                self._whole = used, self._fixer.adjustment["positions_ned_m"][: len(used)].copy()
                self._vain_trials = 0
            if np.count_nonzero(used) > 2 or (abs(gps_s - self._proven_gps_s[used]) < _REPLUGGING_S).all():
                self._proven_gps_s[used] = gps_s

    def _blame(self) -> Refusal | None:
        conflicts = self.conflicts()
        if self.doubt is not None and (self.doubt.code is Reason.WRONG_CONFIG or not conflicts):
            return self.doubt
        conflicts = [one for one in conflicts if self.moved not in (one.first, one.second)]
        return Refusal.of(wrong_lengths(self._body, conflicts)) if conflicts else None
