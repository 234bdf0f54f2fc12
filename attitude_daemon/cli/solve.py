"""`attitude solve`."""

import itertools
from pathlib import Path
from typing import Annotated

import typer

from attitude_daemon.check.tally import Tally
from attitude_daemon.cli._output import Force, inputs_of, progress_bar, tell
from attitude_daemon.config import load_config
from attitude_daemon.outputs.csv import SOLUTIONS, write_solutions
from drivers.errors import InputError
from drivers.writing import check_output, open_text


def command(
    config: Annotated[Path, typer.Option(metavar="FILE", help="A config whose sources are recorded files.")],
    output: Annotated[Path, typer.Option(metavar="OUT.csv", help="Gets a row per epoch; - is standard output.")],
    instant: Annotated[bool, typer.Option("--instant", help="No epoch's integers or attitude help another.")] = False,
    method: Annotated[str | None, typer.Option(metavar="NAME", help="Instead of the config's [solver] method.")] = None,
    force: Force = False,
    smooth: Annotated[bool, typer.Option("--smooth", help="Later epochs help too, for angles and heave.")] = False,
) -> None:
    """Solve recorded files into a CSV file."""
    if smooth and instant:
        raise InputError("--smooth lets other epochs help, and --instant forbids that: give one of them")
    vessel = load_config(config)
    check_output(output, None, inputs_of(vessel), force)
    from attitude_daemon.kernels import compile_in_workers  # after the checks, since numba is slow to load
    from attitude_daemon.pipeline import solve

    compile_in_workers(vessel, progress_bar)
    tally = Tally(vessel.names)
    with progress_bar("Solving") as progress:
        solutions = map(tally.count, solve(vessel, instant, method, progress, watch=tally.watch, smooth=smooth))
        first = list(itertools.islice(solutions, 1))  # a fault of the sources comes before one of the output
        with open_text(output, SOLUTIONS, force=force) as file:
            write_solutions(file, itertools.chain(first, solutions))
    tell(output, *tally.summary())
