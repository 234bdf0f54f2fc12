"""RTCM 3 frames, and which reader takes each once the stream has a date."""

from collections import deque
from collections.abc import Sequence

from drivers.checksums import crc24q
from drivers.framing import FramedDecoder, FrameFormat, printable
from drivers.gpstime import WEEK_S
from drivers.records import Ephemeris, Epoch, GlonassEphemeris, Record
from drivers.rtcm import ephemerides, msm
from drivers.rtcm.dating import StreamDate
from drivers.rtcm.epochs import EpochGatherer
from drivers.signals import GLONASS

MAX_FRAME_BYTES = 1029
#: So many frames wait for a date: 4 MB at most, and some ten minutes at 1 Hz.
MOST_UNDATED_FRAMES = 4000

_RECEIVER_DESCRIPTOR = 1033
_OLD_OBSERVATIONS = frozenset((*range(1001, 1005), *range(1009, 1013)))


def _length(header: bytes) -> int:
    return 6 + 256 * header[1] + header[2]


class RtcmDecoder(FramedDecoder):
    protocol = "rtcm"
    formats = (FrameFormat(rb"\xd3[\x00-\x03].", MAX_FRAME_BYTES, lambda frame: crc24q(frame) == 0, _length),)
    raw_data_hint = "turn on MSM7 (1077, 1087, 1097, 1127) or MSM4; older and shorter messages are not read"

    def __init__(self, near_gps_s: float | None = None) -> None:
        super().__init__(near_gps_s)
        self._gatherer = EpochGatherer()
        self._measurements = msm.MeasurementReader()
        self._undated: deque[msm.Message | bytes] = deque(maxlen=MOST_UNDATED_FRAMES)
        self._date = StreamDate()
        # Ephemerides that came before the first epoch, when the date was only rough; None from then on.
        self._roughly_dated: deque[tuple[bytes, Ephemeris]] | None = deque(maxlen=MOST_UNDATED_FRAMES)

    def decode(self, frame: bytes) -> Sequence[Record]:
        body = frame[3:-3]
        if len(body) < 2:  # casters send empty frames to keep the line open
            return ()
        number = _number(body)
        self.facts.messages[f"RTCM {number}"] += 1
        self._date.take_hint(self.near_gps_s)
        if number // 10 in msm.SYSTEMS and number % 10 in msm.LEVELS:
            self.heard_measurements()
            message = msm.read_header(body)
            if message.system != GLONASS and message.time < 1000 * WEEK_S:
                self._date.take_time_of_week(message.time / 1000)
            return self._take(message)
        if number in ephemerides.NUMBERS:
            return self._take(body)
        if number == _RECEIVER_DESCRIPTOR:
            self.facts.model, self.facts.serial_number = _receiver(body)
        elif number // 10 in msm.SYSTEMS or number in _OLD_OBSERVATIONS:
            self.heard_position()
        return ()

    def finish(self) -> Sequence[Record]:
        self._date.take_hint(self.near_gps_s)
        self._date.guess()
        return [*self._release(), *self._epochs(self._gatherer.finish())]

    def _take(self, item: msm.Message | bytes) -> Sequence[Record]:
        if self._date.gps_s is not None:
            return [*self._release(), *self._read(item, self._date.gps_s)]
        if isinstance(item, bytes) and (ephemeris := self._read_ephemeris(item)) and self._date.gps_s is not None:
            return [ephemeris, *self._release()]
        self._undated.append(item)
        self.facts.notes["time"] = (
            "RTCM measurements carry no date: turn on ephemerides (1019, 1020, 1042, 1046), or give a navigation file"
        )
        return ()

    def _release(self) -> list[Record]:
        records: list[Record] = []
        while self._undated and self._date.gps_s is not None:
            self.facts.notes.pop("time", None)
            try:
                records += self._read(self._undated.popleft(), self._date.gps_s)
            except ValueError:
                self.facts.bad_frames += 1
        return records

    def _read(self, item: msm.Message | bytes, date_gps_s: float) -> Sequence[Record]:
        if isinstance(item, bytes):
            ephemeris = self._read_ephemeris(item)
            return [ephemeris] if ephemeris else []
        return self._epochs(self._gatherer.add(item, date_gps_s))

    def _read_ephemeris(self, body: bytes) -> Ephemeris | None:
        date_gps_s = self._date.gps_s
        ephemeris = ephemerides.read_ephemeris(_number(body), body, date_gps_s, self._gatherer.leap_seconds)
        if isinstance(ephemeris, GlonassEphemeris):
            self._measurements.learn_channel(ephemeris.satellite, ephemeris.channel)
        if ephemeris and (date_gps_s is None or not isinstance(ephemeris, GlonassEphemeris)):
            self._date.take_toe(ephemeris.toe_gps_s, states_its_day=isinstance(ephemeris, GlonassEphemeris))
        if ephemeris and self._roughly_dated is not None:
            self._roughly_dated.append((body, ephemeris))
        return ephemeris

    def _redated(self) -> list[Record]:
        early, self._roughly_dated = self._roughly_dated or (), None
        again = ((ephemerides.read_ephemeris(_number(body), body, self._date.gps_s, None), was) for body, was in early)
        return [now for now, was in again if now and abs(now.toe_gps_s - was.toe_gps_s) == WEEK_S]

    def _epochs(self, ended: list[tuple[int, list[msm.Message]]]) -> list[Record]:
        epochs: list[Record] = []
        for gps_ms, messages in ended:
            week, tow_ms = divmod(gps_ms, 1000 * WEEK_S)
            self._date.gps_s = gps_ms / 1000
            epochs += self._redated()
            epochs.append(Epoch(week, tow_ms / 1000, self._measurements.read(messages, gps_ms / 1000)))
            if self._gatherer.leap_seconds is not None:
                self.facts.leap_seconds = self._gatherer.leap_seconds
        return epochs


def _number(body: bytes) -> int:
    return body[0] << 4 | body[1] >> 4


def _receiver(body: bytes) -> tuple[str | None, str | None]:
    """Model and serial number, from five counted strings; a set-up byte follows the first."""
    texts, start = [], 3
    for index in range(5):
        if start >= len(body) or (end := start + 1 + body[start]) > len(body):
            raise ValueError("a count disagrees with the length")
        texts.append(printable(body[start + 1 : end]))
        start = end + (index == 0)
    return texts[2], texts[4]
