"""OBSVM and OBSVH, plain and compressed, unpacked to the readings of NovAtel's range logs."""

import numpy as np
from numpy.typing import NDArray

from drivers.novatel.ranges import RANGECMP_BYTES, counted
from drivers.novatel.readings import (
    CODE_LOCKED,
    LOCK_TOLERANCE_S,
    PARITY_KNOWN,
    PHASE_LOCKED,
    READING,
    ROLL_OVER_CYCLES,
    ROLLS_INFERRED,
    Table,
    new_locks,
    observations_from,
)
from drivers.novatel.signals import (
    CHANNEL_OFFSET,
    FREQUENCY_HZ,
    FREQUENCY_STEP_HZ,
    HIGHEST_PRN,
    PRN_OFFSET,
    SYSTEM,
    UNKNOWN_SIGNAL,
    lookup,
)
from drivers.signals import GLONASS, QZSS, SPEED_OF_LIGHT_M_S, UNKNOWN_CHANNEL

RECORD = np.dtype(
    [
        *(("channel", "<u2"), ("prn", "<u2"), ("code_m", "<f8"), ("adr_cycles", "<f8")),
        *(("code_sd_cm", "<u2"), ("adr_sd", "<u2"), ("doppler_hz", "<f4"), ("cn0_cdbhz", "<u2"), ("spare", "<u2")),
        *(("lock_s", "<f4"), ("status", "<u4")),
    ]
)
#: By system, then signal type, of the status word. They are not NovAtel's numbers.
STATUS_NAMES = {
    0: {0: "G1C", 3: "G1L", 11: "G1S", 9: "G2W", 17: "G2L", 6: "G5I", 14: "G5Q"},
    1: {0: "R1C", 5: "R2C", 6: "R3I", 7: "R3Q"},
    2: {0: "S1C", 6: "S5I"},
    3: {1: "E1B", 2: "E1C", 12: "E5Q", 17: "E7Q", 18: "E6B", 22: "E6C"},
    4: {0: "C2I", 4: "C2Q", 8: "C1P", 23: "C1D", 17: "C7I", 5: "C7Q", 12: "C5P", 28: "C5D", 21: "C6I", 6: "C6Q"}
    | {13: "C7D"},
    5: {0: "J1C", 1: "J1E", 3: "J1L", 4: "J1Z", 11: "J1S", 17: "J2L", 6: "J5I", 14: "J5Q", 21: "J6S", 27: "J6E"},
    6: {6: "I5A"},
}
#: Turns GPS's type 9 into L2C. On other signals the bit means something else.
L2C_FLAG = 1 << 26
GPS_SATELLITES, _QZSS_CODE = 32, 5
_SIGNAL = lookup(STATUS_NAMES)
_GPS_L2W, _GPS_L2C = _SIGNAL[0, 9], lookup({0: {0: "G2S"}})[0, 0]
#: No flag for the half cycle is documented, and the likely one is set at once. So a younger phase is not trusted.
_HALF_CYCLE_SETTLED_S = 2.0
_LONGEST_LOCK = 2**21 - 1


def read_plain(body: bytes) -> Table:
    records = counted(body, RECORD.itemsize).view(RECORD)
    with np.errstate(invalid="ignore"):  # a signalling NaN
        lock_s = records["lock_s"].astype(float)
        readings = _named(records["status"], records["prn"], records["channel"], lock_s)
        readings["code_m"], readings["phase_cycles"] = records["code_m"], -records["adr_cycles"]
        readings["doppler_hz"], readings["cn0_dbhz"] = records["doppler_hz"], records["cn0_cdbhz"] / 100
        # After days on a geostationary satellite, a 32-bit float is coarser than the tolerance.
        readings["most_lock_s"] = lock_s * (1 + 2.0**-22) + LOCK_TOLERANCE_S
    return readings


def read_compressed(body: bytes) -> Table:
    """The records are those of NovAtel's RANGECMP. Doppler and phase are signed, though the manual does not say so."""
    first, second, third = counted(body, RANGECMP_BYTES).view("<i8").reshape(-1, 3).T
    lock = third >> 16 & _LONGEST_LOCK
    readings = _named(first, third >> 8 & 0xFF, third >> 42 & 0x3F, lock / 32)
    readings["status"] |= ROLLS_INFERRED
    readings["doppler_hz"], readings["cn0_dbhz"] = (first << 4 >> 36) / 256, (third >> 37 & 31) + 20
    readings["code_m"] = code_m = ((second & 0xFFFFFFFF) << 4 | first >> 60 & 15) / 128
    signal, channel = readings["signal"], np.where(readings["channel"] == UNKNOWN_CHANNEL, 0, readings["channel"])
    code_cycles = code_m * (FREQUENCY_HZ[signal] + channel * FREQUENCY_STEP_HZ[signal]) / SPEED_OF_LIGHT_M_S
    phase_cycles = -(second >> 32) / 256
    readings["phase_cycles"] = (
        phase_cycles + np.rint((code_cycles - phase_cycles) / ROLL_OVER_CYCLES) * ROLL_OVER_CYCLES
    )
    readings["most_lock_s"] = np.where(lock == _LONGEST_LOCK, np.inf, lock / 32 + LOCK_TOLERANCE_S)
    return readings


def _named(status: Table, logged_prn: Table, logged_channel: Table, lock_s: NDArray[np.float64]) -> Table:
    """Readings that lack only their measurements."""
    # Early firmware logs QZSS as GPS satellites from 33 on.
    is_qzss = (status >> 16 & 7 == 0) & (logged_prn > GPS_SATELLITES)
    logged_prn = logged_prn + is_qzss * (PRN_OFFSET[QZSS] - GPS_SATELLITES)
    signal = _SIGNAL[np.where(is_qzss, _QZSS_CODE, status >> 16 & 7), status >> 21 & 31]
    signal[(signal == _GPS_L2W) & (status & L2C_FLAG != 0)] = _GPS_L2C
    system = SYSTEM[signal]
    prn, channel = logged_prn - PRN_OFFSET[system], logged_channel.astype(int) - CHANNEL_OFFSET
    readings = np.zeros(len(status), READING)
    readings["signal"] = np.where((prn >= 1) & (prn <= HIGHEST_PRN[system]), signal, UNKNOWN_SIGNAL)
    readings["prn"], readings["least_lock_s"] = prn, lock_s
    readings["channel"] = np.where(system == GLONASS, np.where(channel <= 13, channel, UNKNOWN_CHANNEL), 0)
    readings["status"] = status & (PHASE_LOCKED | CODE_LOCKED | PARITY_KNOWN * (lock_s >= _HALF_CYCLE_SETTLED_S))
    return readings


def warm_up() -> None:
    """Compile or load the kernels."""
    observations_from(np.zeros(0, READING), 0.0, new_locks())
