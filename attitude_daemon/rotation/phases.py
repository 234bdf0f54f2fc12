"""One baseline's single differences in the plan's windows, less the signals that slipped."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from attitude_daemon.core.maths.arrays import Flags, Floats, Integers, Table
from attitude_daemon.core.measure.arcs import BANDS, signal_name
from attitude_daemon.core.measure.measurement import Measurement, MeasurementModel
from attitude_daemon.rotation.plan import Window
from drivers.gpstime import calendar, leap_seconds
from drivers.records import Ephemeris, Epoch
from drivers.signals import GLONASS

#: More would add nothing, since multipath lasts. Slips in between still show.
_EPOCHS_PER_WINDOW = 30
_SLIP_SDS = 5.0
_MOVED_CHI_SQUARE = 30.0
#: A satellite's direction turns no faster than this.
_SKY_RATE_RAD_S = 2e-4
_TAG_SLACK_S = 0.02


class Spoilt(Exception):
    """The run gives no result. The message says why, in one line."""


class Sample(NamedTuple):
    window: int
    measurement: Measurement


@dataclass(frozen=True)
class Phases:
    """Arrays are (rows, signals), a row being an epoch or a window's mean. `core.cells` states the model."""

    signals: Table  #: SIGNAL (signals), at the first row
    phase_m: Floats
    design: Floats  #: (rows, signals, 3)
    variance_m2: Floats  #: (signals)

    def only(self, kept: Flags) -> "Phases":
        return Phases(self.signals[kept], self.phase_m[:, kept], self.design[:, kept], self.variance_m2[kept])

    def with_one_slip(self) -> Iterator[tuple["Phases", str]]:
        """Every way in which one signal can slip by one cycle between two rows, and that signal's name."""
        for row, column, cycles in itertools.product(range(1, len(self.phase_m)), range(len(self.signals)), (1, -1)):
            phase_m = self.phase_m.copy()
            phase_m[row:, column] += cycles * self.signals["wavelength_m"][column]
            yield replace(self, phase_m=phase_m), signal_name(int(self.signals["key"][column]))

    @property
    def differences(self) -> int:
        """How many double differences a row has."""
        return len(self.signals) - len(set(self.signals["group"].tolist()))

    def whitener(self) -> Floats:
        """(signals, signals): removes the receivers' biases and scales by the noise. Squared, it is Peng's Q^-1."""
        roots = self.variance_m2**-0.5
        biases = (self.signals["group"][:, None] == np.unique(self.signals["group"])) * roots[:, None]
        biases /= np.linalg.norm(biases, axis=0)
        return (np.eye(len(roots)) - biases @ biases.T) * roots


def sample_windows(
    items: Iterable[Ephemeris | list[Epoch | None]], model: MeasurementModel, windows: Sequence[Window]
) -> list[Sample]:
    """Some epochs of each window. All go through the model, which so sees every loss of lock."""
    samples: list[Sample] = []
    spans_s: list[tuple[float, float]] = []
    due_s, hint = -math.inf, "the recording is empty"
    for item in items:
        if not isinstance(item, list):
            model.sky.add(item)
            continue
        gps_s = next(epoch.gps_s for epoch in item if epoch is not None)
        if not spans_s:
            spans_s = [window.span_gps_s(gps_s) for window in windows]
            first_utc = calendar(round(gps_s) - leap_seconds(gps_s))
            hint = f"the first epoch of any antenna is at {first_utc:%Y-%m-%dT%H:%M:%SZ}"
        if gps_s > spans_s[-1][1] + _TAG_SLACK_S:
            break
        measurement = model.measure([epoch and _without_doppler(epoch) for epoch in item])
        for index, (start_s, end_s) in enumerate(spans_s):
            inside = start_s - _TAG_SLACK_S <= gps_s <= end_s + _TAG_SLACK_S
            if inside and measurement is not None and gps_s >= due_s and _has_all(measurement):
                samples.append(Sample(index, measurement))
                due_s = min(gps_s + (end_s - start_s) / _EPOCHS_PER_WINDOW, end_s + _TAG_SLACK_S)
    for index in sorted(set(range(len(windows))) - {sample.window for sample in samples}):
        raise Spoilt(f"window {index + 1} holds no epoch with a position and phase from each antenna; {hint}")
    return samples


def window_means(samples: Sequence[Sample], antenna: int, length_m: float) -> tuple[Phases, dict[str, str]]:
    """For the baseline from the first antenna to this one: a row per window, and why any signal was left out."""
    windows = np.array([sample.window for sample in samples])
    epochs, left_out = _unbroken(samples, antenna)
    # Three differences would give a direction, but could not show a slip.
    _require_enough(epochs, 4, left_out)
    suspects = len(epochs.signals) // 3
    while (slipped := _worst_slip(epochs, windows == 0, length_m)) is not None:
        left_out[signal_name(int(epochs.signals["key"][slipped]))] = "slipped"
        epochs, suspects = epochs.only(np.arange(len(epochs.signals)) != slipped), suspects - 1
        # With few to spare, a slip can be seen but not told from its neighbours.
        _require_enough(epochs, 5 if suspects >= 0 else math.inf, left_out)
    _require_still(epochs, windows, np.array([sample.measurement.gps_s for sample in samples]), length_m)
    averaging = windows == np.unique(windows)[:, None]
    averaging = averaging / averaging.sum(axis=1, keepdims=True)
    design = np.einsum("we,esk->wsk", averaging, epochs.design)
    return Phases(epochs.signals, averaging @ epochs.phase_m, design, epochs.variance_m2), left_out


def _without_doppler(epoch: Epoch) -> Epoch:
    """A jolt of the pedestal looks like a slip to Doppler, and one false alarm costs a signal for the whole run."""
    observations = epoch.observations.copy()
    observations["doppler_hz"] = np.nan
    return Epoch(epoch.week, epoch.tow_s, observations)


def _has_all(measurement: Measurement) -> bool:
    return bool(np.isfinite(measurement.cells["phase_m"]).any(axis=0).all())


def _unbroken(samples: Sequence[Sample], antenna: int) -> tuple[Phases, dict[str, str]]:
    """The signals that both receivers held from first to last. GLONASS stays out: its differences have no integers."""
    first = samples[0].measurement
    offered = (first.signals["group"] // BANDS != GLONASS) & np.isfinite(first.cells["phase_m"][:, [0, antenna]]).all(1)
    keys = first.signals["key"][offered]
    matches = [keys[:, None] == sample.measurement.signals["key"] for sample in samples]
    rows = [(sample.measurement, match.argmax(axis=1)) for sample, match in zip(samples, matches, strict=True)]
    cells = np.array([measurement.cells[row][:, [0, antenna]] for measurement, row in rows])
    design = np.array([measurement.signals["design"][row] for measurement, row in rows])
    phase_m = cells["phase_m"][..., 1] - cells["phase_m"][..., 0]
    present = np.all([match.any(axis=1) for match in matches], axis=0) & np.isfinite(phase_m).all(axis=0)
    held = present & (cells["arc"] == cells["arc"][0]).all(axis=(0, 2))
    left_out = {
        signal_name(key): "slipped" if there else "was lost"
        for key, there in zip(keys[~held].tolist(), present[~held], strict=True)
    }
    return Phases(first.signals[offered], phase_m, design, cells["variance_m2"].sum(2).mean(0)).only(held), left_out


def _require_enough(epochs: Phases, spare: float, left_out: dict[str, str]) -> None:
    """Further bands of one satellite add no geometry, so only the best band of each system counts."""
    groups, counts = np.unique(epochs.signals["group"], return_counts=True)
    systems: Integers = groups // BANDS
    if sum(counts[systems == system].max() - 1 for system in set(systems.tolist())) >= spare:
        return
    if not left_out:
        raise Spoilt("too few satellites are common to the antennas: five of one system are the least, GLONASS aside")
    named = ", ".join(f"{name} {why}" for name, why in list(left_out.items())[:4]) + ", and more" * (len(left_out) > 4)
    raise Spoilt(f"cycle slips or losses of lock leave too few signals that can be trusted ({named}): repeat the run")


def _worst_slip(epochs: Phases, in_first_window: Flags, length_m: float) -> int | None:
    """Snoops with the far antenna free in every epoch, so that the test holds whatever the turns were."""
    whitener, start = epochs.whitener(), epochs.design[0]
    bases = np.linalg.qr(whitener @ epochs.design).Q
    spare = whitener - bases @ (bases.transpose(0, 2, 1) @ whitener)
    weights = spare.transpose(0, 2, 1) @ spare
    changes_m = epochs.phase_m - epochs.phase_m[in_first_window].mean(axis=0)
    # Each signal keeps one offset, most of which comes from the unknown starting baseline.
    offset_m2 = length_m**2 * start @ start.T + np.diag(epochs.variance_m2)
    offsets_m = np.linalg.solve(
        weights.mean(axis=0) + np.linalg.inv(offset_m2), np.einsum("est,et->s", weights, changes_m) / len(weights)
    )
    pulls = np.einsum("est,et->es", weights, changes_m - offsets_m)
    ratios = np.abs(pulls) / np.sqrt(np.einsum("ess->es", weights) + 1e-3 / epochs.variance_m2)
    noise_scale = max(1.0, _noise_scale(ratios, in_first_window))
    return int(ratios.max(axis=0).argmax()) if ratios.max() > _SLIP_SDS * noise_scale else None


def _noise_scale(ratios: Floats, in_first_window: Flags) -> float:
    """Heavy multipath raises the threshold, but only so far that half a cycle still shows."""
    return min(1.5 * float(np.median(ratios[~in_first_window])), 1.6)


def _require_still(epochs: Phases, windows: Integers, gps_s: Floats, length_m: float) -> None:
    whitener = epochs.whitener()
    for window in np.unique(windows).tolist():
        phase_m, design = epochs.phase_m[windows == window], whitener @ epochs.design[windows == window].mean(axis=0)
        shifts_m = np.linalg.lstsq(design, whitener @ (phase_m - phase_m.mean(axis=0)).T, rcond=None)[0]
        sky_m = _SKY_RATE_RAD_S * np.ptp(gps_s[windows == window]) * length_m
        covariance_m2 = np.linalg.pinv(design.T @ design) + sky_m**2 / 16 * np.eye(3)
        if np.einsum("ie,ij,je->e", shifts_m, np.linalg.pinv(covariance_m2), shifts_m).max() > _MOVED_CHI_SQUARE:
            moved_cm = 100 * np.linalg.norm(np.ptp(shifts_m, axis=1))
            raise Spoilt(
                f"window {window + 1} shows {moved_cm:.0f} cm of movement, or a cycle slip: "
                "the array must stand still from its start to its end"
            )
