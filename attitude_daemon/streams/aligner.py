"""Pairing the antennas' epochs by their time tags.

Tags decide what belongs together. The caller's monotonic clock decides only how long an absent antenna is waited for.
"""

import math
from collections import deque
from typing import NamedTuple

from attitude_daemon.streams.epoch_queue import EpochQueue
from drivers.records import Epoch

#: Tags within this, and within half the shortest interval, are one instant.
TOLERANCE_S = 0.05
#: The wait for a lagging antenna without which there is no heading.
LONGEST_WAIT_S = 1.5
#: An antenna is silent after this many of its intervals.
SILENT_INTERVALS = 1.8
#: Tags further apart than this come from a wrong clock, not from a slow line.
FAR_S = 30.0
MOST_QUEUED = 512
#: Half an interval at the highest rate of any receiver.
_SURELY_SAME_S = 0.005


class Group(NamedTuple):
    """The epochs of one instant, with a slot for each antenna."""

    epochs: list[Epoch | None]
    gps_s: float  #: the earliest tag
    arrived_s: float  #: when the first of them came, by the caller's clock


class Aligner:
    """Is given epochs as they come, and returns groups in order of time. Call `poll` once `deadline_s` has passed."""

    def __init__(self, antennas: int, grace_s: float = 0.001) -> None:
        """`grace_s` is the wait even for an antenna that is not expected."""
        self.queues = [EpochQueue() for _ in range(antennas)]
        #: When an instant was last dealt with, whether or not it gave a group.
        self.active_s = -math.inf
        self._grace_s = grace_s
        self._done: deque[tuple[float, float]] = deque(maxlen=MOST_QUEUED)
        self._done_gps_s = self._given_gps_s = -math.inf

    def add(self, antenna: int, epoch: Epoch, now_s: float = 0.0) -> list[Group]:
        """The groups that need wait for nothing more. Only `poll` gives up on an antenna, or else a full queue."""
        queue = self.queues[antenna]
        queue.put(epoch, now_s)
        if queue.head_gps_s <= self._done_gps_s + TOLERANCE_S:
            self._drop_late(queue, now_s)
        for other in self.queues:
            if not other.waiting and len(queue.waiting) < MOST_QUEUED:
                return []
        return self._release(now_s, -math.inf)

    def poll(self, now_s: float) -> list[Group]:
        return self._release(now_s, now_s)

    def flush(self, now_s: float = 0.0) -> list[Group]:
        """All that still waits, at the end of a recording."""
        return self._release(now_s, math.inf)

    @property
    def deadline_s(self) -> float:
        """When `poll` will give up on the antennas that are waited for; infinity while nothing waits."""
        first = self._first()
        return math.inf if first is None else self._deadline(*first)

    @property
    def interval_s(self) -> float | None:
        """The usual time between groups: the interval of the second fastest antenna that was lately heard."""
        lately = sorted(one.interval_s for one in self.queues if one.interval_s and one.is_live(self.active_s))
        return lately[:2][-1] if lately else None

    def _release(self, now_s: float, expired_s: float) -> list[Group]:
        groups: list[Group] = []
        while (first := self._first()) is not None:
            gps_s, arrived_s, members = first
            if len(members) < len(self.queues):
                has_room = all(len(queue.waiting) < MOST_QUEUED for queue in self.queues)
                if has_room and self._deadline(gps_s, arrived_s, members) > expired_s:
                    break
                if self._is_outvoted(gps_s, members, now_s):
                    continue
            if group := self._take(gps_s, arrived_s, members):
                groups.append(group)
            self.active_s = now_s
        return groups

    def _first(self) -> tuple[float, float, list[EpochQueue]] | None:
        """The earliest instant that waits: its tag, its first arrival, and who has it. Plain loops are the fastest."""
        gps_s = arrived_s = math.inf
        for queue in self.queues:
            if queue.head_gps_s < gps_s:
                gps_s = queue.head_gps_s
        if gps_s == math.inf:
            return None
        members = []
        for queue in self.queues:
            if queue.head_gps_s <= gps_s + _SURELY_SAME_S or self._same_instant(gps_s, queue.head_gps_s):
                members.append(queue)
                if queue.waiting[0].arrived_s < arrived_s:
                    arrived_s = queue.waiting[0].arrived_s
        return gps_s, arrived_s, members

    def _same_instant(self, earlier_s: float, later_s: float) -> bool:
        gap_s = later_s - earlier_s
        if gap_s > TOLERANCE_S or gap_s <= _SURELY_SAME_S:
            return gap_s <= _SURELY_SAME_S
        return gap_s < 0.49 * min(queue.interval_s or math.inf for queue in self.queues) and (
            gap_s < 0.49 * TOLERANCE_S or self._done_gps_s > 0
        )

    def _deadline(self, gps_s: float, arrived_s: float, members: list[EpochQueue]) -> float:
        """Antennas that give a heading by themselves wait less than an epoch, and not at all for a known laggard."""
        deadline_s = -math.inf
        for queue in self.queues:
            if queue.waiting:
                continue
            deadline_s = max(deadline_s, arrived_s + self._grace_s)
            if not queue.is_due(gps_s):
                continue
            if not queue.late:
                deadline_s = max(deadline_s, arrived_s + _patience_s(members[0]))
            if len(members) == 1 and queue.lag_s < LONGEST_WAIT_S:
                silent_s = queue.heard_s + SILENT_INTERVALS * (queue.interval_s or members[0].interval_s or 1.0)
                deadline_s = max(deadline_s, min(silent_s, arrived_s + LONGEST_WAIT_S))
        return deadline_s

    def _is_outvoted(self, gps_s: float, members: list[EpochQueue], now_s: float) -> bool:
        """Drops epochs from a far future while as many antennas keep to the present."""
        behind = [queue for queue in self.queues if queue.is_live(now_s) and 0 < queue.newest_gps_s < gps_s - FAR_S]
        if gps_s - self._done_gps_s < FAR_S or len(behind) < len(members):
            return False
        for queue in members:
            queue.skip()
            queue.dropped, queue.lag_s, queue.late = queue.dropped + 1, behind[0].newest_gps_s - gps_s, True
        return True

    def _take(self, gps_s: float, arrived_s: float, members: list[EpochQueue]) -> Group | None:
        self._done.append((gps_s, arrived_s))
        self._done_gps_s = gps_s
        for queue in members:
            queue.lag_s = queue.waiting[0].arrived_s - arrived_s
            queue.late = queue.lag_s > 0.04 and queue.lag_s > _patience_s(queue)
        if len(members) < len(self.queues):
            absent = [queue for queue in self.queues if queue not in members]
            for queue in absent:
                queue.late |= queue.is_due(gps_s) and not queue.waiting
            if len(members) == 1 and any(self._rests(queue, gps_s) for queue in absent):
                members[0].skip()
                return None
        self._given_gps_s = gps_s
        return Group([queue.take() if queue in members else None for queue in self.queues], gps_s, arrived_s)

    def _rests(self, queue: EpochQueue, gps_s: float) -> bool:
        """Between a slower antenna's epochs nothing is wrong, so no `none` is called for; unless they never meet."""
        return not queue.is_due(gps_s) and gps_s - self._given_gps_s < max(queue.interval_s, 1.0) + TOLERANCE_S

    def _drop_late(self, queue: EpochQueue, now_s: float) -> None:
        while queue.waiting and self._is_late(queue):
            gps_s = queue.head_gps_s
            if self._time_went_back(gps_s, now_s):
                self._done.clear()
                self._done_gps_s = self._given_gps_s = -math.inf
                for other in self.queues:
                    other.late, other.lag_s = False, 0.0
                return
            queue.lag_s = self._lag_s(gps_s, queue.waiting[0].arrived_s)
            queue.late = queue.lag_s > _patience_s(queue)
            queue.skip()
            queue.dropped += 1

    def _is_late(self, queue: EpochQueue) -> bool:
        missed = queue.taken_gps_s < self._done_gps_s
        return queue.head_gps_s <= self._done_gps_s or (
            missed and self._same_instant(self._done_gps_s, queue.head_gps_s)
        )

    def _time_went_back(self, gps_s: float, now_s: float) -> bool:
        """True when no antenna is left at the time reached, or more are far before it."""
        behind_s = self._done_gps_s - gps_s
        if behind_s < LONGEST_WAIT_S:
            return False
        live = [queue.newest_gps_s for queue in self.queues if queue.is_live(now_s)]
        ahead = sum(newest_gps_s > self._done_gps_s - behind_s / 2 for newest_gps_s in live)
        return ahead == 0 or (behind_s > FAR_S and ahead < sum(abs(newest - gps_s) < FAR_S for newest in live))

    def _lag_s(self, gps_s: float, arrived_s: float) -> float:
        if self._done_gps_s - gps_s < FAR_S:
            for done_gps_s, first_arrived_s in reversed(self._done):
                if self._same_instant(min(gps_s, done_gps_s), max(gps_s, done_gps_s)):
                    return arrived_s - first_arrived_s
        return self._done_gps_s - gps_s


def _patience_s(queue: EpochQueue) -> float:
    return min(max(0.8 * (queue.interval_s or 1.0), 0.04), 0.5)
