"""RANGE, RANGECMP and RANGECMP2: the range logs in which each epoch stands alone."""

import math
import struct

import numpy as np

from drivers.jit import kernel
from drivers.novatel.readings import (
    HALF_CYCLE_ADDED,
    LOCK_TOLERANCE_S,
    PHASE_LOCKED,
    READING,
    ROLL_OVER_CYCLES,
    ROLLS_INFERRED,
    Bytes,
    Table,
    identify,
    signed,
    unsigned,
)
from drivers.novatel.signals import FREQUENCY_HZ, PRN_OFFSET, RANGECMP2_SIGNAL, STATUS_SIGNAL, SYSTEM
from drivers.signals import GLONASS

RANGE_RECORD = np.dtype(
    [
        *(("prn", "<u2"), ("channel", "<u2"), ("code_m", "<f8"), ("code_sd_m", "<f4")),
        *(("adr_cycles", "<f8"), ("adr_sd_cycles", "<f4"), ("doppler_hz", "<f4"), ("cn0_dbhz", "<f4")),
        *(("lock_s", "<f4"), ("status", "<u4")),
    ]
)
RANGECMP_BYTES = 24
COUNT = struct.Struct("<I")

_SATELLITE_BITS, _SIGNAL_BITS = 80, 96  # the blocks of RANGECMP2


def counted(body: bytes, item_bytes: int) -> Bytes:
    """The items behind a body's leading count, which must agree with its length but for padding to four bytes."""
    size = COUNT.unpack_from(body)[0] * item_bytes
    if not 0 <= len(body) - COUNT.size - size < 4:
        raise ValueError("the count disagrees with the length")
    return np.frombuffer(body, np.uint8, size, COUNT.size)


def read_range(body: bytes) -> Table:
    records = counted(body, RANGE_RECORD.itemsize).view(RANGE_RECORD)
    readings = np.empty(len(records), READING)
    _unpack_range(records, readings)
    return readings


def read_rangecmp(body: bytes) -> Table:
    data = counted(body, RANGECMP_BYTES)
    readings = np.empty(len(data) // RANGECMP_BYTES, READING)
    _unpack_rangecmp(data, readings)
    return readings


def read_rangecmp2(body: bytes) -> Table:
    data = counted(body, 1)
    readings = np.empty(8 * len(data) // _SIGNAL_BITS, READING)
    return readings[: _unpack_rangecmp2(data, readings)]


@kernel
def _take_status(reading: Table, status: int, logged_prn: int, logged_channel: int) -> float:
    """Gives the wavelength in metres."""
    reading.status = status
    signal = np.int64(STATUS_SIGNAL[status >> 16 & 7, status >> 21 & 31])
    return identify(reading, int(signal), logged_prn - PRN_OFFSET[SYSTEM[signal]], logged_channel)


@kernel
def _unpack_range(records: Table, readings: Table) -> None:
    for index in range(len(records)):
        record, reading = records[index], readings[index]
        _take_status(reading, int(np.int64(record.status)), int(np.int64(record.prn)), int(np.int64(record.channel)))
        reading.code_m, reading.phase_cycles = record.code_m, -record.adr_cycles
        reading.doppler_hz, reading.cn0_dbhz = record.doppler_hz, record.cn0_dbhz
        # After days on a geostationary satellite, a 32-bit float is coarser than the tolerance.
        reading.least_lock_s, reading.most_lock_s = record.lock_s, record.lock_s * (1 + 2.0**-22) + LOCK_TOLERANCE_S


@kernel
def _unpack_rangecmp(data: Bytes, readings: Table) -> None:
    for index in range(len(readings)):
        reading, at = readings[index], 8 * RANGECMP_BYTES * index
        prn, channel = unsigned(data, at + 136, 8), unsigned(data, at + 170, 6)
        wavelength_m = _take_status(reading, unsigned(data, at, 32) | ROLLS_INFERRED, prn, channel)
        reading.doppler_hz, reading.code_m = signed(data, at + 32, 28) / 256, unsigned(data, at + 60, 36) / 128
        phase_cycles = -signed(data, at + 96, 32) / 256
        rolls = np.rint((reading.code_m / wavelength_m - phase_cycles) / ROLL_OVER_CYCLES)
        reading.phase_cycles, reading.cn0_dbhz = (
            phase_cycles + rolls * ROLL_OVER_CYCLES,
            unsigned(data, at + 165, 5) + 20,
        )
        lock = unsigned(data, at + 144, 21)
        reading.least_lock_s = lock / 32
        reading.most_lock_s = math.inf if lock == 2**21 - 1 else lock / 32 + LOCK_TOLERANCE_S


@kernel
def _unpack_rangecmp2(data: Bytes, readings: Table) -> int:
    at = count = 0
    while at < 8 * len(data):
        signals = unsigned(data, at + 76, 4)
        end = at + _SATELLITE_BITS + signals * _SIGNAL_BITS
        if end > 8 * len(data):
            raise ValueError("the last satellite's signals are missing")
        for index in range(signals):
            _unpack_rangecmp2_signal(data, at, at + _SATELLITE_BITS + index * _SIGNAL_BITS, readings[count + index])
        at, count = end, count + signals
    return count


@kernel
def _unpack_rangecmp2_signal(data: Bytes, satellite_at: int, at: int, reading: Table) -> None:
    system, prn = unsigned(data, satellite_at + 20, 5), unsigned(data, satellite_at + 8, 8)
    signal, channel = (
        int(np.int64(RANGECMP2_SIGNAL[system, unsigned(data, at, 5)])),
        unsigned(data, satellite_at + 16, 4),
    )
    wavelength_m = identify(reading, signal, prn if system == GLONASS else prn - PRN_OFFSET[SYSTEM[signal]], channel)
    # Phase lock, parity and code lock come in the order of the status word.
    reading.status = unsigned(data, at + 5, 3) * PHASE_LOCKED | unsigned(data, at + 30, 1) * HALF_CYCLE_ADDED
    base_m = signed(data, satellite_at + 26, 29)
    reading.code_m = base_m + unsigned(data, at + 45, 14) / 128
    reading.phase_cycles = (base_m + unsigned(data, at + 59, 20) / 2048) / wavelength_m
    # Doppler is given on the carrier of the system's signal 1.
    scale = FREQUENCY_HZ[signal] / FREQUENCY_HZ[RANGECMP2_SIGNAL[system, 1]]
    reading.doppler_hz = (signed(data, satellite_at + 55, 21) + signed(data, at + 79, 17) / 256) * scale
    reading.cn0_dbhz, lock_ms = unsigned(data, at + 32, 5) + 20, unsigned(data, at + 8, 17)
    reading.least_lock_s = lock_ms / 1000
    reading.most_lock_s = math.inf if lock_ms == 2**17 - 1 else lock_ms / 1000 + LOCK_TOLERANCE_S
