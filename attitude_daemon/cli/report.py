"""`attitude report`."""

import importlib.util
import warnings
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from attitude_daemon.cli._output import Force, one_line, tell
from attitude_daemon.commissioning.comparison import Reference, no_overlap
from attitude_daemon.commissioning.logs import Series, read_reference, read_solution
from attitude_daemon.commissioning.rotations import signed
from attitude_daemon.core.maths.arrays import Floats
from drivers.errors import InputError
from drivers.writing import Kind, check_output, draft_of, is_stream

_KINDS = ("png", "pdf", "svg")
_PAGE = Kind("a page from attitude report", r"Matplotlib v(ersion)?\d")
_LONGEST_TITLE = 80


def command(
    solution: Annotated[Path, typer.Argument(metavar="SOLUTION.csv", help="A file from attitude solve.")],
    output: Annotated[
        Path | None,
        typer.Option(
            metavar="PAGE", help="A .png, .pdf or .svg file; - is PNG on standard output. [default: SOLUTION.png]"
        ),
    ] = None,
    reference: Annotated[Path | None, typer.Option(metavar="LOG", help="A CSV or NMEA log to compare with.")] = None,
    force: Force = False,
) -> None:
    """Draw a solution on one page: angles, heave, fix state, satellites, antennas, length error and slips."""
    output = output or solution.parent / f"{solution.stem}.png"
    if (kind := output.suffix.lower()[1:] or "png" * is_stream(output)) not in _KINDS:
        raise InputError(f"--output: {output}: expected a name that ends in .png, .pdf or .svg")
    check_output(output, _PAGE, [solution, reference], force)
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError("drawing needs an extra: pip install 'attitude-daemon[plots]'")
    series = read_solution(solution)
    differences_deg = None if reference is None else _differences_deg(series, reference, output)
    title = solution.name + ("" if reference is None else f" against {reference.name}")
    from attitude_daemon.commissioning.page import draw

    # The warnings are of letters that the font lacks.
    with draft_of(output, _PAGE, force=force) as draft, warnings.catch_warnings(action="ignore"):
        draw(draft, kind, _shortened(title), series, differences_deg)
    tell(output, f"wrote {output}")


def _differences_deg(solution: Series, path: Path, output: Path) -> Floats:
    reference = read_reference(path, solution.gps_s[0], lambda words: tell(output, words))
    told_deg = Reference(reference).at(solution.gps_s)
    if np.isnan(told_deg).all():
        raise InputError(f"{path}: {no_overlap(reference, solution)}")
    return signed(solution.angles_deg() - told_deg)


def _shortened(title: str) -> str:
    title = one_line(title)
    return title if len(title) <= _LONGEST_TITLE else title[: _LONGEST_TITLE - 3] + "..."
