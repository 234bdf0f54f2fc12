"""The daemon's log: one line a message, with the journal's priorities, and no floods."""

import logging
import os
import re
import time
from collections.abc import Callable

_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3, logging.CRITICAL: 2}
_MOST_KINDS = 200
_NUMBER = re.compile(r"(?<![\w.:])-?\d[\d.]*")


def without_numbers(message: str) -> str:
    return _NUMBER.sub("#", message)


class _Allowance:
    """A token bucket."""

    def __init__(self, burst: int, refill_s: float, now_s: float) -> None:
        self._burst, self._refill_s, self._left, self._at_s = burst, refill_s, float(burst), now_s
        self.refused = 0

    def spend(self, now_s: float) -> bool:
        self._left, self._at_s = min(self._burst, self._left + (now_s - self._at_s) / self._refill_s), now_s
        if self._left < 1:
            return False
        self._left -= 1
        return True


class FloodGuard(logging.Filter):
    """Passes three lines that differ only in their numbers, then one a minute; and limits all lines together."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock, self._all = clock, _Allowance(60, 5.0, clock())
        self._kinds: dict[str, _Allowance] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno <= logging.DEBUG:
            return True
        now_s, message = self._clock(), record.getMessage()
        kind = without_numbers(message)
        allowance = self._kinds[kind] = self._kinds.pop(kind, _Allowance(3, 60.0, now_s))
        if len(self._kinds) > _MOST_KINDS:
            del self._kinds[next(iter(self._kinds))]
        if not (allowance.spend(now_s) and self._all.spend(now_s)):
            allowance.refused += 1
            return False
        if allowance.refused:
            record.msg, record.args = f"{message} (and {allowance.refused} more times, not logged)", None
            allowance.refused = 0
        return True


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in record.getMessage())
        if record.exc_info and record.levelno <= logging.DEBUG:
            line += "\n" + self.formatException(record.exc_info)
        if "JOURNAL_STREAM" in os.environ:
            return f"<{_PRIORITIES.get(record.levelno, 6)}>{line}"
        return f"{self.formatTime(record, '%H:%M:%S')} {record.levelname.lower()}: {line}"


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    handler.addFilter(FloodGuard())
    logging.basicConfig(handlers=[handler], force=True)
    logging.raiseExceptions = False
    if (ours := logging.getLogger("attitude_daemon")).level == logging.NOTSET:
        ours.setLevel(logging.INFO)
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)  # we report the same in better words
