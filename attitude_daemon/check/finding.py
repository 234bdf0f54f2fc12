"""One line of the report."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """A problem stands between this installation and a heading; a warning makes the heading worse or less sure."""

    level: Literal["ok", "warning", "problem"]
    text: str
