"""Finding frames in a stream of bytes, for every protocol.

Every header opens a candidate, and the intact candidate that ends first wins. So a false header never holds up the
frames behind it, and the result does not depend on how the bytes were split into chunks.
"""

import re
import struct
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import ClassVar

from drivers.checksums import xor8
from drivers.decoder import Decoder, StreamFacts
from drivers.records import Record

#: No header or trailer pattern may match more bytes than this.
MAX_PATTERN_BYTES = 32
#: Positions in a row that show that raw data is off: at the start, and once there has been some.
_POSITIONS_AT_START, _POSITIONS_LATER = 5, 600


@dataclass(frozen=True, eq=False)
class FrameFormat:
    """A kind of frame. It has either a `length` or, being text, a `trailer`.

    Patterns are regular expressions in which a dot is any byte. Each starts with a literal byte and has no capturing
    group and no bare `|`; no two may match at the same place, though formats may share a trailer.
    """

    header: bytes
    max_bytes: int
    is_intact: Callable[[bytes], bool]  #: is given the whole frame
    length: Callable[[bytes], int] | None = None  #: of the whole frame, from its header; 0 for a false one
    trailer: bytes | None = None


def _nmea_is_intact(line: bytes) -> bool:
    text, _, checksum = line[1:].rpartition(b"*")
    return text.isascii() and xor8(text) == int(checksum, 16)


NMEA = FrameFormat(rb"\$[A-Z][A-Z0-9]{3,9},", 1024, _nmea_is_intact, trailer=rb"\*[0-9A-Fa-f]{2}[ \t]{0,16}\r{0,2}\n")


class Scanner:
    """Splits a stream into intact frames, and counts the rest in `facts`. Holds no more than the largest frame."""

    def __init__(self, formats: Sequence[FrameFormat], facts: StreamFacts) -> None:
        self._facts = facts
        trailers = list(dict.fromkeys(kind.trailer for kind in formats if kind.trailer))
        patterns = [*(kind.header for kind in formats), *trailers]
        # An empty group at its end names each alternative and leaves `re` its fast search for first bytes.
        self._search = re.compile(b"|".join(pattern + b"()" for pattern in patterns), re.DOTALL).search
        self._tokens: list[FrameFormat | bytes] = [*formats, *trailers]
        self._buffer = b""
        # Positions count from the start of the stream.
        self._buffer_start = 0
        self._judged = 0  # all before this has been delivered or counted
        self._candidates: list[tuple[int, int, FrameFormat]] = []  # a heap of (end, start, format)
        self._open_lines: dict[FrameFormat, int] = {}
        self._headers: list[int] = []  # a heap; those that no intact frame covers are bad frames

    def feed(self, data: bytes) -> list[tuple[FrameFormat, bytes]]:
        """The frames that these bytes complete."""
        seen = len(self._buffer)
        buffer = self._buffer = self._buffer + data
        origin, candidates = self._buffer_start, self._candidates
        frames: list[tuple[FrameFormat, bytes]] = []
        resume = max(0, seen - MAX_PATTERN_BYTES)
        while match := self._search(buffer, resume):
            start, end = match.span()
            resume = start + 1
            if end > seen:
                if candidates and candidates[0][0] <= origin + start:
                    self._settle(origin + start, frames)
                self._take_token(match, origin + start)
        self._settle(origin + len(buffer), frames)
        self._discard(self._oldest_needed(origin + len(buffer)))
        return frames

    def flush(self) -> list[tuple[FrameFormat, bytes]]:
        """Ends the stream: a last line needs no line end, and a cut frame is a bad one."""
        end = self._buffer_start + len(self._buffer)
        frames = self.feed(b"\n") if self._open_lines else []
        self._skip_to(end)
        self._candidates.clear()
        self._open_lines.clear()
        self._judged = self._buffer_start = self._buffer_start + len(self._buffer)
        self._buffer = b""
        return frames

    def _take_token(self, match: re.Match[bytes], start: int) -> None:
        kind = self._tokens[(match.lastindex or 0) - 1]
        if isinstance(kind, bytes):
            end = self._buffer_start + match.end()
            for ended in [line for line in self._open_lines if line.trailer == kind]:
                if end - (line_start := self._open_lines.pop(ended)) <= ended.max_bytes:
                    heappush(self._candidates, (end, line_start, ended))
        elif kind.length is None:
            self._open_lines[kind] = start
            heappush(self._headers, start)
        elif len(header := match[0]) <= (length := kind.length(header)) <= kind.max_bytes:
            heappush(self._candidates, (start + length, start, kind))
            heappush(self._headers, start)

    def _settle(self, limit: int, frames: list[tuple[FrameFormat, bytes]]) -> None:
        """Judge the candidates that end by `limit`."""
        candidates, origin = self._candidates, self._buffer_start
        while candidates and candidates[0][0] <= limit:
            end, start, kind = heappop(candidates)
            frame = self._buffer[start - origin : end - origin]
            if kind.is_intact(frame):
                frames.append((kind, frame))
                if start > self._judged:
                    self._skip_to(start)
                self._judged = end
                candidates.clear()
                self._open_lines.clear()
                self._headers.clear()

    def _oldest_needed(self, end: int) -> int:
        oldest = end - MAX_PATTERN_BYTES
        if self._candidates:
            oldest = min(oldest, min(start for _, start, _ in self._candidates))
        for kind, start in list(self._open_lines.items()):
            if end - start < kind.max_bytes:
                oldest = min(oldest, start)
            else:
                del self._open_lines[kind]
        return oldest

    def _discard(self, position: int) -> None:
        self._skip_to(position)
        self._buffer = self._buffer[self._judged - self._buffer_start :]
        self._buffer_start = self._judged

    def _skip_to(self, position: int) -> None:
        if position > self._judged:
            self._facts.skipped_bytes += position - self._judged
            self._judged = position
            while self._headers and self._headers[0] < position:
                heappop(self._headers)
                self._facts.bad_frames += 1


class FramedDecoder(Decoder):
    """A protocol of checksummed frames. NMEA between them is counted, and is no error."""

    formats: ClassVar[tuple[FrameFormat, ...]]
    #: How to turn raw measurements on; ends the note on a receiver that sends only positions.
    raw_data_hint: ClassVar[str] = "set `configure = true`, or turn on its raw measurements with the maker's tool"

    def __init__(self, near_gps_s: float | None = None) -> None:
        super().__init__(near_gps_s)
        self._scanner = Scanner((*self.formats, NMEA), self.facts)
        self._positions_left = _POSITIONS_AT_START

    @abstractmethod
    def decode(self, frame: bytes) -> Sequence[Record]:
        """The records of one intact frame. Raises ValueError or struct.error when its content contradicts itself."""

    def finish(self) -> Sequence[Record]:
        """The records still held back when the stream ends."""
        return ()

    def feed(self, data: bytes) -> list[Record]:
        return self._read_all(self._scanner.feed(data))

    def flush(self) -> list[Record]:
        return [*self._read_all(self._scanner.flush()), *self.finish()]

    def read(self, kind: FrameFormat, frame: bytes) -> Sequence[Record]:
        """Count and decode a frame that a scanner has found."""
        self.facts.frames += 1
        if kind is NMEA:
            self.facts.messages["NMEA"] += 1
            if frame[3:6] in (b"GGA", b"RMC", b"GNS", b"GLL"):
                self.heard_position()
            return ()
        try:
            return self.decode(frame)
        except (ValueError, struct.error):
            self.facts.bad_frames += 1
            return ()

    def heard_position(self) -> None:
        self._positions_left -= 1
        if self._positions_left <= 0:
            note = f"the receiver sends positions but no raw measurements: {self.raw_data_hint}"
            self.facts.notes.setdefault("raw", note)

    def heard_measurements(self) -> None:
        self._positions_left = _POSITIONS_LATER
        self.facts.notes.pop("raw", None)

    def _read_all(self, frames: list[tuple[FrameFormat, bytes]]) -> list[Record]:
        records: list[Record] = []
        for kind, frame in frames:
            records += self.read(kind, frame)
        return records


class NmeaDecoder(FramedDecoder):
    """Counts the sentences of a receiver whose make is not known."""

    protocol = "nmea"
    formats = ()

    def decode(self, frame: bytes) -> Sequence[Record]:
        return ()


def printable(text: bytes) -> str | None:
    """A receiver's text up to its first character that is not printable; None when that leaves nothing."""
    return re.split(rb"[^ -~]", text, maxsplit=1)[0].decode().strip() or None
