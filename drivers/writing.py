"""The one way in which files are written: whole or not at all, and never over what the user would miss."""

import errno
import fcntl
import glob
import itertools
import os
import re
import shutil
import signal
import stat
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TextIO, TypeAlias

from drivers.errors import InputError
from drivers.text import decode_text

#: Files that a command reads. A folder stands for all its files; None is passed over.
Inputs: TypeAlias = Iterable[Path | str | None]

_SNIFF_BYTES = 1 << 16
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO)
_STOPS = (signal.SIGTERM, signal.SIGHUP)
_drafts: set[Path] = set()
os.register_at_fork(after_in_child=_drafts.clear)  # a child that is stopped must leave them alone


class Kind(NamedTuple):
    """What a command writes, and so may write over."""

    name: str  #: completes "it is not ..."
    pattern: str  #: a regular expression, sought in the text of a file's first and last 64 kB

    def describes(self, path: Path | str) -> bool:
        with open(path, "rb") as file:
            ends = file.read(_SNIFF_BYTES)
            file.seek(max(len(ends), os.fstat(file.fileno()).st_size - _SNIFF_BYTES))
            return re.search(self.pattern, decode_text(ends + file.read())) is not None


CONFIG = Kind("a config", r"""(?m)^\s*(\[\[\s*["']?antenna["']?\s*\]\]|antenna\s*=\s*\[)""")
# A RINEX file that another program wrote may be the only copy of a log.
RINEX_OBSERVATIONS = Kind("a RINEX observation file from attitude", r"\A.{20}OBSERVATION DATA.*\nattitude ")
RINEX_NAVIGATION = Kind("a RINEX navigation file from attitude", r"\A.{20}N.*RINEX VERSION / TYPE *\nattitude ")


def is_standard_output(path: Path | str) -> bool:
    return str(path) in ("-", "/dev/stdout", "/dev/fd/1")


def is_stream(path: Path | str) -> bool:
    """Standard output, a device or a pipe: written to, and never replaced."""
    return is_standard_output(path) or (os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path))


def check_output(path: Path | str, kind: Kind | None = None, inputs: Inputs = (), force: bool = False) -> None:
    """Raises InputError unless a command may write there. For use before long work; writing checks again."""
    if is_standard_output(path):
        return
    folder = Path(os.path.realpath(path)).parent
    if os.path.isdir(path):
        raise InputError(f"--output: {path} is a folder; give a file name")
    places: list[Path | str] = [] if force else [path, folder]
    for read, place in itertools.product(inputs, places):
        if read and os.path.exists(read) and os.path.exists(place) and os.path.samefile(read, place):
            raise InputError(f"--output: {path} would overwrite or join an input, {read}; give another name")
    if is_stream(path):
        if Path(path).is_block_device() and not force:
            raise InputError(f"--output: {path} is a disk; give a file name")
        return
    if not os.access(folder, os.W_OK | os.X_OK):
        cause = "may not be changed by this user, or is read-only" if os.path.isdir(folder) else "does not exist"
        raise InputError(f"--output: {path} cannot be written: the folder {folder} {cause}")
    if force or not os.path.isfile(path):
        return
    advice = "give another name, or --force to replace it"
    if not os.access(path, os.R_OK | os.W_OK):
        raise InputError(f"--output: {path} is write-protected; {advice}")
    if kind and os.path.getsize(path) and not kind.describes(path):
        raise InputError(f"--output: {path} exists and is not {kind.name}; {advice}")


@contextmanager
def draft_of(
    path: Path | str, kind: Kind | None = None, inputs: Inputs = (), force: bool = False, mode: int | None = None
) -> Iterator[Path]:
    """An empty file that takes the place of `path` when the block ends well, unless the block removed it.

    With a `kind` the path is the user's choice, and `check_output` comes first. Without, the file is the program's own,
    and all failures are OSErrors. Either way an OSError names `path`. A link stays a link, and an earlier file gives
    its owner and, unless `mode` is stated, its mode. A stream gets the content at the end.
    """
    if kind:
        check_output(path, kind, inputs, force)
    stream = is_stream(path)
    target = Path(tempfile.gettempdir(), "output") if stream else Path(os.path.realpath(path))
    prefix = f".attitude-{target.name[-40:]}-"
    draft = target.with_name(prefix + os.urandom(4).hex())
    with _naming(path, draft), _removed_in_the_end(draft), open(draft, "xb") as held:
        with suppress(OSError):  # not every file system has locks
            fcntl.flock(held, fcntl.LOCK_EX)
            _remove_abandoned(target.parent, prefix)
        if stream:
            draft.chmod(0o600)
        else:
            _inherit(held.fileno(), target, mode)
        yield draft
        if not draft.exists():
            return
        if stream:
            _pour(draft, path)
        else:
            _put_in_place(draft, target)


@contextmanager
def open_text(path: Path | str, kind: Kind | None = None, inputs: Inputs = (), force: bool = False) -> Iterator[TextIO]:
    """As `draft_of`, opened as UTF-8. A stream gets the text as it comes."""
    if is_standard_output(path):
        with _naming("standard output"):
            yield sys.stdout
            sys.stdout.flush()
    elif is_stream(path):
        check_output(path, kind, inputs, force)
        with _naming(path), open(path, "w", encoding="utf-8", newline="") as file:
            yield file
    else:
        with draft_of(path, kind, inputs, force) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            yield file


def write_file(
    path: Path | str,
    content: str | bytes,
    kind: Kind | None = None,
    inputs: Inputs = (),
    force: bool = False,
    mode: int | None = None,
    keep_copy: bool = False,
) -> Path | None:
    """As `draft_of`. With `keep_copy`, an earlier file that differs lives on as NAME.1.bak, .2.bak...; returns that."""
    data, copy = content.encode() if isinstance(content, str) else content, None
    with draft_of(path, kind, inputs, force, mode) as draft:
        draft.write_bytes(data)
        if keep_copy and not is_stream(path) and os.path.isfile(path):
            earlier = Path(path).read_bytes()
            if earlier not in (b"", data):
                names = (Path(f"{path}.{number}.bak") for number in itertools.count(1))
                copy = next(name for name in names if not os.path.lexists(name))
                write_file(copy, earlier, mode=stat.S_IMODE(os.stat(path).st_mode))
    return copy


@contextmanager
def _naming(path: Path | str, draft: Path | None = None) -> Iterator[None]:
    """A failed write names no file, and the user does not know the draft."""
    try:
        yield
    except OSError as error:
        if (error.filename is None and error.errno in _DISK_FAULTS) or (draft and str(error.filename) == str(draft)):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise


@contextmanager
def _removed_in_the_end(draft: Path) -> Iterator[None]:
    """Also when a signal ends the process. A program that handles the signal itself unwinds through here."""
    _drafts.add(draft)
    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [number for number in _STOPS if in_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, _clean_up_and_die)
    try:
        yield
    finally:
        with suppress(OSError):
            draft.unlink()
        _drafts.discard(draft)
        for number in taken:
            if signal.getsignal(number) is _clean_up_and_die:
                signal.signal(number, signal.SIG_DFL)


def _clean_up_and_die(number: int, _frame: object) -> None:
    for draft in list(_drafts):
        with suppress(OSError):
            draft.unlink()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def _remove_abandoned(folder: Path, prefix: str) -> None:
    """What a power cut or SIGKILL left. A draft that is still being written is locked."""
    for other in folder.glob(glob.escape(prefix) + "[0-9a-f]" * 8):
        if other not in _drafts and other.is_file():
            with suppress(OSError), other.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                other.unlink()


def _inherit(descriptor: int, target: Path, mode: int | None) -> None:
    """Before any content, so that a private file is never readable. FAT has neither owners nor modes."""
    with suppress(OSError):
        earlier = target.stat()
        mode = stat.S_IMODE(earlier.st_mode) | stat.S_IWUSR if mode is None else mode
        os.fchown(descriptor, -1, earlier.st_gid)
        os.fchown(descriptor, earlier.st_uid, -1)
    if mode is not None:
        with suppress(OSError):
            os.fchmod(descriptor, mode)


def _put_in_place(draft: Path, target: Path) -> None:
    """A power cut leaves the old file or the new one."""
    _sync(draft)
    draft.replace(target)
    with suppress(OSError):  # not every file system can
        _sync(target.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _pour(draft: Path, stream: Path | str) -> None:
    with draft.open("rb") as content:
        if is_standard_output(stream):
            sys.stdout.flush()
            shutil.copyfileobj(content, sys.stdout.buffer)
            sys.stdout.flush()
        else:
            with open(stream, "wb") as file:
                shutil.copyfileobj(content, file)
