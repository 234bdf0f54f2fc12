"""A NovAtel OEM7's binary output: RANGECMP or RANGE, and each system's ephemeris log."""

import dataclasses
from typing import Any, Literal

import numpy as np

from attitude_daemon.core.maths.arrays import Floats, Integers, Table
from attitude_daemon.simulate.navigation import lnav_subframes
from drivers.checksums import crc32_novatel
from drivers.gpstime import BEIDOU_FIRST_WEEK, BEIDOU_LAG_S, WEEK_S, leap_seconds
from drivers.novatel.layouts import HEADER, LAYOUTS, MESSAGE_IDS, SYNC, TIME_FINE, TIME_OF_SATELLITE
from drivers.novatel.ranges import COUNT, RANGE_RECORD
from drivers.novatel.readings import CODE_LOCKED, PARITY_KNOWN, PHASE_LOCKED, ROLL_OVER_CYCLES
from drivers.novatel.signals import CHANNEL_OFFSET, PRN_OFFSET, STATUS_NAMES
from drivers.records import HALF_CYCLE_DOUBT, SLIP, Ephemeris, Epoch, GlonassEphemeris, KeplerEphemeris
from drivers.signals import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    QZSS,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SYSTEM_LETTERS,
    is_beidou_geostationary,
)

#: The tracking code that is sent on each band.
_SIGNALS = "G1C G2S G5Q R1C R2C E1C E5Q E7Q C2I C7I C6I J1C J2S J5Q".split()  # noqa: SIM905
_PHASE_LOCK_LOOP, _COM1 = 4, 0x20
_MOST_SIGNALS = 325
_LOCKED_AT_START_S = 1000.0
_MOSCOW_S = 10_800
_SISA_3M = 107


def status_table(status_names: dict[int, dict[int, str]], sent: list[str]) -> Integers:
    """(satellite, band): the status word without its locks; 0 for what is not sent."""
    table = np.zeros((SATELLITE_COUNT, 10), np.int64)
    for system_code, names in status_names.items():
        for name in set(names.values()).intersection(sent):
            types = [signal_type for signal_type, other in names.items() if other == name]
            first = SYSTEM_LETTERS.index(name[0]) * SATELLITES_PER_SYSTEM
            for satellite in range(first + 1, first + SATELLITES_PER_SYSTEM):
                signal_type = types[-1 if is_beidou_geostationary(satellite) else 0]
                table[satellite, int(name[1])] = _PHASE_LOCK_LOOP | system_code << 16 | signal_type << 21
    return table


_STATUS = status_table(STATUS_NAMES, _SIGNALS)


class RangeRecorder:
    """RANGE's records of one antenna. It is given its epochs in order, and counts lock times from their slip flags."""

    def __init__(self, status: Integers) -> None:
        self._status = status
        self.gps_s: float | None = None  #: of the last epoch
        self._locked_since_s = np.full(status.shape, np.nan)

    def records(self, epoch: Epoch) -> Table:
        seen = epoch.observations
        seen = seen[self._status[seen["satellite"], seen["band"]] != 0][:_MOST_SIGNALS]
        system, prn = np.divmod(seen["satellite"], SATELLITES_PER_SYSTEM)
        records = np.zeros(len(seen), RANGE_RECORD)
        records["prn"] = prn + PRN_OFFSET[system]
        records["channel"] = (seen["channel"] + CHANNEL_OFFSET) * (system == GLONASS)
        for field in ("code_m", "doppler_hz", "cn0_dbhz"):
            records[field] = np.where(np.isfinite(seen[field]), seen[field], 0)
        has_phase = np.isfinite(seen["phase_cycles"])
        records["adr_cycles"] = np.where(has_phase, -seen["phase_cycles"], 0)
        records["code_sd_m"], records["adr_sd_cycles"] = 0.05, 1 / 512
        records["lock_s"] = self._lock_s(epoch.gps_s, seen)
        locks = has_phase * (PHASE_LOCKED + PARITY_KNOWN * (seen["flags"] & HALF_CYCLE_DOUBT == 0))
        records["status"] = (
            self._status[seen["satellite"], seen["band"]] | locks | CODE_LOCKED * np.isfinite(seen["code_m"])
        )
        self.gps_s = epoch.gps_s
        return records

    def _lock_s(self, gps_s: float, seen: Table) -> Floats:
        cells = seen["satellite"], seen["band"]
        since_s = self._locked_since_s[cells] if self.gps_s else np.full(len(seen), gps_s - _LOCKED_AT_START_S)
        since_s[np.isnan(since_s) | (seen["flags"] & SLIP != 0)] = gps_s
        self._locked_since_s[:] = np.nan
        self._locked_since_s[cells] = since_s
        return gps_s - since_s


class NovatelEncoder:
    """One antenna of a receiver. It is given its epochs in order, and counts lock times from their slip flags."""

    #: System letter and RINEX band of what it can send.
    signals = tuple(name[:2] for name in _SIGNALS)

    def __init__(self, log: Literal["RANGECMP", "RANGE"] = "RANGECMP", antenna_input: int = 0) -> None:
        self._log, self._antenna_input = log, antenna_input
        self._recorder = RangeRecorder(_STATUS)

    def epoch(self, epoch: Epoch) -> bytes:
        records = self._recorder.records(epoch)
        body = records.tobytes() if self._log == "RANGE" else compressed(records)
        return _frame(self._log, COUNT.pack(len(records)) + body, epoch.gps_s, TIME_FINE, self._antenna_input)

    def ephemeris(self, ephemeris: Ephemeris) -> bytes:
        system, prn = divmod(ephemeris.satellite, SATELLITES_PER_SYSTEM)
        sent_gps_s = self._recorder.gps_s or ephemeris.toe_gps_s
        if isinstance(ephemeris, GlonassEphemeris):
            name, fields = "GLOEPHEMERIS", glonass_fields(ephemeris, sent_gps_s)
        elif system in (GPS, QZSS):
            name, fields = "RAWEPHEM" if system == GPS else "QZSSRAWEPHEM", kepler_fields(ephemeris)
            fields["first"], fields["second"], fields["third"] = lnav_subframes(ephemeris, sent_gps_s)
        elif system == GALILEO:
            name, fields = "GALEPHEMERIS", kepler_fields(ephemeris) | galileo_fields(ephemeris)
        elif system == BEIDOU:
            name, fields = "BDSEPHEMERIS", kepler_fields(ephemeris, BEIDOU_FIRST_WEEK * WEEK_S + BEIDOU_LAG_S)
        else:
            return b""
        body = LAYOUTS[name].pack(fields | {"prn": prn + int(PRN_OFFSET[system])})
        return _frame(name, body, sent_gps_s, TIME_OF_SATELLITE)


def compressed(records: Table) -> bytes:
    def steps(values: Floats, per_unit: int, width: int) -> Table:
        return (np.rint(values.astype(float) * per_unit).astype(np.int64) % (1 << width)).astype(np.uint64)

    code, adr = steps(records["code_m"], 128, 36), steps(np.fmod(records["adr_cycles"], ROLL_OVER_CYCLES), 256, 32)
    lock = steps(np.minimum(records["lock_s"], 2**16 - 1 / 32), 32, 21)
    cn0 = steps(np.clip(records["cn0_dbhz"] - 20, 0, 31), 1, 5)
    words = (
        steps(records["status"], 1, 32) | steps(records["doppler_hz"], 256, 28) << 32 | code << 60,
        code >> 4 | adr << 32,
        steps(records["prn"], 1, 8) << 8 | lock << 16 | cn0 << 37 | steps(records["channel"], 1, 6) << 42,
    )
    return np.column_stack(words).astype("<u8").tobytes()


def kepler_fields(ephemeris: KeplerEphemeris, origin_gps_s: int = 0) -> dict[str, Any]:
    """With times that count from the origin of the system's own time."""
    week, toe_s = divmod(round(ephemeris.toe_gps_s - origin_gps_s), WEEK_S)
    toc_s = round(ephemeris.toc_gps_s - origin_gps_s) % WEEK_S
    return dataclasses.asdict(ephemeris) | {"week": week, "toe_s": toe_s, "toc_s": toc_s}


def galileo_fields(ephemeris: KeplerEphemeris) -> dict[str, int]:
    fields = {"has_inav": 1, "sisa": _SISA_3M}
    for place, signal in enumerate(("e1b", "e5a", "e5b")):
        fields[f"{signal}_health"], fields[f"{signal}_validity"] = divmod(ephemeris.health >> 3 * place & 7, 2)
    return fields


def glonass_fields(ephemeris: GlonassEphemeris, sent_gps_s: float) -> dict[str, Any]:
    week, toe_s = divmod(round(ephemeris.toe_gps_s), WEEK_S)
    lead_s = _MOSCOW_S - leap_seconds(ephemeris.toe_gps_s)
    vectors = {"m": ephemeris.position_m, "m_s": ephemeris.velocity_m_s, "m_s2": ephemeris.acceleration_m_s2}
    return {
        **{f"{axis}_{unit}": vector[index] for unit, vector in vectors.items() for index, axis in enumerate("xyz")},
        **{"week": week, "toe_ms": 1000 * toe_s, "glonass_lead_s": lead_s, "issue": (toe_s + lead_s) % 86_400 // 900},
        **{"frame_s": int(sent_gps_s + lead_s) % 86_400 // 30 * 30, "channel": ephemeris.channel + CHANNEL_OFFSET},
        **{"tau_s": -ephemeris.clock_bias_s, "gamma": ephemeris.clock_rate},
        **{"health": 4 * bool(ephemeris.health), "age_days": ephemeris.age_days},
    }


def _frame(name: str, body: bytes, gps_s: float, time_status: int, antenna_input: int = 0) -> bytes:
    week, tow_ms = divmod(round(gps_s * 1000), WEEK_S * 1000)
    fields = (MESSAGE_IDS[name], antenna_input, _COM1, len(body), 0, 0, time_status, week, tow_ms)
    data = HEADER.pack(SYNC, HEADER.size, *fields) + body
    return data + crc32_novatel(data).to_bytes(4, "little")
