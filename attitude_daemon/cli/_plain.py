"""Plain command lines, read without typer's converters, whose loading takes a twentieth of a typical `solve`."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, get_args

from typer.models import OptionInfo

_CONVERTERS: dict[object, type] = {Path: Path, Path | None: Path, str: str, str | None: str, bool: bool}


def plain_options(command: Callable[..., object], words: Sequence[str]) -> dict[str, Any] | None:
    """The arguments for flags, paths and texts that are spelt in full. None leaves all else to typer, errors too."""
    parameters, options = inspect.signature(command).parameters, {}
    rest = iter(words)
    for word in rest:
        parameter = parameters.get(word.removeprefix("--").replace("-", "_"))
        if parameter is None or not (convert := _converter(parameter, word)):
            return None
        if convert is bool:
            options[parameter.name] = True
        elif (value := next(rest, None)) is None:
            return None
        else:
            options[parameter.name] = convert(value)
    is_whole = all(name in options or one.default is not one.empty for name, one in parameters.items())
    return options if is_whole else None


def _converter(parameter: inspect.Parameter, word: str) -> type | None:
    kind, option, *_ = (*get_args(parameter.annotation), None, None)
    if not isinstance(option, OptionInfo) or option.callback:
        return None
    # Under Annotated, typer keeps an option's first name as its default.
    name = option.default if isinstance(option.default, str) else f"--{parameter.name.replace('_', '-')}"
    return _CONVERTERS.get(kind) if word == name else None
