"""One decoder for all generations of NovAtel receivers."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from drivers.framing import FramedDecoder
from drivers.gpstime import WEEK_S
from drivers.navbits import full_week
from drivers.novatel import logs, oem3
from drivers.novatel.ephemerides import SYSTEM_OF_LOG, EphemerisReader
from drivers.novatel.layouts import LAYOUTS, SYNC
from drivers.novatel.logs import Log
from drivers.novatel.rangecmp4 import new_references, read_rangecmp4, read_rangecmp5
from drivers.novatel.ranges import COUNT, read_range, read_rangecmp, read_rangecmp2
from drivers.novatel.readings import Table, new_locks, observations_from
from drivers.records import Epoch, Record

_STANDALONE_RANGES = {
    "RANGE": read_range,
    "RANGECMP": read_rangecmp,
    "RANGECMP2": read_rangecmp2,
    "RANGECMP5": read_rangecmp5,
}
_RANGES = (*_STANDALONE_RANGES, "RANGECMP4")
_ABBREVIATED = "abbreviated ASCII"
#: Range logs that we cannot read, each with one to ask for instead.
_UNREAD_RANGES = {"RANGECMP3": "RANGECMPB", "RGEC": "RGEB", _ABBREVIATED: "RANGECMPB"}
_POSITIONS = ("BESTPOS", "BESTXYZ", "PSRPOS", "POSB")


@dataclass(slots=True)
class _Antenna:
    locks: Table = field(default_factory=new_locks)
    references: Table = field(default_factory=new_references)
    gps_s: float | None = None  #: of the last epoch


class NovatelDecoder(FramedDecoder):
    """GPSCard to OEM7. The second antenna's epochs have `antenna_input` 1."""

    protocol = "novatel"
    formats = (logs.BINARY, logs.ASCII, logs.ABBREVIATED, oem3.FRAME)
    raw_data_hint = "set `configure = true`, or send it LOG RANGECMPB ONTIME 1 and LOG RAWEPHEMB ONCHANGED"

    def __init__(self, near_gps_s: float | None = None) -> None:
        super().__init__(near_gps_s)
        self._antennas = (_Antenna(), _Antenna())
        self._ephemerides = EphemerisReader()

    def decode(self, frame: bytes) -> Sequence[Record]:
        log = self._log(frame)
        if not 0 <= log.tow_s < WEEK_S:
            raise ValueError("not a time of week")
        if log.name in _RANGES:
            try:
                return self._epoch(log)
            except ValueError:
                self._note_unread(log.name, "RANGEB" if log.name == "RANGECMP" else "RANGECMPB")
                raise
        if log.name in SYSTEM_OF_LOG:
            near_gps_s = log.gps_s if log.week else self._antennas[0].gps_s or self.near_gps_s
            ephemeris = self._ephemerides.read(log.name, log.body, near_gps_s)
            return () if ephemeris is None else (ephemeris,)
        self._learn(log)
        return ()

    def _log(self, frame: bytes) -> Log:
        if frame.startswith(b"<"):
            return Log(_ABBREVIATED)
        if frame.startswith((SYNC, b"#")):
            log = logs.from_binary(frame) if frame.startswith(SYNC) else logs.from_ascii(frame)
            self.facts.messages[log.name + "_1" * log.antenna_input] += 1
            return log
        self.facts.messages[oem3.name(frame)] += 1
        log = oem3.as_log(frame)
        # Week 0 is the mark of a receiver without time, though one week in 1024 truly has that number.
        week = full_week(log.week % 1024, self.near_gps_s)
        is_dated = log.week or (self.near_gps_s is not None and abs(week * WEEK_S + log.tow_s - self.near_gps_s) < 3600)
        return log._replace(week=week if is_dated else 0)

    def _epoch(self, log: Log) -> Sequence[Epoch]:
        self.heard_measurements()
        if not log.week:
            self.facts.notes["time"] = "the receiver does not know the time yet, so its measurements are left out"
            return ()
        self.facts.notes.pop("time", None)
        antenna, gps_s = self._antennas[log.antenna_input], log.gps_s
        if log.name in _STANDALONE_RANGES:
            readings = _STANDALONE_RANGES[log.name](log.body)
        else:
            readings = read_rangecmp4(log.body, gps_s, antenna.references)
        # A receiver may be told to log one epoch in several forms.
        if readings is None or gps_s == antenna.gps_s:
            return ()
        antenna.gps_s = gps_s
        return (Epoch(log.week, log.tow_s, observations_from(readings, gps_s, antenna.locks), log.antenna_input),)

    def _note_unread(self, name: str, other: str) -> None:
        """Also for a log whose layout is not the one that we know, as long as no other gives epochs."""
        if self._antennas[0].gps_s is None:
            self.facts.notes["raw"] = f"{name} cannot be read: log {other} instead"

    def _learn(self, log: Log) -> None:
        if log.name in _POSITIONS:
            self.heard_position()
        elif log.name in _UNREAD_RANGES:
            self._note_unread(log.name, _UNREAD_RANGES[log.name])
        elif log.name == "VERSION":
            model, serial_number, hardware = map(_text, logs.VERSION.unpack_from(log.body)[2:])
            self.facts.model, self.facts.serial_number = hardware.split("-")[0] or model or None, serial_number or None
        elif log.name == "IONUTC":
            fields = LAYOUTS["IONUTC"].unpack(log.body)
            # While the two differ, a leap second is either still to come or just past.
            if 0 < fields["leap_seconds"] == fields["next_leap_seconds"] < 100:
                self.facts.leap_seconds = fields["leap_seconds"]


def _text(field: bytes) -> str:
    return "".join(chr(byte) for byte in field.partition(b"\0")[0] if 32 <= byte < 127).strip()


def warm_up() -> None:
    """Compile or load the kernels."""
    no_ranges, no_systems = COUNT.pack(0), COUNT.pack(2) + bytes(2)
    for read in (read_range, read_rangecmp, read_rangecmp2):
        observations_from(read(no_ranges), 0.0, new_locks())
    read_rangecmp4(no_systems, 0.0, new_references())
