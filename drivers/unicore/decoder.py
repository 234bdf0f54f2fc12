"""Unicore's logs, and which reader takes each."""

from collections.abc import Sequence

from drivers.framing import FramedDecoder
from drivers.gpstime import WEEK_S
from drivers.novatel.readings import new_locks, observations_from
from drivers.records import Epoch, Record
from drivers.unicore import logs
from drivers.unicore.ephemerides import LAYOUTS, read_ephemeris
from drivers.unicore.logs import Log
from drivers.unicore.observations import read_compressed, read_plain

#: The antenna input and the reader of each. OBSVBASE is another station's.
_OBSERVATIONS = {
    "OBSVM": (0, read_plain),
    "OBSVH": (1, read_plain),
    "OBSVMCMP": (0, read_compressed),
    "OBSVHCMP": (1, read_compressed),
}
_POSITIONS = ("BESTNAV", "PVTSLN", "AGRIC", "UNIHEADING")
_NO_TIME = "the receiver does not know the time yet, so its measurements are left out"
_BEIDOU_TIME = "the receiver tags its logs in BeiDou time, so its measurements are left out: set it to GPS time"


class UnicoreDecoder(FramedDecoder):
    """The epochs of a UM982's slave antenna have `antenna_input` 1."""

    protocol = "unicore"
    formats = (logs.BINARY, logs.ASCII)
    raw_data_hint = "set `configure = true`, or send it OBSVMCMPB 0.2 and GPSEPHB 60"

    def __init__(self, near_gps_s: float | None = None) -> None:
        super().__init__(near_gps_s)
        self._locks = (new_locks(), new_locks())
        self._last_gps_s: list[float | None] = [None, None]

    def decode(self, frame: bytes) -> Sequence[Record]:
        log = logs.from_binary(frame) if frame.startswith(logs.SYNC) else logs.from_ascii(frame)
        self.facts.messages[log.name] += 1
        if not 0 <= log.tow_s < WEEK_S:
            raise ValueError("not a time of week")
        if log.name in _OBSERVATIONS:
            return self._epoch(log)
        if log.name in LAYOUTS:
            near_gps_s = log.gps_s if log.week and log.is_gps_time else self._last_gps_s[0] or self.near_gps_s
            ephemeris = read_ephemeris(log.name, log.body, near_gps_s)
            return () if ephemeris is None else (ephemeris,)
        if log.name in _POSITIONS:
            self.heard_position()
        elif log.name == "VERSION":
            self.facts.model, self.facts.serial_number = logs.identity(log.body)
        return ()

    def _epoch(self, log: Log) -> Sequence[Epoch]:
        self.heard_measurements()
        if not (log.week and log.is_gps_time):
            self.facts.notes["time"] = _BEIDOU_TIME if log.week else _NO_TIME
            return ()
        self.facts.notes.pop("time", None)
        antenna_input, read = _OBSERVATIONS[log.name]
        readings = read(log.body)
        if log.gps_s == self._last_gps_s[antenna_input]:  # one epoch, logged in several forms
            return ()
        self._last_gps_s[antenna_input] = log.gps_s
        if 0 < log.leap_seconds < 100:
            self.facts.leap_seconds = log.leap_seconds
        observations = observations_from(readings, log.gps_s, self._locks[antenna_input])
        return (Epoch(log.week, log.tow_s, observations, antenna_input),)
