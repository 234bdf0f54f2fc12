"""Solutions that later epochs have had a say in.

Epochs before a fix are filled in, the estimator and the monitor run again over the result, and a backward pass corrects
the estimates. The pass covers two stretches at a time, so that memory stays bounded. Each epoch is in two passes, and
its result fades from the first to the second along its stretch, so there is no seam.
"""

import bisect
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.core.measure.noise import WHITE_SHARE
from attitude_daemon.core.motion import vessel
from attitude_daemon.core.motion.evidence import Estimate, Fix
from attitude_daemon.core.motion.heave import smoothed_heave, unremoved_level_m2
from attitude_daemon.core.motion.inertial.filter import OUTPUTS
from attitude_daemon.core.motion.inertial.strapdown import MOVING
from attitude_daemon.core.motion.kalman import smooth
from attitude_daemon.model.solution import Solution
from attitude_daemon.solver.backfill import Kept, backfilled
from attitude_daemon.solver.fields import put_heave
from attitude_daemon.solver.moment import Moment
from attitude_daemon.solver.monitor.verdict import Verdict, write
from attitude_daemon.solver.reference_point import SUSPECT_S
from attitude_daemon.solver.tracking import Tracking

#: A stretch, in seconds, is longer than multipath lasts and than heave takes to settle.
_STRETCH_S = 100.0
#: It has at least this many epochs, and at most a hundred times as many.
_FEWEST_EPOCHS = 20


@dataclass(slots=True)
class _Gyro:
    page: Floats
    allowances: Floats
    estimate: Estimate
    used: bool


@dataclass(slots=True)
class _Entry:
    solution: Solution
    gps_s: float
    verdict: Verdict | None = None
    estimate: Estimate | None = None  #: as published
    fix: Fix | None = None  #: if the attitude rests on it
    gyro: _Gyro | None = None
    heave: tuple[Floats, float, float] | None = None  #: its page, and `ReferencePoint.heave_terms`
    #: From each pass (4, 2): the angles and heave, each with its variance; and whether those are the gyro's.
    passes: list[tuple[Floats, bool]] = field(default_factory=list)


def smoothed(steps: Iterable[tuple[Solution, Tracking]]) -> Iterator[Solution]:
    """The same solutions in the same order, some minutes late. Each comes with the `motion` that has just made it."""
    for motion, run in itertools.groupby(steps, key=lambda step: step[1]):
        epochs, again = backfilled((_kept(solution, motion) for solution, _ in run), motion.body), motion.replica()
        present: list[_Entry] = []
        for future in itertools.chain(_stretches(_run(epoch, again) for epoch in epochs), [[]]):
            if future:
                _smooth(present + future)
            yield from _finished(present, future, again)
            present = future


def _stretches(entries: Iterable[_Entry]) -> Iterator[list[_Entry]]:
    stretch: list[_Entry] = []
    for entry in entries:
        stretch.append(entry)
        long_enough = abs(entry.gps_s - stretch[0].gps_s) >= _STRETCH_S and len(stretch) >= _FEWEST_EPOCHS
        if long_enough or len(stretch) >= 100 * _FEWEST_EPOCHS:
            yield stretch
            stretch = []
    if stretch:
        yield stretch


def _kept(solution: Solution, motion: Tracking) -> Kept:
    moment = motion.moment
    if solution is not motion.solution:  # it has no time, or stands for a fault
        return Kept(solution, Moment(math.nan), None)
    attempt = moment.attempt
    if attempt.fix is not None:
        attempt = replace(attempt, fix=attempt.fix._replace(adjustment=attempt.fix.adjustment.copy()))
    steps = None if moment.steps is None else moment.steps.copy()
    return Kept(solution, replace(moment, attempt=attempt, steps=steps), motion.measurement)


def _run(epoch: Kept, again: Tracking) -> _Entry:
    solution, moment, estimator = epoch.solution, epoch.moment, again.estimator
    entry = _Entry(solution, moment.gps_s)
    if math.isnan(moment.gps_s):
        return entry
    if moment.accepted:
        again.accept()
    solution.heave_m = solution.heave_sd_m = None
    again.predict(moment)
    again.estimate()
    again.judge(solution)
    entry.verdict, entry.estimate = again.monitor.verdict, again.monitor.estimate
    entry.fix = again.fix if entry.verdict.fixed else None
    if (inertial := estimator.inertial) is not None and inertial.estimate is not None:
        entry.gyro = _Gyro(inertial.filter.page.copy(), inertial.allowances, inertial.estimate, inertial.used)
    if again.point.heave_terms is not None:
        (outside_m2, share), heave = again.point.heave_terms, again.point.heave
        entry.heave = heave.page.copy(), outside_m2 + heave.moving_m2, share
    return entry


def _smooth(window: Sequence[_Entry]) -> None:
    """Adds one backward pass to each entry."""
    results, by_gyro = np.full((len(window), 4, 2), np.nan), np.zeros(len(window), bool)
    if fixed := [(row, entry.gps_s, entry.fix) for row, entry in enumerate(window) if entry.fix]:
        rows, times_gps_s, fixes = zip(*fixed, strict=True)
        results[rows, :3] = vessel.smoothed_angles(times_gps_s, [(fix.angles, _noise(fix)) for fix in fixes])
    for running, group in itertools.groupby(enumerate(window), key=lambda pair: pair[1].gyro is not None):
        run = [(row, entry.gps_s, entry.gyro) for row, entry in group if entry.gyro]
        if running and run[-1][0] < len(window) - 1:
            run = [one for one in run if one[1] < run[-1][1] - SUSPECT_S]
        if any(gyro.used for _, _, gyro in run):
            rows, _, gyros = zip(*run, strict=True)
            results[rows, :3] = smooth(np.array([gyro.page for gyro in gyros]), MOVING, OUTPUTS)
            by_gyro[list(rows)] = True
    if heaves := [(row, *entry.heave) for row, entry in enumerate(window) if entry.heave]:
        rows, pages, outside_m2, shares = zip(*heaves, strict=True)
        heaves_m, variances_m2 = smoothed_heave(np.array(pages), np.array(shares))
        variances_m2 += unremoved_level_m2(np.array([window[row].gps_s for row in rows]), heaves_m)
        results[rows, 3, 0], results[rows, 3, 1] = heaves_m, variances_m2 + outside_m2
    for entry, result, own in zip(window, results, by_gyro.tolist(), strict=True):
        entry.passes.append((result, own))


def _finished(present: Sequence[_Entry], future: Sequence[_Entry], again: Tracking) -> Iterator[Solution]:
    fixes_gps_s = [entry.gps_s for entry in (*present, *future) if entry.fix]
    for index, entry in enumerate(present):
        (first, first_by_gyro), (result, by_gyro) = entry.passes[0], entry.passes[-1]
        # The later pass may have found the sensor at fault.
        if first_by_gyro == by_gyro:
            share = np.isfinite(first + result).all(axis=1, keepdims=True) * (1 - index / len(present))
            change = np.nan_to_num(first) * (share > 0) - np.nan_to_num(result) * (share > 0)
            change[0, 0] = math.remainder(change[0, 0], math.tau)
            result = result + share * change
        after = bisect.bisect_left(fixes_gps_s, entry.gps_s)
        near = after < len(fixes_gps_s) and fixes_gps_s[after] - entry.gps_s <= again.coast_limit_s
        if entry.verdict is not None and (estimate := _estimate(entry, result[:3], by_gyro, near)):
            write(entry.solution, entry.verdict, estimate, again.monitor.alert_limit)
        put_heave(entry.solution, result.item(3, 0), math.sqrt(abs(result.item(3, 1))))
        yield entry.solution


def _estimate(entry: _Entry, result: Floats, by_gyro: bool, fix_is_near: bool) -> Estimate | None:
    """The smoothed one, from the angles and variances (3, 2); None if the first is to stand."""
    estimate, fixed = entry.estimate, entry.fix is not None
    if by_gyro and entry.gyro is not None and (result[:, 1] > 0).all() and (estimate or fixed or fix_is_near):
        sds = np.sqrt(result[:, 1] + entry.gyro.allowances).tolist()
        return Estimate(result[:, 0].tolist(), sds, entry.gyro.estimate.rates, sds[0])
    if estimate is None or not fixed or by_gyro:
        return None
    angles, sds = list(estimate.angles), list(estimate.sds)
    for axis, ((angle, variance), noise) in enumerate(zip(result.tolist(), _noise(estimate), strict=True)):
        shift = math.remainder(angle - angles[axis], math.tau) if variance > 0 else math.nan
        # A sudden move in a quiet stretch is real, and no averaging removes the multipath.
        if abs(shift) < 2.5 * noise:
            angles[axis] += shift
            sds[axis] = math.sqrt(sds[axis] ** 2 - min(max(noise**2 - variance, 0.0), WHITE_SHARE * noise**2))
    return estimate._replace(angles=angles, sds=sds)


def _noise(attitude: Fix | Estimate) -> vessel.Triple:
    """The deviations without the heading's sway, which follows the unseen tilt and does not average out."""
    return attitude.noise_sd, attitude.sds[1], attitude.sds[2]
