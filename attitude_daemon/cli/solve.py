"""`attitude solve`."""

import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, TextIO

import typer

from attitude_daemon.config import Config, load_config
from attitude_daemon.core.solution import Solution
from attitude_daemon.outputs.csv import write_solutions
from drivers.errors import InputError


def command(
    config: Annotated[Path, typer.Option(metavar="FILE", help="A config whose sources are recorded files.")],
    output: Annotated[Path, typer.Option(metavar="OUT.csv", help="Gets a row per epoch; - is standard output.")],
    instant: Annotated[bool, typer.Option("--instant", help="No epoch's integers or attitude help another.")] = False,
    method: Annotated[str | None, typer.Option(metavar="NAME", help="Instead of the config's [solver] method.")] = None,
) -> None:
    """Solve recorded files into a CSV file."""
    vessel = load_config(config)
    _refuse_inputs(vessel, output)
    from attitude_daemon.pipeline import solve  # after the checks, since numba is slow to load

    tally = _Tally()
    with _whole_or_not_at_all(output) as file, _progress_bar() as progress:
        write_solutions(file, tally.count(solve(vessel, instant, method, progress)))
        to_stdout = file is sys.stdout
    print(tally.summary(), file=sys.stderr if to_stdout else sys.stdout)


class _Tally:
    def __init__(self) -> None:
        self._fixed = 0
        self._codes: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def count(self, solutions: Iterable[Solution]) -> Iterator[Solution]:
        for solution in solutions:
            if solution.reason is None:
                self._fixed += 1
            else:
                code = solution.reason.partition(":")[0]
                self._codes[code] += 1
                self._examples[code] = solution.reason
            yield solution

    def summary(self) -> str:
        total = self._fixed + self._codes.total()
        lines = [f"{self._fixed} of {total} epochs fixed ({1000 * self._fixed // max(total, 1) / 10} %)"]
        lines += [f"{count:8} {self._examples[code]}" for code, count in self._codes.most_common()]
        return "\n".join(lines)


def _refuse_inputs(config: Config, output: Path) -> None:
    mqtt = config.mqtt
    secrets = filter(None, (mqtt.password_file, mqtt.ca_file, mqtt.cert_file, mqtt.key_file))
    for path in (config.path, *map(Path, config.sources), *config.ephemeris.files, *secrets):
        for place in (output, Path(os.path.realpath(output)).parent):
            if os.path.exists(path) and os.path.exists(place) and os.path.samefile(path, place):
                raise InputError(f"--output: {output} would overwrite or join an input, {path}")


@contextmanager
def _whole_or_not_at_all(path: Path) -> Iterator[TextIO]:
    """An earlier result stays until the new one is complete."""
    if str(path) in ("-", "/dev/stdout"):
        yield sys.stdout
        return
    target = Path(os.path.realpath(path))
    in_place = os.path.exists(path) and not os.path.isfile(path)
    draft = path if in_place else target.with_name(f".attitude-{os.getpid()}.csv")
    try:
        file = draft.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"--output: {path} cannot be written: {error.strerror}") from None
    try:
        with file:
            yield file
        if not in_place:
            draft.replace(target)
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)


@contextmanager
def _progress_bar() -> Iterator[Callable[[float], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Solving", total=1.0)
        yield lambda fraction: bar.update(task, completed=fraction)
