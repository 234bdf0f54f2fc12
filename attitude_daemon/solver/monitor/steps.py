"""The one test that the attitude cannot jump, and who is to blame when it does.

Each fix is held against what every witness expected. When one differs, nothing is learnt until the next fixes have
shown whether the gap stays, as after a knock or a change of ports, or goes on growing, as when a sensor runs away.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from attitude_daemon.core.maths.algebra import FEWEST_TO_BLAME, GATE
from attitude_daemon.core.measure.noise import AMPLE_CHECKS, PASSING_MULTIPATH_S
from attitude_daemon.core.motion.estimator import KNOCK_S, Estimator
from attitude_daemon.core.motion.evidence import Fix, Sensor, Witness
from attitude_daemon.core.motion.vessel import is_step
from attitude_daemon.model.limits import WRONG_FIX_M
from attitude_daemon.model.reasons import Reason, Refusal
from attitude_daemon.solver.monitor.verdict import Alternative

# Tuned on the campaign:
#: Sensors and multipath cause smaller steps, which mislead nobody and are left to the filters.
_LEAST_STEP = math.radians(2.0)
_WATCH_S = (4.0, 30.0)  #: a gap against a sensor is watched for as long as it took to arise, within these limits
_ANGLES = ("heading", "pitch", "roll")
_ADVICE = "see to the mounts and the cables, then run attitude accept once the antennas are right"
_UNREACHABLE = Refusal(Reason.AMBIGUOUS, "the best integers give an attitude that the last fix cannot have turned into")


class _Gap(NamedTuple):
    """A fix less what one witness expected."""

    witness: Witness
    angles: list[float]
    sds: list[float]
    axis: int  #: in which they differ beyond doubt, the heading first; -1 if none
    surprising: bool = False  #: they differ so, but the vessel may have turned as the phases say


@dataclass(slots=True)
class _Parting:
    gap: _Gap  #: once a knock would have been over
    since_gps_s: float
    until_gps_s: float
    #: The fixes stepped from one epoch to the next. Otherwise the witness may have gone astray while there were none.
    sudden: bool
    last_gps_s: float  #: of the gap
    seconded: bool  #: the antennas' own filter saw the same step, so the sensor is not the one that moved


class Steps:
    """`step` is the sum of the fixes' steps that the vessel did not make. `proven` says that the array is at fault."""

    def __init__(self, estimator: Estimator, other_orders: Sequence[float]) -> None:
        """`other_orders` are the turns of the heading at which the antennas fit in another order."""
        self._estimator, self._other_orders = estimator, other_orders
        self._parting: _Parting | None = None
        self._interval_s = 0.0
        self._freedom, self._satellites, self._length_error_m = 0, 0, 0.0  # of the last fix that nothing contested
        self._length_step_m2 = WRONG_FIX_M**2  # the mean square of that error's change from fix to fix
        #: By sensor, the recent means of its heading's squared gap, and of the variance that was stated for that.
        self._usual: dict[Sensor | None, tuple[float, float]] = {}
        self.clear()

    def clear(self) -> None:
        self._estimator.frozen = False
        self.step, self.axis, self.proven, self.sentence, self._parting = [0.0, 0.0, 0.0], -1, False, "", None
        #: An unproven step from before the proven one, which the sensors have learnt: its angles, axis and sentence.
        self._learnt: tuple[list[float], int, str] = self.step, -1, ""
        self._strayed: set[Sensor | None] = set()  # sensors whose drift could pass for the array's return
        self._unexplained: list[float] | None = None  # a gap that nothing is blamed for yet

    @property
    def parted(self) -> bool:
        return self._parting is not None

    @property
    def refusal(self) -> Refusal | None:
        """Why the fixes may not be published."""
        if self.proven:
            return Refusal(Reason.DISPUTED, self.sentence)
        parting = self._parting
        return _UNREACHABLE if parting and (parting.sudden or parting.gap.witness.sensor is None) else None

    @property
    def holds_back_antennas(self) -> bool:
        """Whether the antennas' own filter is the witness, so that it must not take the fixes either."""
        return self._parting is not None and self._parting.gap.witness.sensor is None

    def alternatives(self) -> list[Alternative]:
        step, axis, sentence = self._learnt if self.proven else (self.step, self.axis, self.sentence)
        found = [Alternative(step, Refusal(Reason.DISPUTED, sentence))] if axis >= 0 else []
        if self._parting is not None and not self.proven:
            found.append(Alternative(self._parting.gap.angles, _UNREACHABLE))
        elif self._unexplained is not None:
            found.append(Alternative(self._unexplained, _UNREACHABLE))
        return found

    def review(self, gps_s: float, interval_s: float, fix: Fix) -> None:
        self._interval_s, witnesses, axis = interval_s, self._estimator.witnesses, self.axis
        # Unbroken phases have followed the vessel, if they were enough to show a slip and the array has kept its size.
        followed = fix.unbroken and self._satellites >= FEWEST_TO_BLAME and not self._is_stretched(fix)
        gaps = [self._compare(fix, witness, followed) for witness in witnesses]
        # It may be the start of a knock, or a bent signal, unless a sensor has seen the same.
        carried = [gap for gap in gaps if gap.witness.carries and gap.sds[0] < math.inf]
        self._unexplained = gaps[0].angles if gaps[0].surprising and not any(one.carries for one in witnesses) else None
        if self.proven:
            # The fixes still turn with the vessel, so they show a sensor that runs away while it carries the heading.
            learnt = self._learnt
            unlearnt = [math.remainder(one - other, math.tau) for one, other in zip(self.step, learnt[0], strict=True)]
            strays = [abs(math.remainder(gap.angles[0] - unlearnt[0], math.tau)) for gap in carried]
            self._unexplained = [max(strays, default=0.0), 0.0, 0.0]
            # The sensors still know the array as it was, and can tell when it is back.
            step = unlearnt[self.axis]
            self._strayed |= {gap.witness.sensor for gap in gaps if _is_astray(gap, self.axis, step)}
            if any(gap.witness.sensor not in self._strayed and _is_back(gap, self.axis, step) for gap in gaps[1:]):
                self.clear()
                self.step, self.axis, self.sentence = learnt
                self._estimator.start_again(witnesses[0])
            del gaps[1:]
        watched = self._parting is not None or self.axis != axis
        if self._parting is not None:
            self._watch(self._parting, gps_s, gaps, fix)
        if self._parting is None:
            if watched:  # the witnesses may have changed
                gaps = [self._compare(fix, one, followed) for one in self._estimator.witnesses]
                del gaps[1 if self.proven else len(gaps) :]
            self._look_for_parting(gps_s, gaps, fix)
        if self._parting is None:
            for gap in gaps[1:]:
                self._learn_usual(gap, fix)
            freedom, length_error_m = int(fix.adjustment["freedom"]), float(fix.adjustment["length_error_m"])
            step_m, self._length_error_m = min(abs(length_error_m - self._length_error_m), WRONG_FIX_M), length_error_m
            self._length_step_m2 += (step_m**2 - self._length_step_m2) / 10
            self._freedom, self._satellites = freedom, fix.adjustment["satellites"]
        self._estimator.frozen = self.holds_back_antennas

    def _compare(self, fix: Fix, witness: Witness, followed: bool) -> _Gap:
        angles, sds, parted, surprising = [0.0] * 3, [math.inf] * 3, -1, False
        for axis in (2, 1, 0):
            if not math.isnan(gap := fix.angles[axis] - witness.expected[axis]):
                gap = angles[axis] = math.remainder(gap, math.tau)
                sd = sds[axis] = math.hypot(fix.sds[axis], witness.sds[axis])
                if axis == 0 and (usual := self._usual.get(witness.sensor)):
                    # Errors that last, such as an unseen heel's, are in the stated variance but make no steps.
                    sd = sds[0] = min(sd, math.sqrt(max(sd**2 - usual[1], 0.0) + usual[0]))
                # A tilt that swings faster than the epochs follow is forecast wildly.
                if abs(gap) > _LEAST_STEP and abs(gap) > GATE * sd and not (axis and sd > 2 * _LEAST_STEP):
                    surprising = followed and witness.sensor is None and not is_step(gap, sd, witness.since_s)
                    parted = parted if surprising else axis
        return _Gap(witness, angles, sds, parted, surprising)

    def _learn_usual(self, gap: _Gap, fix: Fix) -> None:
        variance = fix.sds[0] ** 2 + gap.witness.sds[0] ** 2
        if gap.sds[0] < math.inf and gap.witness.since_s < _WATCH_S[0]:
            square, stated = self._usual.get(gap.witness.sensor, (variance, variance))
            gain = min(self._interval_s / PASSING_MULTIPATH_S, 0.1)
            square, stated = square + gain * (gap.angles[0] ** 2 - square), stated + gain * (variance - stated)
            self._usual[gap.witness.sensor] = square, stated

    def _look_for_parting(self, gps_s: float, gaps: list[_Gap], fix: Fix) -> None:
        parted = []
        for gap in gaps:
            # A prompt sensor would have shown a step of its own, so only another sensor can speak against it.
            others = [other for other in gaps[gap.witness.prompt :] if other is not gap]
            if gap.axis >= 0 and any(_siding(other, gap) > GATE for other in others):
                self._dismiss(gap.witness.sensor, f"stepped by {math.degrees(abs(gap.angles[gap.axis])):.1f} degrees")
            elif gap.axis >= 0:
                parted.append(gap)
        if not parted:
            return
        gap = min(parted, key=_rank)
        witness, until_gps_s = gap.witness, gps_s + 3 * KNOCK_S
        sudden = witness.since_s < 1.5 * self._interval_s + _WATCH_S[0] / 3
        seconded = witness.sensor is not None and _siding(gaps[0], gap) < -GATE
        if witness.sensor is not None:
            sudden &= witness.prompt or seconded  # a slow sensor may have stepped itself
            if not (witness.prompt and self._is_another_order(gap, fix)):
                until_gps_s += min(max(witness.since_s, _WATCH_S[0]), _WATCH_S[1])
            if gaps[0].axis >= 0:
                self._estimator.start_again(gaps[0].witness)
        self._parting = _Parting(gap, gps_s, until_gps_s, sudden, gps_s, seconded)

    def _watch(self, parting: _Parting, gps_s: float, gaps: list[_Gap], fix: Fix) -> None:
        sensor, axis = parting.gap.witness.sensor, parting.gap.axis
        now, first = next((gap for gap in gaps if gap.witness.sensor is sensor), None), parting.gap.angles[axis]
        # Between its readings, a slow sensor's word is a forecast.
        noise = GATE * max(
            fix.sds[axis], 0.0 if sensor is None or parting.gap.witness.prompt else parting.gap.sds[axis]
        )
        allowed = max(abs(first) / 3, noise)
        if now is not None and sensor is not None and now.sds[axis] == math.inf:
            self._parting, parting.sudden = None, False  # it may be an echo, so it has no word once we fall silent
            if first * self.step[axis] >= 0:  # so short a look cannot undo an earlier step
                self._conclude(parting, fix)
            self._estimator.start_again(None)
        elif now is None or not abs(now.angles[axis]) > abs(first) / 3:
            self._parting = None  # the witness has shown a fault of its own, or the fixes are back
        elif parting.last_gps_s - parting.since_gps_s < KNOCK_S:
            parting.gap, parting.last_gps_s = parting.gap._replace(angles=now.angles), gps_s
        elif abs(math.remainder(now.angles[axis] - first, math.tau)) > allowed and not parting.seconded:
            self._parting = None
            if sensor is None or gaps[0].axis < 0:
                self._dismiss(sensor, "turns otherwise than the antennas: its offset may have jumped or run away")
        elif gps_s >= parting.until_gps_s:
            self._parting = None
            self._conclude(parting, fix)
            if sensor is None or not self.proven:
                self._estimator.start_again(None if sensor else self._estimator.witnesses[0])

    def _conclude(self, parting: _Parting, fix: Fix) -> None:
        (witness, angles, sds, axis, _), sudden = parting.gap, parting.sudden
        size = f"{math.degrees(abs(angles[axis])):.0f} degrees"
        if self._is_another_order(parting.gap, fix):
            proven, cause = True, "as if receivers had changed ports, and the vessel cannot have turned so"
        elif witness.sensor is not None and sudden and abs(angles[axis]) > fix.sway:
            proven, cause = True, f"while {witness.sensor.name} felt no such turn, as if an antenna had been knocked"
        elif witness.sensor is not None:
            proven, cause = False, f"against {witness.sensor.name}, and nothing shows which of them is right"
        elif self._is_stretched(fix):
            proven, cause = False, "and their distance changed, as if an antenna had been knocked"
        elif sudden and min(self._freedom, fix.adjustment["freedom"]) >= AMPLE_CHECKS:
            if not is_step(angles[axis], sds[axis], witness.since_s):
                return
            proven, cause = False, "faster than a vessel turns, as if an antenna had been knocked"
        else:
            return  # the old and the new integers have competed in the search, and the new have won
        # What the witness cannot see may have stepped as far.
        angles = [own if sd < math.inf else angles[axis] for own, sd in zip(angles, sds, strict=True)]
        total = [math.remainder(one + other, math.tau) for one, other in zip(self.step, angles, strict=True)]
        if self.axis >= 0 and abs(total[self.axis]) < abs(self.step[self.axis]) / 3:
            self.clear()
            return
        if proven and not self.proven:
            self._learnt = self.step, self.axis, self.sentence
        self.step, self.axis, self.proven = total, self.axis if self.axis >= 0 else axis, self.proven or proven
        self.sentence = f"the antennas' {_ANGLES[axis]} stepped by {size} {cause}; {_ADVICE}"

    def _is_stretched(self, fix: Fix) -> bool:
        """Whether a pair's length has stepped. No turn of the vessel does that."""
        adjustment = fix.adjustment
        if fix.unseen < 0 or adjustment["antennas"] > 2:
            return False
        step_m = abs(adjustment["length_error_m"] - self._length_error_m)
        return bool(step_m > max(GATE * math.sqrt(self._length_step_m2), WRONG_FIX_M / 2))

    def _is_another_order(self, gap: _Gap, fix: Fix) -> bool:
        margin = min(GATE * gap.sds[0] + 3 * _LEAST_STEP, 0.5)
        orders = [math.pi] if fix.unseen >= 0 else self._other_orders
        return gap.axis == 0 and any(abs(math.remainder(gap.angles[0] - turn, math.tau)) < margin for turn in orders)

    def _dismiss(self, sensor: Sensor | None, problem: str) -> None:
        self._estimator.dismiss(next(one for one in self._estimator.witnesses if one.sensor is sensor), problem)


def _rank(gap: _Gap) -> tuple[bool, bool, float]:
    """The heading comes before a tilt, and a sensor before the antennas' own filter."""
    return gap.axis > 0, gap.witness.sensor is None, gap.sds[gap.axis]


def _siding(other: _Gap, gap: _Gap) -> float:
    """The log-likelihood ratio by which another witness sides with the fix, against the witness of this gap."""
    own, sd = other.angles[gap.axis], other.sds[gap.axis]
    return (math.remainder(own - gap.angles[gap.axis], math.tau) ** 2 - own**2) / (2 * sd**2)


def _is_astray(gap: _Gap, axis: int, step: float) -> bool:
    """Whether the witness shows neither the step nor its undoing."""
    return min(abs(gap.angles[axis]), abs(math.remainder(gap.angles[axis] - step, math.tau))) > abs(step) / 3


def _is_back(gap: _Gap, axis: int, step: float) -> bool:
    return abs(gap.angles[axis]) < abs(step) / 3 and GATE * gap.sds[axis] < abs(step)
