"""One quantity of one aiding sensor: its filter, the faults that show in it, and the trust that it has earned."""

import math
from math import degrees, radians
from typing import NamedTuple

from attitude_daemon.core.maths.algebra import GATE
from attitude_daemon.core.motion.aids.loops import LONGEST_LOOP_S, LoopTest, Series
from attitude_daemon.core.motion.evidence import Fix, Witness
from attitude_daemon.core.motion.trial import Trial
from attitude_daemon.core.motion.vessel import DRIFT, LATENCY, OFFSET, STEP_MEMORY_S, AngleFilters, Grade

_PROOF_S = 8.0  #: a sensor is believed once it has agreed with the fixes for about one wave
#: A sensor that changes its reading sooner than this is lively, and so it shows when it freezes. The slowest speak once
#: a second.
_LIVELY_S = 1.5


class Quantity(NamedTuple):
    """What a sensor may measure, in radians."""

    name: str
    axis: int
    grade: Grade
    usual_offset: float  #: of an honest sensor; with more, it must be seen to follow a motion
    is_rate: bool = False


#: A gyrocompass, or the heading of a motion sensor. The drift is that of a free MEMS heading.
HEADING = Quantity("heading", 0, Grade(radians(0.6 / 60), radians(0.015), radians(0.02 / 60), 0.004), radians(10))
#: Gravity keeps a tilt from drifting, but accelerations make it wander.
PITCH = Quantity("pitch", 1, Grade(radians(0.5 / 60), radians(0.03), radians(0.002 / 60), 0.004), radians(2))
ROLL = PITCH._replace(name="roll", axis=2)
#: A rate-of-turn indicator, which IMO allows 0.5 degrees a minute plus 5 %.
RATE_OF_TURN = Quantity(
    "rate of turn", 0, Grade(radians(5 / 60), radians(0.04), radians(0.05 / 60), 0.01), math.pi, True
)


class Channel:
    """`fault` continues a sentence that begins with the quantity's name."""

    def __init__(self, sensor: str, quantity: Quantity, ours: Series) -> None:
        self.name, self.quantity, self._ours = f"{sensor}'s {quantity.name}", quantity, ours
        self.fault: str | None = None
        self.gps_s, self.reading = -math.inf, math.nan
        self._trial, self._loop = Trial(_PROOF_S), LoopTest(ours, quantity.is_rate)
        self._interval_s, self._resolution_deg, self._stated_sd = 1.0, 1.0, 0.0
        self._changed_gps_s, self._usual_rest_s, self._heard_s = -math.inf, 0.0, 0.0
        self._speed = 0.0  # the recent mean of how fast its reading changed, when it last did
        self._jumped = 0.0  # the sum of its steps that no fix has measured since
        self.start_again()

    def start_again(self) -> None:
        self._filter = AngleFilters([self.quantity.axis], self.quantity.grade)
        self._fix_gps_s, self._swing = -math.inf, (math.inf, -math.inf)
        self._followed_motion = self.proven = False
        self._trial.agreed_s = 0.0

    def dismiss(self, problem: str) -> None:
        if self.fault is None:
            self._trial.fail()
        self.fault = self.fault or problem
        self.start_again()

    @property
    def at_fault(self) -> bool:
        return self.fault is not None

    @property
    def compared(self) -> bool:
        """Whether fixes have measured its offset."""
        return self._fix_gps_s > -math.inf

    @property
    def independent(self) -> bool:
        """Whether it is known not to be our own output. A tilt that we have never published cannot be."""
        return self._loop.independent or (self.quantity.axis > 0 and not self._ours.rows)

    @property
    def looped(self) -> bool:
        return self._loop.looped

    @property
    def errors(self) -> tuple[float, float, float]:
        """As learnt: offset, drift and latency."""
        state = self._filter.states[0].tolist()
        return math.remainder(state[OFFSET], math.tau), state[DRIFT], state[LATENCY]

    def fresh(self, gps_s: float) -> bool:
        return abs(gps_s - self.gps_s) <= min(max(2.5 * self._interval_s, 1.0), LONGEST_LOOP_S)

    def add(self, gps_s: float, reading_deg: float, stated_sd_deg: float | None) -> None:
        reading, self._stated_sd, step_s = radians(reading_deg), radians(stated_sd_deg or 0.0), gps_s - self.gps_s
        while self._resolution_deg > 0.005 and abs(math.remainder(reading_deg, self._resolution_deg)) > 1e-6:
            self._resolution_deg /= 10
        if self.fresh(gps_s):
            self._interval_s += (step_s - self._interval_s) * max(step_s / (self._heard_s + step_s + 1e-9), 0.1)
            self._heard_s += step_s
        else:
            # After a silence it may be another source, or the echo of a silence of ours.
            self._loop, self._changed_gps_s, self._heard_s = LoopTest(self._ours, self.quantity.is_rate), gps_s, 0.0
            self.start_again()
        self._check_rest(gps_s, abs(math.remainder(reading - self.reading, math.tau)))
        self.gps_s, self.reading, resolution = gps_s, reading, radians(self._resolution_deg)
        self._loop.independent = self.independent
        self._loop.hear(gps_s, reading, resolution, self._usual_rest_s >= _LIVELY_S and not self.quantity.is_rate)
        if step := self._filter.take_reading(gps_s, reading, resolution**2 / 12, self.quantity.is_rate):
            self._jumped += step
            self.dismiss(f"jumped by {degrees(abs(step)):.1f} degrees")
        elif self.fault and self.quantity.axis > 0 and not self.compared and gps_s == self._changed_gps_s:
            # No fix will clear a tilt that the antennas cannot see, so a long spell of smooth life must.
            self.fault = None if self._trial.agree(step_s / 2) else self.fault

    def witness(self, gps_s: float, coast_limit_s: float, unchecked_sd: float) -> Witness:
        """Until it is proven, it gives its reading as it stands, good to `unchecked_sd`."""
        (angle,), (sd,), _, _, (expected,) = self._filter.forecast(gps_s)
        since_s, axis = gps_s - self._fix_gps_s, self.quantity.axis
        angles, sds, expecting = [math.nan] * 3, [math.inf] * 3, [math.nan] * 3
        # What may be an echo says nothing once we have missed a fix.
        if self.compared and self._trial.agreed_s > 0 and (self.independent or since_s < LONGEST_LOOP_S / 2):
            # Until a tilt is proven, a large offset may be the fixes' own.
            doubt = self.errors[0] / 2 if axis and not self.proven else 0.0
            if self.quantity.is_rate and not self._followed_motion:
                doubt = math.remainder(angle - self._swing[0], math.tau) / 3  # its sign may be wrong
            # What the last fixes differed by, beyond their multipath, may be a runaway that has just begun.
            memory = self._filter.memories[0]
            runaway = max(abs(memory["residual"]) - memory["usual_sd"], 0.0) * since_s / STEP_MEMORY_S / 3
            # A reading that rests for unusually long may have frozen while the vessel turns on.
            frozen = self._speed * max(min(self.gps_s - self._changed_gps_s, since_s) - _LIVELY_S, 0.0)
            angles[axis], expecting[axis] = angle, expected
            sds[axis] = math.hypot(sd, self._stated_sd, doubt, runaway, frozen)
        elif not self.quantity.is_rate:
            sds[axis] = math.hypot(self._stated_sd, unchecked_sd, self._jumped, 0.0 if self.compared else sd)
            angles[axis] = angle + self.errors[0]
        carries = self.independent and (self.proven and since_s <= coast_limit_s if axis == 0 else True)
        return Witness(self, angles, sds, expecting, since_s, carries, self._interval_s < 0.25 or self.quantity.is_rate)

    def forecast(self, gps_s: float) -> tuple[float, float]:
        """The vessel's angle and its rate."""
        (angle,), _, (rate,), _, _ = self._filter.forecast(gps_s)
        return angle, rate

    def take_fix(self, gps_s: float, fix: Fix, jerk: float) -> None:
        """`jerk` is what the antennas alone have learnt. A disagreement must not pass for a livelier vessel."""
        angle, sd, memory = fix.angles[self.quantity.axis], fix.sds[self.quantity.axis], self._filter.memories[0]
        if math.isnan(angle) or not self.fresh(gps_s):
            return
        memory["jerk"], step_s, self._fix_gps_s = jerk, min(abs(gps_s - self._fix_gps_s), 1.0), gps_s
        self._filter.take_fix(gps_s, fix.angles, fix.sds)
        offset, drift, latency_s = self.errors
        # A sensor of the wrong sign fits a steady swing when it is taken as half a swing early.
        if abs(memory["score"]) > GATE * 2 / 3 or abs(latency_s) > LONGEST_LOOP_S / 4:
            frozen = gps_s - self._changed_gps_s > _LIVELY_S
            self.dismiss("is frozen" if frozen else "does not follow the vessel's motion")
        elif abs(drift) > (GATE + 1) * self.quantity.grade.drift_sd:
            self.dismiss(f"wanders by {degrees(abs(drift)) * 60:.0f} degrees a minute")
        else:
            angle = self._filter.states.item(0, 0)
            self._swing = low, high = min(self._swing[0], angle), max(self._swing[1], angle)
            # On a steady course a frozen or reversed sensor agrees too, so a suspect must be seen to follow a motion.
            suspect = self.fault is not None or abs(offset) > self.quantity.usual_offset
            self._followed_motion |= high - low > radians(2.0) + 8 * sd
            usual = abs(drift) < 3 * self.quantity.grade.drift_sd
            if self._trial.agree(step_s * usual) and (self._followed_motion or not suspect):
                self.proven, self.fault, self._jumped = True, None, 0.0

    def _check_rest(self, gps_s: float, change: float) -> None:
        """With no fix to compare with, all that shows of a frozen sensor is that it used to move."""
        rest_s, changed = gps_s - self._changed_gps_s, change != 0
        unwatched = gps_s - self._fix_gps_s > _LIVELY_S and self._heard_s > _PROOF_S
        if changed:
            self._usual_rest_s *= math.exp(-abs(rest_s) / 300.0)
            if rest_s > 0 and not self.quantity.is_rate:
                self._speed += (change - self._speed * rest_s) / (rest_s + STEP_MEMORY_S)
            self._changed_gps_s = gps_s
        if changed or not unwatched:
            self._usual_rest_s = max(self._usual_rest_s, min(rest_s, _PROOF_S))
        elif rest_s > max(4 * self._usual_rest_s, _LIVELY_S + 0.5) and self._usual_rest_s < _LIVELY_S:
            self.dismiss("is frozen")
