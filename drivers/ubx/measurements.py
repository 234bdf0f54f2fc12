"""RXM-RAWX, and the RXM-RAW of receivers up to generation 7."""

import math
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.arcs import SIGNAL_NUMBERS, break_arcs, follow_arc, new_arcs, signal_table
from drivers.gpstime import WEEK_S
from drivers.jit import kernel
from drivers.records import HALF_CYCLE_DOUBT, OBSERVATION, Epoch
from drivers.signals import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    NAVIC,
    QZSS,
    SATELLITES_PER_SYSTEM,
    SBAS,
    UNKNOWN_CHANNEL,
)

#: By gnssId; 4 is IMES.
SYSTEMS = (GPS, SBAS, GALILEO, BEIDOU, -1, QZSS, GLONASS, NAVIC)

_RAWX_HEADER = struct.Struct("<dHbBBB2x")
_RAWX = np.dtype(
    [
        *(("code_m", "<f8"), ("phase_cycles", "<f8"), ("doppler_hz", "<f4")),
        *(("gnss", "u1"), ("number", "u1"), ("signal", "u1"), ("frequency", "u1"), ("lock_ms", "<u2"), ("cn0", "u1")),
        *(("code_sd", "u1"), ("phase_sd", "u1"), ("doppler_sd", "u1"), ("tracking", "u1"), ("spare", "u1")),
    ]
)
_RAW_HEADER = struct.Struct("<ihBx")
_RAW = np.dtype(
    [
        *(("phase_cycles", "<f8"), ("code_m", "<f8"), ("doppler_hz", "<f4")),
        *(("prn", "u1"), ("quality", "i1"), ("cn0", "i1"), ("loss_of_lock", "u1")),
    ]
)
_SIGNALS = signal_table(
    {
        GPS: "0:1C 3:2L 4:2S 6:5I 7:5Q",
        SBAS: "0:1C",
        GALILEO: "0:1C 1:1B 3:5I 4:5Q 5:7I 6:7Q 8:6B 9:6C 10:6A",
        BEIDOU: "0:2I 1:2I 2:7I 3:7I 4:6I 10:6I 5:1P 6:1D 7:5P 8:5D",
        QZSS: "0:1C 1:1Z 4:2S 5:2L 8:5I 9:5Q 12:1E",
        GLONASS: "0:1C 2:2C",
        NAVIC: "0:5A",
    }
)
_LEAP_KNOWN, _CLOCK_RESET = 1, 2
_CODE_VALID, _PHASE_VALID, _HALF_RESOLVED, _HALF_SUBTRACTED = 1, 2, 4, 8
_LONGEST_LOCK_MS = 64_500
_SBAS_HALF_CYCLE_MS = 8000
_USELESS_PHASE_SD = 15
_LARGEST_NUMBER = 1e10  # what RINEX can hold; NaN fails the comparison too


class MeasurementReader:
    """Gives no epoch while the receiver does not know the week."""

    def __init__(self) -> None:
        self.leap_seconds: int | None = None
        self._arcs = new_arcs()
        self._epochs = 0

    def read_rawx(self, payload: bytes) -> Epoch | None:
        tow_s, week, leap_s, count, status, version = _RAWX_HEADER.unpack_from(payload)
        records = _records(payload, _RAWX_HEADER.size, _RAWX, count)
        if status & _CLOCK_RESET:
            break_arcs(self._arcs)
        if status & _LEAP_KNOWN and week:
            self.leap_seconds = leap_s
        return self._epoch(week, tow_s, records, version > 0)

    def read_raw(self, payload: bytes) -> Epoch | None:
        tow_ms, week, count = _RAW_HEADER.unpack_from(payload)
        old = _records(payload, _RAW_HEADER.size, _RAW, count)
        records = np.zeros(count, _RAWX)
        for name in ("code_m", "phase_cycles", "doppler_hz"):
            records[name] = old[name]
        records["number"], records["gnss"], records["cn0"] = old["prn"], old["prn"] >= 120, old["cn0"].clip(0)
        records["lock_ms"] = np.where(old["loss_of_lock"] & 1, 0, _LONGEST_LOCK_MS)
        # Quality 4 is code lock; from 5 the carrier is locked too.
        records["tracking"] = (
            (old["quality"] >= 4) * _CODE_VALID
            | (old["quality"] >= 5) * _PHASE_VALID
            | (old["loss_of_lock"] & 2 == 0) * _HALF_RESOLVED
        )
        records.flags.writeable = False  # as a view of bytes is, so that one compiled kernel serves both
        return self._epoch(week, tow_ms / 1000, records, False)

    def _epoch(self, week: int, tow_s: float, records: NDArray[np.void], has_signals: bool) -> Epoch | None:
        if week <= 0:
            return None
        if not -1 < tow_s < WEEK_S + 1:
            raise ValueError("not a time of week")
        weeks_over, tow_s = divmod(round(tow_s, 10), WEEK_S)  # unrounded, -1e-20 would leave a whole week
        epoch = Epoch(week + int(weeks_over), tow_s, np.zeros(len(records), OBSERVATION))
        self._epochs += 1
        count = _observe(records, has_signals, epoch.gps_s, self._epochs, self._arcs, epoch.observations)
        if count < len(records):
            epoch.observations = epoch.observations[:count]
        return epoch


def warm_up() -> None:
    MeasurementReader().read_rawx(_RAWX_HEADER.pack(0.0, 1, 0, 1, 0, 1) + bytes(_RAWX.itemsize))


def _records(payload: bytes, start: int, dtype: np.dtype[np.void], count: int) -> NDArray[np.void]:
    if len(payload) != start + count * dtype.itemsize:
        raise ValueError("the count disagrees with the length")
    return np.frombuffer(payload, dtype, count, start)


@kernel
def _observe(records: Any, has_signals: bool, gps_s: float, epoch: int, arcs: Any, observations: Any) -> int:
    """Fill `observations` from the records of known satellites and signals, and return how many there are."""
    count = 0
    for index in range(len(records)):
        record = records[index]
        system = SYSTEMS[record.gnss] if record.gnss < len(SYSTEMS) else -1
        prn = record.number - (100 if system == SBAS else 0)
        signal = record.signal if has_signals else 0
        if system < 0 or not 0 < prn < SATELLITES_PER_SYSTEM or signal >= SIGNAL_NUMBERS:
            continue
        satellite = system * SATELLITES_PER_SYSTEM + prn
        arc = arcs[satellite, signal]
        if _SIGNALS[system, signal, 0] == 0 or arc.epoch == epoch:
            continue
        arc.epoch = epoch
        observation = observations[count]
        observation.satellite = satellite
        observation.band, observation.attribute = _SIGNALS[system, signal, 0], _SIGNALS[system, signal, 1]
        if system == GLONASS:
            observation.channel = record.frequency - 7 if record.frequency <= 20 else UNKNOWN_CHANNEL
        _measure(record, system, prn, gps_s, arc, observation)
        count += 1
    return count


@kernel
def _measure(record: Any, system: int, prn: int, gps_s: float, arc: Any, observation: Any) -> None:
    tracking, phase_cycles = record.tracking, record.phase_cycles
    has_code = tracking & _CODE_VALID and 0 < abs(record.code_m) < _LARGEST_NUMBER
    has_phase = tracking & _PHASE_VALID and record.phase_sd & 0xF < _USELESS_PHASE_SD
    if not (has_phase and 0.5 < abs(phase_cycles) < _LARGEST_NUMBER):
        phase_cycles = math.nan
    elif system == BEIDOU and (prn <= 5 or prn >= 59):
        phase_cycles += 0.5  # u-blox tracks the geostationary satellites half a cycle from other makes
    resolved = record.lock_ms > _SBAS_HALF_CYCLE_MS if system == SBAS else tracking & _HALF_RESOLVED != 0
    half_cycle = (0 if resolved else HALF_CYCLE_DOUBT) | tracking & _HALF_SUBTRACTED
    lock_s = record.lock_ms / 1000
    most_lock_s = lock_s if record.lock_ms < _LONGEST_LOCK_MS else math.inf
    observation.code_m = record.code_m if has_code else math.nan
    observation.phase_cycles = phase_cycles
    observation.doppler_hz = record.doppler_hz if abs(record.doppler_hz) < _LARGEST_NUMBER else math.nan
    observation.cn0_dbhz = record.cn0 if record.cn0 else math.nan
    observation.flags = follow_arc(arc, gps_s, phase_cycles, lock_s, most_lock_s, half_cycle)
