"""`attitude run`."""

import asyncio
import logging
import os
import signal
from pathlib import Path
from typing import Annotated

import typer

from attitude_daemon.cli._output import progress_bar
from attitude_daemon.service.late_files import config_to_run
from attitude_daemon.service.logs import start_logging
from drivers.errors import InputError


def command(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The vessel's config.")],
    speed: Annotated[float, typer.Option(metavar="FACTOR", help="How much faster to play recorded sources.")] = 1.0,
) -> None:
    """Run the daemon until SIGTERM or Ctrl-C."""
    # Until the daemon takes these over there is nothing to put away.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))
    if not 1 <= speed <= 1000:
        raise InputError("--speed: expected a number from 1 to 1000")
    start_logging()
    vessel = config_to_run(config)
    # After the checks, since numba is slow to load.
    from attitude_daemon.kernels import compile_in_workers
    from attitude_daemon.service.daemon import Daemon

    compile_in_workers(vessel, progress_bar)
    asyncio.new_event_loop().run_until_complete(Daemon(vessel, speed).run())
    logging.shutdown()
    # An orderly exit would wait for threads that may hang in a name look-up, a device or a disk.
    os._exit(0)
