"""A real ship's motion from a file, as a curve that can be differentiated twice at any instant."""

import functools
import itertools
import os
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from attitude_daemon.core.maths.arrays import Floats
from drivers.cells import DELIMITERS, NOTHING, split_cells, to_number
from drivers.errors import InputError
from drivers.files import read_lines
from drivers.text import unreadable

#: With the largest value of each.
_COLUMNS = {"t_s": 1e10, "heading_deg": 1e6, "pitch_deg": 90, "roll_deg": 180, "heave_m": 30}
_MOST_TITLE_LINES, _MOST_ROWS = 50, 1_000_000
_SHORTEST_S, _LONGEST_S, _LONGEST_GAP_S = 2.0, 86_400.0, 10.0
_NO_HEADING_DEG = 361.0  # how sonar files (GSF) mark a row that has none
_KNOT_S = 0.2  # smooths a sensor's last digit away, and takes 1 % from a wave of 5 s
_RETURN_KNOTS = 20  # lead from a file's end back to its start


class ShipRecord:
    """A cubic B-spline along a file's rows. After the end it begins again, on the heading that it has reached."""

    def __init__(self, rows: Floats) -> None:
        times_s, values = rows[:, 0] - rows[0, 0], rows[:, 1:].copy()
        values[:, 0] = np.unwrap(values[:, 0], period=360)
        instants_s = np.arange(0, times_s[-1], _KNOT_S)[:, None] + np.linspace(-0.45, 0.45, 10) * _KNOT_S
        knots = np.column_stack([np.interp(instants_s, times_s, column).mean(axis=1) for column in values.T])
        knots[:, 3] -= knots[:, 3].mean()
        leaving, arriving = (knots[-2] - knots[-3]) * _RETURN_KNOTS, (knots[2] - knots[1]) * _RETURN_KNOTS
        self._lap = np.array([knots[-1, 0] + (leaving[0] + arriving[0]) / 2 - knots[0, 0], 0, 0, 0])
        part = np.arange(1, _RETURN_KNOTS)[:, None] / _RETURN_KNOTS
        back = knots[-1] + (knots[0] + self._lap - knots[-1]) * part**2 * (3 - 2 * part)
        self._knots = np.vstack([knots, back + part * (1 - part) * (leaving * (1 - part) - arriving * part)])

    def at(self, elapsed_s: Floats) -> Floats:
        """(..., 4): heading, not wrapped, pitch and roll in degrees, and heave in metres, down from its mean."""
        whole, part = np.divmod(elapsed_s / _KNOT_S, 1)
        laps, rows = np.divmod(whole.astype(np.int64)[..., None] + np.arange(-1, 3), len(self._knots))
        rest = 1 - part
        weights = np.stack([rest**3, 4 - 3 * part**2 * (1 + rest), 4 - 3 * rest**2 * (1 + part), part**3], axis=-1) / 6
        return (weights[..., None, :] @ (self._knots[rows] + laps[..., None] * self._lap))[..., 0, :]


def read_record(path: str) -> ShipRecord:
    """From a CSV file with the columns t_s, heading_deg, pitch_deg, roll_deg and, if known, heave_m."""
    try:
        status = os.stat(path)
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    return _read_version(path, status.st_mtime_ns, status.st_size)


@functools.lru_cache(8)
def _read_version(path: str, *_: int) -> ShipRecord:
    lines = enumerate(read_lines(path), 1)
    delimiter, titles = _header(path, (line for _, line in itertools.islice(lines, _MOST_TITLE_LINES)))
    places = [titles.index(_bare(name)) for name in _COLUMNS if _bare(name) in titles]
    rows: list[list[float]] = []
    for number, line in lines:
        cells = split_cells(line, delimiter)
        if line.lstrip()[:1] == "#" or all(cell.strip().lower() in NOTHING for cell in cells):
            continue
        try:
            if len(cells) <= max(places) or any(cell.strip() for cell in cells[len(titles) :]):
                raise ValueError(f"{len(cells)} cells, where the header has {len(titles)}")
            if not any(cells[place].strip().lower() in NOTHING for place in places):
                rows.append(_row([cells[place] for place in places], rows))
        except ValueError as error:
            raise InputError(f"{path}: line {number}: {error}") from None
    rows = [row for row in rows if row[1] != _NO_HEADING_DEG]
    if not rows or rows[-1][0] - rows[0][0] < _SHORTEST_S:
        raise InputError(f"{path}: holds less than {_SHORTEST_S:g} s of motion")
    return ShipRecord(np.array(rows))


def _bare(title: str) -> str:
    return re.sub(r"[^a-z]", "", unicodedata.normalize("NFKC", title).lower())


def _header(path: str, lines: Iterable[str]) -> tuple[str, list[str]]:
    *needed, _ = _COLUMNS
    for line, delimiter in ((line, delimiter) for line in lines for delimiter in DELIMITERS):
        titles = [_bare(title) for title in split_cells(line, delimiter)]
        if all(titles.count(_bare(name)) == 1 for name in needed):
            return delimiter, titles
    raise InputError(f"{path}: expected a header that has each of {', '.join(needed)} once")


def _row(cells: list[str], rows: list[list[float]]) -> list[float]:
    row = [0.0] * len(_COLUMNS)
    for index, (cell, (name, largest)) in enumerate(zip(cells, _COLUMNS.items(), strict=False)):
        try:
            row[index] = to_number(cell.strip())
        except ValueError:
            raise ValueError(f"{name}: cannot read {cell[:40]!r}") from None
        if not abs(row[index]) <= largest:
            raise ValueError(f"{name}: {row[index]:g} is out of range")
    if rows and not 0 <= row[0] - rows[-1][0] <= _LONGEST_GAP_S:
        raise ValueError(f"t_s: must rise, by {_LONGEST_GAP_S:g} s at most")
    if rows and (row[0] - rows[0][0] > _LONGEST_S or len(rows) >= _MOST_ROWS):
        raise ValueError(f"beyond the limit of {_LONGEST_S:g} s and {_MOST_ROWS:,} rows")
    return row
