"""The kernels that turn observation lines into rows. All state lives in arrays, so a chunk may end at any line."""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.jit import kernel
from drivers.records import HALF_CYCLE_DOUBT, SLIP
from drivers.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM, SYSTEM_LETTERS

Bytes = NDArray[np.uint8]
Table = NDArray[np.void]

MAX_LINE_BYTES = 4096
MAX_TYPES = 128
MAX_SIGNALS = 32
LABEL_COLUMN = 60
#: The column of a measurement that the file does not have; it is always NaN.
ABSENT = MAX_TYPES

#: One system's observation types, and for each signal the columns that hold its measurements.
LAYOUT = np.dtype(
    [
        ("types", "i8"),
        ("signals", "i8"),
        ("divisor", "f8", MAX_TYPES),
        *((name, "u1", MAX_SIGNALS) for name in ("code", "phase", "doppler", "cn0", "band", "attribute")),
        *((name, "u1", MAX_SIGNALS) for name in ("other_code", "other_attribute")),  # RINEX 2: C2 in place of P2
    ],
    align=True,
)
SATELLITE = np.dtype(
    [
        ("seen_in", "i8"),  # the serial number of the last epoch with this satellite
        ("slipped", "u1", MAX_SIGNALS),  # a slip that waits for the signal's next phase
        ("squared", "u1", 10),  # by band: RINEX 2's wavelength factor is 2
        ("channel", "i1"),
    ],
    align=True,
)
EPOCH = np.dtype([("day", "i8"), ("second", "f8"), ("end_row", "i8")])
STATE = np.dtype(
    [
        *((name, "i8") for name in ("version", "default_system", "bad_lines", "bad_bytes")),
        *((name, "i8") for name in ("epochs", "rows", "first_row")),  # of the output; the open epoch starts at the last
        *((name, "i8") for name in ("open", "serial", "day", "flag", "promised", "lines", "listed", "damaged")),
        ("second", "f8"),
        ("values", "f8", MAX_TYPES + 1),
        ("lock", "u1", MAX_TYPES + 1),
        ("list", "i2", 1000),  # RINEX 2: the epoch's satellites
    ],
    align=True,
)

_BLANK, _ZERO, _POINT, _MINUS, _NEWLINE, _EPOCH_MARK, _HASH, _STAR = b" 0.-\n>#*"
_UPPER_A, _UPPER_Z, _LOWER_A, _LOWER_N, _LOWER_Z = b"AZanz"
_FIELD = 16
_VALUE = 14
_V2_FIELDS_PER_LINE = 5
_V2_LIST_COLUMN = 32
_V2_LIST_LENGTH = 12
_POWER_FAILURE, _SLIP_RECORDS = 1, 6
_FOREIGN, _MALFORMED = -1, -2
_SYSTEM_OF_LETTER = np.array([SYSTEM_LETTERS.find(chr(byte).upper()) for byte in range(256)], dtype=np.int8)


@kernel
def scan_lines(
    data: Bytes, start: int, state_box: Table, layouts: Table, satellites: Table, rows: Table, epochs: Table
) -> tuple[int, int]:
    """Read whole lines until the data ends, the output is full, or a line may belong to a header.

    Returns the bounds of that header line, which are equal in the other two cases.
    """
    state = state_box[0]
    while state["rows"] + MAX_SIGNALS <= len(rows) and state["epochs"] + 2 <= len(epochs):
        newline = start
        while newline < len(data) and data[np.uint64(newline)] != _NEWLINE:
            newline += 1
        if newline == len(data):
            break
        end = newline
        while end > start and data[end - 1] <= _BLANK:
            end -= 1
        label = data[start + LABEL_COLUMN] if end - start > LABEL_COLUMN else _BLANK
        too_long = newline - start > MAX_LINE_BYTES
        if not too_long and (label == _HASH or _UPPER_A <= label <= _UPPER_Z):
            return start, newline + 1
        if too_long:
            good = False
        elif state["version"] == 2:
            good = _version_2_line(data, start, end, state, layouts, satellites, rows, epochs)
        else:
            good = _version_3_line(data, start, end, state, layouts, satellites, rows, epochs)
        if not good:
            if not too_long and not state["open"] and end - start > LABEL_COLUMN:
                return start, newline + 1  # letters of several bytes may have moved its label
            state["bad_lines"] += 1
            state["bad_bytes"] += newline + 1 - start
        start = newline + 1
    return start, start


@kernel
def close_epoch(state: np.void, epochs: Table, keep: bool) -> None:
    if state["open"] and keep and state["flag"] != _SLIP_RECORDS and state["rows"] > state["first_row"]:
        epoch = epochs[state["epochs"]]
        epoch["day"], epoch["second"], epoch["end_row"] = state["day"], state["second"], state["rows"]
        state["epochs"] += 1
        state["first_row"] = state["rows"]
    state["rows"] = state["first_row"]
    state["open"] = 0


@kernel
def _version_3_line(
    data: Bytes, start: int, end: int, state: np.void, layouts: Table, satellites: Table, rows: Table, epochs: Table
) -> bool:
    if start == end:
        return True
    if data[start] == _EPOCH_MARK:
        close_epoch(state, epochs, state["open"] != 0)
        month_at = start + (6 if end > start + 1 and data[start + 1] == _BLANK else 5)
        return _open_epoch(data, month_at, end, _whole(data, start + 1, month_at, end), state, satellites)
    satellite = _satellite(data, start, end, state["default_system"])
    if not state["open"] or satellite == _MALFORMED:
        return False
    if satellite != _FOREIGN:
        layout = layouts[satellite // SATELLITES_PER_SYSTEM]
        if not _read_fields(data, start + 3, end, np.int64(0), layout["types"], state):
            return False
        if not _add_rows(satellite, state, layout, satellites[satellite], rows):
            return False
    state["lines"] += 1
    if state["lines"] >= state["promised"]:
        close_epoch(state, epochs, state["open"] != 0)
    return True


@kernel
def _version_2_line(
    data: Bytes, start: int, end: int, state: np.void, layouts: Table, satellites: Table, rows: Table, epochs: Table
) -> bool:
    """Only its place says whose a line is here, so an epoch with a line too few or too many is dropped whole."""
    types = layouts[0]["types"]
    lines_each = max((types + _V2_FIELDS_PER_LINE - 1) // _V2_FIELDS_PER_LINE, 1)
    complete = state["lines"] == state["promised"] * lines_each
    if _is_version_2_epoch(data, start, end):
        state["bad_lines"] += state["open"] and not complete
        close_epoch(state, epochs, complete)
        year = _whole(data, start, start + 3, end)
        if 0 <= year < 100:
            year += 1900 if year >= 80 else 2000
        list_start = _flag_at(data, start + 26, end) - 28
        return _open_epoch(data, start + 3, end, year, state, satellites) and _read_list(data, list_start, end, state)
    if not state["open"]:
        return start == end
    if state["listed"] < state["promised"]:
        return _read_list(data, start, end, state)
    index, part = divmod(state["lines"], lines_each)
    first = part * _V2_FIELDS_PER_LINE
    last = min(first + _V2_FIELDS_PER_LINE, types)
    good = _read_fields(data, start, end, first, last, state)
    if complete:
        if start == end and not state["damaged"]:
            return True
        close_epoch(state, epochs, not good)  # a line that is no observation is the next epoch's damaged first
        return False
    if not good:
        state["damaged"] = 1
        for column in range(first, last):
            state["values"][column], state["lock"][column] = math.nan, 0
    state["lines"] += 1
    satellite = np.int64(state["list"][index])
    if part == lines_each - 1 and satellite >= 0:
        _add_rows(satellite, state, layouts[satellite // SATELLITES_PER_SYSTEM], satellites[satellite], rows)
    return good


@kernel
def _is_version_2_epoch(data: Bytes, start: int, end: int) -> bool:
    """No observation line has a point in column 19, or a lone digit in column 29 after two blanks."""
    flag = _flag_at(data, start + 26, end)
    if end < flag + 4 or data[start + 26] != _BLANK or data[flag - 1] != _BLANK or not 0 <= data[flag] - _ZERO <= 6:
        return False
    return data[start + 18] == _POINT or (flag == start + 28 and data[flag] > _ZERO + _POWER_FAILURE)


@kernel
def _flag_at(data: Bytes, after_seconds: int, end: int) -> int:
    """Where an epoch's flag stands. Some writers put one blank before it, not two."""
    return after_seconds + (1 if after_seconds + 1 < end and data[after_seconds + 1] != _BLANK else 2)


@kernel
def _read_list(data: Bytes, start: int, end: int, state: np.void) -> bool:
    """One line of a RINEX 2 epoch's satellites."""
    good = True
    for place in range(min(state["promised"] - state["listed"], _V2_LIST_LENGTH) * state["open"]):
        satellite = _satellite(data, start + _V2_LIST_COLUMN + 3 * place, end, state["default_system"])
        state["list"][state["listed"]] = satellite
        state["listed"] += 1
        good &= satellite != _MALFORMED
    if not good:
        state["open"] = 0  # a lost letter would shift every name after it
    return good


@kernel
def _open_epoch(data: Bytes, month_at: int, end: int, year: int, state: np.void, satellites: Table) -> bool:
    count_at = _flag_at(data, month_at + 23, end) + 1
    flag = _whole(data, month_at + 23, count_at, end)
    if _POWER_FAILURE < flag < _SLIP_RECORDS:
        return True  # an event: any lines that follow have a header's labels
    month, day = _whole(data, month_at, month_at + 3, end), _whole(data, month_at + 3, month_at + 6, end)
    hour, minute = _whole(data, month_at + 6, month_at + 9, end), _whole(data, month_at + 9, month_at + 12, end)
    second, fraction = _whole(data, month_at + 12, month_at + 15, end), _whole(data, month_at + 16, month_at + 23, end)
    promised = _whole(data, count_at, count_at + 3, end)
    if min(flag, hour, minute, fraction, promised) < 0 or flag > _SLIP_RECORDS or data[month_at + 15] != _POINT:
        return False
    if second < 0 and data[month_at + 14] == _BLANK:
        second = 0  # Fortran may leave out the zero before the point
    if not (1980 <= year < 2200 and 1 <= month <= 12 and hour < 24 and minute < 60 and 0 <= second <= 60):
        return False
    state["day"] = _first_day(year, month) + day - 1
    if day < 1 or not 0 <= state["day"] < _first_day(year, month + 1):
        return False
    state["second"] = hour * 3600 + minute * 60 + second + fraction / 1e7
    state["flag"], state["promised"] = flag, promised
    state["open"], state["lines"], state["listed"], state["damaged"] = 1, 0, 0, 0
    state["serial"] += 1
    if flag == _POWER_FAILURE:
        for satellite in range(SATELLITE_COUNT):
            for signal in range(MAX_SIGNALS):
                satellites[satellite]["slipped"][signal] = SLIP
    return True


@kernel
def _first_day(year: int, month: int) -> int:
    """Days from the GPS epoch to the first of a month, counted in years that start in March."""
    if month < 3:
        year, month = year - 1, month + 12
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * (month - 3) + 2) // 5 - 723_125


@kernel
def _whole(data: Bytes, first: int, last: int, end: int) -> int:
    """A right-aligned whole number, or -1."""
    if last > end:
        return -1
    while first < last - 1 and data[first] == _BLANK:
        first += 1
    number = 0
    for at in range(first, last):
        if not _ZERO <= data[at] <= _ZERO + 9:
            return -1
        number = number * 10 + data[at] - _ZERO
    return number


@kernel
def _satellite(data: Bytes, at: int, end: int, default_system: int) -> int:
    prn = _whole(data, at + 1, at + 3, end)
    if prn < 0 or not (data[at] == _BLANK or _LOWER_A <= data[at] | 32 <= _LOWER_Z):
        return _MALFORMED
    system = default_system if data[at] == _BLANK else _SYSTEM_OF_LETTER[data[at]]
    if system < 0 or not 0 < prn < SATELLITES_PER_SYSTEM:
        return _FOREIGN
    return system * SATELLITES_PER_SYSTEM + prn


@kernel
def _read_fields(data: Bytes, at: int, end: int, first: int | np.int64, last: int, state: np.void) -> bool:
    """F14.3 values in thousandths, with their lock digits. A number that is cut or out of place spoils the line."""
    for column in range(first, last):
        thousandths = lock = 0
        stop = min(at + _VALUE, end)
        good = stop == at + _VALUE and data[np.uint64(at + 10)] == _POINT
        if good:
            place = at
            while data[np.uint64(place)] == _BLANK:
                place += 1
            negative = data[np.uint64(place)] == _MINUS
            for index in range(place + negative, at + 10):
                digit = data[np.uint64(index)] - _ZERO
                good &= 0 <= digit <= 9
                thousandths = thousandths * 10 + digit
            for index in range(at + 11, at + _VALUE):
                digit = data[np.uint64(index)] - _ZERO
                good &= 0 <= digit <= 9
                thousandths = thousandths * 10 + digit
            thousandths = -thousandths if negative else thousandths
        if not good:
            thousandths = 0
            for index in range(at, stop):
                if not _spells_nothing(data[index]):
                    return False
        if stop < end and data[np.uint64(stop)] != _BLANK:
            lock = data[np.uint64(stop)] - _ZERO
            if not 0 <= lock <= 9:
                return False
        state["values"][column] = thousandths if thousandths else math.nan
        state["lock"][column] = lock
        at += _FIELD
    return True


@kernel
def _spells_nothing(byte: int) -> bool:
    """Whether a byte can be part of a blank, a zero, "NaN" or Fortran's stars."""
    letter = byte | 32
    return byte in (_BLANK, _ZERO, _POINT, _STAR) or letter in (_LOWER_N, _LOWER_A)


@kernel
def _add_rows(number: int | np.int64, state: np.void, layout: np.void, satellite: np.void, rows: Table) -> bool:
    if satellite["seen_in"] == state["serial"]:
        return False
    satellite["seen_in"] = state["serial"]
    if state["flag"] == _SLIP_RECORDS:
        return True
    values = state["values"]
    for column in range(layout["types"]):
        values[column] /= layout["divisor"][column]
    for signal in range(layout["signals"]):
        row = rows[state["rows"]]
        row["code_m"], row["attribute"] = values[layout["code"][signal]], layout["attribute"][signal]
        if math.isnan(row["code_m"]) and not math.isnan(values[layout["other_code"][signal]]):
            row["code_m"], row["attribute"] = values[layout["other_code"][signal]], layout["other_attribute"][signal]
        row["phase_cycles"], row["doppler_hz"] = values[layout["phase"][signal]], values[layout["doppler"][signal]]
        row["cn0_dbhz"] = values[layout["cn0"][signal]]
        row["satellite"], row["band"], row["channel"] = number, layout["band"][signal], satellite["channel"]
        lock = state["lock"][layout["phase"][signal]]
        slipped = satellite["slipped"][signal] | lock & SLIP
        if math.isnan(row["phase_cycles"]):
            row["flags"], satellite["slipped"][signal] = 0, slipped
            state["rows"] += not (math.isnan(row["code_m"]) and math.isnan(row["doppler_hz"]))
        else:
            doubt = (lock & HALF_CYCLE_DOUBT) ^ (HALF_CYCLE_DOUBT * satellite["squared"][row["band"]])
            row["flags"], satellite["slipped"][signal] = slipped | doubt, 0
            state["rows"] += 1
    return True
