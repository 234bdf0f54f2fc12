"""`attitude survey`."""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from attitude_daemon.cli._commissioning import Minutes, NewConfig, destination_of, is_live, refuse
from attitude_daemon.cli._output import Force, progress_bar, tell
from attitude_daemon.commissioning.survey import NoSurvey, Sampler, Survey, survey
from attitude_daemon.config import Config, load_config
from attitude_daemon.model.settings import Mounting
from attitude_daemon.pipeline import replay
from drivers.records import Ephemeris, Epoch

#: A live survey ends by itself when every length is known this well.
_GOOD_ENOUGH_SD_M = 0.002
_FIRST_LOOK_S, _LOOK_GROWTH = 60.0, 1.5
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
    sampler = Sampler(vessel.names, vessel.solver)
    if is_live(vessel):
        _listen(vessel, sampler, minutes)
    else:
        with progress_bar("Reading") as progress:
            for item in replay(vessel, progress):
                sampler.add(item)
    try:
        found = _survey(vessel, sampler)
    except NoSurvey as error:
        refuse(f"no survey: {error}")
    tell(output, *_lines(found, vessel))
    tell(output, destination.save(positions_m=found.positions_m.tolist()))


def _survey(config: Config, sampler: Sampler) -> Survey:
    if not sampler.samples:
        raise NoSurvey(sampler.problem)
    return survey(config.names, sampler.samples, [antenna.position for antenna in config.antennas], config.mounting)


def _listen(config: Config, sampler: Sampler, minutes: float) -> None:
    from attitude_daemon.commissioning.live import gather

    start_gps_s, next_look_s = math.inf, _FIRST_LOOK_S

    def take(item: Ephemeris | list[Epoch | None]) -> bool:
        nonlocal start_gps_s, next_look_s
        sampler.add(item)
        start_gps_s = min(start_gps_s, sampler.latest_gps_s)
        if not (heard_s := sampler.latest_gps_s - start_gps_s) >= next_look_s:
            return False
        next_look_s = _LOOK_GROWTH * heard_s
        try:
            sd_m = max(_survey(config, sampler).length_sds_m.values())
            state = f"the lengths are known to {1000 * sd_m:.1f} mm"
        except NoSurvey as error:
            sd_m, state = math.inf, str(error)
        print(f"{heard_s / 60:5.1f} min: {state}", file=sys.stderr)
        return sd_m <= _GOOD_ENOUGH_SD_M

    gather(config, minutes, take)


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
