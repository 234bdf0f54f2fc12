"""One receiver's measurements under two antennas, as from its two ports or a copied file."""

import itertools
from collections.abc import Sequence

import numpy as np

from drivers.records import Epoch

#: Formats round a range by up to 9 mm. Two receivers differ by decimetres of noise, even on one antenna.
_SAME_RANGE_M = 0.01
_FEWEST_RANGES = 4


def are_twins(one: Epoch, other: Epoch) -> bool:
    first, second = _ranges_m(one), _ranges_m(other)
    apart_m = [abs(first[signal] - second[signal]) for signal in first.keys() & second.keys()]
    return len(apart_m) >= _FEWEST_RANGES and float(np.median(apart_m)) < _SAME_RANGE_M


def one_receiver(first: str, second: str) -> str:
    return (
        f"{first} and {second} have the very same measurements, so they are two ports of one receiver or one stream "
        "twice: give each antenna its own receiver's source"
    )


def twins_among(names: Sequence[str], epochs: Sequence[Epoch | None]) -> str | None:
    """The cause and its cure, if two epochs of one instant are twins."""
    for (first, one), (second, other) in itertools.combinations(zip(names, epochs, strict=True), 2):
        if one and other and are_twins(one, other):
            return one_receiver(first, second)
    return None


def _ranges_m(epoch: Epoch) -> dict[tuple[int, int], float]:
    rows = epoch.observations[epoch.observations["code_m"] > 0]
    return dict(zip(rows[["satellite", "band"]].tolist(), rows["code_m"].tolist(), strict=True))
