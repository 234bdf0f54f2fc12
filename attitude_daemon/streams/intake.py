"""From the sources' bytes to ephemerides and groups of epochs, in an order that does not depend on timing."""

import math
from collections import deque
from typing import TypeAlias

from attitude_daemon.config import Config
from attitude_daemon.streams.aligner import FAR_S, TOLERANCE_S, Aligner, Group
from drivers.detect import open_decoder
from drivers.records import Ephemeris, Epoch, Record

Item: TypeAlias = Ephemeris | Group

#: Protocols whose epochs leave out the week or its roll-overs.
UNDATED = ("rtcm", "oncore")
_MOST_HELD = 1000


class Source:
    """One receiver's stream, which serves one antenna or several."""

    def __init__(self, config: Config, antennas: list[int]) -> None:
        self.antennas = antennas
        self.settings = config.antennas[antennas[0]]
        self.antenna_of_input = {config.antennas[index].input: index for index in antennas}
        self.decoder = open_decoder(self.settings.protocol)
        self.newest_gps_s = -math.inf
        #: Ephemerides, each with the tag of the epoch that it followed.
        self.held: deque[tuple[float, Ephemeris]] = deque()

    @property
    def protocol(self) -> str | None:
        return self.decoder.detected

    @property
    def wrong_receiver(self) -> str | None:
        """The serial number that the receiver gave, when the config pins another."""
        pinned, told = self.settings.serial_number, self.decoder.facts.serial_number
        return told if pinned and told and pinned.strip().casefold() != told.casefold() else None

    def restart(self, near_gps_s: float | None) -> None:
        self.decoder = open_decoder(self.settings.protocol, near_gps_s)


class Intake:
    """An ephemeris takes effect with its stream's next epoch, however the streams interleave, so a replay agrees."""

    def __init__(self, config: Config, grace_s: float = 0.001) -> None:
        self.sources = [Source(config, antennas) for antennas in config.sources.values()]
        self.aligner = Aligner(len(config.antennas), grace_s)

    @property
    def leap_seconds(self) -> int | None:
        for source in self.sources:
            if source.decoder.facts.leap_seconds is not None:
                return source.decoder.facts.leap_seconds
        return None

    def add(self, source: Source, record: Record, now_s: float) -> list[Item]:
        if not isinstance(record, Epoch):
            if source.newest_gps_s == -math.inf:
                return [record]
            source.held.append((source.newest_gps_s, record))
            return [source.held.popleft()[1]] if len(source.held) > _MOST_HELD else []
        source.newest_gps_s = record.gps_s
        antenna = source.antenna_of_input.get(record.antenna_input)
        groups = antenna is not None and self.aligner.add(antenna, record, now_s)
        return self._with_ephemerides(groups) if groups else []

    def share_date(self, guess_gps_s: float = 0.0) -> None:
        """Tells the streams that leave out the week what the others know, or else the guess."""
        dated = [source.newest_gps_s for source in self.sources if source.protocol not in UNDATED]
        date_gps_s = max([0.0, *dated]) or guess_gps_s
        for source in self.sources:
            if date_gps_s and source.protocol in (None, *UNDATED):
                source.decoder.near_gps_s = date_gps_s

    def poll(self, now_s: float) -> list[Item]:
        return self._with_ephemerides(self.aligner.poll(now_s))

    def flush(self, now_s: float) -> list[Item]:
        items = self._with_ephemerides(self.aligner.flush(now_s))
        for source in self.sources:
            items += [ephemeris for _, ephemeris in source.held]
            source.held.clear()
        return items

    def _with_ephemerides(self, groups: list[Group]) -> list[Item]:
        items: list[Item] = []
        for group in groups:
            for source in self.sources:
                while source.held and _is_due(source, group):
                    items.append(source.held.popleft()[1])
            items.append(group)
        return items


def _is_due(source: Source, group: Group) -> bool:
    since_s = group.gps_s - source.held[0][0]
    present = any(group.epochs[antenna] is not None for antenna in source.antennas)
    return (present and since_s > TOLERANCE_S / 4) or not -1000 * FAR_S < since_s < 2 * FAR_S
