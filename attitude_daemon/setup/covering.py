"""Telling which antenna the user has covered, by the strength of its signals."""

import asyncio
import math
import time
from collections import defaultdict
from statistics import fmean
from typing import TypeAlias

from attitude_daemon.config import Config
from attitude_daemon.setup.dialogue import Dialogue, Refusal
from attitude_daemon.setup.listening import COLD_START_S, follow
from drivers.records import Ephemeris, Epoch

#: One antenna's C/N0 in dB-Hz, by satellite and band.
Levels: TypeAlias = dict[tuple[int, int], float]

_FEWEST_SIGNALS, _FEWEST_EPOCHS = 4, 3
#: A signal that is gone counts as this weak.
_LOST_DBHZ = 20.0
#: A hand takes 10 dB or more, and a person who stands beside an antenna a few.
_COVERED_DB = 6.0
#: A covered receiver may send nothing, but so does one that is still being set up.
_PATIENCE_S = 20.0


def find_covered(config: Config, which: str, dialogue: Dialogue) -> int:
    """Raises ValueError unless one antenna alone fades, and comes back: a loose cable must not pass for a cover."""
    dialogue.say("  Leave all antennas uncovered for a moment...")
    before = _levels(config, COLD_START_S)
    if weak := [name for name, levels in zip(config.names, before, strict=True) if len(levels) < _FEWEST_SIGNALS]:
        raise Refusal(f"{weak[0]} hears too few satellites: check its cable, and its view of the sky")
    dialogue.typed(f"  Now cover the {which} antenna with a metal pot, foil or both hands, and press Enter. ")
    covered = faded(before, _levels(config, _PATIENCE_S))
    dialogue.typed("  Uncover it, and press Enter. ")
    if covered is None:
        raise ValueError("no one antenna faded more than the others: cover it closely, sides too, and try again")
    if _loss_db(before[covered], _levels(config, _PATIENCE_S)[covered]) > _COVERED_DB / 2:
        raise ValueError(f"{config.names[covered]} faded but has not come back, so its cable may be loose; try again")
    dialogue.say(f"  That was {config.names[covered]}.")
    return covered


def faded(before: list[Levels], after: list[Levels]) -> int | None:
    losses_db = list(map(_loss_db, before, after))
    *_, second_db, most_db = sorted(losses_db)
    return losses_db.index(most_db) if most_db - second_db >= _COVERED_DB and second_db < most_db / 2 else None


def _loss_db(before: Levels, after: Levels) -> float:
    return fmean(level - after.get(signal, min(level, _LOST_DBHZ)) for signal, level in before.items())


def _levels(config: Config, patience_s: float) -> list[Levels]:
    heard = [defaultdict[tuple[int, int], list[float]](list) for _ in config.antennas]
    end_s = math.inf

    def take(item: Ephemeris | list[Epoch | None]) -> bool:
        nonlocal end_s
        if not isinstance(item, list):
            return False
        end_s = min(end_s, time.monotonic() + patience_s)
        for signals, epoch in zip(heard, item, strict=True):
            for satellite, band, level in (
                epoch.observations[["satellite", "band", "cn0_dbhz"]].tolist() if epoch else ()
            ):
                if level > 0:
                    signals[satellite, band].append(level)
        steady = (sum(len(levels) >= _FEWEST_EPOCHS for levels in signals.values()) for signals in heard)
        return min(steady) >= _FEWEST_SIGNALS or time.monotonic() > end_s

    asyncio.run(follow(config, take, COLD_START_S))
    return [{signal: fmean(levels) for signal, levels in signals.items()} for signals in heard]
