"""The systemd unit, fitted to the place where this program is installed."""

import os
import re
import site
import stat
import sys
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import attitude_daemon
from drivers.errors import InputError

#: What the unit's ProtectHome and PrivateTmp hide from the service.
_HIDDEN = tuple(map(Path, ("/home", "/root", "/run/user", "/tmp", "/var/tmp")))


@dataclass(frozen=True, slots=True)
class Program:
    """How to start this program, and what it needs to read."""

    command: tuple[str, ...]
    folders: tuple[Path, ...]
    python_path: tuple[Path, ...] = ()  #: where only the installing user's Python would look by itself

    def unreadable(self) -> list[Path]:
        """The folders that another user, such as the service's, cannot enter."""
        closed = []
        for folder in self.folders:
            # The unit mounts a hidden folder into an empty tree, so those above it do not count.
            path = [folder] if is_hidden(folder) else [*reversed(folder.parents), folder]
            closed += [step for step in path if step.exists() and not step.stat().st_mode & stat.S_IXOTH][:1]
        return list(dict.fromkeys(closed))


def this_program() -> Program:
    python = Path(sys.executable)
    script = python.with_name("attitude")
    command = (str(script),) if os.access(script, os.X_OK) else (str(python), "-m", "attitude_daemon")
    extra = [Path(entry).absolute() for entry in os.environ.get("PYTHONPATH", "").split(os.pathsep) if entry]
    if site.ENABLE_USER_SITE and site.getusersitepackages() in sys.path:
        extra.append(Path(site.getusersitepackages()))
    source = Path(attitude_daemon.__file__).parents[1]
    needed = {Path(sys.prefix), Path(sys.base_prefix), source, *extra, *_linked_folders(python)}
    needed |= {folder.resolve() for folder in needed}
    outermost = [folder for folder in sorted(needed) if needed.isdisjoint(folder.parents)]
    return Program(command, tuple(outermost), tuple(extra))


def _linked_folders(python: Path) -> list[Path]:
    """A virtual environment's interpreter is a chain of links, and each must be followed."""
    folders = []
    while python.is_symlink():
        python = Path(os.path.normpath(python.parent / python.readlink()))
        folders.append(python.parent)
    return folders


def unit_text(program: Program, serial_group: str) -> str:
    text = resources.files(__package__).joinpath("attitude.service").read_text(encoding="utf-8")
    command = " ".join(map(_quoted, program.command))
    text = text.replace("ExecStart=/usr/bin/env attitude", f"ExecStart={command}")
    text = text.replace("SupplementaryGroups=dialout", f"SupplementaryGroups={serial_group}")
    if hidden := [_quoted(str(folder)) for folder in program.folders if is_hidden(folder)]:
        text = text.replace("ProtectHome=yes", f"ProtectHome=tmpfs\nBindReadOnlyPaths={' '.join(hidden)}")
    if program.python_path:
        path = _quoted("PYTHONPATH=" + os.pathsep.join(map(str, program.python_path)))
        text = text.replace("\nEnvironment=", f"\nEnvironment={path}\nEnvironment=", 1)
    return text


def is_hidden(folder: Path) -> bool:
    return any(folder.is_relative_to(hidden) for hidden in _HIDDEN)


def _quoted(word: str) -> str:
    if not word.isprintable() or re.search(r"""["'\\$]""", word):
        raise InputError(
            f"{word!r}: systemd cannot start a program from a path with quotes, $ or \\: install elsewhere"
        )
    word = word.replace("%", "%%")
    return f'"{word}"' if " " in word else word
