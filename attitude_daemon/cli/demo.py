"""`attitude demo`."""

import math
from typing import Annotated

import typer

from drivers.errors import InputError


def command(
    seconds: Annotated[
        float, typer.Option(metavar="N", help="End after this much of the voyage.", show_default=False)
    ] = math.inf,
    array: Annotated[str, typer.Option(metavar="NAME", help="pair, triangle, square, eight or lu.")] = "triangle",
    protocol: Annotated[str, typer.Option(metavar="NAME", help="ubx, novatel or oncore.")] = "ubx",
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=2**32, help="Decides date, place and noise.")] = 1,
    imu: Annotated[bool, typer.Option("--imu", help="Add a simulated inertial sensor.")] = False,
) -> None:
    """Run simulated receivers, the real daemon and its broker. Exits 0 if the heading was fixed, and never wrongly."""
    if not seconds > 0:
        raise InputError("--seconds: expected a number above 0")
    from attitude_daemon.demo import demo_scenario, demonstrate  # after the check, since numba is slow to load

    raise typer.Exit(0 if demonstrate(demo_scenario(array.lower(), seed, imu), protocol.lower(), seconds) else 1)
