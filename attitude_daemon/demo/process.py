"""`attitude run` as a child process that does not outlive us."""

import ctypes
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import Self

_PR_SET_PDEATHSIG = 1
_FAREWELL_S = 10.0


class DaemonProcess:
    """Its log goes beside its config."""

    def __init__(self, config: Path) -> None:
        self._config, self._log = config, config.with_suffix(".log")

    def is_ready(self) -> bool:
        return any("ready: " in line for line in self._lines())

    def failure(self) -> str | None:
        """Why it has ended, if it has."""
        if (code := self._process.poll()) is None:
            return None
        return f"the daemon ended with code {code}" + "".join(
            f"; its last words: {line}" for line in self._lines()[-1:]
        )

    def __enter__(self) -> Self:
        command = [sys.executable, "-m", "attitude_daemon", "run", "--config", str(self._config.absolute())]
        environment = {name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
        with open(self._log, "wb") as log:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=Path(__file__).parents[2],  # so that it runs this very code
                env=environment,
                preexec_fn=_end_with_parent if sys.platform == "linux" else None,
            )
        return self

    def __exit__(self, *_: object) -> None:
        self._process.terminate()
        try:
            self._process.wait(_FAREWELL_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _lines(self) -> list[str]:
        return self._log.read_text(errors="replace").splitlines()


def _end_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))
