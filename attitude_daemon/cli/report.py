"""`attitude report`."""

import importlib.util
import warnings
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from attitude_daemon.cli._output import draft_of, refuse_inputs
from attitude_daemon.commissioning.comparison import Reference, no_overlap
from attitude_daemon.commissioning.logs import Series, read_reference, read_solution
from attitude_daemon.commissioning.rotations import signed
from attitude_daemon.core.maths.arrays import Floats
from drivers.errors import InputError

_KINDS = ("png", "pdf", "svg")
_LONGEST_TITLE = 80


def command(
    solution: Annotated[Path, typer.Argument(metavar="SOLUTION.csv", help="A file from attitude solve.")],
    output: Annotated[
        Path | None, typer.Option(metavar="PAGE", help="A .png, .pdf or .svg file. [default: SOLUTION.png]")
    ] = None,
    reference: Annotated[Path | None, typer.Option(metavar="LOG", help="A CSV or NMEA log to compare with.")] = None,
) -> None:
    """Draw a solution on one page: angles, fix state, satellites, length error and slips."""
    output = output or solution.parent / f"{solution.stem}.png"
    if (kind := output.suffix.lower()[1:]) not in _KINDS:
        raise InputError(f"--output: {output}: expected a name that ends in .png, .pdf or .svg")
    refuse_inputs(output, [solution, reference])
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError("drawing needs an extra: pip install 'attitude-daemon[plots]'")
    series = read_solution(solution)
    differences_deg = None if reference is None else _differences_deg(series, reference)
    title = solution.name + ("" if reference is None else f" against {reference.name}")
    from attitude_daemon.commissioning.page import draw

    with draft_of(output) as draft, warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
        draw(draft, kind, _shortened(title), series, differences_deg)
    print(f"wrote {output}")


def _differences_deg(solution: Series, path: Path) -> Floats:
    reference = read_reference(path, solution.gps_s[0])
    told_deg = Reference(reference).at(solution.gps_s)
    if np.isnan(told_deg).all():
        raise InputError(f"{path}: {no_overlap(reference, solution)}")
    return signed(solution.angles_deg() - told_deg)


def _shortened(title: str) -> str:
    title = "".join(letter if letter.isprintable() else "?" for letter in title)
    return title if len(title) <= _LONGEST_TITLE else title[: _LONGEST_TITLE - 3] + "..."
