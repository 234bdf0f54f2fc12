"""The antennas' positions in the epochs whose integers the lengths decide."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from attitude_daemon.commissioning.survey.candidates import Shell, search
from attitude_daemon.commissioning.survey.lengths import Peak
from attitude_daemon.commissioning.survey.samples import Sample
from attitude_daemon.core.fit.differences import fit_positions, normals_for, phase_weights, weighted_squares
from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.core.measure.measurement import Measurement

#: Wide against the error of a peak, so that the choice of epochs does not pull the mean towards it.
_LENGTH_SD_M = 0.008
#: Wrong integers that get through have the right length, and `shape` drops those that spoil another.
_LEAST_PROBABILITY = 0.95
_LEAST_EVIDENCE = -3.0


class Fixes(NamedTuple):
    """Each field has the epochs as its first axis."""

    gps_s: Floats
    positions_ned_m: Floats  #: (antennas, 3)
    covariances_m2: Floats  #: (3 antennas, 3 antennas), by the assumed noise
    chi_squares: Floats
    freedoms: Floats
    velocities_ned_m_s: Floats  #: (3)


def fix_all(samples: Sequence[Sample], peaks: Mapping[tuple[int, int], Peak]) -> Fixes | None:
    """`peaks` is by pair: the hub, and each other antenna."""
    shells = [Shell(pair, peak.length_m, _LENGTH_SD_M, peak.noise_scale) for pair, peak in peaks.items()]
    rows = []
    for measurement, velocity_ned_m_s in samples:
        integers = _integers(measurement, shells)
        if integers is not None and (fit := _fit(measurement, integers)):
            rows.append((measurement.gps_s, *fit, velocity_ned_m_s))
    return Fixes(*map(np.array, zip(*rows, strict=True))) if rows else None


def _integers(measurement: Measurement, shells: Sequence[Shell]) -> Floats | None:
    integers = np.zeros(measurement.cells.shape)
    for shell in shells:
        found = search(measurement, shell)
        if found is None or not len(found.evidence) or found.evidence[0] < _LEAST_EVIDENCE:
            return None
        if found.evidence[0] - np.logaddexp.reduce([*found.evidence, found.spilled]) < math.log(_LEAST_PROBABILITY):
            return None
        integers[:, shell.pair[1]] = found.integers[0]
    return integers


def _fit(measurement: Measurement, integers: Floats) -> tuple[Floats, Floats, float, int] | None:
    signals, cells = measurement.signals, measurement.cells
    normals, residuals_m = normals_for(signals, phase_weights(cells, integers)), np.zeros(cells.shape)
    if normals.freedom < 1 or not normals.used.all() or not np.isfinite(normals.covariance).all():
        return None
    positions_m = fit_positions(signals, cells, integers, normals, residuals_m)
    return positions_m, normals.covariance, weighted_squares(residuals_m, normals.weights), normals.freedom
