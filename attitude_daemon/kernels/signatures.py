"""The kernels that Python calls in the solver, with their argument types.

A rehearsal meets them one after another, since each needs the results of the last. With this list they can be compiled
side by side. `make signatures` writes it; a line that is out of date only wastes time.
"""

import json
import pkgutil
import sys
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import types

LIST = Path(__file__).with_name("solver.json")


def listed() -> list[list[Any]]:
    """The longest to compile come first, so that the workers end together."""
    return json.loads(LIST.read_text())


def compile_listed(line: list[Any]) -> None:
    compile_kernel(line[0], tuple(map(_type_of, line[1:])))


def compile_kernel(name: str, arguments: tuple[Any, ...]) -> None:
    pkgutil.resolve_name(name).compile(arguments)


def describe(kind: Any) -> Any:
    """Records and named tuples go by the name of their definition, so a new field leaves the list as it is."""
    if isinstance(kind, types.Array):
        return ["array", describe(kind.dtype), kind.ndim, kind.layout, not kind.mutable]
    if isinstance(kind, types.BaseNamedTuple):
        made_by = kind.instance_class
        return ["named", f"{made_by.__module__}:{made_by.__qualname__}", *map(describe, kind)]
    if isinstance(kind, types.BaseTuple):
        return ["tuple", *map(describe, kind)]
    if isinstance(kind, types.Record):
        return ["record", _name_of_record(kind)]
    if isinstance(kind, types.Omitted):
        return ["omitted", kind.value]
    return "boolean" if kind == types.boolean else str(kind)


def _type_of(description: Any) -> Any:
    match description:
        case ["array", element, dimensions, layout, read_only]:
            return types.Array(_type_of(element), dimensions, layout, readonly=read_only)
        case ["named", name, *members]:
            return types.BaseTuple.from_types(list(map(_type_of, members)), pkgutil.resolve_name(name))
        case ["tuple", *members]:
            return types.BaseTuple.from_types(list(map(_type_of, members)))
        case ["record", name]:
            return numba.from_dtype(pkgutil.resolve_name(name))
        case ["omitted", value]:
            return types.Omitted(value)
    return getattr(types, description)


def _name_of_record(kind: Any) -> str:
    return min(
        f"{module}:{name}"
        for module in list(sys.modules)
        if module.startswith(("drivers.", "attitude_daemon."))
        for name, value in vars(sys.modules[module]).items()
        if isinstance(value, np.dtype) and value == kind.dtype
    )
