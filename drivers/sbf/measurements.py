"""The MeasEpoch block."""

import math
import struct
from typing import Any

import numpy as np

from drivers.arcs import SIGNAL_NUMBERS, break_arcs, follow_arc, new_arcs, signal_table
from drivers.gpstime import WEEK_S
from drivers.jit import kernel
from drivers.records import HALF_CYCLE_DOUBT, OBSERVATION, Epoch
from drivers.sbf.satellites import SATELLITES
from drivers.signals import (
    BEIDOU,
    CARRIER_HZ,
    CHANNEL_STEP_HZ,
    GALILEO,
    GLONASS,
    GPS,
    NAVIC,
    QZSS,
    SATELLITES_PER_SYSTEM,
    SBAS,
    SPEED_OF_LIGHT_M_S,
    UNKNOWN_CHANNEL,
)

_SIGNALS = signal_table(
    {
        GPS: "0:1C 1:1W 2:2W 3:2L 4:5Q 5:1L",
        QZSS: "6:1C 7:2L 26:5Q 27:6L 32:1L 33:1Z 38:1E 39:5P",
        GLONASS: "8:1C 9:1P 10:2P 11:2C 12:3Q",
        BEIDOU: "13:1P 14:5P 28:2I 29:7I 30:6I 34:7D",
        NAVIC: "15:5A",
        GALILEO: "17:1C 19:6C 20:5Q 21:7Q 22:8Q",
        SBAS: "24:1C 25:5I",
    }
)
_HEADER = struct.Struct("<14xBBBxBx")
_HEADER_BYTES = _HEADER.size
#: The least sizes of a satellite's first sub-block and of its further ones. Later revisions may add to them.
_FIRST_BYTES, _FURTHER_BYTES = 20, 12
_ANTENNA_INPUTS = 3
_EXTENDED_SIGNAL = 31
#: Further sub-blocks count no higher, and a signal may move between the two kinds.
_LONGEST_LOCK_S = 254


class MeasurementReader:
    """Gives an epoch for the main antenna, and for each other that has ever had a signal."""

    def __init__(self) -> None:
        self._arcs = {0: new_arcs()}
        self._epochs = 0
        self._clock_jumps: int | None = None

    def read(self, block: bytes, week: int, tow_s: float) -> list[Epoch]:
        satellites, first_bytes, further_bytes, clock_jumps = _HEADER.unpack_from(block)
        if satellites and (first_bytes < _FIRST_BYTES or further_bytes < _FURTHER_BYTES):
            raise ValueError("sub-blocks too short")
        signals, inputs = _survey(block, satellites, first_bytes, further_bytes)
        if signals < 0:
            raise ValueError("the counts disagree with the length")
        if self._clock_jumps not in (None, clock_jumps):
            for arcs in self._arcs.values():
                break_arcs(arcs)
        self._clock_jumps = clock_jumps
        self._epochs += 1
        epochs = []
        for antenna in range(_ANTENNA_INPUTS):
            if inputs >> antenna & 1 and antenna not in self._arcs:
                self._arcs[antenna] = new_arcs()
            if antenna in self._arcs:
                observations = np.zeros(signals, OBSERVATION)
                count = _observe(block, antenna, week * WEEK_S + tow_s, self._epochs, self._arcs[antenna], observations)
                epochs.append(Epoch(week, tow_s, observations[:count], antenna))
        return epochs


def warm_up() -> None:
    MeasurementReader().read(bytes(_HEADER_BYTES), 0, 0.0)


@kernel
def _survey(block: bytes, satellites: int, first_bytes: int, further_bytes: int) -> tuple[int, int]:
    """The number of signals, or -1 unless the sub-blocks just fill the block; and a bit for each antenna input."""
    at, signals, inputs = _HEADER_BYTES, 0, 0
    for _ in range(satellites):
        if at + first_bytes > len(block) or at + first_bytes + block[at + 19] * further_bytes > len(block):
            return -1, 0
        further = block[at + 19]
        signals, inputs = signals + 1 + further, inputs | 1 << (block[at + 1] >> 5)
        at += first_bytes
        for _ in range(further):
            inputs |= 1 << (block[at] >> 5)
            at += further_bytes
    for spare in range(at + 3, len(block)):  # only padding may follow
        if block[spare]:
            return -1, 0
    return signals, inputs


@kernel
def _u16(block: bytes, at: int) -> int:
    return int(block[at]) | int(block[at + 1]) << 8


@kernel
def _offset(high: int, high_bits: int, low: int) -> float:
    """A signed number sent in two parts; NaN for the most negative, which marks a missing value."""
    sign = 1 << high_bits - 1
    return math.nan if high == sign and low == 0 else float(((high ^ sign) - sign) * 65536 + low)


@kernel
def _observe(block: bytes, antenna: int, gps_s: float, epoch: int, arcs: Any, observations: Any) -> int:
    """Fill `observations` from one antenna's known signals, and return how many there are."""
    at: Any = np.int64(_HEADER_BYTES)  # not a literal, for which numba would compile the callees again
    count = 0
    for _ in range(block[14]):
        first, satellite = at, SATELLITES[block[at + 2]]
        system = satellite // SATELLITES_PER_SYSTEM
        channel = _channel(block, first) if system == GLONASS else 0
        first_hz = math.nan
        for index in range(1 + block[first + 19]):
            kind, info = (block[at], block[at + 5]) if index else (block[at + 1], block[at + 18])
            signal = 32 + (info >> 3) if kind & 31 == _EXTENDED_SIGNAL else kind & 31
            band = _SIGNALS[system, signal % SIGNAL_NUMBERS, 0]
            carrier_hz = CARRIER_HZ[system, band] + channel * CHANNEL_STEP_HZ[system, band]
            if band == 0 or (channel == UNKNOWN_CHANNEL and band != 3):
                carrier_hz = math.nan
            first_hz = first_hz if index else carrier_hz
            arc = arcs[satellite, signal]
            if satellite and band and kind >> 5 == antenna and arc.epoch != epoch:
                arc.epoch, observation = epoch, observations[count]
                observation.satellite, observation.channel = satellite, channel
                observation.band, observation.attribute = band, _SIGNALS[system, signal, 1]
                _measure(block, first, at, signal, carrier_hz, first_hz, gps_s, arc, observation)
                count += 1
            at += block[16] if index else block[15]
    return count


@kernel
def _channel(block: bytes, first: int) -> int:
    channel = np.int64(block[first + 18] >> 3) - 8
    return int(channel) if 8 <= block[first + 1] & 31 <= 11 and -7 <= channel <= 13 else UNKNOWN_CHANNEL


@kernel
def _measure(
    block: bytes,
    first: int,
    at: int,
    signal: int,
    carrier_hz: float,
    first_hz: float,
    gps_s: float,
    arc: Any,
    observation: Any,
) -> None:
    """The sub-block `at`. A satellite's further sub-blocks hold offsets from its `first`."""
    whole_mm = int(block[first + 3] & 0xF) << 32 | _u16(block, first + 6) << 16 | _u16(block, first + 4)
    code_mm = float(whole_mm) if whole_mm else math.nan
    doppler_hz = 1e-4 * _offset(_u16(block, first + 10), 16, _u16(block, first + 8))
    if at == first:
        carrier = _offset(block[at + 14], 8, _u16(block, at + 12))
        cn0, info, lock_s, has_lock = block[at + 15], block[at + 18], _u16(block, at + 16), _u16(block, at + 16) < 65535
    else:
        code_mm += _offset(block[at + 3] & 7, 3, _u16(block, at + 6))
        doppler_hz = doppler_hz * carrier_hz / first_hz + 1e-4 * _offset(block[at + 3] >> 3, 5, _u16(block, at + 10))
        carrier = _offset(block[at + 4], 8, _u16(block, at + 8))
        cn0, info, lock_s, has_lock = block[at + 2], block[at + 5], int(block[at + 1]), block[at + 1] < 255
    phase_cycles = (code_mm * carrier_hz / SPEED_OF_LIGHT_M_S + carrier) / 1000 if has_lock else math.nan
    observation.code_m, observation.phase_cycles, observation.doppler_hz = code_mm / 1000, phase_cycles, doppler_hz
    observation.cn0_dbhz = math.nan if cn0 == 255 else cn0 / 4 + (0 if signal == 1 or signal == 2 else 10)
    least_s = float(min(lock_s, _LONGEST_LOCK_S)) if has_lock else 0.0
    most_s = least_s + 1 if least_s < _LONGEST_LOCK_S else math.inf
    observation.flags = follow_arc(arc, gps_s, phase_cycles, least_s, most_s, HALF_CYCLE_DOUBT * (info >> 2 & 1))
