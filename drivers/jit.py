"""The `kernel` decorator: numba compilation with a disk cache that is never stale.

numba notices a change in a kernel's own file only, though it inlines callees and constants from other files. So each
module's cache lives in a folder named after its source and that of every project module it imports.
"""

import functools
import os
import re
import shutil
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
_PROJECT_IMPORT = re.compile(rb"^from ((?:drivers|attitude_daemon)[\w.]*) import (\w*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function` on first use. Division by zero gives infinity or NaN, as in numpy; indices are unchecked."""
    configured = numba.config.CACHE_DIR
    folder = _cache_folder(function.__module__)
    numba.config.CACHE_DIR = folder or configured
    try:
        compiler = numba.njit(cache=folder is not None, error_model="numpy", no_cfunc_wrapper=True)
        return cast(Function, compiler(function))
    finally:
        numba.config.CACHE_DIR = configured


@functools.cache
def _cache_root() -> Path:
    """$NUMBA_CACHE_DIR, else beside the code like Python's own cache, else among the user's caches."""
    configured, package = os.environ.get("NUMBA_CACHE_DIR"), Path(__file__).parent
    if not configured and os.access(package, os.W_OK):
        return package / "__pycache__" / "kernels"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(configured or Path(user_cache, "attitude"), f"{zlib.crc32(bytes(_ROOT)):08x}")


@functools.cache
def _cache_folder(module: str) -> str | None:
    """This version of the module's cache folder, with older versions removed; None where nothing can be written."""
    parent = _cache_root() / module
    sources = b"".join(_source(name) for name in sorted(_imported(module, set())))
    folder = parent / f"{zlib.crc32(sources):08x}"
    try:
        if not folder.is_dir():
            for outdated in parent.glob("*"):
                if outdated != folder:
                    shutil.rmtree(outdated, ignore_errors=True)
            folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return str(folder) if os.access(folder, os.W_OK) else None


@functools.cache
def _source(module: str) -> bytes:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


@functools.cache
def _direct_imports(module: str) -> list[str]:
    found = _PROJECT_IMPORT.findall(_source(module))
    return [name.decode() for package, member in found for name in (package, package + b"." + member)]


def _imported(module: str, seen: set[str]) -> set[str]:
    if module not in seen:
        seen.add(module)
        for name in _direct_imports(module):
            _imported(name, seen)
    return seen
