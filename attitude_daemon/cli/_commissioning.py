"""What `attitude survey` and `attitude align` share."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from attitude_daemon.cli._output import inputs_of
from attitude_daemon.commissioning.destination import Destination
from attitude_daemon.commissioning.rewrite import ConfigCopy
from attitude_daemon.config import Config
from drivers.errors import InputError
from drivers.sources import source_kind
from drivers.writing import CONFIG, check_output, write_file

_MOST_MINUTES = 1440


def _checked_minutes(minutes: float) -> float:
    if not 0 < minutes <= _MOST_MINUTES:
        raise typer.BadParameter(f"expected a number above 0, up to {_MOST_MINUTES}")
    return minutes


NewConfig = Annotated[
    Path, typer.Option(metavar="FILE", help="A new config, or the live one, which keeps all else; a copy is kept.")
]
Minutes = Annotated[float, typer.Option(metavar="N", callback=_checked_minutes, help="The longest to listen live.")]


def is_live(config: Config) -> bool:
    return all(source_kind(source) != "file" for source in config.sources)


def destination_of(
    config: Config, output: Path, force: bool, *more_inputs: Path | None, needs_positions: bool = False
) -> Destination:
    """A bad output is refused before the long work begins. A recording can wait to hear of its own faults first."""
    if not force and os.path.isfile(output) and os.path.samefile(output, config.path):
        advice = "give another name, or --force to change it in place and keep a copy"
        raise InputError(f"--output: {output} would overwrite the config itself; {advice}")
    check_output(output, CONFIG if is_live(config) else None, [*inputs_of(config), *more_inputs], force)
    destination = Destination(config, output, force, needs_positions)
    if destination.geometry_is_the_outputs:
        print(f"Starting from the geometry in {output}, which gets the result.", file=sys.stderr)
    return destination


@contextmanager
def new_config(config: Config, output: Path, *more_inputs: Path | None) -> Iterator[ConfigCopy]:
    """A copy to change, saved when the block ends well."""
    check_output(output, CONFIG, [*inputs_of(config), *more_inputs])
    copy = ConfigCopy(config.path, output)
    yield copy
    write_file(output, copy.text(), CONFIG, keep_copy=True)


def refuse(reason: str) -> NoReturn:
    """For sound input that does not support a result."""
    print(f"attitude: {reason}", file=sys.stderr)
    raise typer.Exit(1)
