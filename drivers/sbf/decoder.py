"""SBF blocks, and which reader takes each."""

import struct
from collections.abc import Sequence

from drivers.checksums import crc16_ccitt
from drivers.framing import FramedDecoder, FrameFormat, printable
from drivers.gpstime import WEEK_S
from drivers.navbits import Collector
from drivers.records import Record
from drivers.sbf import navigation
from drivers.sbf.measurements import MeasurementReader

#: A MeasEpoch of 100 satellites, each with six signals on two antennas, takes 15 kB.
MAX_FRAME_BYTES = 16_384

_NAMES = {
    **{4027: "MeasEpoch", 4109: "Meas3Ranges", 4006: "PVTCartesian", 4007: "PVTGeodetic"},
    **{5891: "GPSNav", 4095: "QZSNav", 4002: "GALNav", 4081: "BDSNav", 4004: "GLONav"},
    **{4017: "GPSRawCA", 4066: "QZSRawL1CA", 4023: "GALRawINAV", 4022: "GALRawFNAV", 4047: "BDSRaw", 4026: "GLORawCA"},
    **{5902: "ReceiverSetup", 5914: "ReceiverTime"},
}
_FIRST_NUMBER = 4000
_NUMBER_AND_LENGTH = struct.Struct("<4xHH")
_STAMP = struct.Struct("<4xH2xIHx")
_SETUP_FIELDS = slice(156, 176), slice(176, 196), slice(328, 368)
_LEAP_SECONDS = struct.Struct("<20xb")
_UNKNOWN_WEEK, _UNKNOWN_LEAP_SECONDS = 0xFFFF, -128
_SCRAMBLED = 0x80


def _length(header: bytes) -> int:
    number, length = _NUMBER_AND_LENGTH.unpack(header)
    return 0 if length % 4 or number & 0x1FFF < _FIRST_NUMBER else length


def _is_intact(block: bytes) -> bool:
    return crc16_ccitt(block[4:]) == block[2] + 256 * block[3]


class SbfDecoder(FramedDecoder):
    protocol = "sbf"
    formats = (FrameFormat(rb"\$@......", MAX_FRAME_BYTES, _is_intact, _length),)
    raw_data_hint = "set `configure = true`, or add MeasEpoch to the SBF output; Meas3 is not read"

    def __init__(self, near_gps_s: float | None = None) -> None:
        super().__init__(near_gps_s)
        self._measurements = MeasurementReader()
        self._navigation = Collector()

    def decode(self, frame: bytes) -> Sequence[Record]:
        number, tow_ms, week = _STAMP.unpack_from(frame)
        name = _NAMES.get(number & 0x1FFF, "other SBF")
        self.facts.messages[name] += 1
        is_dated = 0 < week < _UNKNOWN_WEEK and tow_ms < 1000 * WEEK_S
        gps_s = week * WEEK_S + tow_ms / 1000 if is_dated else None
        if name == "MeasEpoch":
            return self._read_measurements(frame, week, tow_ms / 1000 if is_dated else None)
        if name in navigation.DECODED_BLOCKS:
            return navigation.read_decoded(name, frame, gps_s or self.near_gps_s)
        if name in navigation.RAW_BLOCKS:
            waited = self._navigation.set_time(gps_s) if gps_s else []
            return waited + navigation.read_raw(name, frame, self._navigation, self.near_gps_s)
        if name == "ReceiverSetup":
            serial_number, board, product = (printable(frame[field]) for field in _SETUP_FIELDS)
            self.facts.serial_number, self.facts.model = serial_number, product or board
        elif name == "ReceiverTime":
            if (leap_s := _LEAP_SECONDS.unpack_from(frame)[0]) != _UNKNOWN_LEAP_SECONDS:
                self.facts.leap_seconds = self._navigation.leap_seconds = leap_s
        elif name != "other SBF":
            self.heard_position()
        return ()

    def _read_measurements(self, block: bytes, week: int, tow_s: float | None) -> Sequence[Record]:
        self.heard_measurements()
        notes = self.facts.notes
        if tow_s is None:
            notes["time"] = "the receiver does not know the week yet: it needs a view of the sky"
            return ()
        notes.pop("time", None)
        if any(flags & _SCRAMBLED for flags in block[17:18]):
            notes["raw"] = "the receiver scrambles its measurements: it needs Septentrio's permission for raw data"
            return ()
        return self._measurements.read(block, week, tow_s)
