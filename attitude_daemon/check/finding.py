"""One line of the report."""

from typing import Literal, NamedTuple, TypeAlias

Level: TypeAlias = Literal["ok", "warning", "problem"]


class Finding(NamedTuple):
    """A problem stands between this installation and a heading; a warning makes the heading worse or less sure."""

    level: Level
    text: str
