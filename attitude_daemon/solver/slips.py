"""The slips that no receiver flagged, as two fixes' integers show them."""

from dataclasses import dataclass

from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.core.measure.measurement import Measurement
from attitude_daemon.core.search.continuity import overlap_of, slips_between


@dataclass(slots=True)
class Slip:
    """A slip that only the integers showed."""

    key: int
    antennas: tuple[int, ...]  #: two when it cannot be told which
    cycles: int


def repaired_slips(measurement: Measurement, integers: Floats, old: Measurement, old_integers: Floats) -> list[Slip]:
    signals = measurement.signals
    overlap = overlap_of(signals, measurement.cells, integers, old.signals, old.cells, old_integers)
    jumps, slips = slips_between(signals, integers, old_integers, overlap), []
    for row in sorted(set(jumps.nonzero()[0].tolist())):
        key, moved, others = int(signals["key"][row]), jumps[row].nonzero()[0].tolist(), overlap.linked[row].sum()
        if others == 1:
            slips.append(Slip(key, (overlap.reference, moved[0]), int(jumps[row, moved[0]])))
        elif len(moved) == others:
            slips.append(Slip(key, (overlap.reference,), -int(jumps[row, moved[0]])))
        else:
            slips += [Slip(key, (antenna,), int(jumps[row, antenna])) for antenna in moved]
    return slips
