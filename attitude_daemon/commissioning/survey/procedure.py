"""The steps of a survey, and the reasons to refuse one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from attitude_daemon.commissioning.rotations import mounting_matrix
from attitude_daemon.commissioning.survey.candidates import FEWEST_DOUBLE_DIFFERENCES
from attitude_daemon.commissioning.survey.fixes import Fixes, fix_all
from attitude_daemon.commissioning.survey.frame import in_vessel_axes
from attitude_daemon.commissioning.survey.lengths import Peak, find_spectrum
from attitude_daemon.commissioning.survey.samples import NoSurvey, Sample, Sampler
from attitude_daemon.commissioning.survey.shape import Shape, mean_shape
from attitude_daemon.config import Config, Position
from attitude_daemon.core.fit.pairs import double_difference_counts
from attitude_daemon.core.maths.arrays import Flags, Floats
from attitude_daemon.core.measure.arcs import BANDS
from attitude_daemon.core.measure.measurement import Measurement
from attitude_daemon.model.limits import CLOSEST_M, FURTHEST_M
from attitude_daemon.model.settings import Mounting
from drivers.signals import GLONASS

_FEWEST_EPOCHS = 10
_WORST_SD_M = 0.01
_MOVED_M = 0.025
_MORE = "record for longer, with more of the sky in view"


class Survey(NamedTuple):
    positions_m: Floats  #: (antennas, 3) in the config's axes
    length_sds_m: dict[tuple[int, int], float]  #: by pair
    epochs: int
    duration_s: float
    notes: list[str]


def survey_of(config: Config, sampler: Sampler) -> Survey:
    """Raises NoSurvey."""
    if not sampler.samples:
        raise NoSurvey(sampler.problem)
    return survey(config.names, sampler.samples, [antenna.position for antenna in config.antennas], config.mounting)


def survey(
    names: Sequence[str], samples: Sequence[Sample], taped: Sequence[Position | None], mounting: Mounting
) -> Survey:
    """Raises NoSurvey rather than give positions that may be wrong."""
    if len(samples) < _FEWEST_EPOCHS:
        raise NoSurvey(f"only {len(samples)} epochs have carrier phase from all antennas; {_MORE}")
    to_vessel = mounting_matrix(mounting)
    taped_m = np.array([position or (np.nan,) * 3 for position in taped], float) @ to_vessel.T
    samples = sorted(samples, key=lambda sample: sample.measurement.gps_s)
    has_glonass = any(_glonass_rows(sample.measurement).any() for sample in samples)
    try:
        shape, fixes = _measure(names, [_without_glonass(sample) for sample in samples], taped_m)
    except _TooWeak:
        # Unlike receivers bias GLONASS by channel. Then no integers fit, so it does no harm as a last resort.
        if not has_glonass:
            raise
        shape, fixes = _measure(names, samples, taped_m)
    positions_m, notes = in_vessel_axes(names, shape, fixes, taped_m)
    gps_s = fixes.gps_s[shape.kept]
    return Survey(positions_m @ to_vessel, shape.length_sds_m, len(gps_s), float(np.ptp(gps_s)), notes)


class _TooWeak(NoSurvey):
    """More signals might help."""


def _measure(names: Sequence[str], samples: Sequence[Sample], taped_m: Floats) -> tuple[Shape, Fixes]:
    pairs = _pairs_from_hub(names, [sample.measurement for sample in samples])
    fixes = fix_all(samples, {pair: _length(names, samples, pair, taped_m) for pair in pairs})
    if fixes is None or len(fixes.gps_s) < _FEWEST_EPOCHS:
        raise _TooWeak(f"too few epochs are sure of their integers at all antennas; {_MORE}")
    shape = mean_shape(fixes)
    (first, second), sd_m = max(shape.length_sds_m.items(), key=lambda item: item[1])
    if not sd_m < _WORST_SD_M:
        raise _TooWeak(f"{names[first]} to {names[second]} is uncertain by {sd_m * 1000:.0f} mm; {_MORE}")
    return shape, fixes


def _pairs_from_hub(names: Sequence[str], measurements: Sequence[Measurement]) -> list[tuple[int, int]]:
    """The hub is the antenna that shares the most signals with the others."""
    counts = np.array([double_difference_counts(one.signals, one.cells) for one in measurements])
    hub = int(np.sqrt(counts).sum(axis=(0, 2)).argmax())
    others = [antenna for antenna in range(len(names)) if antenna != hub]
    for other in others:
        if np.count_nonzero(counts[:, hub, other] >= FEWEST_DOUBLE_DIFFERENCES) < _FEWEST_EPOCHS:
            needed = FEWEST_DOUBLE_DIFFERENCES + 1
            raise _TooWeak(f"{names[hub]} and {names[other]} share the phase of fewer than {needed} satellites")
    return [(hub, other) for other in others]


def _length(names: Sequence[str], samples: Sequence[Sample], pair: tuple[int, int], taped_m: Floats) -> Peak:
    name, by_tape_m = f"{names[pair[0]]} to {names[pair[1]]}", np.linalg.norm(taped_m[pair[0]] - taped_m[pair[1]])
    spectrum = find_spectrum(samples, pair, float(by_tape_m) if CLOSEST_M <= by_tape_m <= FURTHEST_M else None)
    early, late = spectrum.peak(0.0, 0.25), spectrum.peak(0.75, 1.0)
    if early.certain and late.certain and abs(early.length_m - late.length_m) > _MOVED_M:
        raise NoSurvey(f"{name} changed from {early.length_m:.2f} to {late.length_m:.2f} m: has an antenna moved?")
    if not (length := spectrum.peak()).certain:
        tape = "" if by_tape_m > 0 else ", or tape the positions to 10 cm"
        raise _TooWeak(f"the signals do not settle the length from {name}; {_MORE}{tape}")
    return length


def _glonass_rows(measurement: Measurement) -> Flags:
    return measurement.signals["group"] // BANDS == GLONASS


def _without_glonass(sample: Sample) -> Sample:
    measurement, rows = sample.measurement, ~_glonass_rows(sample.measurement)
    return sample._replace(
        measurement=Measurement(measurement.gps_s, measurement.signals[rows], measurement.cells[rows])
    )
