"""`attitude rotate`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from attitude_daemon.cli._output import progress_bar
from attitude_daemon.config import load_config
from attitude_daemon.rotation.result import Finding, Result


def command(
    config: Annotated[Path, typer.Option(metavar="FILE", help="A config whose sources are recorded files.")],
    plan: Annotated[Path, typer.Option(metavar="FILE", help="The time windows and the turns.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Find the direction of an array on a turntable or pedestal from known turns. Exits 1 if the run is spoilt."""
    vessel = load_config(config)
    from attitude_daemon.kernels import compile_in_workers  # after the check, since numba is slow to load
    from attitude_daemon.pipeline import replay
    from attitude_daemon.rotation.finding import find
    from attitude_daemon.rotation.phases import Spoilt
    from attitude_daemon.rotation.plan import load_plan

    compile_in_workers(vessel, progress_bar)
    try:
        result = find(replay(vessel), vessel.names, vessel.positions_m, load_plan(plan, vessel.names), vessel.solver)
    except Spoilt as error:
        print(f"attitude: refused: {error}", file=sys.stderr)
        raise typer.Exit(1) from None
    print(msgspec.json.format(msgspec.json.encode(result)).decode() if as_json else "\n".join(_lines(result)))


def _lines(result: Result) -> Iterator[str]:
    yield f"Peng's algorithm {result.algorithm}. Angles are degrees, in the position of the first window."
    for finding in result.baselines:
        yield from _baseline_lines(finding, result.turn_error_deg)
    if result.heading_deg is not None:
        heading_deg = round(result.heading_deg, 2) % 360
        yield f"\nArray: heading {heading_deg:.2f}, pitch {result.pitch_deg:z.2f}, roll {result.roll_deg:z.2f}"


def _baseline_lines(finding: Finding, turn_error_deg: float) -> Iterator[str]:
    yield f"\nFrom {finding.antennas[0]} to {finding.antennas[1]}, {finding.length_m:.3f} m"
    yield f"  {'':44}{'azimuth':>9}{'elevation':>11}"
    for label, angles in (
        ("Direction", finding.direction),
        ("  standard deviation", finding.direction_sd),
        ("By the turns alone", finding.by_turns_alone),
        (f"  most error from turns that are {turn_error_deg:g} off", finding.turn_error),
    ):
        yield f"  {label:44}{round(angles.azimuth_deg, 2) % 360:9.2f}{angles.elevation_deg:z11.2f}"
    for name, (north, east, down) in finding.axes_ned.items():
        turns = ", ".join(f"{turn_deg[name]:z.2f}" for turn_deg in finding.measured_turns_deg)
        yield f"  {name.title()} axis: north {north:z.4f}, east {east:z.4f}, down {down:z.4f}; measured turns {turns}"
    if finding.integers is None:
        yield "  Integers: not sure enough; larger or more exact turns, or more satellites, would give them"
    for reference in dict.fromkeys(integer.reference for integer in finding.integers or ()):
        own = (integer for integer in finding.integers or () if integer.reference == reference)
        yield f"  Integers against {reference}: " + ", ".join(f"{one.signal[:3]} {one.cycles}" for one in own)
    if finding.left_out:
        yield "  Left out: " + ", ".join(f"{signal} {why}" for signal, why in finding.left_out.items())
