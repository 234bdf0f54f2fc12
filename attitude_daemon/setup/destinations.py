"""Where the heading should go: the `[[output]]` tables."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import msgspec

from attitude_daemon.config.bridge import OutputSettings
from attitude_daemon.outputs.targets import output_problem, path_problem
from attitude_daemon.setup.dialogue import Dialogue, choice, read_flag
from attitude_daemon.setup.document import Document
from attitude_daemon.setup.ports import device_of, lasting_name


class _Kind(NamedTuple):
    meaning: str
    keys: dict[str, Any]
    baud: int  #: the usual one
    targets: str = "a serial port, udp://host:port, or tcp://0.0.0.0:port to listen"
    default: str | None = None


_BUSES = "socketcan://can0, ydraw://host:1457, actisense://host:60002, or an Actisense gateway's serial port"
_ALL_SENTENCES = {"sentences": ["HDT", "ROT", "XDR", "GGA", "RMC"], "position_rate_hz": 1}
KINDS = {
    "nmea2000": _Kind("the NMEA 2000 bus", {"format": "nmea2000"}, 115_200, _BUSES),
    "autopilot": _Kind("NMEA 0183: true heading and rate of turn", {"sentences": ["HDT", "ROT"]}, 4800),
    "magnetic": _Kind("NMEA 0183: magnetic heading, for an older autopilot", {"sentences": ["HDG"]}, 4800),
    "plotter": _Kind("NMEA 0183: heading, pitch, roll and position", _ALL_SENTENCES, 38_400),
    "signalk": _Kind("a Signal K server", {"format": "signalk"}, 115_200, default="udp://127.0.0.1:4123"),
    **{
        name: _Kind(f"a sonar that takes {name.upper()}", {"format": name, "rate_hz": 50}, baud)
        for name, baud in (("tss1", 19_200), ("em3000", 19_200), ("kmb", 115_200))
    },
}


def read_send(text: str) -> dict[str, Any] | None:
    """KIND=TARGET as the keys of an output; None for "none"."""
    name, _, target = text.partition("=")
    kind = choice([*KINDS, "none"])(name)
    return None if kind == "none" else _keys(kind, target.strip() or KINDS[kind].default or "")


def ask_destinations(document: Document, sends: Sequence[str], dialogue: Dialogue) -> None:
    """Flags add to the present outputs, unless one is "none"."""
    wanted = [read_flag("--send", read_send, text) for text in sends]
    for index, output in reversed(list(enumerate(document.config().outputs))):
        question = f"Go on sending {output.format} to {output.target}?"
        if not dialogue.confirm(question, None not in wanted if sends else None, True):
            document.remove("output", index)
    for keys in filter(None, wanted):
        read_flag("--send", lambda _, keys=keys: _add(document, keys), "")  # type: ignore[misc]
    if dialogue.interactive and not sends:
        dialogue.say("", *(f"  {name:11}{kind.meaning}" for name, kind in KINDS.items()))
        while (name := _ask_kind(document, dialogue)) != "done":
            _ask_target(document, name, dialogue)
    for output in document.config().outputs:
        if problem := output_problem(output):
            dialogue.say(f"Warning: {problem}")


def _ask_kind(document: Document, dialogue: Dialogue) -> str:
    question = f"Where {'else ' * bool(document.config().outputs)}should the heading go?"
    return dialogue.ask(question, choice([*KINDS, "done"]), "--send", None, "done")


def _ask_target(document: Document, name: str, dialogue: Dialogue) -> None:
    def read(text: str) -> None:
        if text.lower() == "none":
            return
        keys = _keys(name, text)
        if "baud" in keys and "@" not in text:
            at_baud = partial("{}@{}".format, text)
            keys = dialogue.ask(
                "At what baud rate?", lambda baud: _keys(name, at_baud(baud)), "", None, str(keys["baud"])
            )
        _add(document, keys)

    dialogue.ask(f"Give {KINDS[name].targets}; or none:", read, "--send", None, KINDS[name].default)


def _keys(name: str, text: str) -> dict[str, Any]:
    """The text is a target, and for a serial port may end in @BAUD."""
    target, baud = text, KINDS[name].baud
    if found := re.fullmatch(r"(.*?) *@ *(\d{1,7})", text):
        target, baud = found[1], int(found[2])
    keys = {"target": target, "baud": baud, **KINDS[name].keys}
    try:
        address = msgspec.convert(keys, OutputSettings).address
    except msgspec.ValidationError as error:
        raise ValueError(str(error)) from None
    if address.kind != "serial":
        del keys["baud"]
    elif problem := path_problem(address) or ("/" not in target and "name a serial port by its path in /dev"):
        raise ValueError(f"{target}: {problem}")
    else:
        keys["target"] = lasting_name(target)
    return keys


def _add(document: Document, keys: dict[str, Any]) -> None:
    """An output that has this target already is changed instead."""
    targets = [device_of(output.target) for output in document.config().outputs]
    target = device_of(keys["target"])
    with document.trying():
        document.put_output(targets.index(target) if target in targets else len(targets), keys)
