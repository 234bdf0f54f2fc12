"""Choosing a stream's decoder, by name or from its bytes."""

import importlib
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from drivers.decoder import Decoder
from drivers.errors import InputError
from drivers.records import SLIP, Epoch, Record

if TYPE_CHECKING:
    from drivers.framing import FramedDecoder, FrameFormat, Scanner

PROTOCOLS = ("auto", "ubx", "novatel", "oncore", "rtcm", "sbf", "rinex")

_FRAMED = ("ubx", "novatel", "oncore", "rtcm", "sbf")
_RINEX_LABEL = re.compile(rb"RINEX VERS", re.IGNORECASE)
#: Enough to hold the line that the label stands in.
_RINEX_LINE_BYTES = 128
#: RTCM takes over from a maker's protocol that has missed three epochs, and at least this long.
_LEAST_PATIENCE_S = 3.0
_SAME_EPOCH_S = 0.02


def open_decoder(protocol: str = "auto", near_gps_s: float | None = None) -> "DetectingDecoder":
    """The decoder for one of `PROTOCOLS`. Its `detected` names what it has heard."""
    if protocol not in PROTOCOLS:
        raise InputError(f"protocol: {protocol!r} is not one of {', '.join(PROTOCOLS)}")
    return DetectingDecoder(protocol, near_gps_s)


def warm_up(protocols: Sequence[str] = PROTOCOLS) -> None:
    """Compile or load the kernels of these protocols, so that no stream waits for them."""
    for name in ("checksums", *(PROTOCOLS[1:] if "auto" in protocols else protocols)):
        module = importlib.import_module(f"drivers.{name}")
        if hasattr(module, "warm_up"):
            module.warm_up()


def _decoder_class(protocol: str) -> Any:
    return getattr(importlib.import_module(f"drivers.{protocol}"), f"{protocol.capitalize()}Decoder")


class DetectingDecoder(Decoder):
    """Listens for all protocols all the time, so it loses no byte and follows a change of receiver.

    Ephemerides pass from any protocol, epochs from one at a time. Beside a maker's own measurements, RTCM is a
    coarser copy or another station's corrections, and is left out.
    """

    protocol = "auto"

    def __init__(self, only: str = "auto", near_gps_s: float | None = None) -> None:
        super().__init__(near_gps_s)
        #: The protocol that the bytes have shown; "nmea" while only NMEA is heard.
        self.detected: str | None = None
        self._protocols = _FRAMED if only == "auto" else (only,)
        self._head = b"" if only == "auto" else None  # the latest bytes, while the stream may yet prove to be RINEX
        self._rinex: Decoder | None = None
        self._scanner: Scanner | None = None
        self._decoders: dict[FrameFormat, FramedDecoder] = {}
        self._dates_gps_s: dict[str, float] = {}
        self._source: str | None = None  # the protocol whose epochs pass
        self._latest_gps_s = self._interval_s = 0.0
        self._rival_gps_s: float | None = None  # RTCM's first epoch since then
        self._just_switched = False
        if only == "rinex":
            self._open_rinex()

    def feed(self, data: bytes) -> list[Record]:
        if self._rinex:
            return self._rinex.feed(data)
        if self._head is None:
            return self._scan(data)
        text = self._head + data
        label = _RINEX_LABEL.search(text)
        if label is None:
            self._head = text[-2 * _RINEX_LINE_BYTES :]
            return self._scan(data)
        line_start = max(label.start() - _RINEX_LINE_BYTES, text.rfind(b"\n", 0, label.start()) + 1)
        before = text[len(self._head) : line_start]
        records = self._scan(before) if before.strip() else []
        if self._head is None:
            return records + self._scan(data[len(before) :])
        return self._open_rinex().feed(text[line_start:])

    def flush(self) -> list[Record]:
        if self._rinex:
            return self._rinex.flush()
        records = self._read(self._scanner.flush()) if self._scanner else []
        for decoder in dict.fromkeys(self._decoders.values()):
            records += self._select(decoder.protocol, decoder.finish())
        return records

    def _open_rinex(self) -> Decoder:
        decoder = self._rinex = _decoder_class("rinex")(self.near_gps_s)
        decoder.facts, self.detected = self.facts, "rinex"
        self.facts.skipped_bytes = self.facts.bad_frames = 0
        self.facts.notes.clear()
        return decoder

    def _scan(self, data: bytes) -> list[Record]:
        self._scanner = self._scanner or self._open_scanner()
        return self._read(self._scanner.feed(data))

    def _open_scanner(self) -> "Scanner":
        from drivers.framing import NMEA, NmeaDecoder, Scanner

        nmea = self._decoders[NMEA] = NmeaDecoder()
        nmea.facts = self.facts
        for name in self._protocols:
            decoder = _decoder_class(name)()
            decoder.report_with(nmea)
            self._decoders |= dict.fromkeys(decoder.formats, decoder)
        return Scanner(list(self._decoders), self.facts)

    def _read(self, frames: "list[tuple[FrameFormat, bytes]]") -> list[Record]:
        records: list[Record] = []
        for kind, frame in frames:
            decoder = self._decoders[kind]
            protocol = decoder.protocol
            if protocol != "nmea":
                self._head = None
            if self._source is None and (protocol != "nmea" or self.detected is None):
                self.detected = protocol
            decoder.near_gps_s = self.near_gps_s or self._date_besides(protocol)
            if found := decoder.read(kind, frame):
                records += self._select(protocol, found)
        return records

    def _date_besides(self, protocol: str) -> float | None:
        for other, gps_s in self._dates_gps_s.items():
            if other != protocol:
                return gps_s
        return None

    def _select(self, protocol: str, records: Sequence[Record]) -> list[Record]:
        selected: list[Record] = []
        for record in records:
            self._dates_gps_s[protocol] = record.gps_s if isinstance(record, Epoch) else record.toe_gps_s
            if not isinstance(record, Epoch) or self._admit(protocol, record):
                selected.append(record)
        return selected

    def _admit(self, protocol: str, epoch: Epoch) -> bool:
        gps_s = epoch.gps_s
        if protocol != self._source:
            if protocol == "rtcm" and self._source and not self._has_outlasted_source(gps_s):
                return False
            self._just_switched = self._source is not None
            self._source = self.detected = protocol
        self._rival_gps_s = None
        if self._just_switched:
            if abs(gps_s - self._latest_gps_s) < _SAME_EPOCH_S:
                return False
            epoch.observations["flags"] |= SLIP
            self._just_switched = False
        if gps_s != self._latest_gps_s:
            self._interval_s = min(abs(gps_s - self._latest_gps_s), 30.0) if self._latest_gps_s else 0.0
            self._latest_gps_s = gps_s
        return True

    def _has_outlasted_source(self, gps_s: float) -> bool:
        if self._rival_gps_s is None:
            self._rival_gps_s = gps_s
        return abs(gps_s - self._rival_gps_s) >= max(_LEAST_PATIENCE_S, 3 * self._interval_s)
