"""A Unicore UM980's or UM982's binary output: OBSVM or OBSVH, plain or compressed, and each system's ephemerides."""

import numpy as np

from attitude_daemon.simulate.novatel import (
    RangeRecorder,
    compressed,
    galileo_fields,
    glonass_fields,
    kepler_fields,
    status_table,
)
from drivers.gpstime import BEIDOU_LAG_S, WEEK_S, leap_seconds
from drivers.novatel.ranges import COUNT
from drivers.novatel.signals import PRN_OFFSET
from drivers.records import Ephemeris, Epoch, GlonassEphemeris
from drivers.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS, SATELLITES_PER_SYSTEM
from drivers.unicore.ephemerides import LAYOUTS
from drivers.unicore.logs import frame
from drivers.unicore.observations import L2C_FLAG, RECORD, STATUS_NAMES

#: The tracking code that is sent on each band. G2W is flagged as L2C.
_SIGNALS = "G1C G2W G5Q R1C R2C E1C E5Q E7Q C2I C7I C6I J1C J2L J5Q".split()  # noqa: SIM905
_STATUS = status_table(STATUS_NAMES, _SIGNALS)
_STATUS[1:SATELLITES_PER_SYSTEM, 2] |= L2C_FLAG
_EPHEMERIS_LOGS = {GPS: "GPSEPH", GLONASS: "GLOEPH", GALILEO: "GALEPH", BEIDOU: "BDSEPH", QZSS: "QZSSEPH"}


class UnicoreEncoder:
    """One antenna of a receiver. It is given its epochs in order, and counts lock times from their slip flags."""

    #: System letter and RINEX band of what it can send.
    signals = tuple(name[:2] for name in _SIGNALS)

    def __init__(self, is_compressed: bool = True, antenna_input: int = 0) -> None:
        self._log = ("OBSVH" if antenna_input else "OBSVM") + "CMP" * is_compressed
        self._recorder = RangeRecorder(_STATUS)

    def epoch(self, epoch: Epoch) -> bytes:
        ranges = self._recorder.records(epoch)
        if self._log.endswith("CMP"):
            body = compressed(ranges)
        else:
            records = np.zeros(len(ranges), RECORD)
            for field in ("channel", "prn", "code_m", "adr_cycles", "doppler_hz", "lock_s", "status"):
                records[field] = ranges[field]
            records["cn0_cdbhz"], records["code_sd_cm"], records["adr_sd"] = np.rint(100 * ranges["cn0_dbhz"]), 5, 20
            body = records.tobytes()
        return frame(self._log, COUNT.pack(len(ranges)) + body, epoch.gps_s, leap_seconds(epoch.gps_s))

    def ephemeris(self, ephemeris: Ephemeris) -> bytes:
        system, prn = divmod(ephemeris.satellite, SATELLITES_PER_SYSTEM)
        if system not in _EPHEMERIS_LOGS:
            return b""
        sent_gps_s = self._recorder.gps_s or ephemeris.toe_gps_s
        if isinstance(ephemeris, GlonassEphemeris):
            fields = glonass_fields(ephemeris, sent_gps_s) | {"health": int(bool(ephemeris.health))}
        elif system == GALILEO:
            fields = kepler_fields(ephemeris) | galileo_fields(ephemeris)
        else:
            fields = kepler_fields(ephemeris, BEIDOU_LAG_S * (system == BEIDOU))
            fields["sent_week"], fields["sent_s"] = divmod(int(sent_gps_s), WEEK_S)
            fields |= {"axis_m": ephemeris.sqrt_a**2, "variance_m2": ephemeris.accuracy_m**2}
            fields["last_issue"] = ephemeris.issue
        name = _EPHEMERIS_LOGS[system]
        body = LAYOUTS[name].pack(fields | {"prn": prn + int(PRN_OFFSET[system]) * (system == GLONASS)})
        return frame(name, body, sent_gps_s, leap_seconds(sent_gps_s))
