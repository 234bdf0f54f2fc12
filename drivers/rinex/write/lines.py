"""Observation lines, laid out for many epochs at once as a table of bytes."""

import numpy as np
from numpy.typing import NDArray

from drivers import gpstime
from drivers.records import HALF_CYCLE_DOUBT, SLIP, Epoch
from drivers.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM, SYSTEM_LETTERS, satellite_name

Table = NDArray[np.void]
Bytes = NDArray[np.uint8]

#: An epoch's tag in RINEX's resolution, and how many observations it has.
EPOCH = np.dtype([("ticks", "i8"), ("rows", "i8")])

_TICKS_PER_S = 10_000_000
_MEASUREMENTS = {"C": "code_m", "L": "phase_cycles", "D": "doppler_hz", "S": "cn0_dbhz"}
_FIELD, _VALUE, _POINT_AT = 16, 14, 10
_BLANK, _ZERO, _POINT, _MINUS, _NEWLINE = b" 0.-\n"
_NAMES = np.array([list(satellite_name(satellite).encode()) for satellite in range(SATELLITE_COUNT)], np.uint8)


def ticks_of(epoch: Epoch) -> int:
    return int(epoch.week) * gpstime.WEEK_S * _TICKS_PER_S + round(epoch.tow_s * _TICKS_PER_S)


def date_fields(ticks: int) -> tuple[int, ...]:
    """Year, month, day, hour, minute, second and its seven decimals."""
    seconds, fraction = divmod(ticks, _TICKS_PER_S)
    return (*gpstime.calendar(seconds).timetuple()[:6], fraction)


class Columns:
    """Which measurements of which signals a file has, and their places in a line."""

    def __init__(self) -> None:
        #: (system, band, tracking letter, measurement)
        self._seen = np.zeros((len(SYSTEM_LETTERS), 10, 26, len(_MEASUREMENTS)), bool)

    def learn(self, rows: Table) -> None:
        system, band, code = _signals(rows)
        for measurement, field in enumerate(_MEASUREMENTS.values()):
            present = _fits(rows[field])
            self._seen[system[present], band[present], code[present], measurement] = True

    def names(self) -> dict[str, list[str]]:
        """The observation types by system letter."""
        kinds = list(_MEASUREMENTS)
        return {
            letter: [f"{kinds[kind]}{band}{chr(ord('A') + code)}" for band, code, kind in np.argwhere(seen)]
            for letter, seen in zip(SYSTEM_LETTERS, self._seen, strict=True)
            if seen.any()
        }

    def places(self, rows: Table) -> NDArray[np.int64]:
        """(rows, measurements): each value's column, or -1 where the file has none."""
        counted = self._seen.reshape(len(self._seen), -1).cumsum(axis=1).reshape(self._seen.shape)
        return (counted * self._seen - 1)[_signals(rows)]


def epoch_lines(epochs: Table, rows: Table, columns: Columns) -> bytes:
    """The text of these epochs, whose observations lie one after another in `rows`."""
    epoch_of_row = np.repeat(np.arange(len(epochs)), epochs["rows"])
    lines, line_of_row = np.unique(epoch_of_row * SATELLITE_COUNT + rows["satellite"], return_inverse=True)
    text, lengths = _trimmed(_NAMES[lines % SATELLITE_COUNT], _fields(rows, line_of_row, columns.places(rows)))
    counts = np.bincount(lines // SATELLITE_COUNT, minlength=len(epochs))
    ends = lengths.cumsum()[counts.cumsum() - 1].tolist()
    pieces = []
    for ticks, count, start, end in zip(epochs["ticks"].tolist(), counts.tolist(), [0, *ends], ends, strict=False):
        pieces += [b"> %4d %02d %02d %02d %02d%3d.%07d  0%3d\n" % (*date_fields(ticks), count), text[start:end]]
    return b"".join(pieces)


def _signals(rows: Table) -> tuple[NDArray[np.int64], ...]:
    code = rows["attribute"].astype(np.int64) - ord("A")
    code[(code < 0) | (code >= 26)] = ord("X") - ord("A")
    return rows["satellite"].astype(np.int64) // SATELLITES_PER_SYSTEM, rows["band"].astype(np.int64), code


def _fits(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (values > -999_999_999.9995) & (values < 9_999_999_999.9995)


def _fields(rows: Table, line_of_row: NDArray[np.int64], places: NDArray[np.int64]) -> Bytes:
    """(lines, columns, 16): value, lock digit, and a blank for the strength digit."""
    fields = np.full((line_of_row.max() + 1, places.max() + 1, _FIELD), _BLANK, np.uint8)
    for place, field in zip(places.T, _MEASUREMENTS.values(), strict=True):
        present = _fits(rows[field])
        fields[line_of_row[present], place[present], :_VALUE] = _decimals(rows[field][present])
        if field == "phase_cycles":
            lock = rows["flags"] & (SLIP | HALF_CYCLE_DOUBT)
            flagged = (lock > 0) & (place >= 0)
            fields[line_of_row[flagged], place[flagged], _VALUE] = _ZERO + lock[flagged]
    return fields


def _decimals(values: NDArray[np.float64]) -> Bytes:
    """(values, 14): Fortran's F14.3."""
    thousandths = np.rint(values.astype(np.float64) * 1000).astype(np.int64)
    rest, sign = np.abs(thousandths), np.where(thousandths < 0, _MINUS, _BLANK)
    text = np.full((_VALUE, len(values)), _POINT, np.uint8)
    for at in reversed(range(_VALUE)):
        if at != _POINT_AT:
            is_digit = (rest > 0) | (at >= _POINT_AT - 1)
            ahead = rest // 10
            text[at] = np.where(is_digit, _ZERO + rest - 10 * ahead, sign)
            rest, sign = ahead, np.where(is_digit, sign, _BLANK)
    return text.T


def _trimmed(names: Bytes, fields: Bytes) -> tuple[bytes, NDArray[np.int64]]:
    """The lines without trailing blanks, and the length of each with its line end."""
    table = np.hstack([names, fields.reshape(len(names), -1), np.full((len(names), 1), _BLANK, np.uint8)])
    lengths = table.shape[1] - (table[:, ::-1] != _BLANK).argmax(axis=1) + 1
    table[np.arange(len(table)), lengths - 1] = _NEWLINE
    return table[np.arange(table.shape[1]) < lengths[:, None]].tobytes(), lengths
