"""`attitude check`."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from attitude_daemon.check.finding import Finding
from attitude_daemon.check.starter import serial_ports, starter_config
from attitude_daemon.cli._output import one_line, progress_bar
from attitude_daemon.config import Config, load_config
from drivers.errors import InputError

if TYPE_CHECKING:
    from drivers.records import Ephemeris

_LONGEST_S = 600


def command(
    config: Annotated[Path | None, typer.Option("--config", "-c", metavar="FILE", help="The config to check.")] = None,
    seconds: Annotated[float, typer.Option(metavar="N", help="How long to listen to the receivers.")] = 6.0,
) -> None:
    """Check a config and listen to its receivers; exits 1 on a problem. Without one, print a starter config."""
    if not 0 < seconds <= _LONGEST_S:
        raise InputError(f"--seconds: expected a number above 0, up to {_LONGEST_S}")
    if config is None:
        _print_starter()
        return
    levels = _check(config, seconds)
    verdict = "Not ready" if levels["problem"] else "Ready"
    counts = (f"{levels[level]} {level}{'' if levels[level] == 1 else 's'}" for level in ("problem", "warning"))
    print(f"\n{verdict}: {', '.join(counts)}.")
    if levels["problem"]:
        raise typer.Exit(1)


def _print_starter() -> None:
    """The ports are comments, so that the whole output can be saved as a config."""
    ports = serial_ports()
    print("# Serial ports on this computer:" if ports else "# No serial ports found: is a receiver plugged in?")
    for port in ports:
        print(one_line(f"#   {port.path}  ({port.description})"))
    print(f"#\n{starter_config(ports)}", end="")


def _check(path: Path, seconds: float) -> Counter[str]:
    config = load_config(path)
    # These load the compiler, for which neither a bad config nor the list of ports should wait.
    from attitude_daemon.check.array import judge_array
    from attitude_daemon.check.geometry import judge_geometry
    from attitude_daemon.check.inertial import judge_sensor
    from attitude_daemon.check.listen import heard_together, listen
    from attitude_daemon.check.ports import judge_ports
    from attitude_daemon.check.receivers import judge_source
    from attitude_daemon.check.trial import judge_trial
    from attitude_daemon.kernels import compile_in_workers
    from attitude_daemon.pipeline import listed_ephemerides, replay

    compile_in_workers(config, progress_bar)
    given = listed_ephemerides(config)
    print(one_line(f"{path} is a valid config."))
    levels = _print_section("Geometry", judge_geometry(config))
    hearings = listen(config, seconds, given)
    for hearing in hearings:
        names = " and ".join(antenna.name for antenna in hearing.antennas)
        levels += _print_section(f"{names}: {hearing.antennas[0].source}", judge_source(hearing))
    levels += _print_section("All together", judge_array(config, hearings, given))
    if not levels["problem"]:
        is_live = not all(hearing.is_file for hearing in hearings)
        items = [*_saved_ephemerides(config), *given, *heard_together(config, hearings)] if is_live else replay(config)
        levels += _print_section("Trial of the solver", judge_trial(config, items, is_live))
    if imu := config.imu:
        shared = b"".join(
            one.stream.head for one in hearings if one.antennas[0].source == imu.source and not one.is_file
        )
        levels += _print_section(f"imu: {imu.source}", judge_sensor(config, seconds, shared))
    return levels + _print_section("Outputs and aids", judge_ports(config))


def _saved_ephemerides(config: Config) -> list["Ephemeris"]:
    """A receiver takes half a minute to send its own."""
    from attitude_daemon.service.state import StateFile

    return StateFile(config.state.directory).load()


def _print_section(title: str, findings: Iterable[Finding]) -> Counter[str]:
    lines = list(findings)
    if lines:
        print(f"\n{one_line(title)}")
    for finding in lines:
        print(f"  {finding.level:8} {one_line(finding.text)}", flush=True)
    return Counter(finding.level for finding in lines)
