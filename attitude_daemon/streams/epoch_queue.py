"""One antenna's epochs on their way to the aligner: screened for wild time tags, queued, and their rate learnt."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.records import SLIP, Epoch

#: Tags closer than this are one epoch sent twice.
_SAME_S = 0.004
_LONGEST_INTERVAL_S = 60.0
_LAST_GPS_S = 1e10


@dataclass(slots=True)
class Arrival:
    gps_s: float  #: the tag
    arrived_s: float  #: monotonic
    epoch: Epoch


class SlipCarrier:
    """Keeps the slip flags of dropped epochs until their signals are next passed on."""

    def __init__(self) -> None:
        self.keys: set[int] = set()

    def pick_up(self, epoch: Epoch) -> None:
        slipped = epoch.observations["flags"] & SLIP != 0
        if slipped.any():
            self.keys.update(_keys(epoch)[slipped].tolist())

    def hand_on(self, epoch: Epoch) -> None:
        keys = _keys(epoch)
        found = np.isin(keys, list(self.keys)) & np.isfinite(epoch.observations["phase_cycles"])
        epoch.observations["flags"][found] |= SLIP
        self.keys.difference_update(keys[found].tolist())


def _keys(epoch: Epoch) -> NDArray[np.int64]:
    return epoch.observations["satellite"].astype(np.int64) * 256 + epoch.observations["band"]


class EpochQueue:
    """A tag that steps back, or forward by more than the time that has passed, counts only once the next follows it."""

    def __init__(self) -> None:
        self.waiting: deque[Arrival] = deque()
        self.head_gps_s = math.inf  #: the first tag that waits
        self.newest_gps_s = -math.inf  #: the latest tag believed
        self.taken_gps_s = -math.inf  #: the latest tag that left the queue
        self.heard_s = -math.inf  #: when any epoch last arrived
        self.interval_s = 0.0  #: between epochs; zero until known
        self.lag_s = 0.0  #: behind the first antenna to deliver the same instant
        self.late = False  #: it missed its last deadline
        self.epochs = self.dropped = 0
        self._newest_arrived_s = -math.inf
        self._suspect: Arrival | None = None
        self._gaps_s: deque[float] = deque(maxlen=3)
        self._screened_slips, self._queued_slips = SlipCarrier(), SlipCarrier()

    def put(self, epoch: Epoch, now_s: float) -> None:
        arrival = Arrival(epoch.gps_s, now_s, epoch)
        self.epochs, self.heard_s = self.epochs + 1, now_s
        if not 0 < arrival.gps_s < _LAST_GPS_S:
            self._reject(arrival)
            return
        if (suspect := self._suspect) is not None:
            self._suspect = None
            back_on_track = suspect.gps_s < self.newest_gps_s < arrival.gps_s + _SAME_S
            if arrival.gps_s > suspect.gps_s + _SAME_S and not back_on_track:
                self._accept(suspect)
            else:
                self._reject(suspect)
        gap_s = arrival.gps_s - self.newest_gps_s
        if abs(gap_s) < _SAME_S:
            self._reject(arrival)
        elif 0 < gap_s <= now_s - self._newest_arrived_s + 1.0 + 1.5 * self.interval_s:
            self._accept(arrival)
        else:
            self._suspect = arrival

    def take(self) -> Epoch:
        epoch = self._pop()
        if self._queued_slips.keys:
            self._queued_slips.hand_on(epoch)
        return epoch

    def skip(self) -> None:
        self._queued_slips.pick_up(self._pop())

    def is_due(self, gps_s: float) -> bool:
        """Whether, at its rate, this antenna has an epoch to give by that tag."""
        return not 0 < gps_s - self.taken_gps_s < self.interval_s - min(0.06, 0.25 * self.interval_s)

    def is_live(self, now_s: float) -> bool:
        return now_s - self.heard_s < 1.0 + 2 * self.interval_s

    def _accept(self, arrival: Arrival) -> None:
        while self.waiting and self.waiting[-1].gps_s > arrival.gps_s - _SAME_S:
            self._reject(self.waiting.pop())
        if self._screened_slips.keys:
            self._screened_slips.hand_on(arrival.epoch)
        self.waiting.append(arrival)
        self.head_gps_s = self.waiting[0].gps_s
        self.newest_gps_s, self._newest_arrived_s = arrival.gps_s, arrival.arrived_s

    def _reject(self, arrival: Arrival) -> None:
        self.dropped += 1
        self._screened_slips.pick_up(arrival.epoch)

    def _pop(self) -> Epoch:
        """The rate is learnt here and not on arrival, so that reading ahead changes no decision."""
        arrival = self.waiting.popleft()
        gps_s = arrival.gps_s
        self.head_gps_s = self.waiting[0].gps_s if self.waiting else math.inf
        if 0 < gps_s - self.taken_gps_s <= _LONGEST_INTERVAL_S:
            self._gaps_s.append(gps_s - self.taken_gps_s)
            self.interval_s = min(self._gaps_s)
        self.taken_gps_s = gps_s
        return arrival.epoch
