"""Listening to the receivers for a while."""

import asyncio
import math
import sys
import time
from collections.abc import Callable
from contextlib import aclosing, suppress

from attitude_daemon.commissioning.survey import NoSurvey, Sampler, Survey, survey_of
from attitude_daemon.config import Config
from attitude_daemon.service.listen import listen
from drivers.records import Ephemeris, Epoch

#: A receiver that has to be found and set up takes some fifteen seconds.
_SILENCE_S = 30.0
#: A live survey ends by itself when every length is known this well.
_GOOD_ENOUGH_SD_M = 0.002
_FIRST_LOOK_S, _LOOK_GROWTH = 60.0, 1.5


def survey_live(config: Config, minutes: float, tell: Callable[[float, str], None]) -> Survey:
    """Now and then `tell` is given the seconds heard, and how it stands. Raises NoSurvey."""
    sampler, start_gps_s, next_look_s = Sampler(config.names, config.solver), math.inf, _FIRST_LOOK_S

    def take(item: Ephemeris | list[Epoch | None]) -> bool:
        nonlocal start_gps_s, next_look_s
        sampler.add(item)
        start_gps_s = min(start_gps_s, sampler.latest_gps_s)
        if not (heard_s := sampler.latest_gps_s - start_gps_s) >= next_look_s:
            return False
        next_look_s = _LOOK_GROWTH * heard_s
        try:
            sd_m = max(survey_of(config, sampler).length_sds_m.values())
            tell(heard_s, f"the lengths are known to {1000 * sd_m:.1f} mm")
        except NoSurvey as error:
            tell(heard_s, str(error))
            return False
        return sd_m <= _GOOD_ENOUGH_SD_M

    gather(config, minutes, take)
    return survey_of(config, sampler)


def gather(config: Config, minutes: float, take: Callable[[Ephemeris | list[Epoch | None]], bool | None]) -> None:
    """Hands on what is heard until `take` returns True, the time is up, all falls silent, or the user interrupts."""
    print(f"Listening for up to {minutes:g} minutes; Ctrl-C goes on with what is there.", file=sys.stderr)
    with suppress(KeyboardInterrupt, TimeoutError):
        asyncio.run(_gather(config, 60 * minutes, take))


async def _gather(
    config: Config, duration_s: float, take: Callable[[Ephemeris | list[Epoch | None]], bool | None]
) -> None:
    end_s = math.inf
    async with aclosing(listen(config)) as items, asyncio.timeout(_SILENCE_S) as limit:
        async for item in items:
            if isinstance(item, list):
                end_s = min(end_s, time.monotonic() + duration_s)
            if take(item) or time.monotonic() > end_s:
                return
            limit.reschedule(asyncio.get_running_loop().time() + _SILENCE_S)
