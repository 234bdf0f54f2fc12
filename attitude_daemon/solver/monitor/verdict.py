"""The monitor's verdict on an epoch, and the one function that writes a status."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

from attitude_daemon.core.measure.noise import LIMIT_DEVIATIONS
from attitude_daemon.core.motion.evidence import Estimate
from attitude_daemon.model.reasons import Reason, Refusal
from attitude_daemon.model.solution import Solution
from attitude_daemon.solver.fields import clear_angles, put_angles

#: An angle that may be off by a step has this share of the step as its deviation, as if the odds were two to one.
_STEP_SHARE = 0.6
#: The search's doubt is raised to this power. Among walls and reflectors, the benchmark finds small doubts too small.
_CALIBRATION = 0.83


class Alternative(NamedTuple):
    """Another explanation that the evidence still allows."""

    turns: Sequence[float]  #: by how much it changes heading, pitch and roll
    refusal: Refusal  #: what to say if that is too much


class Verdict(NamedTuple):
    fixed: bool  #: the attitude rests on this epoch's fix
    may_coast: bool
    refusal: Refusal | None  #: why it is not fixed
    searchable: bool
    confidence: float | None
    alternatives: Sequence[Alternative]


def write(solution: Solution, verdict: Verdict, estimate: Estimate | None, alert_limit: float) -> Refusal | None:
    """Sets the status, the reason and the angles: only what all explanations agree on. Returns the reason."""
    refusal, limit, sds = verdict.refusal, math.inf, None
    if estimate is not None and (verdict.fixed or verdict.may_coast):
        # The worst heel and the worst noise do not come together.
        limit, sds = math.hypot(LIMIT_DEVIATIONS * estimate.noise_sd, estimate.sway), estimate.sds
        if verdict.alternatives:
            turns = [max(abs(one.turns[axis]) for one in verdict.alternatives) for axis in range(3)]
            limit, sds = (
                limit + turns[0],
                [math.hypot(sd, _STEP_SHARE * turn) for sd, turn in zip(sds, turns, strict=True)],
            )
        if not limit <= alert_limit and verdict.fixed:
            refusal = _too_wide(verdict.alternatives, estimate, limit, alert_limit)
    valid = limit <= alert_limit
    if solution.heading_deg is not None:
        clear_angles(solution)
    if valid and estimate is not None and sds is not None:
        solution.status = "fixed" if verdict.fixed else "coasting"
        put_angles(solution, estimate.angles, sds, estimate.rates[0])
        solution.heading_limit_deg = math.ceil(math.degrees(limit) * 1e4) / 1e4
    else:
        solution.status = "searching" if verdict.searchable else "none"
    solution.confidence = None
    if verdict.confidence is not None and valid == verdict.fixed:
        solution.confidence = math.floor((1 - max(1 - verdict.confidence, 0.0) ** _CALIBRATION) * 1e7) / 1e7
    solution.reason = None if refusal is None else str(refusal)
    return refusal


def withheld(solution: Solution, refusal: Refusal) -> Solution:
    """A copy without its angles."""
    write(solution := copy.copy(solution), Verdict(False, False, refusal, False, None, ()), None, 0.0)
    return solution


def _too_wide(alternatives: Sequence[Alternative], estimate: Estimate, limit: float, alert_limit: float) -> Refusal:
    """Names what widens the limit most."""
    widest = max(alternatives, key=lambda one: abs(one.turns[0]), default=None)
    if widest is not None and abs(widest.turns[0]) > min(estimate.sway, limit / 3):
        return widest.refusal
    cause = "the satellites place the antennas too loosely for their distance; mount them further apart"
    if estimate.sway > limit / 3:
        cause = (
            "the antennas are mounted nearly above one another, or aslant, so that a heel which nothing measures turns "
            "the heading; mount them level, add a gyro or a third antenna, or lower `most_heel_deg` if that is true"
        )
    figures = f"{math.degrees(limit):.1f} degrees off, and `alert_limit_deg` is {math.degrees(alert_limit):.3g}"
    return Refusal(Reason.WEAK_GEOMETRY, f"the heading could be {figures}: {cause}")
