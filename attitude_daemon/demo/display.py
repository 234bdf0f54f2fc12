"""What the demo shows: a live screen on a terminal, and elsewhere a line a second with the screen at the end."""

import sys
import time
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.text import Text

from attitude_daemon.service.status import Status
from attitude_daemon.service.status.screen import render
from attitude_daemon.simulate.score import WRONG_M, Score

_REMINDER_S = 20.0
_COMPILING = "The first run compiles the solver, which takes half a minute on a PC; later ones take seconds."


class Display:
    def __init__(self) -> None:
        self._console = Console()
        self._live: Live | None = None
        self._started_s = self._reminded_s = time.monotonic()
        self._step = self._screen = self._broker = self._page = ""

    def waiting(self, step: str) -> None:
        self._step = step
        if not self._live:
            print(f"{step}...", flush=True)

    def still_waiting(self) -> None:
        """Without a terminal, shows now and then that the start goes on."""
        if not self._live and (now_s := time.monotonic()) > self._reminded_s + _REMINDER_S:
            self._reminded_s = now_s
            print(f"Still compiling, {now_s - self._started_s:.0f} s so far...", flush=True)

    def started(self, address: str, topic: str, page: str = "") -> None:
        self._broker, self._page = f"{address}, topic {topic}", page
        self.waiting(f"Under way; open {page} in a browser, or subscribe at {self._broker}")

    def show(self, status: Status, score: Score) -> None:
        lines = [
            f"Truth       : {_angles(score.true_deg, '.2f')}",
            f"Error       : {_angles(score.errors_deg, '+z.2f')}",
            f"RMS error   : {_angles(score.rms_deg, '.2f')}; {_counts(score)}",
            f"Web page    : {self._page}",
            f"MQTT        : {self._broker}; Ctrl-C ends the demo",
        ]
        self._screen = "\n".join([*lines, "", render(status, max(self._console.width - 1, 40) if self._live else 100)])
        if not self._live:
            errors = f"error: {_angles(score.errors_deg, '+z.2f')}" if score.errors_deg else status.solution.reason
            heading_deg = status.solution.heading_deg
            heading = "" if heading_deg is None else f"heading {round(heading_deg, 2) % 360:6.2f}  "
            print(f"{status.solution.status:9} {heading}{errors or ''}", flush=True)

    def __enter__(self) -> Self:
        print(_COMPILING, flush=True)
        if sys.stdout.isatty() and not self._console.is_dumb_terminal:
            self._live = Live(console=self._console, get_renderable=self._text, refresh_per_second=2, transient=True)
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()
        if self._screen:
            print(f"\n{self._screen}\n")

    def _text(self) -> Text:
        if not self._screen:
            return Text(f"{self._step}... {time.monotonic() - self._started_s:.0f} s")
        # Cut here: a screen that is too tall would scroll.
        lines = self._screen.split("\n")[: self._console.height - 1]
        return Text("\n".join(lines), no_wrap=True, overflow="crop")


def verdict(score: Score) -> str:
    if not score.fixed:
        return f"No heading was fixed in {score.solutions} epochs."
    wrong = f" A wrong fix puts an antenna over {100 * WRONG_M:g} cm off." * bool(score.wrong)
    return f"{_counts(score)}.\nRMS error against the truth: {_angles(score.rms_deg, '.2f')}.{wrong}"


def _counts(score: Score) -> str:
    return f"{score.fixed} of {score.solutions} epochs fixed, {score.wrong} wrongly"


def _angles(angles_deg: dict[str, float], form: str) -> str:
    return ", ".join(f"{axis} {angle:{form}}" for axis, angle in angles_deg.items()) + " degrees" if angles_deg else "-"
