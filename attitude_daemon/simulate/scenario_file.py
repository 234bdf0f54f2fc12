"""A scenario as a TOML file: the fields of Scenario, with [motion], [turntable], [[dead]] and [[distortions]]."""

import difflib
from pathlib import Path
from typing import Any, TypeVar, get_args, get_type_hints

import msgspec

from attitude_daemon.config.text import parse
from attitude_daemon.simulate.motion import Motion
from attitude_daemon.simulate.scenario import Clocks, Dead, Distortion, Scenario
from attitude_daemon.simulate.turntable import Turntable
from drivers.errors import InputError
from drivers.text import read_text

Settings = TypeVar("Settings")

_LIMIT_BYTES = 100_000


def read_scenario(path: Path) -> tuple[dict[str, Any], Turntable | None]:
    """The fields of a Scenario that the file gives, and its turntable. Raises InputError."""
    tables = parse(path, read_text(path, _LIMIT_BYTES))
    try:
        if "turntable" in tables and "motion" in tables:
            raise InputError("turntable: give this table or [motion], not both")
        turntable = _table(Turntable, "turntable", tables.pop("turntable")) if "turntable" in tables else None
        fields: dict[str, Any] = (
            {"motion": _table(Motion, "motion", tables.pop("motion"))} if "motion" in tables else {}
        )
        for key, kind in (("dead", Dead), ("distortions", Distortion)):
            if not isinstance(listed := tables.pop(key, []), list):
                raise InputError(f"{key}: expected tables with double brackets: [[{key}]]")
            fields[key] = [_table(kind, key, table) for table in listed]
        fields |= _typed(Scenario, tables)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return fields, turntable


def _table(kind: type[Settings], name: str, table: object) -> Settings:
    if not isinstance(table, dict):
        raise InputError(f"{name}: expected a table")
    if kind is Dead and "antenna" not in table:
        raise InputError(f"{name}.antenna: missing")
    try:
        return kind(**_typed(kind, table))
    except InputError as error:
        raise InputError(f"{name}.{error}") from None


def _typed(kind: type, table: dict[str, Any]) -> dict[str, Any]:
    hints, fields = get_type_hints(kind), {}
    hints.pop("attitude", None)  # a function
    for key, value in table.items():
        if key not in hints:
            close = difflib.get_close_matches(key[:40].lower(), hints, 1)
            raise InputError(f"{key[:40]}: unknown key" + (f"; did you mean {close[0]}?" if close else ""))
        try:
            fields[key] = msgspec.convert(_in_any_case(key, value), hints[key])
        except msgspec.ValidationError as error:
            cause = str(error).partition(" - at ")[0].replace("`", "").replace(" | null", "")
            raise InputError(f"{key}: {cause[:1].lower()}{cause[1:100]}") from None
    return fields


def _in_any_case(key: str, value: object) -> object:
    if key == "clocks":
        if (name := str(value).strip().lower()) not in get_args(Clocks):
            raise InputError(f"clocks: expected one of {', '.join(get_args(Clocks))}")
        return name
    if key != "signals" or not isinstance(value, list | str):
        return value
    return [str(name).strip().upper() for name in ([value] if isinstance(value, str) else value)]
