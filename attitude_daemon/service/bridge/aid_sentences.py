"""What a gyrocompass or motion sensor says in NMEA 0183."""

import re
from collections.abc import Collection, Iterator
from functools import reduce
from operator import xor
from typing import NamedTuple

#: Sensors overstep the standard's 82 bytes, most of all with XDR.
LONGEST_SENTENCE_BYTES = 256
#: Some small devices drop a checksum's leading zero. Only a line's end shows that a sentence without one is whole.
_SENTENCE = re.compile(
    rb"\$[A-Z][^$*\x00-\x1f\x7f-\xff]{4,%d}(?:\*[0-9A-Fa-f]{2}|(?:\*[0-9A-Fa-f]?)?(?=[\r\n]))"
    % (LONGEST_SENTENCE_BYTES - 5)
)
_NUMBER = re.compile(r"[-+]? *(\d+\.?\d*|\.\d+)(E[-+]?\d+)?")
_RANGES = {"heading_deg": (0, 360), "pitch_deg": (-90, 90), "roll_deg": (-180, 180), "rate_of_turn_deg_s": (-200, 200)}
#: A sensor that states more is still aligning. The solver takes a heading that it has not checked as good to this.
_LOOSEST_SD_DEG = 10.0
#: Heel and trim come first, so that roll and pitch replace them: where a sensor sends both, those are the damped ones.
_TILT_NAMES = (
    ("roll_deg", re.compile(r"(?<![A-Z])HEEL")),
    ("pitch_deg", re.compile(r"(?<![A-Z])TRIM(?! ?_?[PS]$)")),
    ("roll_deg", re.compile(r"ROLL")),
    ("pitch_deg", re.compile(r"PI?TCH")),
)
#: Words in the names of angles that are not the hull's tilt, such as PROP_PITCH, TRIM_TAB and ROLL_RATE.
_OTHER_ANGLES = re.compile(r"RATE|ACCEL|MAX|PEAK|RMS|PROP|BLADE|CPP|TAB|FLAP|ENG|DRIVE|MOTOR|SAIL|BOOM|PORT|STBD?")


class Sentence(NamedTuple):
    text: bytes  #: from the dollar sign to the checksum
    name: str  #: such as "HDT" or "PASHR"

    @property
    def content(self) -> bytes:
        return self.text[1:].partition(b"*")[0]

    @property
    def checksum(self) -> bytes:
        """Empty if it has none."""
        return self.text.partition(b"*")[2]

    @property
    def intact(self) -> bool:
        return not self.checksum or int(self.checksum, 16) == reduce(xor, self.content)

    def with_checksum(self) -> bytes:
        return b"$%s*%02X" % (self.content, reduce(xor, self.content))


class Statement(NamedTuple):
    """What one sentence says."""

    values: dict[str, float]  #: the fields of an AidReading that it gives as valid
    disowned: frozenset[str] = frozenset()  #: those that it says are not valid, whichever sentence gives them
    objection: str = "the sensor marks its readings as not valid"  #: why there are no values, if there are none

    def in_light_of(self, other: "Statement") -> "Statement":
        """Without the angles that another sentence disowns, and with the deviations that it states."""
        values = {}
        for key in [key for key in _RANGES if key in self.values and key not in other.disowned]:
            values[key] = self.values[key]
            if sd_deg := self.values.get(_deviation_key(key)) or other.values.get(_deviation_key(key)):
                values[_deviation_key(key)] = sd_deg
        return Statement(values, self.disowned, other.objection if self.values and not values else self.objection)


class Splitter:
    """Finds sentences in a stream, whatever lies between them; those without a checksum only if `unchecked`."""

    def __init__(self, unchecked: bool = False) -> None:
        self._rest, self._unchecked = b"", unchecked

    def feed(self, data: bytes) -> Iterator[Sentence]:
        data, end = self._rest + data, 0
        for match in _SENTENCE.finditer(data):
            text, end = match[0], match.end()
            address = text[1:].partition(b",")[0].decode().strip()
            sentence = Sentence(text, address if address.startswith("P") else address[2:])
            if sentence.checksum or self._unchecked:
                yield sentence
        self._rest = data[end:][-LONGEST_SENTENCE_BYTES:]


def read_angles(sentence: Sentence) -> dict[str, float]:
    """The fields of an AidReading that the sentence gives as valid. Raises ValueError if it is damaged."""
    return read_statement(sentence).values


def read_statement(sentence: Sentence, aligned_status: Collection[int] = ()) -> Statement:
    """Raises ValueError if the sentence is damaged. `aligned_status` is the setting of that name."""
    if not sentence.intact:
        raise ValueError("wrong checksum")
    # Not pynmeagps, which refuses the PASHR of a sensor that has no clock.
    fields = [field.strip() for field in sentence.content.decode().upper().split(",")[1:]]
    match sentence.name, fields:
        case "HDT" | "THS", [heading, mark, *_] if (sentence.name, mark) in (("HDT", "T"), ("HDT", ""), ("THS", "A")):
            return Statement(_values(heading_deg=heading))
        case "HDT", [_, "M", *_]:
            return Statement({}, objection="its HDT is marked as magnetic, and only a true heading is of use")
        case "THS", [_, _, *_]:
            return Statement({}, frozenset({"heading_deg"}))
        case "ROT", [rate_deg_min, "A", *_] if rate_deg_min:
            return Statement(_within_range({"rate_of_turn_deg_s": _number(rate_deg_min) / 60}))
        case "PASHR", [clock, heading, "T" | "", roll, pitch, *more] if not clock.isalpha():
            angles = _values(roll_deg=roll, pitch_deg=pitch, heading_deg=heading)
            return _pashr(angles, bool(clock), *[*more, *[""] * 6][1:6], aligned_status=aligned_status)
        case "XDR", _:
            return _xdr(fields)
    return Statement({})


def _pashr(angles: dict[str, float], timed: bool, *marks: str, aligned_status: Collection[int]) -> Statement:
    *deviations, quality, status = marks
    if aligned_status:
        aligned = status.isdecimal() and int(status) in aligned_status
    else:
        # Makers give opposite meanings to 0 and 1. With no position either, nearly all mean "not aligned" by 0, but
        # for a sensor that has no receiver at all, and so no time.
        aligned = not (timed and quality.isdecimal() and status.isdecimal() and int(quality) == int(status) == 0)
    if not aligned:
        objection = f"the sensor says that it is not aligned (PASHR ends in {quality[:3]},{status[:3]}); if it is,"
        return Statement({}, frozenset(_RANGES), f"{objection} give that last value in aligned_status")
    values, disowned = {}, set()
    for key, deviation in zip(("roll_deg", "pitch_deg", "heading_deg"), deviations, strict=True):
        sd_deg = abs(_number(deviation or "0"))
        if key in angles and sd_deg > _LOOSEST_SD_DEG:
            disowned.add(key)
        elif key in angles:
            values[key] = angles[key]
            if sd_deg:  # zero is what sensors write that do not know
                values[_deviation_key(key)] = sd_deg
    if disowned:
        objection = f"the sensor states deviations over {_LOOSEST_SD_DEG:g} degrees: wait until it has aligned"
        return Statement(values, frozenset(disowned), objection)
    return Statement(values)


def _deviation_key(key: str) -> str:
    return key.replace("_deg", "_sd_deg")


def _xdr(fields: list[str]) -> Statement:
    groups = [fields[start : start + 4] for start in range(0, len(fields) - 3, 4)]
    tilts = [
        (key, value)
        for key, pattern in _TILT_NAMES
        for kind, value, unit, name in groups
        if (kind, unit) == ("A", "D") and pattern.search(name) and not _OTHER_ANGLES.search(name)
    ]
    if tilts:
        return Statement(_values(**{key: value for key, value in tilts if value}))
    found = "; ".join(f"{kind},{unit},{name}" for kind, _, unit, name in groups)[:60] or "no whole group"
    wanted = "type A, unit D and the name PTCH, PITCH, TRIM, ROLL or HEEL"
    return Statement({}, objection=f"its XDR has no pitch or roll: that takes {wanted}, and it sends {found}")


def _values(**texts: str) -> dict[str, float]:
    return _within_range({key: _number(text) for key, text in texts.items() if text})


def _number(text: str) -> float:
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{text[:12]!r} is not a number")
    return float(text.replace(" ", ""))


def _within_range(values: dict[str, float]) -> dict[str, float]:
    for key, value in values.items():
        if not _RANGES[key][0] <= value <= _RANGES[key][1]:
            raise ValueError(f"{key} is {value:g}")
    return values
