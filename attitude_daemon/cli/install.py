"""`attitude install`."""

import os
import shlex
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from attitude_daemon import install
from attitude_daemon.cli._output import inputs_of, progress_bar
from attitude_daemon.config import load_config
from attitude_daemon.config.checks import is_recorded
from attitude_daemon.install.unit import is_hidden, this_program
from attitude_daemon.outputs.targets import output_problem
from drivers.errors import InputError

_SYSTEM = Path("/")
_BESIDE = Path("vessel.toml")


def command(
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would be done, and change nothing.")] = False,
    root: Annotated[
        Path, typer.Option(metavar="DIR", help="Write the files under DIR and run no command, as for an image.")
    ] = _SYSTEM,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Install this config. If there is none yet, ./vessel.toml is taken."),
    ] = None,
    start: Annotated[bool, typer.Option(help="With a config to install: start the service, now and at boot.")] = True,
    compile_only: Annotated[bool, typer.Option("--compile-only", help="Only fill this user's cache of code.")] = False,
) -> None:
    """Install the systemd service, its config and access to serial ports. Only --config replaces a config."""
    root = root.resolve()
    if compile_only:
        _compile(root / install.CONFIG_PATH)
        return
    live = root == _SYSTEM
    if live and not dry_run and os.geteuid() != 0:
        raise InputError("installing needs root: run it again with sudo, or look first with --dry-run")
    program = this_program()
    would = "would " if dry_run else ""
    if config is None and install.lacks_config(root) and _BESIDE.is_file():
        config = _BESIDE
    if config:
        print(f"the config is {config}")
    files = install.files(root, program, _text_to_install(config) if config else None)
    for file in files:
        if not file.path.parent.resolve().is_relative_to(root):
            raise InputError(f"{file.path.parent}: a link leads out of --root, to {file.path.parent.resolve()}")
    for file in files:
        try:
            action = file.action()
            earlier = None if dry_run else file.put()
        except OSError as error:
            raise InputError(f"{file.path}: cannot be written: {error.strerror}") from None
        print(f"{would}{action} {file.path}" + (f", keeping {earlier.name}" if earlier else ""))

    def run(commands: list[list[str]]) -> None:
        for words in commands:
            print(f"{would}run {shlex.join(words)}" if live else f"on the target, run {shlex.join(words)}", flush=True)
            if live and not dry_run:
                install.run(words)

    run(install.commands(root, _person()))
    for folder in program.unreadable():
        print(f"warning: the service's user cannot enter {folder}: open it with chmod o+rX, or install under /opt")
    if live:
        print(f"{would}compile into {root / install.CACHE_PATH}", flush=True)
        if not dry_run and not install.compile_for_service(root, program):
            print("warning: that failed, so the service will compile at its first start")
    if config and start:
        run(install.START)
    if not dry_run:
        print("", *_next_steps(root, shlex.join(program.command), config, start), sep="\n")


def _text_to_install(path: Path) -> str:
    """A config that the service would refuse is refused here, before anything is changed."""
    from attitude_daemon.commissioning.rewrite import ConfigCopy

    vessel = load_config(path, need_files=False)
    if is_recorded(vessel):
        raise InputError(f"{path}: its sources are recordings; give the vessel's config, with --config")
    for needed in inputs_of(vessel)[1:]:
        if is_hidden(Path(needed)):
            print(f"warning: the service cannot see {needed}: keep such files in /etc/attitude")
    for problem in filter(None, map(output_problem, vessel.outputs)):
        print(f"warning: {problem}")
    return ConfigCopy(path, Path("/", install.CONFIG_PATH)).text()


def _compile(config: Path) -> None:
    from attitude_daemon.kernels import compile_ahead

    vessel = None
    with suppress(InputError):
        vessel = load_config(config, need_positions=False, need_files=False)
    if not compile_ahead(vessel, progress_bar):
        raise typer.Exit(1)


def _next_steps(root: Path, attitude: str, config: Path | None, starts: bool) -> list[str]:
    installed, start = f"/{install.CONFIG_PATH}", [f"  sudo {shlex.join(words)}" for words in install.START]
    if config and starts:
        return ["To see what the service sees:", f"  {attitude} status --config {installed}"]
    if install.lacks_config(root):
        return ["Next:", f"  sudo {attitude} setup --output {installed}", *start]
    if config is None and _BESIDE.is_file():
        return [f"{installed} is kept; --config {_BESIDE} would replace it. Next:", *start]
    return ["Next:", *start]


def _person() -> str | None:
    """Whoever is installing, unless that is root itself."""
    name = os.environ.get("SUDO_USER") or os.environ.get("DOAS_USER") or os.environ.get("USER")
    return None if name == "root" else name
