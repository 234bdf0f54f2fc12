"""The MQTT topics, and their payloads."""

from typing import Any, NamedTuple

import msgspec


class Topics(NamedTuple):
    solution: str
    status: str
    event: str
    online: str


def topics(prefix: str) -> Topics:
    return Topics(*(f"{prefix}/{name}" for name in Topics._fields))


def _plain(value: Any) -> Any:
    """A numpy scalar as Python's own."""
    return value.item()


#: NaN becomes null.
to_json = msgspec.json.Encoder(enc_hook=_plain).encode
