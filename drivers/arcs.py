"""Following each signal's lock from epoch to epoch, to flag its slips; and tables of a protocol's signals."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.jit import kernel
from drivers.records import HALF_CYCLE_DOUBT, SLIP
from drivers.signals import SATELLITE_COUNT, SYSTEM_LETTERS

#: A protocol numbers the signals of a system below this.
SIGNAL_NUMBERS = 64

ARC = np.dtype(
    [
        ("epoch", "i8"),  # the serial number of the latest epoch that held the signal
        ("phase_gps_s", "f8"),  # of the latest valid phase; zero before the first
        ("lock_s", "f8"),
        ("half_cycle", "u1"),
        ("slipped", "?"),  # since that phase
    ],
    align=True,
)
#: Lock times are rounded, and receiver clocks step.
_LOCK_TOLERANCE_S = 0.02


def new_arcs() -> NDArray[np.void]:
    """The state of one antenna, by satellite and signal number."""
    return np.zeros((SATELLITE_COUNT, SIGNAL_NUMBERS), ARC)


def break_arcs(arcs: NDArray[np.void]) -> None:
    """The next phase of every signal that has had one is a slip."""
    arcs["slipped"][arcs["phase_gps_s"] != 0] = True


def signal_table(names: Mapping[int, str]) -> NDArray[np.uint8]:
    """(system, signal number) to band and tracking letter, zero where unknown, from text such as "0:1C 3:2L"."""
    table = np.zeros((len(SYSTEM_LETTERS), SIGNAL_NUMBERS, 2), np.uint8)
    for system, text in names.items():
        for entry in text.split():
            number, name = entry.split(":")
            table[system, int(number)] = int(name[0]), ord(name[1])
    return table


@kernel
def follow_arc(arc: Any, gps_s: float, phase_cycles: float, lock_s: float, most_lock_s: float, half_cycle: int) -> int:
    """The flags of this phase. The signal has been locked for `lock_s` at least and `most_lock_s` at most.

    `half_cycle` is HALF_CYCLE_DOUBT, and any higher bits that tell how the receiver has resolved it.
    """
    if lock_s < arc.lock_s:
        arc.slipped = True
    arc.lock_s = lock_s
    if math.isnan(phase_cycles):
        return 0
    slipped = arc.slipped or lock_s == 0
    if arc.phase_gps_s != 0:
        gap_s = gps_s - arc.phase_gps_s
        slipped = slipped or half_cycle != arc.half_cycle or not 0 <= gap_s <= most_lock_s + _LOCK_TOLERANCE_S
    arc.phase_gps_s, arc.half_cycle, arc.slipped = gps_s, half_cycle, False
    return (SLIP if slipped else 0) | half_cycle & HALF_CYCLE_DOUBT
