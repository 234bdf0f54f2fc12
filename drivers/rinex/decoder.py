"""The streaming decoder: splits lines, follows headers, and hands each file's body to its reader."""

import re
from collections.abc import Callable

import numpy as np

from drivers.decoder import Decoder
from drivers.records import Ephemeris, Epoch, Record
from drivers.rinex.header import COLUMN_LABELS, END_LABEL, VERSION_LABEL, Header, split_label
from drivers.rinex.navigation import SYSTEM_OF_KIND, NavigationReader
from drivers.rinex.observations import ObservationReader
from drivers.rinex.scan import LABEL_COLUMN, MAX_LINE_BYTES

_TRAILING = bytes(range(33))
_ANY_LABEL = re.compile(r".{59,}[A-Z]{3}")


class RinexDecoder(Decoder):
    """Observation and navigation files, one after another in any order. `drivers.files` unpacks them first."""

    protocol = "rinex"

    def __init__(self, near_gps_s: float | None = None) -> None:
        super().__init__(near_gps_s)
        self._unfinished = b""
        self._header: Header | None = None
        self._in_header = False
        self._observations: ObservationReader | None = None
        self._navigation: NavigationReader | None = None
        self._records: list[Record] = []

    def feed(self, data: bytes) -> list[Record]:
        data = self._unfinished + data
        end = data.rfind(b"\n") + 1
        # One byte over the limit is enough to refuse the line when it ends.
        self._unfinished = data[end : end + MAX_LINE_BYTES + 1]
        self.facts.skipped_bytes += len(data) - end - len(self._unfinished)
        array, start = np.frombuffer(data, np.uint8, end), 0
        while start < end:
            if self._observations:
                epochs, start, line_end = self._observations.read(array, start)
                self._add_epochs(self._observations, epochs)
            else:
                line_end = data.index(b"\n", start) + 1
            if line_end > start:
                self._read_line(data[start:line_end])
            start = line_end
        records, self._records = self._records, []
        return records

    def flush(self) -> list[Record]:
        self._records = self.feed(b"\n") if self._unfinished else []
        self._finish_file()
        records, self._records = self._records, []
        return records

    def _read_line(self, raw: bytes) -> None:
        if len(raw) > MAX_LINE_BYTES + 1:
            return self._count_bad(len(raw))
        line = raw.rstrip(_TRAILING).upper().decode(errors="replace").replace("\xa0", " ")
        if not line:
            return None
        if self._navigation and not self._in_header and (line[-1].isdigit() or len(line) < LABEL_COLUMN):
            return self._add_ephemeris(self._navigation.read, line)
        label, text = split_label(line)
        if label == VERSION_LABEL:
            self._start_file(text)
        elif self._header is None:
            self.facts.skipped_bytes += len(raw)
        elif label:
            self._read_header_line(self._header, label, text)
        elif self._navigation and (not self._in_header or re.fullmatch(r"[A-Z]?[-+.\d DE]{78,}", line)):
            self._in_header = False
            self._add_ephemeris(self._navigation.read, line)
        elif not self._in_header and not _ANY_LABEL.match(line):
            self._count_bad(len(raw))
        return None

    def _start_file(self, text: str) -> None:
        self._finish_file()
        self._header = self._observations = self._navigation = None
        self.facts.notes.pop("header", None)
        try:
            header = Header(text)
        except ValueError as error:
            self.facts.notes["header"] = str(error)
            return self._count_bad(len(text))
        self._header, self._in_header = header, True
        if header.kind == "O":
            self._observations = ObservationReader(header)
            self._note_problem(self._observations)
        elif header.kind in SYSTEM_OF_KIND:
            self._navigation = NavigationReader(header)
        else:
            self.facts.notes["header"] = "this RINEX file holds neither observations nor navigation data"
            self._header = None
        return None

    def _finish_file(self) -> None:
        if self._observations:
            self._add_epochs(self._observations, self._observations.finish())
        if self._navigation:
            self._add_ephemeris(self._navigation.finish)

    def _read_header_line(self, header: Header, label: str, text: str) -> None:
        self._in_header &= label != END_LABEL
        try:
            header.read(label, text)
        except ValueError:
            self._count_bad(len(text))
        if self._observations:
            self.facts.model, self.facts.serial_number = header.model, header.serial_number
            if label in COLUMN_LABELS:
                self._observations.follow_header()
                self._note_problem(self._observations)
        self.facts.leap_seconds = header.leap_seconds

    def _note_problem(self, reader: ObservationReader) -> None:
        self.facts.notes.pop("header", None)
        if reader.problem:
            self.facts.notes["header"] = reader.problem

    def _add_epochs(self, reader: ObservationReader, epochs: list[Epoch]) -> None:
        bad_lines, bad_bytes = reader.take_losses()
        self.facts.bad_frames += bad_lines
        self.facts.skipped_bytes += bad_bytes
        if bad_lines and "observations" not in self.facts.messages:
            self.facts.notes["epochs"] = "no RINEX epoch can be read: the fields of its lines are out of their columns"
        if epochs:
            self.facts.notes.pop("epochs", None)
            self._in_header = False
            self._records += epochs
            self.facts.frames += len(epochs)
            self.facts.messages["observations"] += len(epochs)

    def _add_ephemeris(self, read: Callable[..., Ephemeris | None], *line: str) -> None:
        try:
            ephemeris = read(*line)
        except ValueError:
            return self._count_bad(0)
        if ephemeris:
            self._records.append(ephemeris)
            self.facts.frames += 1
            self.facts.messages["navigation"] += 1
        return None

    def _count_bad(self, size: int) -> None:
        self.facts.bad_frames += 1
        self.facts.skipped_bytes += size


def warm_up() -> None:
    """Compile or load the kernels, by reading a file that ends inside its first epoch."""
    decoder = RinexDecoder()
    decoder.feed(f"{'3.04 OBSERVATION':60}{VERSION_LABEL}\n> 2020 01 01 00 00  0.0000000  0  1\n".encode())
    decoder.flush()
