"""RANGECMP4: a bit stream of reference blocks on the whole second, and differences from them in between.

RANGECMP5 has only reference blocks, with wider fields for Doppler and the deviations.
"""

import math

import numpy as np

from drivers.jit import kernel
from drivers.novatel.ranges import counted
from drivers.novatel.readings import (
    CODE_LOCKED,
    HALF_CYCLE_ADDED,
    PARITY_KNOWN,
    PHASE_LOCKED,
    READING,
    Bytes,
    Table,
    by_signal_and_prn,
    identify,
    signed,
    unsigned,
)
from drivers.novatel.signals import RANGECMP4_SIGNAL, UNKNOWN_SIGNAL
from drivers.signals import GLONASS

_SBAS = 2  # in this log's numbering, where satellite 1 is S20
_QUALITY_BITS = 25  # each block opens with these
_RANGECMP5_MORE_BITS = 2  # of quality, and again of Doppler
_SMALLEST_BLOCK_BITS = 74
_CODE_STEP_M, _STEP_M = 0.0005, 0.0001
_REFERENCE = np.dtype(
    [(name, "f8") for name in ("gps_s", "code_m", "phase_m", "rate_m_s")] + [("id", "i8"), ("channel", "i8")]
)


def new_references() -> Table:
    """For each signal, its last reference block at one antenna."""
    return by_signal_and_prn(_REFERENCE)


_UNUSED_REFERENCES = new_references()


def read_rangecmp4(body: bytes, gps_s: float, references: Table) -> Table | None:
    """None when the log holds only differences from references that we have missed."""
    readings = _read(body, 0, gps_s, references)
    return None if len(readings) and (readings["signal"] == UNKNOWN_SIGNAL).all() else readings


def read_rangecmp5(body: bytes) -> Table:
    return _read(body, _RANGECMP5_MORE_BITS, 0.0, _UNUSED_REFERENCES)


def _read(body: bytes, more_bits: int, gps_s: float, references: Table) -> Table:
    data = counted(body, 1)
    readings = np.empty(8 * len(data) // _SMALLEST_BLOCK_BITS, READING)
    return readings[: _unpack(data, more_bits, gps_s, references, readings)]


@kernel
def _unpack(data: Bytes, more_bits: int, gps_s: float, references: Table, readings: Table) -> int:
    at, count = 16, 0
    for system in range(16):
        if not unsigned(data, system, 1):
            continue
        satellites_at, signals_at, included_at = at, at + 64, at + 80
        at = included_at + _ones(data, satellites_at, 64) * _ones(data, signals_at, 16)
        for number in range(1, 65):
            if not unsigned(data, satellites_at + number - 1, 1):
                continue
            first = count
            for signal_number in range(16):
                if unsigned(data, signals_at + signal_number, 1):
                    if unsigned(data, included_at, 1):
                        if count == len(readings):
                            raise ValueError("more signals than bits")
                        readings[count].signal = RANGECMP4_SIGNAL[system, signal_number]
                        count += 1
                    included_at += 1
            prn = number + 19 if system == _SBAS else number
            own = readings[first:count]
            at = _unpack_satellite(data, at, more_bits, system == GLONASS, prn, gps_s, references, own)
    if at > 8 * len(data):
        raise ValueError("the blocks run past the end")
    return count


@kernel
def _ones(data: Bytes, at: int, width: int) -> int:
    count = 0
    for position in range(at, at + width):
        count += unsigned(data, position, 1)
    return count


@kernel
def _unpack_satellite(
    data: Bytes, at: int, more_bits: int, is_glonass: bool, prn: int, gps_s: float, references: Table, readings: Table
) -> int:
    """Fill the readings, which hold only their signal so far. Gives the position after the satellite's blocks."""
    is_differential, reference_id = unsigned(data, at, 1) != 0 and not more_bits, unsigned(data, at + 1, 3)
    channel = unsigned(data, at + 4, 5)
    at += 9 if is_glonass and not is_differential else 4
    primary_code_m = primary_rate_m_s = 0.0
    for index in range(len(readings)):
        reading, is_primary = readings[index], index == 0
        at = _unpack_quality(data, at, reading) + more_bits
        code_m, phase_m, rate_m_s, at = _unpack_measurements(data, at, more_bits, is_differential, is_primary)
        if not is_differential:
            code_m, rate_m_s = code_m + primary_code_m, rate_m_s + primary_rate_m_s
            phase_m += code_m
            if is_primary:
                primary_code_m, primary_rate_m_s = code_m, rate_m_s
        signal = reading.signal
        if math.isnan(identify(reading, signal, prn, channel)):
            continue
        reference = references[signal, prn]
        if not is_differential:
            reference.gps_s, reference.id, reference.channel = gps_s, reference_id, channel
            reference.code_m, reference.phase_m, reference.rate_m_s = code_m, phase_m, rate_m_s
        # Receivers repeat an ID from one second to the next, so only its age shows that a newer reference was lost.
        elif reference.id == reference_id and math.floor(gps_s) <= reference.gps_s <= gps_s:
            advance_m = reference.rate_m_s * (np.rint(1000 * (gps_s - reference.gps_s)) / 1000)
            code_m, phase_m = code_m + reference.code_m + advance_m, phase_m + reference.phase_m + advance_m
            rate_m_s += reference.rate_m_s
        else:
            signal = UNKNOWN_SIGNAL
        wavelength_m = identify(reading, signal, prn, reference.channel)
        reading.code_m, reading.phase_cycles, reading.doppler_hz = (
            code_m,
            phase_m / wavelength_m,
            -rate_m_s / wavelength_m,
        )
    return at


@kernel
def _unpack_quality(data: Bytes, at: int, reading: Table) -> int:
    reading.status = CODE_LOCKED | PHASE_LOCKED
    reading.status |= unsigned(data, at, 1) * PARITY_KNOWN | unsigned(data, at + 1, 1) * HALF_CYCLE_ADDED
    reading.cn0_dbhz, lock_index = 0.05 * unsigned(data, at + 2, 11), unsigned(data, at + 13, 4)
    reading.least_lock_s = 0.008 * (1 << lock_index) if lock_index else 0.0
    reading.most_lock_s = 0.016 * (1 << lock_index) if lock_index < 15 else math.inf
    return at + _QUALITY_BITS


@kernel
def _unpack_measurements(
    data: Bytes, at: int, more_bits: int, is_differential: bool, is_primary: bool
) -> tuple[float, float, float, int]:
    """Code, phase and rate as the block has them, in metres and NaN where invalid, and the position after them."""
    if is_differential:
        code_bits, phase_bits, rate_bits = 19, 16, 18 if is_primary else 14
    else:
        code_bits, phase_bits, rate_bits = 37 if is_primary else 20, 23, (26 if is_primary else 14) + more_bits
    if is_primary and not is_differential:
        whole_code = unsigned(data, at, code_bits)
        code = math.nan if whole_code == 2**37 - 1 else float(whole_code)
    else:
        code = _signed_or_nan(data, at, code_bits)
    phase = _signed_or_nan(data, at + code_bits, phase_bits)
    rate = _signed_or_nan(data, at + code_bits + phase_bits, rate_bits)
    return code * _CODE_STEP_M, phase * _STEP_M, rate * _STEP_M, at + code_bits + phase_bits + rate_bits


@kernel
def _signed_or_nan(data: Bytes, at: int, width: int) -> float:
    value = signed(data, at, width)
    return math.nan if value == -(1 << (width - 1)) else float(value)
