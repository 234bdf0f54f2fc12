"""The signs of phase and Doppler, held against the code. Unlike the solver's test, this needs no ephemeris."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from attitude_daemon.core.maths.arrays import Floats
from drivers.records import Epoch
from drivers.signals import SATELLITES_PER_SYSTEM, SYSTEM_LETTERS

_FEWEST_SATELLITES = 4
#: Satellites' ranges change at rates that are hundreds of metres a second apart, so the right sign gives nearly 1.
_CLEAR_CORRELATION = 0.95


def opposite_signs(epochs: Sequence[Epoch]) -> tuple[list[str], list[str]]:
    """The signals, such as "G1", whose phase and whose Doppler are not signed as RINEX defines them."""
    phase_votes: Counter[str] = Counter()
    doppler_votes: Counter[str] = Counter()
    for earlier, later in itertools.pairwise(epochs):
        for signal, (code_m, phase_cycles, doppler_hz) in _changes(earlier, later):
            phase_votes[signal] -= _agreement(code_m, phase_cycles)
            doppler_votes[signal] -= _agreement(code_m, -doppler_hz * (later.gps_s - earlier.gps_s))
    return sorted(+phase_votes), sorted(+doppler_votes)


def opposite_phase(signals: Sequence[str]) -> str:
    return (
        f"the carrier phase on {', '.join(signals)} has the opposite sign to its code, which reverses a baseline: "
        "mend the converter or the setting that made it"
    )


def _changes(earlier: Epoch, later: Epoch) -> Iterator[tuple[str, Floats]]:
    """By signal, (3, satellites): the changes of code and phase, and the Doppler."""
    columns = ["satellite", "band", "attribute", "code_m", "phase_cycles", "doppler_hz"]
    before = {row[:3]: row[3:] for row in earlier.observations[columns].tolist()}
    changes = defaultdict(list)
    for satellite, band, attribute, code_m, phase_cycles, doppler_hz in later.observations[columns].tolist():
        if old := before.get((satellite, band, attribute)):
            signal = f"{SYSTEM_LETTERS[satellite // SATELLITES_PER_SYSTEM]}{band}"
            changes[signal].append((code_m - old[0], phase_cycles - old[1], doppler_hz))
    return ((signal, np.transpose(rows)) for signal, rows in changes.items())


def _agreement(one: Floats, other: Floats) -> int:
    """1 or -1 when they vary together or against each other; the receiver's clock, which is common, plays no part."""
    known = np.isfinite(one + other)
    if known.sum() < _FEWEST_SATELLITES or not (np.ptp(one[known]) and np.ptp(other[known])):
        return 0
    correlation = np.corrcoef(one[known], other[known])[0, 1]
    return int(np.sign(correlation)) if abs(correlation) > _CLEAR_CORRELATION else 0
