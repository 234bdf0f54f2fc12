"""Running a command in this process, which spares each test the loading of the kernels."""

import pytest

from attitude_daemon.cli import main


def attitude(capsys, *arguments):
    """The exit code, and all that was printed."""
    with pytest.raises(SystemExit) as exit_:
        main([str(argument) for argument in arguments])
    printed = capsys.readouterr()
    return exit_.value.code, printed.out + printed.err
