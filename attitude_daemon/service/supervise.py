"""Keeping one task's failure away from the others."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

_RESTART_S = 0.5

_log = logging.getLogger(__name__)


async def supervise(name: str, run: Callable[[], Awaitable[None]]) -> None:
    """Starts `run` again whenever it raises."""
    while True:
        try:
            return await run()
        except Exception as error:
            log_fault(name, error)
        await asyncio.sleep(_RESTART_S)


def log_fault(name: str, error: BaseException) -> None:
    _log.error("internal fault in %s: %r", name, error)
    _log.debug("where it failed", exc_info=error)


async def first_of(*coroutines: Coroutine[Any, Any, object]) -> None:
    """Runs them until one returns or raises, then cancels the rest."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel(tasks)
    done.pop().result()


async def cancel(tasks: list[asyncio.Task[Any]]) -> None:
    # Before Python 3.12, `wait_for` swallows a cancellation that comes together with its result.
    while pending := [task for task in tasks if task.cancel()]:
        await asyncio.wait(pending, timeout=0.05)
    for task in tasks:
        if not task.cancelled():
            task.exception()
