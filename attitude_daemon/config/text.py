"""From a config's text to structs, with each fault as one line: file, key and cause."""

import logging
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from drivers.errors import InputError
from drivers.text import read_text, wide_encoding

Struct = TypeVar("Struct", bound=msgspec.Struct)

_LIMIT_BYTES = 1_000_000
_ANY_CASE = ("protocol", "method", "format")
_LISTED_TABLES = ("antenna", "output", "aid", "window")
_TYPE_WORDS = {
    "str": "text in quotes",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "array": "a list in [ ]",
    "object": "a table",
}
_TYPING_HINTS = (
    ("[\u2018\u2019\u201c\u201d\u201e]", 'use plain " quotes'),
    ("[\u2013\u2014\u2212]", "use a plain - sign"),
    ("[\u00a0\u2007\u200b\u202f\ufeff]", "the line holds a no-break or invisible space; type it again"),
    ("^```", "remove this line, which came along with pasted text"),
    (r"\\", "write paths with /, and save the file as UTF-8"),
    (r"^\s*\[\s*(antenna|output|aid)\s*\]", "this table takes double brackets"),
    (r"=\s*(True|False|TRUE|FALSE|yes|no|on|off)\s*$", "write true or false"),
    (r"=\s*-?\d+,\d+\s*$|[\[ ,=]-?\.\d|\d\.[\], ]|;", "write numbers like 0.5, and lists with commas"),
    (r"=\s*\[.*\d,0\d", "write numbers like 0.5, with a point for decimals"),
    (r"=[\s\[\d.,+-]*\d ?[A-Za-z°']", "write numbers without a unit, and put text in quotes"),
    (r"=\s*[A-Za-z/]", "put text in quotes"),
)

_log = logging.getLogger(__name__)


def label(table: str, index: int, name: object = None) -> str:
    """One of several [[tables]], counted from 1."""
    named = isinstance(name, str) and name.isprintable() and 0 < len(name) <= 64
    return f"{table} {index + 1}" + (f" ({name})" if named else "")


def host_name(key: str, text: str) -> str:
    """The message never quotes the text, which may be a URL with a password in it."""
    name = text.strip().removeprefix("[").removesuffix("]")
    if not re.fullmatch(r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?|[\da-fA-F.]*:[\da-fA-F.]*:[\w:.%]*", name):
        raise ValueError(f"{key}: expected a bare host name or IP address; the port has a key of its own")
    return name


def read_tables(path: Path) -> dict[str, Any]:
    tables = parse(path, read_text(path, _LIMIT_BYTES))
    if not repr(tables).isascii() and _is_in_a_code_page(path):
        _log.warning("%s: not UTF-8, so read as Windows-1252; if names or paths look wrong, save it as UTF-8", path)
    return tables


def parse(path: Path, text: str) -> dict[str, Any]:
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if len(re.findall(r"[\x00-\x08]", text[:4096])) > 10:
            raise InputError(f"{path}: holds binary data, such as a receiver's log, and not TOML text") from None
        raise InputError(f"{path}: {_syntax_fault(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid TOML: a value is too long or nested too deeply") from None
    for value in tables.values():
        for table in value if isinstance(value, list) else [value]:
            if isinstance(table, dict):
                _tidy(table)
    return tables


def convert(path: Path, tables: dict[str, Any], kind: type[Struct], resolve: Callable[[str], Path]) -> Struct:
    def to_path(_: type, value: object) -> Path:
        if not isinstance(value, str) or not value.strip() or not value.isprintable():
            raise ValueError("expected a path in quotes")
        return resolve(value)

    try:
        return msgspec.convert(tables, kind, dec_hook=to_path)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {_value_fault(str(error), tables, kind)}") from None


def _is_in_a_code_page(path: Path) -> bool:
    content = path.read_bytes() if path.is_file() else b""
    return not wide_encoding(content) and content.decode(errors="ignore").encode() != content


def _tidy(table: dict[str, Any]) -> None:
    """Accept what can mean only one thing: a choice in any case, one item for a list, digits for a name."""
    for key, value in table.items():
        if key in _ANY_CASE and isinstance(value, str):
            table[key] = value.strip().lower()
        elif key in ("files", "signals", "sentences") and isinstance(value, str):
            table[key] = [value]
        elif key in ("name", "serial_number") and type(value) is int:
            table[key] = str(value)
    if isinstance(axes := table.get("axes"), list):
        table["axes"] = [word.strip().lower() if isinstance(word, str) else word for word in axes]
    if isinstance(signals := table.get("signals"), list):
        table["signals"] = [name.strip().upper() if isinstance(name, str) else name for name in signals]


def _syntax_fault(text: str, message: str) -> str:
    """Names the line's key but never its value, which may be a secret."""
    cause, _, place = message.partition(" (at ")
    lines = text.rstrip("\n").split("\n")
    number = min(int(found[1]), len(lines)) if (found := re.match(r"line (\d+)", place)) else len(lines)
    line = lines[number - 1][:500].partition(" #")[0]
    key = f"{found[1]}: " if (found := re.match(r"\s*\[*([\w.]{1,40})\s*[=\]]", line)) else ""
    if cause.startswith(("Cannot overwrite", "Cannot declare")):
        cause = "given twice"
    hint = next((f"; {hint}" for pattern, hint in _TYPING_HINTS if re.search(pattern, line)), "")
    if cause == "given twice" and "=" in line:
        hint = ""
    return f"line {number}: {key}not valid TOML: {cause[:1].lower()}{cause[1:100]}{hint}"


def _value_fault(message: str, tables: dict[str, Any], kind: type) -> str:
    cause, _, place = message.rpartition(" - at `$") if " - at `$" in message else (message, "", "")
    steps = re.findall(r"\.(\w+)(?:\[(\d+)\])?", place)
    keys = [key for key, _ in steps]
    if found := re.fullmatch(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
        cause = f"{ascii(found[1][:40])[1:-1]}: unknown key; {_advice(found[1], _described(kind, keys))}"
        if homes := _tables_with(found[1], kind):
            cause += f" (it is a key of {' and '.join(homes)}: is it under the wrong heading?)"
    elif found := re.fullmatch(r"Object missing required field `(.*)`", cause):
        cause = f"{found[1]}: missing"
    elif len(keys) > 1 or not re.match(r"\w+: ", cause):
        cause = f"{keys[-1]}: {_in_words(cause, keys, _described(kind, keys))}"
        steps = steps[:-1]
    if not steps:
        return cause
    table, index = steps[0]
    if not index:
        return f"{table}.{cause}"
    return f"{label(table, int(index), tables[table][int(index)].get('name'))}: {cause}"


def _described(kind: type, keys: list[str]) -> Any:
    """msgspec's description of the type under these keys, looking through lists and optional values."""
    from msgspec.inspect import type_info

    described: Any = type_info(kind)
    for key in keys:
        described = next(field.type for field in described.fields if field.encode_name == key)
        described = getattr(described, "types", [described])[0]
        described = getattr(described, "item_type", described)
    return described


def _advice(key: str, described: Any) -> str:
    import difflib

    known = [field.encode_name for field in described.fields if field.name != "path"]
    if close := difflib.get_close_matches(key[:40].lower(), known, 1):
        return f"did you mean {close[0]}?"
    return f"expected one of {', '.join(known)}"


def _tables_with(key: str, kind: type) -> list[str]:
    tables = (field.encode_name for field in _described(kind, []).fields)
    return [
        f"[[{table}]]" if table in _LISTED_TABLES else f"[{table}]"
        for table in tables
        if any(field.encode_name == key for field in getattr(_described(kind, [table]), "fields", ()))
    ]


def _in_words(cause: str, keys: list[str], described: Any) -> str:
    if keys[-1] == "axes":
        return "expected three of forward, aft, starboard, port, down and up, for the sensor's x, y and z"
    if keys[-1] in ("position", "reference"):
        return "expected three numbers, [forward, starboard, down] in metres, with a point for decimals"
    if len(keys) == 1 and keys[0] in _LISTED_TABLES:
        return f"expected tables with double brackets: [[{keys[0]}]]"
    if len(keys) == 1 and re.match(r"Expected `object.*got `array`", cause):
        return f"expected a table, with single brackets: [{keys[0]}]"
    if choices := getattr(described, "values", None):
        return f"expected one of {', '.join(choices)}"
    if re.match(r"Expected `\w+` [<>]=|Number out of range", cause):
        return f"expected a number from {described.ge:g} to {described.le:.10g}"
    cause = re.sub(r"`(\w+)( \| null)?`", lambda found: _TYPE_WORDS.get(found[1], found[1]), cause)
    return cause[:1].lower() + cause[1:]
