"""The interface of every protocol's decoder."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field
from typing import ClassVar

from drivers.records import Record


@dataclass(slots=True)
class StreamFacts:
    """What a decoder has learnt about its stream, for `status` and `check`."""

    frames: int = 0  #: with a right checksum
    bad_frames: int = 0  #: a wrong checksum, or content that contradicts itself
    skipped_bytes: int = 0
    messages: Counter[str] = field(default_factory=Counter)  #: frames by message name
    notes: dict[str, str] = field(default_factory=dict)  #: by subject, a sentence on what is wrong right now
    model: str | None = None
    serial_number: str | None = None
    leap_seconds: int | None = None


class Decoder(ABC):
    """Is fed bytes and returns records. No input makes it raise, stall or grow, and chunking changes nothing."""

    #: The config's name for the protocol.
    protocol: ClassVar[str]

    def __init__(self, near_gps_s: float | None = None) -> None:
        """`near_gps_s` is a rough date, for streams that leave out the week or its roll-overs.

        The owner may set it later, when another stream has told the time. The stream's own date wins over it.
        """
        self.near_gps_s = near_gps_s
        self.facts = StreamFacts()

    @abstractmethod
    def feed(self, data: bytes) -> list[Record]:
        """The records that these bytes complete, in stream order."""

    def flush(self) -> list[Record]:
        """The records still held back, at the end of a file."""
        return []
