"""The folder that the simulator writes into. Its config lists a checksum of each file, so a user's change shows."""

import hashlib
import itertools
import os
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

from drivers.errors import InputError
from drivers.writing import Inputs, check_output, draft_of, write_file

CONFIG_NAME, TRUTH_NAME = "vessel.toml", "truth.csv"
#: The first line of a config that the simulator wrote, and so may write again.
MARK = "# Simulated by `attitude simulate`, which overwrites this file and those that go with it.\n"
#: Stands for the checksum of the truth, which grows while a voyage is served.
_GROWING = "00000000"
_TRUTH_START = b"gps_week,gps_tow_s,heading_deg,pitch_deg,roll_deg,rate_of_turn_deg_s,latitude_deg,"
_LISTED = re.compile(rb"^# sha256 ([0-9a-f]{8}) ([\w.]+)\n", re.MULTILINE)
_HEAD_BYTES = 1 << 20


def claim(folder: Path, names: Iterable[str], inputs: Inputs = ()) -> list[Path]:
    """Makes the folder ready for these files, and gives the copies kept of those that the simulator did not write.

    Raises InputError if one of them is an input, or is there in a folder that is not the simulator's.
    """
    present, inputs = [folder / name for name in names if os.path.lexists(folder / name)], list(inputs)
    ours = _head(folder / CONFIG_NAME).startswith(MARK.encode())
    for path in present:
        if not path.is_symlink() or path.is_file():  # else a link to a pseudo-terminal, which is only replaced
            check_output(path, None, inputs)
        if not ours:
            raise InputError(f"--output: {path} is there and is not the simulator's; choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--output: {folder} cannot be made a folder: {error.strerror}") from None
    check_output(folder / CONFIG_NAME)
    listed = _listed(folder)
    return [_keep_copy(path) for path in present if path.is_file() and not _is_as_written(path, listed)]


def write_listing(folder: Path, config: str, written: Iterable[str], growing: Iterable[str] = ()) -> Path:
    """Writes the config, which ends in the checksums of itself, of these files and of those that it listed before."""
    text = MARK + config + "\n"
    listed = _listed(folder) | {name: _checksum(folder / name) for name in written} | dict.fromkeys(growing, _GROWING)
    listed[CONFIG_NAME] = _digest(text.encode())
    write_file(folder / CONFIG_NAME, text + "".join(f"# sha256 {listed[name]} {name}\n" for name in sorted(listed)))
    return folder / CONFIG_NAME


def _head(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with open(path, "rb") as file:
        return file.read(_HEAD_BYTES)


def _listed(folder: Path) -> dict[str, str]:
    return {name.decode(): checksum.decode() for checksum, name in _LISTED.findall(_head(folder / CONFIG_NAME))}


def _is_as_written(path: Path, listed: dict[str, str]) -> bool:
    if path.name == CONFIG_NAME:
        return listed.get(path.name) == _digest(_LISTED.sub(b"", _head(path)))
    if listed.get(path.name) == _GROWING:
        return _head(path).startswith(_TRUTH_START)
    return listed.get(path.name) == _checksum(path)


def _checksum(path: Path) -> str:
    """Not a CRC, which is the same for all equally long logs of frames that end in theirs."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:8]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:8]


def _keep_copy(path: Path) -> Path:
    copy = next(name for number in itertools.count(1) if not os.path.lexists(name := Path(f"{path}.{number}.bak")))
    with draft_of(copy) as draft:
        shutil.copyfile(path, draft)
    return copy
