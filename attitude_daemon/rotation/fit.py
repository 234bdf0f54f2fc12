"""From Peng's estimate to a least-squares one, which knows its errors, and on to the integers.

The paper takes the satellites as standing still and the turns as exact. Here each window has its own sky, and each
turn an error of its own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from attitude_daemon.core.maths.arrays import Floats, Integers
from attitude_daemon.rotation.peng import AZIMUTH, ELEVATION, Estimate, rotation, unit
from attitude_daemon.rotation.phases import Phases
from attitude_daemon.rotation.plan import Plan

_LEAST_TURN_SD = math.radians(0.01)
_SURE = 0.999


class Displacements(NamedTuple):
    vectors_m: Floats  #: (windows, 3), from the first window
    sd_m: float  #: in the worst direction
    chi_square: float
    freedom: int


def displacements(phases: Phases, baseline_m: Floats) -> Displacements:
    """Equations (8) and (9), less what the satellites' motion does to the starting baseline."""
    whitener = phases.whitener()
    designs = whitener @ phases.design
    values = (phases.phase_m - phases.phase_m[0] - (phases.design - phases.design[0]) @ baseline_m) @ whitener.T
    vectors_m = np.einsum("wks,ws->wk", np.linalg.pinv(designs), values)
    residuals = values - np.einsum("wsk,wk->ws", designs, vectors_m)
    weakest = float(np.linalg.svd(designs, compute_uv=False).min())
    chi_square = float(np.square(residuals - residuals.mean(axis=0)).sum())
    return Displacements(
        vectors_m, math.sqrt(2) / max(weakest, 1e-9), chi_square, (len(values) - 1) * (phases.differences - 3)
    )


class Mechanism:
    """Gives the baseline in each window. The unknowns are the first one, two tilts an axis, and the turns' errors."""

    def __init__(self, plan: Plan, start: Estimate, length_m: float, length_sd_m: float) -> None:
        self._algorithm, self._axes = plan.algorithm, start.axes
        self._length_m, self._length_sd_m = length_m, length_sd_m
        self._turn_sd = max(math.radians(plan.turn_error_deg), _LEAST_TURN_SD)
        self._angles = np.array([window.angles for window in plan.windows])
        # Once an axis has been turned, even its way back to the start is inexact.
        self._inexact = np.cumsum(self._angles != 0, axis=0) > 0
        self._tilts = {name: np.linalg.svd(axis[None]).Vh[1:] for name, axis in start.axes.items()}
        self._first_error = 3 + 2 * len(start.axes)
        self.start = np.append(start.baseline_m, np.zeros(self._first_error - 3 + self._inexact.sum()))

    def axes(self, unknowns: Floats) -> dict[int, Floats]:
        tilts = unknowns[3 : self._first_error].reshape(-1, 2)
        return {
            name: unit(axis + tilt @ self._tilts[name])
            for (name, axis), tilt in zip(self._axes.items(), tilts, strict=True)
        }

    def angles(self, unknowns: Floats) -> Floats:
        """(windows, 2)."""
        angles = self._angles.copy()
        angles[self._inexact] += unknowns[self._first_error :]
        return angles

    def baselines_m(self, unknowns: Floats) -> Floats:
        """(windows, 3). The azimuth axis carries the elevation axis."""
        baselines_m, axes = np.tile(unknowns[:3], (len(self._angles), 1)), self.axes(unknowns)
        for window, angles in enumerate(self.angles(unknowns)):
            for name in sorted(axes, reverse=True):
                baselines_m[window] = rotation(axes[name], angles[name]) @ baselines_m[window]
        return baselines_m

    def misfits(self, unknowns: Floats) -> Floats:
        """From what is known beforehand, in standard deviations. Right angles are as exact as turns."""
        axes, along = self.axes(unknowns), unit(unknowns[:3])
        skews = [axis @ along for axis in axes.values()] if self._algorithm == 3 else []
        if self._algorithm == 2:
            skews = [axes[ELEVATION] @ along, axes[ELEVATION] @ axes[AZIMUTH]]
        length_misfit = (np.linalg.norm(unknowns[:3]) - self._length_m) / self._length_sd_m
        return np.append(np.append(unknowns[self._first_error :], skews) / self._turn_sd, length_misfit)


@dataclass(frozen=True)
class Fit:
    unknowns: Floats
    covariance: Floats
    chi_square: float


def adjust(phases: Phases, mechanism: Mechanism, unknowns: Floats, cycles: Floats | None = None) -> Fit:
    """With each signal's whole `cycles` given, or else with its offset left free."""
    whitener = phases.whitener()

    def residuals(unknowns: Floats) -> Floats:
        offsets_m = _offsets_m(phases, mechanism, unknowns)
        mean_m = offsets_m.mean(axis=0)
        parts = [(offsets_m - mean_m) @ whitener.T, mechanism.misfits(unknowns)]
        if cycles is not None:
            # Counted as one window: multipath may last through all of them.
            parts.append(whitener @ (mean_m - cycles * phases.signals["wavelength_m"]))
        return np.concatenate([part.ravel() for part in parts])

    return _least_squares(residuals, unknowns)


def references(phases: Phases) -> Integers:
    """For each signal, the highest of its group."""
    signals = phases.signals
    return np.where(signals["group"][:, None] == signals["group"], signals["elevation"], -1).argmax(axis=1)


def resolve(phases: Phases, mechanism: Mechanism, fit: Fit, noise_scale: float) -> Floats | None:
    """The double-difference integers, zero for a reference; None where the fit is too rough to give them.

    Equations (19), (24) and (25), rounded one by one with the surest first, since all share the baseline's error.
    """
    count = len(phases.signals)
    differencing = (np.eye(count) - np.eye(count)[references(phases)]) / phases.signals["wavelength_m"][:, None]

    def floats(unknowns: Floats) -> Floats:
        return differencing @ _offsets_m(phases, mechanism, unknowns).mean(axis=0)

    cycles, slopes = floats(fit.unknowns), _slopes(floats, fit.unknowns)
    covariance = noise_scale * (slopes @ fit.covariance @ slopes.T + differencing * phases.variance_m2 @ differencing.T)
    open_rows, chance = set(np.flatnonzero(differencing.any(axis=1)).tolist()), 1.0
    while open_rows:
        row = min(open_rows, key=lambda row: covariance[row, row])
        open_rows.remove(row)
        chance *= math.erf((8 * covariance[row, row]) ** -0.5)
        gain = covariance[row] / covariance[row, row]
        cycles, covariance = (
            cycles + gain * (round(cycles[row]) - cycles[row]),
            covariance - np.outer(gain, covariance[row]),
        )
    return np.round(cycles) if chance >= _SURE else None


def worst_signal(phases: Phases, mechanism: Mechanism, fit: Fit, cycles: Floats) -> int:
    """The one that fits its integer least."""
    offsets_m = _offsets_m(phases, mechanism, fit.unknowns).mean(axis=0) - cycles * phases.signals["wavelength_m"]
    return int(np.abs(phases.whitener() @ offsets_m).argmax())


def _offsets_m(phases: Phases, mechanism: Mechanism, unknowns: Floats) -> Floats:
    return phases.phase_m - np.einsum("wsk,wk->ws", phases.design, mechanism.baselines_m(unknowns))


def _least_squares(residuals: Callable[[Floats], Floats], unknowns: Floats) -> Fit:
    """Gauss-Newton, with a step halved until it helps."""
    values = residuals(unknowns)
    for _ in range(40):
        inverse = np.linalg.pinv(_slopes(residuals, unknowns))
        step, before = -inverse @ values, values @ values
        for share in 0.5 ** np.arange(12):
            if (trial := residuals(unknowns + share * step)) @ trial < before:
                unknowns, values = unknowns + share * step, trial
                break
        if before - values @ values < 1e-3:
            break
    return Fit(unknowns, inverse @ inverse.T, float(values @ values))


def _slopes(function: Callable[[Floats], Floats], unknowns: Floats) -> Floats:
    values, nudge = function(unknowns), 1e-6
    return np.column_stack([(function(unknowns + step) - values) / nudge for step in nudge * np.eye(len(unknowns))])
