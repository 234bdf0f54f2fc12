"""A run from start to result: every step, and the checks between them."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from attitude_daemon.check.vetting import Vetting
from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.core.maths.frames import euler_angles
from attitude_daemon.core.measure.arcs import signal_name
from attitude_daemon.core.measure.measurement import MeasurementModel
from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.rotation import peng
from attitude_daemon.rotation.fit import (
    Displacements,
    Fit,
    Mechanism,
    adjust,
    displacements,
    references,
    resolve,
    worst_signal,
)
from attitude_daemon.rotation.phases import Phases, Spoilt, sample_windows, window_means
from attitude_daemon.rotation.plan import AXIS_NAMES, Plan
from attitude_daemon.rotation.result import Direction, Finding, Integer, Result
from drivers.records import Ephemeris, Epoch

#: The three places that give an axis must be this many deviations from lying on one line.
_LEAST_BOW_SDS = 4.0
_LEAST_ANGLE_BETWEEN_AXES = math.radians(15.0)
_WORST_DISPLACEMENT_SD_M = 0.05
_SPARE_DIFFERENCES = 10
#: What a tape may add to the error of a direction, and the greatest tilt that a pedestal starts from.
_WORST_SHAPE_M, _STEEPEST = 0.05, math.radians(100.0)
_CLEARLY_BETTER = 4.0  # in chi-square
_WORST_SD = math.radians(3.0)
#: A variance this many times the usual one is no longer noise.
_WORST_NOISE_SCALE = 9.0
#: The usual noise counts as this many residuals, so that a slip among a few cannot pass for noise.
_USUAL_WEIGHT = 12
_ASSUMED = {
    1: "",
    2: ", that a positive elevation raises the far antenna, that the elevation axis is square to the rest",
    3: ", that the baseline is square to the axis",
}


def find(
    items: Iterable[Ephemeris | list[Epoch | None]],
    names: Sequence[str],
    positions_m: Sequence[Sequence[float]],
    plan: Plan,
    settings: SolverSettings,
) -> Result:
    """From a recording, and a plan that `load_plan` has checked. Raises Spoilt."""
    chosen = [names.index(name) for name in plan.antennas or names]
    body_m = np.array([positions_m[index] for index in chosen], float) - positions_m[chosen[0]]
    lengths_m = np.linalg.norm(body_m, axis=1).tolist()
    picked = ([item[index] for index in chosen] if isinstance(item, list) else item for item in items)
    heard = _vetted([names[index] for index in chosen], picked)
    samples = sample_windows(heard, MeasurementModel(len(chosen), 2 * max(lengths_m), settings), plan.windows)
    findings = []
    for antenna in range(1, len(chosen)):
        pair = names[chosen[0]], names[chosen[antenna]]
        try:
            phases, left_out = window_means(samples, antenna, lengths_m[antenna])
            length_sd_m = max(math.sqrt(2) * settings.position_sd_m, 1e-3)
            findings.append(_Baseline(phases, plan, lengths_m[antenna], length_sd_m).find(pair, left_out))
        except Spoilt as error:
            raise Spoilt(f"{pair[0]} to {pair[1]}: {error}") from None
    result = Result(algorithm=plan.algorithm or 0, turn_error_deg=plan.turn_error_deg, baselines=findings)
    _add_attitude(result, body_m[1:])
    return result


def _vetted(
    names: Sequence[str], items: Iterable[Ephemeris | list[Epoch | None]]
) -> Iterator[Ephemeris | list[Epoch | None]]:
    """Without empty epochs. Raises Spoilt for streams that would give no direction, or a wrong one."""
    vetting = Vetting(names)
    for item in items:
        if isinstance(item, list) and (fault := vetting.fault(item)):
            raise Spoilt(fault)
        if not isinstance(item, list) or any(item):
            yield item


def worst_turn_error(plan: Plan, baseline_m: Floats, axis: Floats, name: int) -> Floats:
    """The largest errors of azimuth and elevation, by equations (34) and (35).

    A turn's error turns the baseline and stretches it; each is largest with one of these patterns of signs.
    """
    angles, size, changes = plan.angles(name), math.radians(plan.turn_error_deg), []
    for signs in (np.ones(len(angles)), np.sign(angles)):
        for error in (size, -size):
            change_m = peng.turn_error_m(baseline_m, axis, angles, (error * signs).tolist())
            if plan.algorithm != 3:
                change_m = peng.with_length_kept(baseline_m, axis, change_m)
            changes.append(peng.direction_change(baseline_m, change_m))
    return np.abs(changes).max(axis=0)


class _Baseline:
    def __init__(self, phases: Phases, plan: Plan, length_m: float, length_sd_m: float) -> None:
        self._phases, self._plan, self._length = phases, plan, (length_m, length_sd_m)
        baseline_m = np.zeros(3)
        # Allowing for the satellites' motion takes the baseline itself: each round has a better one.
        for _ in range(3):
            self._moves = displacements(phases, baseline_m)
            self._turns = _turns(plan, self._moves)
            self._estimate = peng.estimate(plan.algorithm or 0, length_m, self._turns)
            self._mechanism = Mechanism(plan, self._estimate, length_m, length_sd_m)
            self._float = adjust(phases, self._mechanism, self._mechanism.start)
            baseline_m = self._float.unknowns[:3]
        self._noise_scale = max(1.0, (self._moves.chi_square + _USUAL_WEIGHT) / (self._moves.freedom + _USUAL_WEIGHT))

    def find(self, antennas: tuple[str, str], left_out: dict[str, str]) -> Finding:
        self._check_signals()
        self._check_turns()
        self._check_fit()
        fit, cycles = self._fixed(left_out)
        self._check_hidden_slip(fit.chi_square)
        baseline_m, axes = fit.unknowns[:3], self._mechanism.axes(fit.unknowns)
        covariance_m2 = self._noise_scale * fit.covariance[:3, :3]
        if math.sqrt(np.linalg.eigvalsh(covariance_m2)[-1]) > _WORST_SD * np.linalg.norm(baseline_m):
            raise Spoilt("the direction is uncertain by over 3 degrees: make larger turns, near 60 to 120 degrees")
        slopes = np.column_stack([peng.direction_change(baseline_m, step_m) for step_m in 1e-6 * np.eye(3)]) / 1e-6
        source = self._estimate.source
        return Finding(
            antennas=antennas,
            direction=_in_degrees(peng.direction(baseline_m)),
            direction_sd=_in_degrees(np.sqrt(np.diag(slopes @ covariance_m2 @ slopes.T))),
            baseline_ned_m=baseline_m.round(5).tolist(),
            length_m=round(float(np.linalg.norm(baseline_m)), 4),
            by_turns_alone=_in_degrees(peng.direction(self._estimate.baseline_m)),
            turn_error=_in_degrees(worst_turn_error(self._plan, baseline_m, axes[source], source)),
            axes_ned={AXIS_NAMES[name]: axis.round(5).tolist() for name, axis in axes.items()},
            measured_turns_deg=[
                {AXIS_NAMES[name]: round(angles_deg[name], 3) for name in axes}
                for angles_deg in np.degrees(self._mechanism.angles(fit.unknowns)).tolist()
            ],
            integers=None if cycles is None else _integers(self._phases, cycles),
            left_out=left_out,
        )

    def _check_signals(self) -> None:
        if self._moves.sd_m > _WORST_DISPLACEMENT_SD_M:
            raise Spoilt("the satellites that were held throughout are too few, or too close together: repeat the run")
        if self._noise_scale > _WORST_NOISE_SCALE:
            raise Spoilt("the signals disagree on how the antennas moved: cycle slips, or strong reflections")

    def _check_turns(self) -> None:
        for name, turns in self._turns.items():
            gives_axis = self._plan.algorithm != 2 or name == peng.AZIMUTH
            bow_m = max(map(_bow_m, itertools.combinations(turns, 2))) if gives_axis else math.inf
            if bow_m < _LEAST_BOW_SDS * self._moves.sd_m:
                raise Spoilt(
                    f"the {AXIS_NAMES[name]} turns take the antenna only {100 * bow_m:.1f} cm off a straight line, "
                    f"and an axis needs {100 * _LEAST_BOW_SDS * self._moves.sd_m:.1f} cm: make larger turns that lie "
                    "further apart, with the baseline further from the axis, and check the windows' times"
                )
        axes = list(self._estimate.axes.values())
        if len(axes) == 2 and abs(axes[0] @ axes[1]) > math.cos(_LEAST_ANGLE_BETWEEN_AXES):
            raise Spoilt("the two axes are nearly parallel, which leaves the direction open")

    def _check_fit(self) -> None:
        freedom = max(3 * len(self._plan.windows) - 6 - len(self._turns), 1)
        if self._float.chi_square - self._moves.chi_square > self._noise_scale * _chi_square_limit(freedom):
            raise Spoilt(f"the antennas did not move as planned: {self._advice()}")

    def _fixed(self, left_out: dict[str, str], retries: int = 2) -> tuple[Fit, Floats | None]:
        """Among many signals, one or two may be reflected or half a cycle out."""
        cycles = resolve(self._phases, self._mechanism, self._float, self._noise_scale)
        if cycles is None:
            return self._float, None
        fit = adjust(self._phases, self._mechanism, self._float.unknowns, cycles)
        # The more signals, the worse wrong integers fit, and the more room there is for lasting multipath.
        room = self._noise_scale * (self._phases.differences + 2) / 6
        if fit.chi_square - self._float.chi_square > room * _chi_square_limit(self._phases.differences):
            if self._phases.differences < _SPARE_DIFFERENCES or retries == 0:
                raise Spoilt(f"no integers fit the direction that the turns give: {self._advice()}")
            worst = worst_signal(self._phases, self._mechanism, fit, cycles)
            left_out[signal_name(int(self._phases.signals["key"][worst]))] = "fits no integer"
            self._phases = self._phases.only(np.arange(len(cycles)) != worst)
            self._float = adjust(self._phases, self._mechanism, self._float.unknowns)
            return self._fixed(left_out, retries - 1)
        return fit, cycles

    def _check_hidden_slip(self, chi_square: float) -> None:
        """Among few signals, a slip during a turn can pass for a tilted axis. Then undoing it fits better."""
        if self._phases.differences >= _SPARE_DIFFERENCES or chi_square < _CLEARLY_BETTER:
            return
        for slipped, signal in self._phases.with_one_slip():
            if _Baseline(slipped, self._plan, *self._length)._least_chi_square() < chi_square - _CLEARLY_BETTER:
                raise Spoilt(f"a cycle slip during a turn, perhaps of {signal}, fits better than none: repeat the run")

    def _least_chi_square(self) -> float:
        try:
            return self._fixed({})[0].chi_square
        except Spoilt:
            return math.inf

    def _advice(self) -> str:
        assumed = _ASSUMED[self._plan.algorithm or 0]
        return f"check the turns, the cables, the length in metres{assumed}, and that no cycle slip went unseen"


def _turns(plan: Plan, moves: Displacements) -> dict[int, list[peng.Turn]]:
    turns: dict[int, list[peng.Turn]] = {}
    for window, displacement_m in zip(plan.windows, moves.vectors_m, strict=True):
        for name, angle in enumerate(window.angles):
            if angle:
                turns.setdefault(name, []).append(peng.Turn(angle, displacement_m))
    return turns


def _chi_square_limit(freedom: int) -> float:
    """Exceeded by chance once in a thousand times (Wilson and Hilferty)."""
    spread = 2 / (9 * freedom)
    return freedom * (1 - spread + 3.09 * math.sqrt(spread)) ** 3


def _bow_m(pair: Sequence[peng.Turn]) -> float:
    """The least height of the triangle that the far antenna's three places make."""
    first_m, second_m = (turn.displacement_m for turn in pair)
    longest_m = np.linalg.norm([first_m, second_m, first_m - second_m], axis=1).max()
    return float(np.linalg.norm(np.cross(first_m, second_m)) / max(longest_m, 1e-9))


def _in_degrees(angles: Floats) -> Direction:
    azimuth_deg, elevation_deg = np.degrees(angles).round(4).tolist()
    return Direction(azimuth_deg % 360, elevation_deg)


def _integers(phases: Phases, cycles: Floats) -> list[Integer]:
    names = [signal_name(key) for key in phases.signals["key"].tolist()]
    return [
        Integer(names[row], names[reference], int(cycles[row]))
        for row, reference in enumerate(references(phases).tolist())
        if row != reference
    ]


def _add_attitude(result: Result, body_m: Floats) -> None:
    """The rotation that best takes the configured baselines to those found."""
    spans_m = np.linalg.svd(body_m, compute_uv=False)
    if len(spans_m) > 1 and spans_m[1] > 0.1:
        left, _, right = np.linalg.svd(np.array([one.baseline_ned_m for one in result.baselines]).T @ body_m)
        best = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
        misfits_m = np.linalg.norm(body_m @ best.T - [one.baseline_ned_m for one in result.baselines], axis=1)
        limits_m = _WORST_SHAPE_M + math.tan(3 * _WORST_SD) * np.linalg.norm(body_m, axis=1)
        # A flat array with two antennas swapped may keep its shape, upside down.
        if (misfits_m > limits_m).any() or best[2, 2] < math.cos(_STEEPEST):
            raise Spoilt("the baselines form another shape than the config's, or its mirror: are two cables swapped?")
        result.heading_deg, result.pitch_deg, result.roll_deg = np.degrees(euler_angles(best)).round(4).tolist()
