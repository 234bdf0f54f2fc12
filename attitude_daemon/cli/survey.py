"""`attitude survey`."""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from attitude_daemon.cli._commissioning import Minutes, NewConfig, destination_of, is_live, refuse
from attitude_daemon.cli._output import Force, progress_bar, tell
from attitude_daemon.commissioning.survey import NoSurvey, Sampler, Survey, survey_of
from attitude_daemon.config import Config, load_config
from attitude_daemon.kernels import compile_in_workers
from attitude_daemon.model.settings import Mounting
from attitude_daemon.pipeline import replay

_NOTED_SD_M = 0.0025


def command(
    config: Annotated[Path, typer.Option(metavar="FILE", help="Its positions may be taped to 10 cm, or left out.")],
    output: NewConfig,
    minutes: Minutes = 30.0,
    force: Force = False,
) -> None:
    """Measure the antenna positions, from a recording or live, and write the config again with them."""
    destination = destination_of(load_config(config, need_positions=False), output, force)
    vessel = destination.config
    compile_in_workers(vessel, progress_bar)
    try:
        found = _live(vessel, minutes) if is_live(vessel) else _recorded(vessel)
    except NoSurvey as error:
        refuse(f"no survey: {error}")
    tell(output, *_lines(found, vessel))
    tell(output, destination.save(positions_m=found.positions_m.tolist()))


def _live(config: Config, minutes: float) -> Survey:
    from attitude_daemon.commissioning.live import survey_live

    return survey_live(
        config, minutes, lambda heard_s, state: print(f"{heard_s / 60:5.1f} min: {state}", file=sys.stderr)
    )


def _recorded(config: Config) -> Survey:
    sampler = Sampler(config.names, config.solver)
    with progress_bar("Reading") as progress:
        for item in replay(config, progress):
            sampler.add(item)
    return survey_of(config, sampler)


def _lines(found: Survey, config: Config) -> list[str]:
    names, taped = config.names, [antenna.position for antenna in config.antennas]
    width = max(map(len, names))
    lines = [
        f"Lengths, with one standard deviation, from {found.epochs} epochs in {found.duration_s / 60:.1f} minutes:"
    ]
    for (first, second), sd_m in found.length_sds_m.items():
        length_m = math.dist(found.positions_m[first], found.positions_m[second])
        was = f"  (was {math.dist(one, other):.4f})" if (one := taped[first]) and (other := taped[second]) else ""
        lines.append(f"  {names[first]:{width}} to {names[second]:{width}} {length_m:8.4f} m +/- {sd_m:.4f} m{was}")
    lines.append("Positions, forward, starboard and down in metres:")
    for name, position_m in zip(names, found.positions_m, strict=True):
        lines.append(f"  {name:{width}}" + "".join(f"{value:z10.4f}" for value in position_m))
    longer = ["a longer recording would measure the lengths better"] * (max(found.length_sds_m.values()) > _NOTED_SD_M)
    again = ["[mounting] was found for the earlier positions: run attitude align again"] * (
        config.mounting != Mounting()
    )
    return lines + [f"note: {note}" for note in found.notes + longer + again]
