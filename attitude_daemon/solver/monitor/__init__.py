"""The monitor: the one place that decides whether a heading is valid.

It keeps the explanations that the evidence still allows, and publishes only what all of them agree on. Evidence rules
an explanation out; time does not. `array` tests the antennas' shape, `steps` the fixes against the estimator, `course`,
`compasses`, `gravity`, `phases` and `unchecked` what other witnesses say. `verdict` writes the status.
"""

import math

import numpy as np

from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.fit.orders import turns_of_other_orders
from attitude_daemon.core.maths.algebra import GATE
from attitude_daemon.core.measure.noise import MULTIPATH_S
from attitude_daemon.core.motion.estimator import Estimator
from attitude_daemon.core.motion.evidence import Estimate, Fix
from attitude_daemon.core.motion.heights import HeightCheck
from attitude_daemon.model.limits import WRONG_FIX_M
from attitude_daemon.model.memory import Memory, Step
from attitude_daemon.model.motion import MotionSettings
from attitude_daemon.model.reasons import Reason, Refusal
from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.model.solution import MonitorState, Solution
from attitude_daemon.solver.diagnosis import flipped_heights
from attitude_daemon.solver.moment import Moment
from attitude_daemon.solver.monitor.compasses import Compasses
from attitude_daemon.solver.monitor.course import OPPOSED, Course
from attitude_daemon.solver.monitor.gravity import LEANING, Gravity
from attitude_daemon.solver.monitor.phases import PARTED, Phases
from attitude_daemon.solver.monitor.steps import Steps
from attitude_daemon.solver.monitor.unchecked import UncheckedTilt
from attitude_daemon.solver.monitor.verdict import Alternative, Verdict, write

_OUT_OF_PLACE = Refusal(
    Reason.WRONG_LENGTH,
    "an antenna is not at its configured place, and nothing shows which; see to the mounts, then run attitude survey",
)
_SWAPPED_OR_FLIPPED = Refusal(
    Reason.WRONG_CONFIG,
    "the antennas slope the other way than configured: check the cables, and that the heights count down; "
    "going ahead at over 5 knots shows which",
)


class Monitor:
    """An epoch is `admit`, the estimator's update, and `judge`. Then `verdict` and `estimate` are that epoch's."""

    def __init__(
        self, body: Body, estimator: Estimator, solver: SolverSettings, motion: MotionSettings, instant: bool
    ) -> None:
        self._estimator, self._instant, self.alert_limit = estimator, instant, math.radians(solver.alert_limit_deg)
        self._steps = Steps(estimator, turns_of_other_orders(body.configured_m, WRONG_FIX_M))
        self._course, self._heights = Course(motion.double_ended), HeightCheck(body.configured_m, motion.most_heel_deg)
        self._compasses, self._unchecked = Compasses(estimator, self._course), UncheckedTilt(estimator, self._course)
        self._confirmed, self._interrupted, self._coasting_ended = motion.heading_confirmed, False, False
        self._of_last_fix: list[Alternative] = []
        self._gravity, self._fix_gps_s, self._spread = Gravity(), -math.inf, 0.0
        self._phases = Phases()
        self.verdict = Verdict(False, False, None, False, None, ())
        self.estimate: Estimate | None = None
        self.state: MonitorState = "acquiring"

    @property
    def confirmed(self) -> bool:
        return self._confirmed and self.state != "disputed" and self._steps.axis < 0

    @property
    def trusts_the_array(self) -> bool:
        """Whether the sensors may learn from the antennas."""
        return not (self._steps.parted or self._steps.proven)

    @property
    def order_in_doubt(self) -> bool:
        """Whether a receiver's phase may be that of another place than the config says."""
        return self.state == "disputed" and (self._course.reversed or not self._course.opposed)

    def accept(self) -> None:
        if self._steps.proven or self._steps.parted:
            self._estimator.start_again(None)
        self._steps.clear()
        self._compasses.upheld = None
        self._course.borne_out, self._course.opposed, self._confirmed, self._of_last_fix = True, False, True, []

    def memory(self) -> Memory:
        steps = self._steps
        step = Step((steps.step[0], steps.step[1], steps.step[2]), steps.axis, steps.proven)
        return Memory(
            confirmed=self._confirmed,
            dispute=steps.sentence or (OPPOSED.sentence if self._course.opposed else None),
            step=step if steps.axis >= 0 else None,
            against_course=self._course.opposed,
            against_compass=self._compasses.upheld,
        )

    def restore(self, memory: Memory) -> None:
        self._confirmed, self._course.opposed = self._confirmed or memory.confirmed, memory.against_course
        self._compasses.upheld = memory.against_compass
        if memory.dispute and not (memory.step is None and memory.against_course):
            angles, axis, proven = memory.step or Step((math.pi, 0.0, 0.0), 0, True)
            self._steps.step, self._steps.axis, self._steps.proven = list(angles), axis, proven
            self._steps.sentence = memory.dispute
        self.state = "disputed" if self._steps.proven or self._course.opposed else self.state

    def warnings(self) -> list[str]:
        warnings = [flipped_heights(*self._heights.tilt)] if self._heights.suspect and self._heights.settled else []
        if self.state != "disputed":
            open_questions = (one.refusal for one in self.verdict.alternatives)
            warnings += [one.sentence for one in open_questions if one.code is Reason.DISPUTED or one is LEANING]
        return warnings

    def admit(self, moment: Moment, fix: Fix | None, turned: Fix | None) -> bool:
        """Holds a fix against the estimator's witnesses. Returns whether the antennas' filter may take it."""
        estimator, steps = self._estimator, self._steps
        self._interrupted |= not moment.complete or moment.interval_s > 2.5
        if moment.attempt.discredits:
            estimator.start_again(None)
        if turned is not None and turned.unbroken and len(estimator.witnesses) == 1:
            steps.review(moment.gps_s, moment.interval_s, turned)  # by the next fix, a knock could pass for a turn
        if fix is None or self._instant:
            return fix is not None
        # While the heading was unknown, the receivers may have changed ports. A vessel that was going ahead before
        # will soon bear it out again, so she need not be trusted until then.
        lost = GATE * min(one.sds[0] for one in estimator.witnesses) > math.pi / 2
        if lost and (self._interrupted or self._course.ahead):
            self._course.borne_out = False
            self._course.forget()
            self._compasses.forget()
        self._interrupted, before = False, steps.step[0]
        steps.review(moment.gps_s, moment.interval_s, fix)
        if steps.step[0] != before:
            self._course.forget()
            if self._course.opposed and not before and abs(steps.step[0]) > math.pi / 4:
                # The receivers have been put right, as the dispute advised. It lasts until the course agrees.
                steps.clear()
                estimator.start_again(None)
        return not steps.holds_back_antennas

    def judge(self, solution: Solution, moment: Moment, fix: Fix | None, turned: Fix | None) -> None:
        """`fix` is the one that was admitted, if any. `turned` is the attempt's, completed."""
        estimator, steps, course, attempt = self._estimator, self._steps, self._course, moment.attempt
        if fix is not None:
            self._weigh(moment, fix)
        refusal = steps.refusal if attempt.fix or steps.proven else None
        if course.opposed and not steps.proven:
            refusal = OPPOSED
        fixed, alternatives = fix is not None and refusal is None, [*self._of_last_fix, *steps.alternatives()]
        if fixed and fix is not None:
            estimate = estimator.estimate(fix) if self.trusts_the_array else estimator.of_fix(fix)
        elif (estimate := estimator.estimate(None)) is not None:
            alternatives += self._check_coasting(moment, estimate, fix, turned)
        may_coast = not (self._coasting_ended or (course.opposed and not steps.proven))
        disputed = refusal is not None and refusal.code is Reason.DISPUTED
        if refusal is None or (not attempt.searchable and estimate is None):
            refusal = attempt.refusal
        confidence = attempt.confidence if fixed or attempt.fix is None else None
        self.verdict = Verdict(fixed, may_coast, refusal, attempt.searchable, confidence, alternatives)
        refusal = write(solution, self.verdict, estimate, self.alert_limit)
        self.estimate = estimate if solution.heading_deg is not None else None
        if disputed or (refusal is not None and refusal.code is Reason.DISPUTED):
            self.state = "disputed"
        elif fixed or self.state != "disputed" or self.estimate is not None:
            self.state = "acquiring" if self.estimate is None else "tracking" if fixed else "coasting"

    def _weigh(self, moment: Moment, fix: Fix) -> None:
        """What the course, the compasses and the mean tilt say of this fix."""
        gps_s, steps, course, found = moment.gps_s, self._steps, self._course, []
        elapsed_s, self._fix_gps_s = min(abs(gps_s - self._fix_gps_s), moment.interval_s, 5.0) or 0.1, gps_s
        course.note(elapsed_s, fix.angles[0], moment.velocity_m_s[0], moment.velocity_m_s[1], True)
        if not (steps.proven or self._instant):
            found += self._compasses.alternatives(self._confirmed)
        found += filter(None, [self._unchecked.alternative(gps_s, fix)])
        if self._estimator.inertial is not None:
            found += filter(None, [self._gravity.alternative(self._estimator.inertial, moment, fix)])
        if self._heights.matters:
            angles = np.nan_to_num(fix.angles).tolist()
            self._heights.update(elapsed_s, angles)
            if self._heights.suspect:
                refusal = Refusal(Reason.WRONG_CONFIG, flipped_heights(*self._heights.tilt))
                found.append(Alternative(self._heights.errors(angles), refusal))
                if fix.unseen >= 0 and not (self._confirmed or course.borne_out):
                    found.append(Alternative((math.pi, 0.0, 0.0), _SWAPPED_OR_FLIPPED))
        # A sensor keeps what such fixes have taught it for about as long as their multipath.
        kept = math.exp(-elapsed_s / MULTIPATH_S) if self._estimator.witnesses[1:] and self._spread > 1e-3 else 0.0
        self._spread = max(moment.attempt.spread, kept * self._spread)
        if tilt_spread := max(self._spread, moment.attempt.tilt_spread):
            found.append(Alternative((self._spread, tilt_spread, tilt_spread), _OUT_OF_PLACE))
        self._confirmed |= course.borne_out and self._compasses.upheld is None
        if not steps.proven:
            self._of_last_fix, self._coasting_ended, self._phases = found, False, Phases()

    def _check_coasting(
        self, moment: Moment, estimate: Estimate, fix: Fix | None, turned: Fix | None
    ) -> list[Alternative]:
        """A sensor that carries the heading may run away. It is held against whatever else is left."""
        estimator, heading, found = self._estimator, estimate.angles[0], []
        carriers = [one for one in estimator.witnesses if one.carries and one.sds[0] < math.inf]
        others = [one.angles[0] for one in carriers] + estimator.aids.headings()
        found += [Alternative((math.remainder(other - heading, math.tau), 0, 0), PARTED) for other in others]
        if not self.trusts_the_array:
            return found
        if fix is None:
            self._course.note(moment.interval_s, heading, moment.velocity_m_s[0], moment.velocity_m_s[1], False)
        found += self._phases.alternatives(moment.gps_s, moment.gps_s - self._fix_gps_s, estimate, turned)
        evidence = "the course" if self._course.parted else None
        evidence = "the turn that the remaining signals show" if self._phases.parted else evidence
        if evidence and carriers:
            estimator.dismiss(min(carriers, key=lambda one: one.sds[0]), f"has parted from {evidence}")
            self._coasting_ended = True
            self._interrupted = True  # phases part from a true sensor too, when the receivers have changed ports
        return found
