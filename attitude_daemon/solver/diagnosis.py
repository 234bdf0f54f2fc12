"""The reasons in words: what is missing before a search, and which check failed after one."""

from collections.abc import Iterable, Sequence

import numpy as np

from attitude_daemon.core.fit.adjustment import BAD_LENGTH, BAD_RESIDUALS, UPSIDE_DOWN, WEAK_GEOMETRY
from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.fit.pairs import double_difference_counts
from attitude_daemon.core.maths.arrays import Table
from attitude_daemon.core.measure.arcs import BANDS
from attitude_daemon.core.measure.measurement import Measurement, MeasurementModel
from attitude_daemon.core.search.array import FEWEST_DOUBLE_DIFFERENCES, Conflict
from attitude_daemon.model.reasons import Reason


def what_is_missing(names: Sequence[str], model: MeasurementModel, measurement: Measurement | None) -> str | None:
    """Why this epoch cannot be searched; None when it can."""
    shared = 0 if measurement is None else double_difference_counts(measurement.signals, measurement.cells).max()
    if shared >= FEWEST_DOUBLE_DIFFERENCES:
        return None
    receivers = model.receivers
    present = receivers["step"] == model.step
    if present.sum() < 2:
        return Reason.NO_DATA.because(f"no measurements from {_listed(names, ~present)}")
    tracking = present & (receivers["count"] > 0)
    if tracking.sum() < 2:
        return Reason.FEW_SIGNALS.because(f"no usable satellites at {_listed(names, ~tracking)}")
    with_phase = present & (receivers["phases"] > 0)
    if with_phase.sum() < 2:
        return Reason.NO_PHASE.because(f"no carrier phase from {_listed(names, ~with_phase)}")
    tracked = np.unique([key // BANDS for one in receivers[present] for key in one["keys"][: one["count"]]])
    with_orbit = np.count_nonzero(model.sky.orbits["kind"][tracked])
    if with_orbit < min(len(tracked), 5):
        return Reason.NO_EPHEMERIS.because(
            f"{with_orbit} of {len(tracked)} tracked satellites have a usable ephemeris; wait a minute, "
            "then turn on the receivers' navigation messages or list a file under [ephemeris]"
        )
    if measurement is None and len(tracked) >= 4:
        return Reason.NO_POSITION.because(f"the ranges to {with_orbit} satellites give no consistent position")
    return Reason.FEW_SIGNALS.because(
        f"no two antennas share enough satellites: {shared} double differences, of {FEWEST_DOUBLE_DIFFERENCES} needed"
    )


def wrong_lengths(body: Body, conflicts: Iterable[Conflict]) -> str:
    return Reason.WRONG_LENGTH.because(
        "; ".join(
            f"{body.names[conflict.first]} to {body.names[conflict.second]} measures {conflict.measured_m:.3f} m, "
            f"but the config gives {body.lengths_m[conflict.first, conflict.second]:.3f} m"
            for conflict in conflicts
        )
    )


def failed_check(body: Body, adjustment: Table) -> str:
    verdict = adjustment["verdict"]
    if verdict == BAD_LENGTH:
        first, second = adjustment["worst_pair"]
        return wrong_lengths(
            body, [Conflict(first, second, body.lengths_m[first, second] + adjustment["length_error_m"])]
        )
    if verdict == BAD_RESIDUALS:
        return Reason.BAD_RESIDUALS.because(
            f"chi-square is {adjustment['chi_square']:.0f} for {adjustment['freedom']} degrees of freedom"
        )
    if verdict == WEAK_GEOMETRY:
        return Reason.WEAK_GEOMETRY.because(f"{adjustment['satellites']} satellites place the antennas too loosely")
    if verdict == UPSIDE_DOWN:
        return Reason.UPSIDE_DOWN.because("the array fits only when capsized; check the signs of the positions")
    return Reason.FEW_SIGNALS.because("too few signals are left for an attitude")


def _listed(names: Sequence[str], chosen: Iterable[bool]) -> str:
    return ", ".join(name for name, listed in zip(names, chosen, strict=True) if listed)
