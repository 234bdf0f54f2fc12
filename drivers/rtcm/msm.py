"""MSM4 to MSM7: one message's header and measurements."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.arcs import break_arcs, follow_arc, new_arcs, signal_table
from drivers.jit import kernel
from drivers.records import HALF_CYCLE_DOUBT, OBSERVATION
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
    satellite_number,
)

#: By message number without its last digit, which is the level.
SYSTEMS = {107: GPS, 108: GLONASS, 109: GALILEO, 110: SBAS, 111: QZSS, 112: BEIDOU, 113: NAVIC}
LEVELS = range(4, 8)

_GPS_CIVIL = "2:1C 15:2S 16:2L 17:2X 22:5I 23:5Q 24:5X 30:1S 31:1L 32:1X"
_SIGNALS = signal_table(
    {
        GPS: f"{_GPS_CIVIL} 3:1P 4:1W 8:2C 9:2P 10:2W",
        GLONASS: "2:1C 3:1P 8:2C 9:2P",
        GALILEO: "2:1C 3:1A 4:1B 5:1X 6:1Z 8:6C 9:6A 10:6B 11:6X 12:6Z 14:7I 15:7Q 16:7X 18:8I 19:8Q 20:8X"
        " 22:5I 23:5Q 24:5X",
        SBAS: "2:1C 22:5I 23:5Q 24:5X",
        QZSS: f"{_GPS_CIVIL} 3:1E 9:6S 10:6L 11:6X",
        BEIDOU: "2:2I 3:2Q 4:2X 8:6I 9:6Q 10:6X 14:7I 15:7Q 16:7X 22:5D 23:5P 24:5X 25:7D 26:7P 27:7Z"
        " 30:1D 31:1P 32:1X",
        NAVIC: "8:9A 22:5A",
    }
)
_SATELLITE_MASK_BIT, _SIGNAL_MASK_BIT, _CELL_MASK_BIT = 73, 137, 169
_MOST_CELLS = 64
#: By level: the bits of a satellite's fields, and of a cell's.
_FIELD_BITS = {4: (18, 48), 5: (36, 63), 6: (18, 65), 7: (36, 80)}
_SBAS_FIRST_PRN = 20
_LIGHT_MS_M = SPEED_OF_LIGHT_M_S / 1000


class Message(NamedTuple):
    number: int
    system: int
    station: int
    time: int  #: milliseconds of the week; for GLONASS, three bits of weekday and the milliseconds of a Moscow day
    more_follow: bool
    cells: int
    body: bytes


def read_header(body: bytes) -> Message:
    """Raises ValueError unless the masks agree with the length; the kernels rely on that."""
    head = int.from_bytes(body[:30].ljust(30, b"\0")) >> 7  # to the end of the longest cell mask
    number = head >> 221
    satellites, signals = (head >> 96 & (1 << 64) - 1).bit_count(), (head >> 64 & 0xFFFFFFFF).bit_count()
    mask_bits = satellites * signals
    if mask_bits > _MOST_CELLS:
        raise ValueError("too many cells")
    cells = ((head & (1 << 64) - 1) >> _MOST_CELLS - mask_bits).bit_count()
    satellite_bits, cell_bits = _FIELD_BITS[number % 10]
    size = (_CELL_MASK_BIT + mask_bits + satellites * satellite_bits + cells * cell_bits + 7) // 8
    if len(body) < size or any(body[size:]):
        raise ValueError("the masks disagree with the length")
    station, time, more_follow = head >> 209 & 0xFFF, head >> 179 & 0x3FFFFFFF, bool(head >> 178 & 1)
    return Message(number, SYSTEMS[number // 10], station, time, more_follow, cells, body)


class MeasurementReader:
    """Turns the messages of each epoch into observations."""

    def __init__(self) -> None:
        #: By GLONASS slot. MSM4 and MSM6 leave it to the ephemeris, and phase in cycles needs it.
        self.channels = np.full(SATELLITES_PER_SYSTEM, UNKNOWN_CHANNEL, np.int8)
        self._arcs = new_arcs()
        self._epochs = 0
        self._station: int | None = None

    def read(self, messages: Sequence[Message], gps_s: float) -> NDArray[np.void]:
        if messages[0].station != self._station:
            if self._station is not None:
                break_arcs(self._arcs)
            self._station = messages[0].station
        self._epochs += 1
        observations, count = np.zeros(sum(message.cells for message in messages), OBSERVATION), 0
        # Of a signal that comes twice, the first counts: let that be the finer one.
        for message in sorted(messages, key=lambda message: -(message.number % 10)):
            body, system, level, cells = message.body, message.system, message.number % 10, message.cells
            out = observations[count:]
            count += _observe(body, system, level, cells, gps_s, self._epochs, self._arcs, self.channels, out)
        return observations[:count]

    def learn_channel(self, satellite: int, channel: int) -> None:
        self.channels[satellite - satellite_number(GLONASS, 0)] = channel


def warm_up() -> None:
    MeasurementReader().read([read_header((1074 << 4).to_bytes(2) + bytes(20))], 0.0)


@kernel
def _unsigned(body: bytes, start: int, width: int) -> int:
    bits = 0
    for index in range(start >> 3, (start + width + 7) >> 3):
        bits = bits << 8 | body[index]
    return bits >> (-(start + width) & 7) & (1 << width) - 1


@kernel
def _signed(body: bytes, start: int, width: int) -> float:
    """NaN for the most negative number, which marks a missing value."""
    bits, sign = _unsigned(body, start, width), 1 << width - 1
    return math.nan if bits == sign else float((bits ^ sign) - sign)


@kernel
def _bit(body: bytes, bit: int) -> int:
    return body[bit >> 3] >> (7 - (bit & 7)) & 1


@kernel
def _observe(
    body: bytes, system: int, level: int, cells: int, gps_s: float, epoch: int, arcs: Any, channels: Any, out: Any
) -> int:
    """Fill `out` from the cells of known satellites and signals, and return how many there are."""
    satellites = signals = 0
    for bit in range(_SATELLITE_MASK_BIT, _CELL_MASK_BIT):
        satellites += _bit(body, bit) if bit < _SIGNAL_MASK_BIT else 0
        signals += _bit(body, bit) if bit >= _SIGNAL_MASK_BIT else 0
    satellites_bit = _CELL_MASK_BIT + satellites * signals
    cells_bit = satellites_bit + satellites * (36 if level & 1 else 18)
    row, cell, count, mask_bit = 0, 0, 0, _CELL_MASK_BIT
    for number in range(1, 65):
        if not _bit(body, _SATELLITE_MASK_BIT + number - 1):
            continue
        prn = number + (_SBAS_FIRST_PRN - 1 if system == SBAS else 0)
        range_ms, rate_m_s, extra = _rough_values(body, level, satellites_bit, satellites, row)
        row += 1
        if system == GLONASS and prn < SATELLITES_PER_SYSTEM and extra <= 13:
            channels[prn] = extra - 7
        for signal in range(1, 33):
            if not _bit(body, _SIGNAL_MASK_BIT + signal - 1):
                continue
            present = _bit(body, mask_bit)
            mask_bit, cell = mask_bit + 1, cell + present
            if not present or prn >= SATELLITES_PER_SYSTEM or _SIGNALS[system, signal, 0] == 0:
                continue
            arc, observation = arcs[system * SATELLITES_PER_SYSTEM + prn, signal], out[count]
            if arc.epoch != epoch:
                arc.epoch, count = epoch, count + 1
                observation.satellite = system * SATELLITES_PER_SYSTEM + prn
                observation.band, observation.attribute = _SIGNALS[system, signal, 0], _SIGNALS[system, signal, 1]
                observation.channel = channels[prn] if system == GLONASS else 0
                _measure(body, level, cells_bit, cells, cell - 1, range_ms, rate_m_s, gps_s, arc, observation)
    return count


@kernel
def _rough_values(body: bytes, level: int, start: int, rows: int, row: int) -> tuple[float, float, int]:
    """A satellite's range in milliseconds, its rate, and its extra field, which is 15 when there is none."""
    whole_ms = _unsigned(body, start + 8 * row, 8)
    fraction_bit = start + (12 if level & 1 else 8) * rows
    range_ms = math.nan if whole_ms == 255 else whole_ms + _unsigned(body, fraction_bit + 10 * row, 10) / 1024
    if not level & 1:
        return range_ms, math.nan, 15
    return range_ms, _signed(body, start + 22 * rows + 14 * row, 14), _unsigned(body, start + 8 * rows + 4 * row, 4)


@kernel
def _measure(
    body: bytes,
    level: int,
    start: int,
    cells: int,
    cell: int,
    range_ms: float,
    rate_m_s: float,
    gps_s: float,
    arc: Any,
    observation: Any,
) -> None:
    """Each field is sent for all cells before the next field."""
    fine = level >= 6
    code_bits, phase_bits, lock_bits, cn0_bits = (20, 24, 10, 10) if fine else (15, 22, 4, 6)
    code_ms = range_ms + _signed(body, start + code_bits * cell, code_bits) * (2.0**-29 if fine else 2.0**-24)
    start += code_bits * cells
    phase_ms = range_ms + _signed(body, start + phase_bits * cell, phase_bits) * (2.0**-31 if fine else 2.0**-29)
    start += phase_bits * cells
    lock = _unsigned(body, start + lock_bits * cell, lock_bits)
    start += lock_bits * cells
    half_cycle = HALF_CYCLE_DOUBT * _bit(body, start + cell)
    cn0 = _unsigned(body, start + cells + cn0_bits * cell, cn0_bits)
    if level & 1:
        rate_m_s += 1e-4 * _signed(body, start + (1 + cn0_bits) * cells + 15 * cell, 15)
    system, band = observation.satellite // SATELLITES_PER_SYSTEM, observation.band
    carrier_hz = CARRIER_HZ[system, band] + observation.channel * CHANNEL_STEP_HZ[system, band]
    if observation.channel == UNKNOWN_CHANNEL:
        carrier_hz = math.nan
    observation.code_m = code_ms * _LIGHT_MS_M
    observation.phase_cycles = phase_ms * (carrier_hz / 1000)
    observation.doppler_hz = -rate_m_s * carrier_hz / SPEED_OF_LIGHT_M_S
    observation.cn0_dbhz = cn0 / (16 if fine else 1) if cn0 else math.nan
    lock_s, most_lock_s = _lock_s(lock, fine), _lock_s(lock + 1, fine)
    observation.flags = follow_arc(arc, gps_s, observation.phase_cycles, lock_s, most_lock_s, half_cycle)


@kernel
def _lock_s(index: int, fine: bool) -> float:
    """The least lock time of an index; the one after the last has no bound."""
    if not fine:
        return math.inf if index > 15 else (16 << index) / 1000 if index else 0.0
    doublings = max(index // 32 - 1, 0)
    return math.inf if index > 704 else ((index - 32 * doublings) << doublings) / 1000
