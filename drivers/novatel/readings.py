"""What every range log unpacks to, and the memory of each signal's lock that turns it into observations."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from drivers.jit import kernel
from drivers.novatel.signals import (
    ATTRIBUTE,
    BAND,
    CHANNEL_OFFSET,
    FREQUENCY_HZ,
    FREQUENCY_STEP_HZ,
    HIGHEST_PRN,
    SYSTEM,
    UNKNOWN_SIGNAL,
)
from drivers.records import HALF_CYCLE_DOUBT, OBSERVATION, SLIP
from drivers.signals import GLONASS, SATELLITES_PER_SYSTEM, SPEED_OF_LIGHT_M_S, UNKNOWN_CHANNEL

#: A structured array, or one row of it. Kernels read its fields as attributes.
Table: TypeAlias = Any
Bytes: TypeAlias = NDArray[np.uint8]

#: Bits of the tracking status word.
PHASE_LOCKED, PARITY_KNOWN, CODE_LOCKED, HALF_CYCLE_ADDED = 1 << 10, 1 << 11, 1 << 12, 1 << 28
#: RANGECMP gives the phase modulo this.
ROLL_OVER_CYCLES = 2.0**23
#: Our own bit above the status word: the count of those roll-overs is only inferred from the code.
ROLLS_INFERRED = 1 << 32
#: How far a lock time may fall short of what the time tags foretell.
LOCK_TOLERANCE_S = 0.05

#: One signal in one log, with RINEX's signs and PRN. The true lock time lies between the least and the most.
READING = np.dtype(
    [(name, "i8") for name in ("signal", "prn", "channel", "status")]
    + [(name, "f8") for name in ("code_m", "phase_cycles", "doppler_hz", "cn0_dbhz", "least_lock_s", "most_lock_s")]
)
_LOCK = np.dtype([("gps_s", "f8"), ("least_lock_s", "f8"), ("lead_cycles", "f8"), ("status", "i8"), ("lost", "i8")])


def by_signal_and_prn(dtype: np.dtype[np.void]) -> Table:
    return np.zeros((len(SYSTEM), SATELLITES_PER_SYSTEM), dtype)


def new_locks() -> Table:
    """For each signal, its last valid phase at one antenna: when, and how far it led the code."""
    return by_signal_and_prn(_LOCK)


@kernel
def unsigned(data: Bytes, position: int, width: int) -> int:
    """A little-endian bit field of up to 56 bits. Bits past the end read as zero."""
    first, value = position >> 3, 0
    for index in range(first, min(len(data), (position + width + 7) >> 3)):
        value |= int(np.int64(data[index])) << 8 * (index - first)
    return (value >> (position & 7)) & ((1 << width) - 1)


@kernel
def signed(data: Bytes, position: int, width: int) -> int:
    value = unsigned(data, position, width)
    return value - (value >> (width - 1) << width)


@kernel
def identify(reading: Table, signal: int, prn: int, logged_channel: int) -> float:
    """Name the reading, as UNKNOWN_SIGNAL if we have no name for it, and give its wavelength in metres."""
    if signal == UNKNOWN_SIGNAL or not 1 <= prn <= HIGHEST_PRN[SYSTEM[signal]]:
        reading.signal = UNKNOWN_SIGNAL
        return math.nan
    channel = logged_channel - CHANNEL_OFFSET if SYSTEM[signal] == GLONASS else 0
    known = channel <= 13
    reading.signal, reading.prn, reading.channel = signal, prn, channel if known else UNKNOWN_CHANNEL
    return SPEED_OF_LIGHT_M_S / (FREQUENCY_HZ[signal] + (channel if known else 0) * FREQUENCY_STEP_HZ[signal])


@kernel
def _observe(readings: Table, gps_s: float, locks: Table, observations: Table) -> int:
    """Fill `observations`, which is as long as `readings`, and give the number of rows used."""
    count = 0
    for reading in readings:
        if reading.signal == UNKNOWN_SIGNAL:
            continue
        row, lock = observations[count], locks[reading.signal, reading.prn]
        has_code = reading.status & CODE_LOCKED and 0 < reading.code_m < 1e9
        has_phase = reading.status & PHASE_LOCKED and 0 < abs(reading.phase_cycles) < 1e11
        row.satellite = SYSTEM[reading.signal] * SATELLITES_PER_SYSTEM + reading.prn
        row.band, row.attribute, row.channel = BAND[reading.signal], ATTRIBUTE[reading.signal], reading.channel
        row.code_m = reading.code_m if has_code else math.nan
        row.doppler_hz = reading.doppler_hz if abs(reading.doppler_hz) < 1e6 else math.nan
        row.cn0_dbhz = reading.cn0_dbhz if 0 < reading.cn0_dbhz < 200 else math.nan
        if has_phase:
            row.phase_cycles, row.flags = _follow_phase(reading, gps_s, lock)
        else:
            row.phase_cycles, row.flags, lock.lost = math.nan, 0, True
        count += 1 if has_code or has_phase else 0
    return count


@kernel
def _follow_phase(reading: Table, gps_s: float, lock: Table) -> tuple[float, int]:
    """The phase without false roll-overs, and its flags."""
    elapsed_s, phase_cycles = gps_s - lock.gps_s, reading.phase_cycles
    unbroken = (
        not lock.lost
        and not (reading.status ^ lock.status) & (PARITY_KNOWN | HALF_CYCLE_ADDED)
        and reading.least_lock_s > 0
        and 0 <= elapsed_s <= reading.least_lock_s + LOCK_TOLERANCE_S
        and reading.most_lock_s >= lock.least_lock_s + elapsed_s
    )
    lead_cycles = phase_cycles - reading.code_m * FREQUENCY_HZ[reading.signal] / SPEED_OF_LIGHT_M_S
    # Where phase lies far from code, an inferred count can flip, or differ from the true one in another log.
    rolls = np.rint((lead_cycles - lock.lead_cycles) / ROLL_OVER_CYCLES)
    if abs(rolls) > 0 and not reading.status & lock.status & ROLLS_INFERRED:
        unbroken = False
    excess_cycles = rolls * ROLL_OVER_CYCLES if unbroken and abs(rolls) < 1e3 else 0.0
    flags = 0 if unbroken or lock.gps_s == 0 else SLIP
    lock.gps_s, lock.least_lock_s, lock.status, lock.lost = gps_s, reading.least_lock_s, reading.status, False
    lock.lead_cycles = lead_cycles - excess_cycles
    return phase_cycles - excess_cycles, flags if reading.status & PARITY_KNOWN else flags | HALF_CYCLE_DOUBT


def observations_from(readings: Table, gps_s: float, locks: Table) -> NDArray[np.void]:
    observations = np.zeros(len(readings), OBSERVATION)
    return observations[: _observe(readings, gps_s, locks, observations)]
