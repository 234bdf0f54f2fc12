"""The `[[antenna]]` table."""

import math
import re
from typing import Annotated, Literal, TypeAlias

import msgspec
from msgspec import Meta
from msgspec.structs import force_setattr

from attitude_daemon.config.bridge import Baud
from drivers import gpsd
from drivers.sources import tcp_address

Position: TypeAlias = tuple[float, float, float]


class Antenna(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    name: Annotated[str, Meta(max_length=64)]
    source: str  #: a serial device, named pipe, tcp://host:port, gpsd://host:port/device, recorded file or folder
    position: Position | None = None  #: forward, starboard, down in metres; None only before a survey
    protocol: Literal["auto", "ubx", "novatel", "oncore", "rtcm", "sbf", "unicore", "rinex"] = "auto"
    baud: Baud = 115_200
    configure: bool = False
    rate_hz: Annotated[float, Meta(ge=0.1, le=50)] = 5.0  #: what `configure` asks for
    serial_number: str | None = None  #: of the receiver that must be on this source
    input: Annotated[int, Meta(ge=0, le=2)] = 0  #: which antenna of a receiver with several

    def __post_init__(self) -> None:
        for key in ("name", "source"):
            force_setattr(self, key, text := getattr(self, key).strip())
            if not text or re.search(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", text):
                raise ValueError(f"{key}: is empty or holds a control character")
        if self.position is not None and not all(map(math.isfinite, self.position)):
            raise ValueError("position: expected three finite numbers")
        try:
            _check_address(self.source)
        except ValueError as error:
            raise ValueError(f"source: {error}") from None


def _check_address(source: str) -> None:
    scheme, is_url, _ = source.lower().partition("://")
    if re.match(r"(?i)gpsd:", source):
        gpsd.address(source)
    elif is_url and scheme != "tcp":
        raise ValueError("expected a serial device, tcp://host:port, gpsd://host:port/device or a recorded file")
    elif is_url or re.fullmatch(r"(?i:tcp):.*|[^/]*:\d+", source):
        tcp_address(source if is_url else "")
