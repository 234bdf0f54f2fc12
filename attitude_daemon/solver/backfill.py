"""Fixes for the epochs before a fix, from its integers carried back along unbroken phase."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from attitude_daemon.core.fit.adjustment import ADJUSTMENT, PASSED, TOO_FEW_SIGNALS, WEAK_GEOMETRY, adjust
from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.maths.algebra import GATE, chi_square_limit
from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.core.measure.measurement import Measurement
from attitude_daemon.core.measure.noise import AMPLE_CHECKS
from attitude_daemon.core.search.continuity import carry
from attitude_daemon.model.reasons import Reason
from attitude_daemon.model.solution import Solution
from attitude_daemon.solver.integers import LEVEL, fix_of
from attitude_daemon.solver.moment import Moment

_MOST_WAITING = 3000  #: epochs that wait for a fix: five minutes at 10 Hz
_KINK_M = 0.09  #: half a cycle; with few checks, antennas that leave a smooth track by more have slipped
# Tuned on the campaign:
_PROOF_S = 3.0  #: integers are carried back once they have given fixes for this long,
_PROOF_FIXES = 3  #: and this many
_FEWEST_CHECKS = 4  #: degrees of freedom, without which no epoch is filled in
#: Only the integers were wanting. Any other reason is one that later epochs do not answer.
_OPEN_REASONS = (Reason.AMBIGUOUS, Reason.NO_CANDIDATE)


@dataclass(slots=True)
class Kept:
    """One epoch, in copies of its own."""

    solution: Solution
    moment: Moment
    measurement: Measurement | None


def backfilled(epochs: Iterable[Kept], body: Body) -> Iterator[Kept]:
    """The same epochs in the same order."""
    waiting: list[Kept] = []
    fixes = 0
    for epoch in epochs:
        fixes = 0 if epoch.moment.attempt.fix is None else fixes + 1
        if fixes and not waiting:
            yield epoch
            continue
        waiting.append(epoch)
        if fixes >= _PROOF_FIXES and epoch.moment.gps_s - waiting[-min(fixes, len(waiting))].moment.gps_s >= _PROOF_S:
            _fill(waiting, body)
            yield from waiting
            waiting = []
        elif len(waiting) > _MOST_WAITING:
            yield waiting.pop(0)
    yield from waiting


def _fill(epochs: list[Kept], body: Body) -> None:
    """The last epoch has the fix."""
    anchor = epochs[-1].moment.attempt
    if anchor.fix is None or anchor.integers is None:
        return
    (later, integers), shapes = anchor.integers, (body.positions_m, body.variance_m2, body.configured_m)
    track = [(epochs[-1].moment.gps_s, anchor.fix.adjustment["positions_ned_m"])]
    for epoch in reversed(epochs[:-1]):
        if (own := epoch.measurement) is None:
            continue
        carried = carry(own.signals, own.cells, later.signals, later.cells, integers)[0]
        results = np.zeros(1, ADJUSTMENT)
        squares = adjust(own.signals, own.cells, carried, *shapes, body.configured_variance_m2, LEVEL, results)[0]
        result, freedom = results[0], results[0]["freedom"]
        if result["verdict"] in (TOO_FEW_SIGNALS, WEAK_GEOMETRY) or freedom < _FEWEST_CHECKS:
            continue
        track.append((epoch.moment.gps_s, result["positions_ned_m"]))
        fits = result["verdict"] == PASSED and result["chi_square"] < chi_square_limit(float(freedom), GATE)
        if not fits or (freedom < AMPLE_CHECKS and (result["outliers"] or _kinked(track[-3:]))):
            return
        if result["outliers"]:
            carried[np.isnan(squares)] = np.nan
            integers, later = carried, own
        refusal, whole = epoch.moment.attempt.refusal, result["antennas"] == anchor.fix.adjustment["antennas"]
        if refusal is not None and refusal.code in _OPEN_REASONS and whole:
            fix, solution = fix_of(own, result, anchor.fix.line, True), epoch.solution
            epoch.moment.attempt = replace(anchor, fix=fix, discredits=False, integers=None)
            solution.satellites, solution.antennas = int(result["satellites"]), int(result["antennas"])
            solution.length_error_m = round(float(result["length_error_m"]), 4)


def _kinked(track: list[tuple[float, Floats]]) -> bool:
    """Whether the last of three sets of positions lies off the straight line through the other two."""
    if len(track) < 3:
        return False
    (first_s, first_m), (second_s, second_m), (third_s, third_m) = track
    foretold_m = second_m + (second_m - first_m) * (third_s - second_s) / (second_s - first_s or math.inf)
    return bool(np.linalg.norm(third_m - foretold_m, axis=1).max() > _KINK_M)
