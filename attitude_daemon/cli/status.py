"""`attitude status`."""

import asyncio
import logging
import shutil
import sys
from contextlib import aclosing
from pathlib import Path
from typing import Annotated

import typer

from attitude_daemon.config import Config, load_config
from attitude_daemon.outputs.mqtt import to_json
from attitude_daemon.service.mqtt.watcher import statuses
from attitude_daemon.service.status import Status
from attitude_daemon.service.status.screen import render

_VALID, _NOT_VALID, _NO_DAEMON = 0, 1, 3
_HOME, _CLEAR_LINE, _CLEAR_BELOW = "\x1b[H", "\x1b[K", "\x1b[J"


def command(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The daemon's config.")],
    json: Annotated[bool, typer.Option("--json", help="Print the status message, on one line.")] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Keep showing it, until Ctrl-C.")] = False,
) -> None:
    """Show what the daemon sees. Exits 0 when the heading is valid, 1 when it is not, 3 when no daemon answers."""
    vessel = load_config(config, need_positions=False, need_files=False)
    for name in ("mqtt", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    codes = [_NO_DAEMON]
    try:
        asyncio.run(_show(vessel, json, watch, codes))
    except KeyboardInterrupt:
        if not watch:
            raise
    raise typer.Exit(codes[0])


async def _show(config: Config, json: bool, watch: bool, codes: list[int]) -> None:
    """`codes` gets the exit code of the latest status, since Ctrl-C leaves no result."""
    async with aclosing(statuses(config)) as answers:
        async for answer in answers:
            codes[0] = _NO_DAEMON if isinstance(answer, str) else _VALID if answer.valid else _NOT_VALID
            _print(answer, json, watch)
            if not watch:
                return


def _print(answer: Status | str, json: bool, watch: bool) -> None:
    if json:
        print(to_json({"valid": False, "error": answer} if isinstance(answer, str) else answer).decode(), flush=True)
    elif isinstance(answer, str) and not watch:
        print(f"attitude: {answer}", file=sys.stderr)
    elif not sys.stdout.isatty():
        print(answer if isinstance(answer, str) else render(answer, 120), end="\n\n" if watch else "\n", flush=True)
    else:
        text = answer if isinstance(answer, str) else render(answer, shutil.get_terminal_size().columns - 1)
        if watch:
            text = _HOME + text.replace("\n", _CLEAR_LINE + "\n") + _CLEAR_BELOW
        print(text, flush=True)
