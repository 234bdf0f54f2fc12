"""UBX frames, and which reader takes each."""

import re
from collections.abc import Sequence

from drivers.checksums import fletcher8
from drivers.framing import FramedDecoder, FrameFormat
from drivers.navbits import Collector
from drivers.records import Epoch, Record
from drivers.ubx.measurements import MeasurementReader
from drivers.ubx.subframes import read_sfrb, read_sfrbx

#: RXM-RAWX with all its 255 measurements takes 8184.
MAX_FRAME_BYTES = 8200

_NAMES = {
    b"\x01\x02": "NAV-POSLLH",
    b"\x01\x06": "NAV-SOL",
    b"\x01\x07": "NAV-PVT",
    b"\x02\x10": "RXM-RAW",
    b"\x02\x11": "RXM-SFRB",
    b"\x02\x13": "RXM-SFRBX",
    b"\x02\x15": "RXM-RAWX",
    b"\x0a\x04": "MON-VER",
    b"\x10\x02": "ESF-MEAS",
    b"\x10\x03": "ESF-RAW",
    b"\x27\x03": "SEC-UNIQID",
}
_MODEL = re.compile(rb"MOD=([ -~]+)")


def _length(header: bytes) -> int:
    return 8 + header[4] + 256 * header[5]


def _is_intact(frame: bytes) -> bool:
    return fletcher8(frame[2:-2]) == frame[-2] + 256 * frame[-1]


class UbxDecoder(FramedDecoder):
    protocol = "ubx"
    # There is no class 0; with it, the two sync bytes before any six zeros would be an intact frame.
    formats = (FrameFormat(rb"\xb5\x62[^\0]...", MAX_FRAME_BYTES, _is_intact, _length),)
    raw_data_hint = "set `configure = true`, or turn on UBX-RXM-RAWX and UBX-RXM-SFRBX; not every u-blox model has them"

    def __init__(self, near_gps_s: float | None = None) -> None:
        super().__init__(near_gps_s)
        self._measurements = MeasurementReader()
        self._navigation = Collector()

    def decode(self, frame: bytes) -> Sequence[Record]:
        name, payload = _NAMES.get(frame[2:4], "other UBX"), frame[6:-2]
        self.facts.messages[name] += 1
        match name:
            case "RXM-SFRBX":
                return read_sfrbx(payload, self._navigation, self.near_gps_s)
            case "RXM-RAWX":
                return self._deliver(self._measurements.read_rawx(payload))
            case "RXM-SFRB":
                return read_sfrb(payload, self._navigation, self.near_gps_s)
            case "RXM-RAW":
                return self._deliver(self._measurements.read_raw(payload))
            case "NAV-PVT" | "NAV-SOL" | "NAV-POSLLH":
                self.heard_position()
            case "MON-VER" if model := _MODEL.search(payload):
                self.facts.model = model[1].decode()
            case "SEC-UNIQID" if len(payload) in (9, 10):
                self.facts.serial_number = payload[4:].hex().upper()
        return ()

    def _deliver(self, epoch: Epoch | None) -> Sequence[Record]:
        self.heard_measurements()
        if epoch is None:
            self.facts.notes["time"] = "the receiver does not know the week yet: it needs a view of the sky"
            return ()
        self.facts.notes.pop("time", None)
        self.facts.leap_seconds = self._navigation.leap_seconds = self._measurements.leap_seconds
        return [*self._navigation.set_time(epoch.gps_s), epoch]
