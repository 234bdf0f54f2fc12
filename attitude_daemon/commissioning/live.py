"""Listening to the receivers for a while."""

import asyncio
import math
import sys
import time
from collections.abc import Callable
from contextlib import aclosing, suppress

from attitude_daemon.config import Config
from attitude_daemon.service.listen import listen
from drivers.records import Ephemeris, Epoch

#: A receiver that has to be found and set up takes some fifteen seconds.
_SILENCE_S = 30.0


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
