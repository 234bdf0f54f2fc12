"""A scenario as a TOML file: the fields of Scenario, with a table for each that has fields of its own."""

import dataclasses
import difflib
import os
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

import msgspec

from attitude_daemon.config.text import parse
from attitude_daemon.simulate.scenario import Scenario
from attitude_daemon.simulate.turntable import Turntable
from drivers.errors import InputError
from drivers.text import read_text

Settings = TypeVar("Settings")

_LIMIT_BYTES = 100_000
_MOST_TABLES = 50  # of one name: each reflector or mast costs memory and time in every epoch


def read_scenario(path: Path) -> tuple[dict[str, Any], Turntable | None]:
    """The fields of a Scenario that the file gives, and its turntable. Raises InputError."""
    tables = parse(path, read_text(path, _LIMIT_BYTES))
    if isinstance(motion := tables.get("motion"), dict) and isinstance(motion.get("file"), str):
        motion["file"] = str(path.parent / os.path.expanduser(motion["file"].strip()))
    try:
        if "turntable" in tables and "motion" in tables:
            raise InputError("turntable: give this table or [motion], not both")
        turntable = _value(Turntable, "turntable", tables.pop("turntable")) if "turntable" in tables else None
        return {"dead": [], "distortions": []} | _fields(Scenario, tables), turntable
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def settings_of(kind: type[Settings], table: dict[str, Any]) -> Settings:
    """A dataclass from its TOML table. Raises InputError, which begins with the key."""
    return kind(**_fields(kind, table))


def _fields(kind: type, table: dict[str, Any]) -> dict[str, Any]:
    hints = get_type_hints(kind)
    hints.pop("attitude", None)  # a function
    for key in table:
        if key not in hints:
            close = difflib.get_close_matches(key[:40].lower(), hints, 1)
            raise InputError(f"{key[:40]}: unknown key" + (f"; did you mean {close[0]}?" if close else ""))
    for field in dataclasses.fields(kind):
        if field.default is dataclasses.MISSING and field.name not in table:
            raise InputError(f"{field.name}: missing")
    return {key: _value(hints[key], key, value) for key, value in table.items()}


def _value(hint: Any, key: str, value: Any) -> Any:
    inner = next(iter(get_args(hint)), None)
    if dataclasses.is_dataclass(inner) and type(None) not in get_args(hint):
        if not isinstance(value, list):
            raise InputError(f"{key}: expected tables with double brackets: [[{key}]]")
        if len(value) > _MOST_TABLES and key not in ("dead", "distortions"):
            raise InputError(f"{key}: expected {_MOST_TABLES} at most")
        return [_value(inner, key, table) for table in value]
    if isinstance(kind := inner or hint, type) and dataclasses.is_dataclass(kind):
        if not isinstance(value, dict):
            raise InputError(f"{key}: expected a table")
        try:
            return settings_of(kind, value)
        except InputError as error:
            raise InputError(f"{key}.{error}") from None
    try:
        return msgspec.convert(_in_any_case(hint, key, value), hint)
    except msgspec.ValidationError as error:
        cause = str(error).partition(" - at ")[0].replace("`", "").replace(" | null", "")
        raise InputError(f"{key}: {cause[:1].lower()}{cause[1:100]}") from None


def _in_any_case(hint: Any, key: str, value: object) -> object:
    if get_origin(hint) is Literal:
        names = {name.lower(): name for name in get_args(hint)}
        if (name := names.get(str(value).strip().lower())) is None:
            raise InputError(f"{key}: expected one of {', '.join(get_args(hint))}")
        return name
    if key == "signals" and isinstance(value, list | str):
        return [str(name).strip().upper() for name in ([value] if isinstance(value, str) else value)]
    if key.endswith("axes") and isinstance(value, list):
        return [str(name).strip().lower() for name in value]
    return value
