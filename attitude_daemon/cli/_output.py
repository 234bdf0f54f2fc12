"""What commands that write files share: inputs stay safe, results appear whole, and long work shows progress."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from attitude_daemon.config import Config
from drivers.errors import InputError


def inputs_of(config: Config) -> list[Path | str]:
    mqtt = config.mqtt
    secrets = filter(None, (mqtt.password_file, mqtt.ca_file, mqtt.cert_file, mqtt.key_file))
    return [config.path, *config.sources, *config.ephemeris.files, *secrets]


def refuse_inputs(output: Path, inputs: Iterable[Path | str | None]) -> None:
    """An input may be a folder, all of whose files are read."""
    for path in (path for path in inputs if path):
        for place in (output, Path(os.path.realpath(output)).parent):
            if os.path.exists(path) and os.path.exists(place) and os.path.samefile(path, place):
                raise InputError(f"--output: {output} would overwrite or join an input, {path}")


@contextmanager
def draft_of(output: Path) -> Iterator[Path]:
    """An empty file that takes the place of `output` when the block ends well, unless the block removed it.

    So an earlier result stays until the new one is complete. A device or a pipe is written in place.
    """
    if os.path.isdir(output):
        raise InputError(f"--output: {output} is a folder; give a file name")
    if os.path.exists(output) and not os.path.isfile(output):
        yield output
        return
    target = Path(os.path.realpath(output))
    draft = target.with_name(f".attitude-{os.getpid()}-{target.name[-50:]}")
    try:
        draft.write_bytes(b"")
    except OSError as error:
        raise InputError(f"--output: {output} cannot be written: {error.strerror}") from None
    try:
        yield draft
        if draft.exists():
            draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None] | None]:
    """Gives the function to tell the fraction that is done, or None where nobody watches."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda fraction: bar.update(task, completed=fraction)
