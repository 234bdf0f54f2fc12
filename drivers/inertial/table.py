"""Inertial samples as a CSV file, which is also the form in which the daemon records them."""

import itertools
import logging
import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.cells import DELIMITERS, NOTHING, split_cells, to_number
from drivers.errors import InputError
from drivers.files import read_lines
from drivers.gpstime import WEEK_S
from drivers.inertial.samples import GRAVITY_M_S2, INERTIAL_SAMPLE, LARGEST_VALUE, Samples, Step, as_columns

HEADER = b"gps_week,gps_tow_s,rate_x_rad_s,rate_y_rad_s,rate_z_rad_s,force_x_m_s2,force_y_m_s2,force_z_m_s2\n"
#: Rows further apart, either way, are a jump in time, which counts only once the next row follows it.
JUMP_S = 2.0

_COLUMNS = HEADER.decode().split()[0].split(",")
_ROW = b"%d,%.6f,%.7f,%.7f,%.7f,%.5f,%.5f,%.5f\n"
_STEP = re.compile(r"# (epoch|idle) (\d{1,10}\.\d+)")
#: By title, in lower case and without punctuation: the column, and the factor to SI.
_TITLES = {
    **dict.fromkeys(("gpsweek", "week"), (0, 1.0)),
    **dict.fromkeys(("gpstows", "gpstow", "tows", "tow"), (1, 1.0)),
    **{
        f"{quantity}{axis}{unit}": (first + index, factor)
        for quantity, first, units in (
            ("rate", 2, {"": 1.0, "rads": 1.0, "degs": math.pi / 180}),
            ("force", 5, {"": 1.0, "ms2": 1.0, "g": GRAVITY_M_S2}),
        )
        for index, axis in enumerate("xyz")
        for unit, factor in units.items()
    },
}
_LEAST = np.array([1, 0, *[-LARGEST_VALUE] * 6])
#: Some loggers count on past the week's end.
_MOST = np.array([9999, 10 * WEEK_S, *[LARGEST_VALUE] * 6])
_HEADER_WITHIN_LINES = 200
_BLOCK_LINES = 512
#: The size of gravity in the units that are mistaken for m/s2.
_GRAVITY_IN = {"g": 1.0, "ft/s2": 32.17, "thousandths of g, or cm/s2": 990.0}
#: No vessel keeps turning at 86 degrees a second, while one that rolls gently shows this much in degrees.
_MOST_USUAL_RATE_RAD_S = 1.5

_log = logging.getLogger(__name__)


def rows_of(samples: Samples) -> bytes:
    rows = as_columns(samples).tolist()
    return b"".join([_ROW % (*divmod(gps_s, WEEK_S), *values) for gps_s, *values in rows])


def row_of_step(step: Step) -> bytes:
    return f"# {'idle' if step.idle else 'epoch'} {float(step.gps_s)!r}\n".encode()


def as_written(samples: Samples) -> Samples:
    """Rounded as `rows_of` rounds them, far below any sensor's noise, so that they come back from a file unchanged."""
    rows = [
        (
            gps_s - gps_s % WEEK_S + round(gps_s % WEEK_S, 6),
            [round(rate, 7) for rate in values[:3]],
            [round(force, 5) for force in values[3:]],
        )
        for gps_s, *values in as_columns(samples).tolist()
    ]
    return np.array(rows, INERTIAL_SAMPLE)


def read_table(path: Path | str) -> Iterator[Samples | Step]:
    """Batches in which time rises, and the steps that stand between them. Raises InputError."""
    lines = read_lines(path)
    for number, line in enumerate(itertools.islice(lines, _HEADER_WITHIN_LINES), 1):
        for delimiter in DELIMITERS:
            titles = split_cells(line.lstrip("#% \0"), delimiter)
            found = [_TITLES.get(_bare(title)) for title in titles]
            if len(set(found) - {None}) >= len(_COLUMNS) / 2:
                yield from _Table(path, number, delimiter, titles, found).read(lines)
                return
    raise InputError(f"{path}: neither a sensor's bytes, nor a table with the columns {', '.join(_COLUMNS)}")


def _bare(title: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKC", title[:100]).lower().replace("\u00b0", "deg"))


class _Table:
    """A few bad rows, such as one cut by a power failure, are left out. Many mean that the file is misread."""

    def __init__(
        self, path: Path | str, number: int, delimiter: str, titles: list[str], found: list[tuple[int, float] | None]
    ) -> None:
        self._path, self._number, self._delimiter, self._titles = path, number, delimiter, titles
        columns = [(place, one[1]) for index in range(8) for place, one in enumerate(found) if one and one[0] == index]
        for index, name in enumerate(_COLUMNS):
            if (count := sum(one[0] == index for one in found if one)) != 1:
                raise InputError(f"{path}: line {number}: the column {name} is {'repeated' if count else 'missing'}")
        self._places, self._factors = [place for place, _ in columns], np.array([factor for _, factor in columns])
        self._good = self._bad = 0
        self._first_fault = self._first_blank = ""
        self._last_gps_s = -math.inf
        self._after_jump: NDArray[np.float64] | None = None

    def read(self, lines: Iterator[str]) -> Iterator[Samples | Step]:
        while block := list(itertools.islice(lines, _BLOCK_LINES)):
            start = 0
            for end in [*(index for index, line in enumerate(block) if line[:1] in "#%"), len(block)]:
                if end > start:
                    yield from self._batches(block[start:end], self._number + start + 1)
                if end < len(block) and (step := _STEP.fullmatch(block[end])):
                    yield from self._step(Step(float(step[2]), step[1] == "idle"))
                start = end + 1
            self._number += len(block)
            self._refuse_over(100 + self._good)
        self._refuse_over(min(2, self._good) + self._good / 20)
        if self._first_blank and not self._good:
            raise InputError(self._first_blank)
        if self._bad:
            _log.warning("%s; rows left out: %d", ascii(self._first_fault)[1:-1], self._bad)

    def _step(self, step: Step) -> Iterator[Samples | Step]:
        """A step bears out a jump as the next row would, so that the row keeps its place before it."""
        if (row := self._after_jump) is not None and abs(step.gps_s - row[0]) <= JUMP_S:
            self._after_jump, self._last_gps_s = None, row[0]
            yield row.copy().view(INERTIAL_SAMPLE)
        yield step

    def _batches(self, lines: list[str], first: int) -> Iterator[Samples]:
        values, numbers = self._plain_values(lines), list(range(first, first + len(lines)))
        if values is None:
            rows = {number: row for number, line in enumerate(lines, first) if (row := self._row(number, line))}
            values, numbers = np.array(list(rows.values())).reshape(-1, 8), list(rows)
        values[:, 1] += values[:, 0] * WEEK_S
        for run in self._rising(values[:, 1:] * self._factors[1:], numbers):
            if not self._good:
                self._check_units(run)
            self._good += len(run)
            yield run.view(INERTIAL_SAMPLE)[:, 0]

    def _plain_values(self, lines: list[str]) -> NDArray[np.float64] | None:
        """The fast way, for lines that hold nothing unusual."""
        if "".join(lines).count(self._delimiter) == len(lines) * (len(self._titles) - 1):
            with suppress(ValueError):
                values = np.loadtxt(lines, delimiter=self._delimiter, usecols=self._places, ndmin=2, comments=None)
                if len(values) == len(lines) and ((values >= _LEAST) & (values <= _MOST)).all():
                    return values
        return None

    def _row(self, number: int, line: str) -> list[float] | None:
        cells = split_cells(line, self._delimiter)
        if not any(cell.strip(" \t\0") for cell in cells) or line.endswith(self._delimiter.join(self._titles)):
            return None
        if len(cells) <= max(self._places) or any(cell.strip() for cell in cells[len(self._titles) :]):
            self._note_fault(number, f"{len(cells)} cells, where the header has {len(self._titles)}")
            return None
        row = []
        for index, place in enumerate(self._places):
            text = cells[place].strip()
            if text.lower() in NOTHING:
                self._first_blank = self._first_blank or f"{self._path}: line {number}: {_COLUMNS[index]}: no value"
                return None
            try:
                row.append(to_number(re.sub(r"[.,](?=\d{3}$)(?<=^\d.)", "", text) if index == 0 else text))
                cause = "" if _LEAST[index] <= row[-1] <= _MOST[index] else f"{text[:40]} is out of range"
            except ValueError:
                cause = f"cannot read {text[:40]!r}"
            if cause:
                self._note_fault(number, f"{_COLUMNS[index]}: {cause}")
                return None
        return row

    def _rising(self, rows: NDArray[np.float64], numbers: list[int]) -> list[NDArray[np.float64]]:
        steps_s = np.diff(rows[:, 0], prepend=self._last_gps_s)
        if len(rows) and self._after_jump is None and steps_s.min() > 0 and steps_s.max() <= JUMP_S:
            self._last_gps_s = rows[-1, 0]
            return [np.ascontiguousarray(rows)]
        runs: list[list[NDArray[np.float64]]] = [[]]
        for number, row in zip(numbers, rows, strict=True):
            step_s, jumped, self._after_jump = row[0] - self._last_gps_s, self._after_jump, None
            if jumped is not None and 0 < row[0] - jumped[0] <= JUMP_S and not 0 < step_s <= JUMP_S:
                runs.append([jumped])
                step_s = row[0] - jumped[0]
            elif jumped is not None:
                self._note_fault(number - 1, "gps_tow_s: the time is far from that of the next row")
            if abs(step_s) > JUMP_S:
                self._after_jump = row
            elif step_s > 0:
                runs[-1].append(row)
                self._last_gps_s = row[0]
            else:
                self._note_fault(number, "gps_tow_s: the time does not rise; sort the rows, and keep all decimals")
        return [np.array(run) for run in runs if run]

    def _check_units(self, rows: NDArray[np.float64]) -> None:
        rate, force = (np.median(np.linalg.norm(rows[:, first : first + 3], axis=1)) for first in (1, 4))
        if len(rows) < _BLOCK_LINES / 10:
            return
        for unit, gravity in _GRAVITY_IN.items():
            if abs(force / gravity - 1) < 0.1:
                advice = "give it in m/s2, or in g under titles like force_x_g"
                raise InputError(f"{self._path}: the force is about {force:.3g}, so it is in {unit}; {advice}")
        # A gyro that is stuck is the filter's to drop.
        if rate > _MOST_USUAL_RATE_RAD_S and rows[:, 1:4].std(axis=0).max() > rate / 10:
            advice = "give it in rad/s, or use titles like rate_x_deg_s"
            raise InputError(f"{self._path}: the rate is about {rate:.3g}, so it is in degrees a second; {advice}")

    def _note_fault(self, number: int, cause: str) -> None:
        self._bad += 1
        self._first_fault = self._first_fault or f"{self._path}: line {number}: {cause}"

    def _refuse_over(self, most_bad: float) -> None:
        if self._bad > most_bad:
            raise InputError(self._first_fault)
