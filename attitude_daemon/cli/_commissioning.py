"""What `attitude survey` and `attitude align` share."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from attitude_daemon.cli._output import draft_of, inputs_of, refuse_inputs
from attitude_daemon.commissioning.rewrite import ConfigCopy
from attitude_daemon.config import Config
from drivers.sources import source_kind

_MOST_MINUTES = 1440


def _checked_minutes(minutes: float) -> float:
    if not 0 < minutes <= _MOST_MINUTES:
        raise typer.BadParameter(f"expected a number above 0, up to {_MOST_MINUTES}")
    return minutes


NewConfig = Annotated[Path, typer.Option(metavar="NEW.toml", help="Gets the new config; the old one stays.")]
Minutes = Annotated[float, typer.Option(metavar="N", callback=_checked_minutes, help="The longest to listen live.")]


def is_live(config: Config) -> bool:
    return all(source_kind(source) != "file" for source in config.sources)


@contextmanager
def new_config(config: Config, output: Path, *more_inputs: Path | None) -> Iterator[ConfigCopy]:
    """A copy to change, saved when the block ends well. A bad output is refused before the long work begins."""
    refuse_inputs(output, [*inputs_of(config), *more_inputs])
    copy = ConfigCopy(config.path, output)
    with draft_of(output) as draft:
        yield copy
        draft.write_text(copy.text(), encoding="utf-8")


def refuse(reason: str) -> NoReturn:
    """For sound input that does not support a result."""
    print(f"attitude: {reason}", file=sys.stderr)
    raise typer.Exit(1)
