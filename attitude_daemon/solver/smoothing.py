"""Solutions that later epochs have had a say in.

Epochs before a fix are filled in; the filters run again over the result; and a backward pass corrects each stretch of
them from the stretch after it. So only two stretches are ever held.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.core.motion.angle_smoothing import smoothed_angle
from attitude_daemon.core.motion.heave import smoothed_heave
from attitude_daemon.core.motion.inertial.filter import OUTPUTS
from attitude_daemon.core.motion.inertial.strapdown import MOVING
from attitude_daemon.core.motion.kalman import smooth
from attitude_daemon.model.solution import Solution
from attitude_daemon.solver.backfill import Kept, backfilled
from attitude_daemon.solver.fields import clear_angles, put_angles, put_heave
from attitude_daemon.solver.fusion import WORST_HEADING_SD, Fix, Fusion, angle_rates, published
from attitude_daemon.solver.motion import Motion

#: A stretch is longer than multipath lasts and than heave takes to settle, within these counts of epochs.
_STRETCH_S, _FEWEST_EPOCHS, _MOST_EPOCHS = 100.0, 20, 2000
#: A sensor may have been failing for this long before it was dropped.
_SUSPECT_S = 20.0


@dataclass(slots=True)
class _Gyro:
    page: Floats
    allowances: Floats
    rate: float
    used: bool


@dataclass(slots=True)
class _Entry:
    solution: Solution
    gps_s: float
    fix: Fix | None
    gyro: _Gyro | None
    heave: tuple[Floats, float, float] | None  #: its page, and `Fusion.heave_terms`


def smoothed(steps: Iterable[tuple[Solution, Motion]]) -> Iterator[Solution]:
    """The same solutions in the same order, some minutes late. Each comes with the `Motion` that has just made it."""
    for motion, run in itertools.groupby(steps, key=lambda step: step[1]):
        epochs, fusion = backfilled((_kept(solution, motion) for solution, _ in run), motion.body), motion.new_fusion()
        past: list[_Entry] = []
        present: list[_Entry] = []
        for future in _stretches(_refiltered(epoch, fusion) for epoch in epochs):
            yield from _finished(past, present, future, fusion.coast_limit_s)
            past, present = [replace(entry, gyro=None, heave=None) for entry in present], future
        yield from _finished(past, present, [], fusion.coast_limit_s)


def _stretches(entries: Iterable[_Entry]) -> Iterator[list[_Entry]]:
    stretch: list[_Entry] = []
    for entry in entries:
        stretch.append(entry)
        long_enough = abs(entry.gps_s - stretch[0].gps_s) >= _STRETCH_S and len(stretch) >= _FEWEST_EPOCHS
        if long_enough or len(stretch) >= _MOST_EPOCHS:
            yield stretch
            stretch = []
    if stretch:
        yield stretch


def _kept(solution: Solution, motion: Motion) -> Kept:
    moment = motion.moment
    if solution is not motion.solution:  # it has no time, or stands for a fault
        return Kept(solution, moment._replace(gps_s=math.nan, fix=None), None)
    fix = moment.fix and moment.fix._replace(adjustment=moment.fix.adjustment.copy())
    steps = None if moment.steps is None else moment.steps.copy()
    return Kept(solution, moment._replace(fix=fix, steps=steps), motion.measurement)


def _refiltered(epoch: Kept, fusion: Fusion) -> _Entry:
    solution, moment = epoch.solution, epoch.moment
    entry = _Entry(solution, moment.gps_s, moment.fix, None, None)
    if math.isnan(moment.gps_s):
        return entry
    if moment.fix is not None:
        solution.status, solution.reason = "fixed", None
        clear_angles(solution)
    fusion.step(solution, moment)
    if fusion.sensor is not None and (trial := fusion.trial) is not None:
        rate = angle_rates(trial.pose)[0]
        entry.gyro = _Gyro(fusion.sensor.filter.page.copy(), trial.allowances + fusion.doubts, rate, fusion.sensor.used)
    if fusion.heave_terms is not None:
        entry.heave = (fusion.heave.page.copy(), *fusion.heave_terms)
    return entry


def _finished(past: list[_Entry], present: list[_Entry], future: list[_Entry], coast_limit_s: float) -> list[Solution]:
    """Those of the present stretch, smoothed."""
    if not present:
        return []
    window, due = present + future, {id(entry) for entry in present}
    _smooth_fixes([entry for entry in past + window if entry.fix is not None], due)
    for running, group in itertools.groupby(window, key=lambda entry: entry.gyro is not None):
        run = list(group)
        if running and run[-1] is not window[-1]:
            run = [entry for entry in run if entry.gps_s < run[-1].gps_s - _SUSPECT_S]
        if any(entry.gyro and entry.gyro.used for entry in run):
            _smooth_with_gyro(run, due, coast_limit_s)
    _smooth_heave(window, due)
    return [entry.solution for entry in present]


def _smooth_fixes(entries: Sequence[_Entry], due: set[int]) -> None:
    alone = [id(entry) in due and not (entry.gyro and entry.gyro.used) for entry in entries]
    if len(entries) < _FEWEST_EPOCHS or not any(alone):
        return
    gps_s = np.array([entry.gps_s for entry in entries])
    angles, sds = np.array([entry.fix[:2] for entry in entries if entry.fix]).transpose(1, 0, 2)
    for axis in range(3):
        seen = np.isfinite(angles[:, axis])
        if seen.sum() >= _FEWEST_EPOCHS:
            angles[seen, axis], sds[seen, axis] = smoothed_angle(gps_s[seen], angles[seen, axis], sds[seen, axis])
    for entry, own, own_sds in itertools.compress(zip(entries, angles.tolist(), sds.tolist(), strict=True), alone):
        put_angles(entry.solution, own, own_sds, None)


def _smooth_with_gyro(run: Sequence[_Entry], due: set[int], coast_limit_s: float) -> None:
    gyros = [entry.gyro for entry in run if entry.gyro]
    results = smooth(np.array([gyro.page for gyro in gyros]), MOVING, OUTPUTS)
    fixes_gps_s = np.array([-math.inf, *(entry.gps_s for entry in run if entry.fix), math.inf])
    for entry, gyro, result in zip(run, gyros, results, strict=True):
        solution, variances = entry.solution, result[:, 1] + gyro.allowances
        if id(entry) not in due or not (result[:, 1] > 0).all():
            continue
        if not solution.valid:
            after = int(fixes_gps_s.searchsorted(entry.gps_s))
            unfixed_s = abs(fixes_gps_s[after - 1 : after + 1] - entry.gps_s).min()
            if entry.fix or unfixed_s > coast_limit_s or variances[0] > WORST_HEADING_SD**2:
                continue
            solution.status, solution.confidence = "coasting", None
        sds = np.sqrt(variances).tolist()
        put_angles(solution, published(result[:, 0].tolist(), sds), sds, gyro.rate)


def _smooth_heave(window: Sequence[_Entry], due: set[int]) -> None:
    entries = [entry for entry in window if entry.heave]
    if entries:
        pages, outside_m2, shares = map(np.array, zip(*(entry.heave for entry in entries if entry.heave), strict=True))
        heaves_m, variances_m2 = smoothed_heave(pages, shares)
        for entry, heave_m, sd_m in zip(
            entries, heaves_m.tolist(), np.sqrt(variances_m2 + outside_m2).tolist(), strict=True
        ):
            if id(entry) in due:
                put_heave(entry.solution, heave_m, sd_m)
