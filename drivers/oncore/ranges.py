"""@@Bg and @@Eg: code from two times, and phase from a counter that wraps every three seconds.

The receiver samples on whole milliseconds of an oscillator that is slow on purpose. Its phase counter therefore runs
at some 20 625 Hz plus Doppler, and must advance by f1 (change of satellite time - those milliseconds). This identity
counts the wraps. It is also a self-test, since the counter's sign and offset are known from documents only.
"""

import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.gpstime import WEEK_S
from drivers.records import OBSERVATION, SLIP
from drivers.signals import GPS, SPEED_OF_LIGHT_M_S, satellite_number

SECOND_NS, MILLISECOND_NS = 10**9, 10**6
WEEK_NS = WEEK_S * SECOND_NS
COUNTS_PER_CYCLE, COUNTER_RANGE = 2**16, 2**32
OSCILLATOR_SLOWNESS = 13.09e-6
MODE_IN_FIX, LOCK_LOST = 8, 0xC0
HIGHEST_PRN = 32  # pseudolites follow
#: Whole seconds of the week as a high byte and a low word, then nanoseconds.
TIME = struct.Struct(">BHI")
#: PRN, mode and flags, the satellite's TIME, the phase counter, then raw code that we do not need.
CHANNEL = struct.Struct(">BB7sI5x")

#: 30 m: far above the noise of code, far below what a wrong sign or offset gives.
_TOLERANCE_COUNTS = 160 * COUNTS_PER_CYCLE
#: Beyond this, an oscillator's error could hide a whole millisecond.
_LONGEST_GAP_NS = 120 * SECOND_NS


def counts_in(duration_ns: int) -> int:
    """L1 cycles in the counter's unit. In integers, so that a receiver can run for years."""
    return duration_ns * 157_542 * COUNTS_PER_CYCLE // 100_000


def time_ns(field: bytes) -> int:
    high_s, low_s, nanoseconds = TIME.unpack(field)
    return (high_s << 16 | low_s) * SECOND_NS + nanoseconds


class Channel(NamedTuple):
    number: int
    prn: int
    in_fix: bool
    lost_lock: bool
    travel_ns: int | None  #: the pseudorange; None without the satellite's time
    counter: int


def channels_of(frame: bytes, tow_ns: int) -> Iterator[Channel]:
    """Those that track a GPS satellite."""
    for number, (prn, mode, sent, counter) in enumerate(CHANNEL.iter_unpack(frame[4 + TIME.size : -3])):
        if 1 <= prn <= HIGHEST_PRN:
            # The two times lie in different weeks just after a roll-over.
            travel_ns = (tow_ns - time_ns(sent)) % SECOND_NS if any(sent) else None
            yield Channel(number, prn, mode & 0x0F == MODE_IN_FIX, bool(mode & LOCK_LOST), travel_ns, counter)


class _Arc(NamedTuple):
    travel_ns: int
    counter: int
    phase_counts: int  #: with RINEX's sign, less the receiver's oscillator term


class PhaseUnwrapper:
    def __init__(self) -> None:
        #: The last self-test's result; None until two epochs could be compared.
        self.agrees_with_code: bool | None = None
        self._tow_ns = 0
        self._gain_ns = 0  # of GPS time on the oscillator, since the start
        self._arcs: dict[tuple[int, int], _Arc] = {}  # by channel number and PRN
        self._had_phase: set[int] = set()

    def observe(self, tow_ns: int, channels: list[Channel], cn0_dbhz: dict[int, float]) -> NDArray[np.void]:
        gain_ns = self._advance(tow_ns)
        # One term for all satellites, or double differences would not be whole cycles.
        oscillator_counts = counts_in(self._gain_ns)
        previous, self._arcs = self._arcs, {}
        rows, tests = [], []
        for number, prn, in_fix, lost_lock, travel_ns, counter in channels:
            if travel_ns is None:
                continue
            # After a failed self-test the phase was withheld, and with it the flags.
            phase_cycles, flags = math.nan, SLIP if self.agrees_with_code is False else 0
            if in_fix and counter:
                arc = None
                if not lost_lock and (number, prn) in previous:
                    arc = _continued(previous[number, prn], travel_ns, counter, gain_ns)
                    tests.append(arc is not None)
                if arc is None:
                    arc = _begun(travel_ns, counter, oscillator_counts)
                    flags = SLIP if prn in self._had_phase else 0
                self._arcs[number, prn] = arc
                self._had_phase.add(prn)
                phase_cycles = (arc.phase_counts + oscillator_counts) / COUNTS_PER_CYCLE
            measured = (travel_ns * SPEED_OF_LIGHT_M_S / SECOND_NS, phase_cycles, math.nan, cn0_dbhz.get(prn, math.nan))
            rows.append((*measured, satellite_number(GPS, prn), 1, ord("C"), 0, flags))
        if tests:
            # One channel that fails has slipped. One that passes may do so by chance.
            self.agrees_with_code = 2 * sum(tests) > len(tests)
        return np.array(rows, OBSERVATION)

    def _advance(self, tow_ns: int) -> int:
        """Gives what GPS time has gained on the oscillator since the last epoch, in nanoseconds."""
        elapsed_ns, self._tow_ns = (tow_ns - self._tow_ns) % WEEK_NS, tow_ns
        if not self._arcs or elapsed_ns > _LONGEST_GAP_NS:
            self._arcs = {}
            return 0
        gain_ns = elapsed_ns - round(elapsed_ns / (1 + OSCILLATOR_SLOWNESS) / MILLISECOND_NS) * MILLISECOND_NS
        self._gain_ns += gain_ns
        return gain_ns


def _continued(arc: _Arc, travel_ns: int, counter: int, gain_ns: int) -> _Arc | None:
    """None when the counter has not advanced as the code foretells."""
    foretold = counts_in(gain_ns - (travel_ns - arc.travel_ns))
    misfit = (counter - arc.counter - foretold + COUNTER_RANGE // 2) % COUNTER_RANGE - COUNTER_RANGE // 2
    return _Arc(travel_ns, counter, arc.phase_counts - foretold - misfit) if abs(misfit) <= _TOLERANCE_COUNTS else None


def _begun(travel_ns: int, counter: int, oscillator_counts: int) -> _Arc:
    """An arc that keeps the counter's fraction of a cycle, and starts near the code."""
    whole_cycles = (counts_in(travel_ns) - oscillator_counts + counter) // COUNTS_PER_CYCLE
    return _Arc(travel_ns, counter, whole_cycles * COUNTS_PER_CYCLE - counter)
