"""`attitude solve`."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, TextIO

import typer

from attitude_daemon.cli._output import draft_of, inputs_of, progress_bar, refuse_inputs
from attitude_daemon.config import load_config
from attitude_daemon.model.solution import Solution
from attitude_daemon.outputs.csv import write_solutions


def command(
    config: Annotated[Path, typer.Option(metavar="FILE", help="A config whose sources are recorded files.")],
    output: Annotated[Path, typer.Option(metavar="OUT.csv", help="Gets a row per epoch; - is standard output.")],
    instant: Annotated[bool, typer.Option("--instant", help="No epoch's integers or attitude help another.")] = False,
    method: Annotated[str | None, typer.Option(metavar="NAME", help="Instead of the config's [solver] method.")] = None,
) -> None:
    """Solve recorded files into a CSV file."""
    vessel = load_config(config)
    refuse_inputs(output, inputs_of(vessel))
    from attitude_daemon.pipeline import solve  # after the checks, since numba is slow to load

    tally = _Tally()
    with _open_output(output) as file, progress_bar("Solving") as progress:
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


@contextmanager
def _open_output(path: Path) -> Iterator[TextIO]:
    if str(path) in ("-", "/dev/stdout"):
        yield sys.stdout
    else:
        with draft_of(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            yield file
