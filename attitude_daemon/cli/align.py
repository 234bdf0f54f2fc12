"""`attitude align`."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from msgspec.structs import astuple

from attitude_daemon.cli._commissioning import Minutes, NewConfig, is_live, new_config, refuse
from attitude_daemon.cli._output import progress_bar
from attitude_daemon.commissioning.comparison import Reference, no_overlap
from attitude_daemon.commissioning.logs import Series, read_reference, read_solution, series_of
from attitude_daemon.commissioning.mounting import AXES, FEWEST_EPOCHS, Alignment, NoAlignment, align
from attitude_daemon.config import Config, load_config
from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.model.solution import Solution
from attitude_daemon.pipeline import make_solver, solve
from attitude_daemon.solver import warm_up
from drivers.errors import InputError
from drivers.records import Ephemeris, Epoch


def command(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The config, with surveyed positions.")],
    output: NewConfig,
    reference: Annotated[Path | None, typer.Option(metavar="LOG", help="A gyro's or INS's CSV or NMEA log.")] = None,
    heading: Annotated[float | None, typer.Option(metavar="DEG", help="The known true heading at the quay.")] = None,
    pitch: Annotated[float | None, typer.Option(metavar="DEG", help="The known pitch, bow up.")] = None,
    roll: Annotated[float | None, typer.Option(metavar="DEG", help="The known roll, starboard down.")] = None,
    solution: Annotated[
        Path | None, typer.Option(metavar="CSV", help="A solution made with this config, instead of its sources.")
    ] = None,
    minutes: Minutes = 10.0,
) -> None:
    """Find the mounting angles against a reference, and write the config again with them."""
    known_deg = _known_deg(heading, pitch, roll)
    if (reference is None) == np.isnan(known_deg).all():
        raise InputError("give either --reference LOG or --heading DEG; see attitude align --help")
    vessel = load_config(config, need_files=solution is None)
    if reference and not solution and is_live(vessel):
        raise InputError("--reference: a log needs recorded sources or --solution; live, give --heading")
    with new_config(vessel, output, reference, solution) as copy:
        series = (read_solution(solution) if solution else _solved(vessel, minutes)).fixed()
        if len(series.gps_s) < FEWEST_EPOCHS:
            refuse(f"no alignment: only {len(series.gps_s)} epochs are fixed; attitude solve or status tells why")
        told = _logged(reference, series) if reference else lambda gps_s: np.tile(known_deg, (len(gps_s), 1))
        try:
            found = align(series, told, vessel.positions_m, vessel.mounting)
        except NoAlignment as error:
            refuse(f"no alignment: {error}")
        copy.set_mounting(found.mounting)
    print("\n".join(_lines(found, vessel)), f"wrote {output}", sep="\n")


def _known_deg(*angles_deg: float | None) -> Floats:
    for name, limit_deg, angle_deg in zip(AXES, (360, 60, 60), angles_deg, strict=True):
        if angle_deg is not None and not abs(angle_deg) <= limit_deg:
            raise InputError(f"--{name}: expected degrees from {-limit_deg} to {limit_deg}")
    return np.array(angles_deg, float)


def _solved(config: Config, minutes: float) -> Series:
    if not is_live(config):
        with progress_bar("Solving") as progress:
            return series_of(solve(config, progress=progress))
    from attitude_daemon.commissioning.live import gather

    warm_up(config.solver)
    solver = make_solver(config)
    solutions: list[Solution] = []

    def take(item: Ephemeris | list[Epoch | None]) -> None:
        if isinstance(item, list):
            solutions.append(solver.step(item))
        else:
            solver.add_ephemeris(item)

    gather(config, minutes, take)
    return series_of(solutions)


def _logged(path: Path, solution: Series) -> Callable[[Floats], Floats]:
    series = read_reference(path, solution.gps_s[0])
    reference = Reference(series)
    if np.isfinite(reference.at(solution.gps_s)).any(axis=1).sum() < FEWEST_EPOCHS:
        raise InputError(f"{path}: {no_overlap(series, solution)}")
    return reference.at


def _lines(found: Alignment, config: Config) -> list[str]:
    lines = [f"Mounting angles in degrees, from {found.epochs} epochs:"]
    columns = AXES, astuple(found.mounting), astuple(config.mounting), found.sds_deg, found.scatters_deg
    for name, new_deg, old_deg, sd_deg, scatter_deg in zip(*columns, strict=True):
        told = "not measured" if math.isnan(sd_deg) else f"+/- {sd_deg:.3f}  scatter {scatter_deg:.3f}"
        lines.append(f"  {name:8}{new_deg:z9.3f} {told}  (was {old_deg:z.3f})")
    lines.append("The uncertainties are one standard deviation, without the reference's own bias.")
    if found.lag_s:
        lines.append(f"The reference's times are {abs(found.lag_s):.2f} s {'late' if found.lag_s > 0 else 'early'}.")
    return lines
