"""Which headings mislead, and which of those come from a mistake that no data can reveal.

Whether a mistake can be revealed is decided from the trial. The heading must then still be the one that the mistake
explains: any other counts as misleading.
"""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from attitude_daemon.core.maths.frames import signed_degrees
from attitude_daemon.simulate.motion import rotations

MISLEADING_DEG, MISLEADING_DEVIATIONS = 3.0, 4.0
#: A mistake that turns the heading by less than this excuses nothing.
_LEAST_SHIFT_DEG = 0.5
#: What the length check lets pass, for positions that are typed to the default `position_sd_m`.
_TAPING_M = 0.06
#: An antenna whose data lags more than this behind the others' is not solved with them.
_TOGETHER_S = 0.5
#: The turn between two epochs has three unknowns, the clocks a fourth, and one more satellite checks them.
_WITNESSES = 5
#: What signals need, once they are back, to show that a sensor is wrong.
_WITNESS_S = 2.0


@dataclass
class Verdict:
    epochs: int = 0
    valid: int = 0  #: of those epochs, the ones for which a valid heading went out
    fixed: int = 0
    misleading: int = 0
    hidden: Counter = field(default_factory=Counter)  #: misleading through what no data reveals, by cause
    worst: str = ""
    errors: list[str] = field(default_factory=list)


def judge(trial, played):
    scenario, motion = played.voyage.scenario, played.voyage.scenario.motion
    valid = [one for one in played.published if one.solution.valid and one.solution.heading_deg is not None]
    verdict = Verdict(epochs=len(played.delays_s), errors=played.errors)
    slots = {round(one.measured_s * scenario.rate_hz): one.solution.status for one in valid if not one.between}
    verdict.valid, verdict.fixed = len(slots), list(slots.values()).count("fixed")
    true_deg = motion.angles_deg(np.array([one.at_s for one in valid]))[:, 0].tolist()
    found, fixed_s = [], -math.inf
    for one, heading_deg in zip(valid, true_deg, strict=True):
        fixed_s = one.at_s if one.solution.status == "fixed" else fixed_s
        if not _misleads(one, heading_deg):
            continue
        if cause := _hidden_cause(trial, played, one, fixed_s):
            verdict.hidden[cause] += 1
        else:
            found.append((abs(signed_degrees(one.solution.heading_deg - heading_deg)), one))
    if found:
        error_deg, (at_s, measured_s, solution, between) = max(found, key=lambda pair: pair[0])
        verdict.misleading = len(found)
        verdict.worst = (
            f"from {found[0][1].at_s:.1f} to {found[-1][1].at_s:.1f} s; at {at_s:.1f} s {solution.status},"
            f"{' between epochs,' * between}"
            f" {error_deg:.1f} degrees off, stated {solution.heading_sd_deg}, confidence {solution.confidence},"
            f" {solution.antennas} antennas, {solution.satellites} satellites, taken as {at_s - measured_s:.2f} s old"
        )
    return verdict


def _misleads(published, true_deg):
    """Both as it stands, and carried over its known age by its rate of turn, as the bridge's outputs carry it."""
    solution = published.solution
    limit_deg = max(MISLEADING_DEG, MISLEADING_DEVIATIONS * (solution.heading_sd_deg or 0.0))
    carried_deg = (solution.rate_of_turn_deg_s or 0.0) * (published.at_s - published.measured_s)
    return all(abs(signed_degrees(solution.heading_deg + turn - true_deg)) > limit_deg for turn in (0.0, carried_deg))


def _hidden_cause(trial, played, published, fixed_s):
    motion, sampled_s = played.voyage.scenario.motion, np.arange(len(played.delays_s)) / trial.scenario.rate_hz
    come = sampled_s[:, None] + played.delays_s <= published.at_s
    least_delay_s = played.delays_s[come].min(initial=published.at_s)
    now_deg, angles_deg = motion.angles_deg(np.array([published.at_s, published.at_s - least_delay_s]))

    def explained_by(turn_deg):
        shift_deg = signed_degrees(angles_deg[0] + turn_deg - now_deg[0])
        return abs(shift_deg) > _LEAST_SHIFT_DEG and not _misleads(published, now_deg[0] + shift_deg)

    if explained_by(0.0):
        return "a delay that was there from the start"
    lags_s = np.minimum(played.delays_s, 1e9)
    usable = come & (played.satellites >= _WITNESSES) & (lags_s <= lags_s.min(axis=1, keepdims=True) + _TOGETHER_S)
    for quirk in trial.scenario.quirks:
        usable[:, quirk.antenna] &= not quirk.opposite_phase and quirk.copy_of is None
    if (around := trial.scenario.surroundings) and (repeater := around.repeater):
        usable[(repeater.start_s <= sampled_s) & (sampled_s < repeater.end_s)] = False
    turns_deg = _hidden_turns_deg(played.voyage, usable, sampled_s, published.at_s - least_delay_s, angles_deg)
    if any(map(explained_by, turns_deg)):
        return "positions that fit the antennas when turned"
    seen_s = (sampled_s + played.delays_s.min(axis=1))[usable.sum(axis=1) > 1]
    if published.solution.status == "coasting" and _drifts_unwitnessed(trial, seen_s, fixed_s, published.at_s):
        return "the only sensor drifts while there are no signals"
    return None


def _hidden_turns_deg(voyage, usable, sampled_s, at_s, angles_deg):
    """By how much each pair's bearing is false, if the antennas heard since the last knock have the config's shape."""
    typed_m, true_m, since_s = np.array(voyage.positions_m, float), voyage.true_positions_m.copy(), 0.0
    for knock in voyage.scenario.surroundings.knocks if voyage.scenario.surroundings else ():
        if knock.at_s <= at_s:
            true_m[knock.antenna] += knock.shift_m
            since_s = max(since_s, knock.at_s + 1.0)
    heard = np.flatnonzero(usable[(sampled_s >= since_s) & (usable.sum(axis=1) > 1)].any(axis=0))
    heard = heard if len(heard) else np.arange(len(true_m))
    typed_m, true_m = typed_m[heard], true_m[heard]
    if np.allclose(typed_m, true_m) or not fits_when_turned(typed_m, true_m):
        return []
    attitude, level = rotations(np.radians([angles_deg, angles_deg * (1, 0, 0)]))
    return [
        _bearing_deg(attitude @ (true_m[far] - true_m[near])) - _bearing_deg(assumed @ (typed_m[far] - typed_m[near]))
        for near, far in itertools.combinations(range(len(heard)), 2)
        for assumed in (attitude, level)
    ]


def fits_when_turned(typed_m, true_m):
    """Whether a rotation that leaves the vessel upright lays the typed positions on the true ones (Kabsch)."""
    typed_m, true_m = typed_m - typed_m.mean(axis=0), true_m - true_m.mean(axis=0)
    left, _, right = np.linalg.svd(true_m.T @ typed_m)
    turn = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    misfits_m = typed_m @ turn.T - true_m
    in_line = np.linalg.svd(typed_m, compute_uv=False)[1] < _TAPING_M
    return bool(
        np.linalg.norm(misfits_m[:, None] - misfits_m, axis=2).max() < _TAPING_M and (in_line or turn[2, 2] > 0)
    )


def _bearing_deg(vector_ned):
    return math.degrees(math.atan2(vector_ned[1], vector_ned[0]))


def _drifts_unwitnessed(trial, seen_s, fixed_s, at_s):
    """Whether every sensor of the turn has a fault that looks like a turn, and signals since have not shown it."""
    spells = [
        [(aid.start_s, math.inf)] if aid.fault in ("runaway", "freeze") else []
        for aid in trial.aboard.aids
        if aid.sentence != "XDR" and aid.fault not in ("silent", "reversed", "unaligned", "jump")
    ]
    if imu := trial.scenario.imu:
        spells.append([(fault.start_s, fault.end_s) for fault in imu.faults if fault.kind in ("jump", "runaway")])

    def unwitnessed(start_s, end_s):
        watched = np.count_nonzero((start_s <= seen_s) & (seen_s < min(end_s, at_s)))
        return start_s < at_s and end_s > fixed_s and watched <= _WITNESS_S * trial.scenario.rate_hz

    return bool(spells) and all(any(unwitnessed(*spell) for spell in own) for own in spells)
