"""The short way to read a command line agrees with typer."""

import functools
import inspect

import pytest
import typer

from attitude_daemon.cli import align, report, rotate, solve
from attitude_daemon.cli._plain import plain_options


@pytest.mark.parametrize(
    ("module", "line"),
    [
        (solve, "--config a --output -"),
        (solve, "--force --output --instant --config a --config b --method AFM"),
        (rotate, "--config a --plan b"),
        (align, "--config a --output b --reference c"),
    ],
)
def test_plain_lines_give_what_typer_gives(module, line):
    app = typer.Typer()
    app.command()(functools.wraps(module.command)(lambda **options: options))
    ours = inspect.signature(module.command).bind(**plain_options(module.command, line.split()))
    ours.apply_defaults()
    assert ours.arguments == typer.main.get_command(app).main(line.split(), standalone_mode=False)


@pytest.mark.parametrize(
    ("module", "line"),
    [
        *((solve, f"--config a {rest}") for rest in ("", "--output", "output b", "--output=b", "--output b --help")),
        (rotate, "--config a --plan b --as-json"),
        (align, "--config a --output b --minutes 0"),
        (report, "--solution a"),
    ],
)
def test_all_else_is_left_to_typer(module, line):
    assert plain_options(module.command, line.split()) is None
