"""A summary of what one source sent."""

import itertools
import re
import statistics
from collections import Counter, deque
from dataclasses import dataclass, field

import numpy as np

from attitude_daemon.core.measure.sky import SATELLITES
from drivers.detect import open_decoder
from drivers.records import HALF_CYCLE_DOUBT, Epoch, Record
from drivers.signals import SATELLITES_PER_SYSTEM, SYSTEM_LETTERS

#: The first bytes are kept, to name their protocol and for the inertial samples among them.
_HEAD_BYTES = 262_144
#: The latest epochs, from which rates and signals are judged.
_RECENT_EPOCHS = 50
#: The first epochs of an input, which are kept for a trial of the solver.
MOST_KEPT_EPOCHS = 1500
_NAVIGATION_BITS = re.compile(r"SFRB|SUBFRAME|Raw[A-Z]|Bl$")


@dataclass
class AntennaInput:
    """What came from one of a receiver's antenna inputs."""

    tags_gps_s: list[float] = field(default_factory=list)
    #: Each with the count of the stream's bytes up to it.
    recent: deque[tuple[Epoch, int]] = field(default_factory=lambda: deque(maxlen=_RECENT_EPOCHS))

    def interval_s(self) -> float | None:
        """The receiver's own interval, which epochs that are lost on the way do not lengthen."""
        gaps_s = sorted(later - tag for tag, later in itertools.pairwise(self.tags_gps_s) if later - tag > 0.004)
        return round(gaps_s[len(gaps_s) // 4], 3) if gaps_s else None

    def bytes_per_s(self) -> float | None:
        """What the stream needs, which may be more than a slow line delivers."""
        # The first epochs may share the line with replies and a burst of ephemerides.
        counts = [count for _, count in self.recent][len(self.recent) // 3 :]
        interval_s = self.interval_s()
        if interval_s is None or len(counts) < 2 or counts[-1] == counts[0]:
            return None
        return (counts[-1] - counts[0]) / (len(counts) - 1) / interval_s

    def satellites(self) -> set[int]:
        """Those of the systems that the solver uses."""
        heard = {satellite for epoch, _ in self.recent for satellite in epoch.observations["satellite"].tolist()}
        return {satellite for satellite in heard if satellite < SATELLITES}

    def phases(self, with_doubtful: bool = False) -> set[tuple[int, str]]:
        """The satellites and signals, such as "G1", that have carrier phase in half of the epochs or more.

        The solver has no use for phase whose half cycle is in doubt.
        """
        seen: Counter[tuple[int, int]] = Counter()
        for epoch, _ in self.recent:
            rows = epoch.observations
            usable = (np.abs(rows["phase_cycles"]) > 0) & ((rows["flags"] & HALF_CYCLE_DOUBT == 0) | with_doubtful)
            tracked = rows[usable & (rows["satellite"] < SATELLITES)]
            seen.update(set(tracked[["satellite", "band"]].tolist()))
        return {
            (satellite, f"{SYSTEM_LETTERS[satellite // SATELLITES_PER_SYSTEM]}{band}")
            for (satellite, band), count in seen.items()
            if 2 * count >= len(self.recent)
        }

    def strongest_dbhz(self) -> float | None:
        """The usual C/N0 of the best signal."""
        strengths = (epoch.observations["cn0_dbhz"] for epoch, _ in self.recent)
        best = [float(np.nanmax(cn0_dbhz)) for cn0_dbhz in strengths if (cn0_dbhz > 0).any()]
        return statistics.median(best) if best else None


class Stream:
    def __init__(self, protocol: str, near_gps_s: float | None) -> None:
        self.decoder = open_decoder(protocol, near_gps_s)
        self.count = 0
        self.head = b""
        #: Every ephemeris, and the first epochs.
        self.records: list[Record] = []
        self.inputs: dict[int, AntennaInput] = {}
        self.ephemerides: set[tuple[int, float]] = set()  #: satellite and reference time

    def feed(self, data: bytes) -> None:
        self.count += len(data)
        self.head += data[: _HEAD_BYTES - len(self.head)]
        was_loading = self.decoder.is_loading
        self._take(self.decoder.feed(data))
        # Epochs that waited for their decoder come all at once, which tells nothing of the stream's rate.
        for heard in self.inputs.values() if was_loading else ():
            while len(heard.recent) > 1:
                heard.recent.popleft()

    def finish(self) -> None:
        """For a file only: a live stream is cut wherever the listening stops, which is no fault of it."""
        self._take(self.decoder.flush())

    def any_protocol(self) -> str | None:
        """The protocol that the bytes are in, even where the config names another."""
        if self.inputs:
            return self.decoder.detected
        decoder = open_decoder()
        decoder.feed(self.head)
        return decoder.detected or self.decoder.detected

    def has_navigation_bits(self) -> bool:
        """Whether pieces of ephemerides come, of which a whole one takes half a minute."""
        return any(map(_NAVIGATION_BITS.search, self.decoder.facts.messages))

    def _take(self, records: list[Record]) -> None:
        for record in records:
            if isinstance(record, Epoch):
                heard = self.inputs.setdefault(record.antenna_input, AntennaInput())
                heard.tags_gps_s.append(record.gps_s)
                heard.recent.append((record, self.count))
                if len(heard.tags_gps_s) <= MOST_KEPT_EPOCHS:
                    self.records.append(record)
            elif (record.satellite, record.toe_gps_s) not in self.ephemerides:
                self.ephemerides.add((record.satellite, record.toe_gps_s))
                self.records.append(record)
