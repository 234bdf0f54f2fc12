"""`attitude install`."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from attitude_daemon import install
from attitude_daemon.install.unit import this_program
from drivers.errors import InputError

_SYSTEM = Path("/")


def command(
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would be done, and change nothing.")] = False,
    root: Annotated[
        Path, typer.Option(metavar="DIR", help="Write the files under DIR and run no command, as for an image.")
    ] = _SYSTEM,
) -> None:
    """Install the systemd service, a starter config and access to serial ports. Never overwrites a config."""
    root = root.resolve()
    live = root == _SYSTEM
    if live and not dry_run and os.geteuid() != 0:
        raise InputError("installing needs root: run it again with sudo, or look first with --dry-run")
    program = this_program()
    would = "would " if dry_run else ""
    files = install.files(root, program)
    for file in files:
        if not file.path.parent.resolve().is_relative_to(root):
            raise InputError(f"{file.path.parent}: a link leads out of --root, to {file.path.parent.resolve()}")
    for file in files:
        try:
            action = file.action()
            if not dry_run:
                file.put()
        except OSError as error:
            raise InputError(f"{file.path}: cannot be written: {error.strerror}") from None
        print(f"{would}{action} {file.path}" + (f", keeping {file.backup.name}" if action == "replace" else ""))
    for words in install.commands(root, _person()):
        print(f"{would}run {shlex.join(words)}" if live else f"on the target, run {shlex.join(words)}")
        if live and not dry_run:
            install.run(words)
    for folder in program.unreadable():
        print(f"warning: the service's user cannot enter {folder}: open it with chmod o+rX, or install under /opt")
    if not dry_run:
        print(f"\nNext, edit {root / install.CONFIG_PATH}, log in again for the new groups, and run:")
        print(f"  {shlex.join(program.command)} check --config /{install.CONFIG_PATH}")
        print("  sudo systemctl enable attitude\n  sudo systemctl restart attitude")


def _person() -> str | None:
    """Whoever is installing, unless that is root itself."""
    name = os.environ.get("SUDO_USER") or os.environ.get("DOAS_USER") or os.environ.get("USER")
    return None if name == "root" else name
