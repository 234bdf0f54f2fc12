"""Runs `attitude check` and splits what it prints."""

import contextlib
import io
from types import SimpleNamespace

import typer

from attitude_daemon.cli.check import command


def antenna(name, source, position, more=""):
    return f"[[antenna]]\nname = '{name}'\nsource = '{source}'\nposition = {list(position)}\n{more}\n"


def check(path, seconds=2.0):
    """`sections` maps each title's first word to its lines, with single spaces."""
    code = 0
    with contextlib.redirect_stdout(io.StringIO()) as output:
        try:
            command(path, seconds)
        except typer.Exit as end:
            code = end.exit_code
    blocks = [block.splitlines() for block in output.getvalue().split("\n\n")]
    sections = {
        title.split()[0].strip(":"): "\n".join(" ".join(line.split()) for line in lines) for title, *lines in blocks
    }
    return SimpleNamespace(code=code, text=output.getvalue(), sections=sections)
