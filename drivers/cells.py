"""The cells of a CSV file, as loggers and spreadsheets write them."""

import contextlib
import csv
import re
import unicodedata

DELIMITERS = (",", ";", "\t", "|", " ")
#: What stands for a missing value, in lower case.
NOTHING = frozenset(("", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none"))


def split_cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def to_number(text: str) -> float:
    """A lone comma is a decimal one. Beside a point, the later of the two is. Raises ValueError."""
    with contextlib.suppress(ValueError):
        return float(text)
    text = re.sub(r"[ '\u00b0]|(deg|s|m)$", "", unicodedata.normalize("NFKC", text)).replace("\u2212", "-")
    if grouped := re.fullmatch(r"([-+]?\d{1,3})([.,])(\d{3}(?!\2)[.,]\d*)", text):
        text = grouped[1] + grouped[3]
    return float(text.replace(",", "."))
