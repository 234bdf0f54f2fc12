"""`attitude install`: the files and commands that make this program a service."""

import os
import re
import shlex
import subprocess
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from attitude_daemon.check.starter import starter_config
from attitude_daemon.install.unit import Program, unit_text
from drivers.errors import InputError

CONFIG_PATH = "etc/attitude/vessel.toml"

_SERVICE_USER = """\
# The satellite compass runs as this user, who may open serial ports.
u attitude - "Satellite compass" /var/lib/attitude
m attitude {serial_group}
"""
_UDEV_RULES = """\
# ModemManager would take a u-blox, NovAtel or Septentrio receiver for a modem, hold its port and write to it.
ACTION!="remove", SUBSYSTEMS=="usb", ATTRS{idVendor}=="1546", ATTRS{idProduct}=="01a?", ENV{ID_MM_DEVICE_IGNORE}="1"
ACTION!="remove", SUBSYSTEMS=="usb", ATTRS{idVendor}=="09d7", ENV{ID_MM_DEVICE_IGNORE}="1"
ACTION!="remove", SUBSYSTEMS=="usb", ATTRS{manufacturer}=="Septentrio*", ENV{ID_MM_DEVICE_IGNORE}="1"
"""


@dataclass(frozen=True, slots=True)
class File:
    path: Path
    text: str
    users_own: bool = False  #: written only where there is nothing yet

    @property
    def backup(self) -> Path:
        return self.path.with_name(self.path.name + ".old")

    def action(self) -> str:
        """One of write, keep and replace."""
        if not os.path.lexists(self.path):
            return "write"
        if self.users_own or (self.path.is_file() and self.path.read_bytes() == self.text.encode()):
            return "keep"
        return "replace"

    def put(self) -> None:
        action = self.action()
        if action == "keep":
            return
        # Whatever the umask, the service's user must be able to read these.
        for folder in reversed(self.path.parents):
            if not folder.is_dir():
                folder.mkdir()
                folder.chmod(0o755)
        # Half a config, left by a full disk, would be kept by every later run.
        descriptor, name = tempfile.mkstemp(dir=self.path.parent, prefix=".")
        draft = Path(name)
        try:
            with open(descriptor, "w", encoding="utf-8") as file:
                file.write(self.text)
            draft.chmod(0o644)
            if action == "replace":
                self.path.replace(self.backup)
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)


def files(root: Path, program: Program) -> list[File]:
    group = serial_group(root)
    return [
        File(root / "etc/systemd/system/attitude.service", unit_text(program, group)),
        File(root / "etc/sysusers.d/attitude.conf", _SERVICE_USER.format(serial_group=group)),
        File(root / "etc/udev/rules.d/70-attitude.rules", _UDEV_RULES),
        File(root / CONFIG_PATH, starter_config(), users_own=True),
    ]


def commands(root: Path, person: str | None) -> list[list[str]]:
    """What makes the files take effect, and lets `person` open serial ports and read recordings."""
    access = [["usermod", "--append", "--groups", f"{serial_group(root)},attitude", "--", person]] if person else []
    return [["systemd-sysusers", "attitude.conf"], *access, ["systemctl", "daemon-reload"]]


def serial_group(root: Path) -> str:
    """Arch Linux and its kin give serial ports to uucp, and have no dialout."""
    with suppress(OSError):
        groups = re.findall(rb"^(dialout|uucp):", (root / "etc/group").read_bytes(), re.MULTILINE)
        if groups == [b"uucp"]:
            return "uucp"
    return "dialout"


def run(command: list[str]) -> None:
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    except FileNotFoundError:
        raise InputError(f"{command[0]}: not found: the service needs a Linux system with systemd") from None
    if done.returncode:
        raise OSError(f"{shlex.join(command)}: {' '.join(done.stderr.split())}")
