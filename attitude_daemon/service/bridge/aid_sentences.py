"""What a gyrocompass or motion sensor says in NMEA 0183."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from pynmeagps import calc_checksum, get_parts

#: Sensors overstep the standard's 82 bytes, most of all with XDR.
LONGEST_SENTENCE_BYTES = 256
_SENTENCE = re.compile(rb"\$[A-Z][^$*\x00-\x1f\x7f-\xff]{4,%d}\*[0-9A-Fa-f]{2}" % (LONGEST_SENTENCE_BYTES - 5))
_RANGES = {"heading_deg": (0, 360), "pitch_deg": (-90, 90), "roll_deg": (-180, 180), "rate_of_turn_deg_s": (-200, 200)}


class Sentence(NamedTuple):
    text: bytes  #: from the dollar sign to the checksum
    name: str  #: such as "HDT" or "PASHR"


class Splitter:
    """Finds sentences in a stream, whatever lies between them. One without a checksum is not a sentence."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> Iterator[Sentence]:
        data, end = self._rest + data, 0
        for match in _SENTENCE.finditer(data):
            text, end = match[0], match.end()
            address = text[1:].partition(b",")[0].decode()
            yield Sentence(text, address if address.startswith("P") else address[2:])
        self._rest = data[end:][-LONGEST_SENTENCE_BYTES:]


def read_angles(sentence: Sentence) -> dict[str, float]:
    """The fields of an AidReading that the sentence gives as valid. Raises ValueError if it is damaged."""
    # Not NMEAReader.parse, which refuses the PASHR of a sensor that has no clock.
    content, _, _, fields, checksum = get_parts(sentence.text)
    if calc_checksum(content) != checksum.upper():
        raise ValueError("wrong checksum")
    angles = {key: float(value) for key, value in _stated(sentence.name, fields).items() if value != ""}
    for key, value in angles.items():
        if not _RANGES[key][0] <= value <= _RANGES[key][1]:
            raise ValueError(f"{key} is {value}")
    return angles


def _stated(name: str, fields: list[str]) -> dict[str, str | float]:
    match name, fields:
        case ("HDT", [heading, "T" | "", *_]) | ("THS", [heading, "A", *_]):
            return {"heading_deg": heading}
        case "ROT", [rate_deg_min, "A", *_] if rate_deg_min:
            return {"rate_of_turn_deg_s": float(rate_deg_min) / 60}
        case "PASHR", [clock, heading, "T" | "", roll, pitch, *_] if not clock.isalpha():
            return {"heading_deg": heading, "roll_deg": roll, "pitch_deg": pitch}
        case "XDR", _:
            return dict(_tilts(fields))
    return {}


def _tilts(fields: list[str]) -> Iterator[tuple[str, str]]:
    for start in range(0, len(fields) - 3, 4):
        kind, value, unit, name = (field.strip().upper() for field in fields[start : start + 4])
        if (kind, unit) == ("A", "D") and ("PTCH" in name or "PITCH" in name or "ROLL" in name):
            yield "roll_deg" if "ROLL" in name else "pitch_deg", value
