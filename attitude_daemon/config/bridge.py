"""The `[[output]]` and `[[aid]]` tables of the config. Each fault is a ValueError that reads "key: cause"."""

import re
from typing import Annotated, Literal, NamedTuple
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta
from msgspec.structs import force_setattr

from drivers.baud import line_load, sufficient_baud

LOOPBACK = "127.0.0.1"
#: The longest form of each sentence that we send, in bytes with its line end.
SENTENCE_BYTES = {"HDT": 20, "THS": 20, "ROT": 21, "XDR": 44, "PASHR": 72, "GGA": 72, "RMC": 76, "VTG": 43, "ZDA": 38}
POSITION_SENTENCES = ("GGA", "RMC", "VTG", "ZDA")
AID_SENTENCES = ("HDT", "THS", "ROT", "XDR", "PASHR")
SIGNALK_BYTES = 520

Baud = Annotated[int, Meta(ge=300, le=4_000_000)]
Rate = Annotated[float, Meta(ge=0.01, le=50)]


class Address(NamedTuple):
    """Where bytes go or come from. A serial line has its path as `host`, and no port."""

    kind: str  #: "udp", "tcp" or "serial"
    host: str
    port: int = 0


def parse_address(text: str, key: str = "address") -> Address:
    """Reads udp://host:port, tcp://host:port or the path of a serial device. An empty host is loopback."""
    if not text or not text.isprintable():
        raise ValueError(f"{key}: expected udp://host:port, tcp://host:port or a serial device, got {text!r}")
    if "://" not in text:
        if re.fullmatch(r"(?i:udp|tcp):.*|[^/]*:\d+|\d+", text):
            raise ValueError(f"{key}: write a network address as udp://host:port or tcp://host:port, not {text!r}")
        return Address("serial", text)
    try:
        url = urlsplit(text)
        port = url.port
        (url.hostname or LOOPBACK).encode("idna")
    except ValueError:
        raise ValueError(f"{key}: {text!r} needs a valid host and a port from 1 to 65535") from None
    if url.scheme not in ("udp", "tcp"):
        raise ValueError(f"{key}: {url.scheme}:// is not supported; use udp://, tcp:// or a serial device")
    if "@" in url.netloc or url.path.strip("/") or url.query or url.fragment:
        raise ValueError(f"{key}: only a host and a port may follow {url.scheme}://")
    if not port:
        raise ValueError(f"{key}: {text!r} needs a port from 1 to 65535, as in {url.scheme}://{LOOPBACK}:10110")
    return Address(url.scheme, url.hostname or LOOPBACK, port)


def _sentence_names(given: tuple[str, ...], known: tuple[str, ...]) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(name.strip().upper() for name in given))
    if not names:
        raise ValueError(f"sentences: the list is empty; choose from {', '.join(known)}")
    for name in names:
        if name not in known:
            raise ValueError(f"sentences: {name!r} is not one of {', '.join(known)}")
    return names


class OutputSettings(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """One stream to the bridge's equipment."""

    format: Literal["nmea", "signalk"] = "nmea"
    target: str  #: udp://host:port to send to, tcp://host:port to listen on, or a serial device
    baud: Baud = 4800
    rate_hz: Rate = 10.0
    position_rate_hz: Rate | None = None  #: a slower rate for GGA, RMC, VTG and ZDA
    sentences: tuple[str, ...] = ("HDT", "ROT")
    talker: str = "GN"
    empty_hdt: bool = False  #: with no heading, send an empty HDT instead of none
    lead_s: Annotated[float, Meta(ge=0, le=0.5)] = 0.01  #: delay that we cannot see, for HDT and THS to make up

    def __post_init__(self) -> None:
        force_setattr(self, "target", self.target.strip())
        force_setattr(self, "talker", self.talker.strip().upper())
        force_setattr(self, "sentences", _sentence_names(self.sentences, tuple(SENTENCE_BYTES)))
        if not re.fullmatch("[A-OQ-Z][A-Z]", self.talker):
            raise ValueError(f"talker: expected two letters such as GN, GP or HE, the first not P; got {self.talker!r}")
        if self.position_rate_hz is not None and self.position_rate_hz > self.rate_hz:
            raise ValueError(f"position_rate_hz: {self.position_rate_hz:g} is above rate_hz, {self.rate_hz:g}")
        if self.address.kind == "serial":
            self._check_line_speed()

    @property
    def address(self) -> Address:
        return parse_address(self.target, "target")

    def _check_line_speed(self) -> None:
        if self.format == "signalk":
            content, bytes_per_s = "Signal K", SIGNALK_BYTES * self.rate_hz
        else:
            rates_hz = dict.fromkeys(POSITION_SENTENCES, self.position_rate_hz or self.rate_hz)
            content = ", ".join(self.sentences)
            bytes_per_s = sum(SENTENCE_BYTES[name] * rates_hz.get(name, self.rate_hz) for name in self.sentences)
        load = line_load(bytes_per_s, self.baud)
        if load > 1:
            raise ValueError(
                f"baud: {self.baud} is too slow for {content} at {self.rate_hz:g} Hz, which takes "
                f"{load * self.baud:.0f} bit/s; use {sufficient_baud(bytes_per_s)}, a lower rate_hz or fewer sentences"
            )


class AidSettings(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """A gyrocompass or motion sensor that speaks NMEA 0183."""

    source: str  #: a serial device, tcp://host:port to dial, or udp://host:port to listen on
    name: str = ""  #: for status and events; the source by default
    baud: Baud = 4800
    sentences: tuple[str, ...] = AID_SENTENCES  #: those to believe

    def __post_init__(self) -> None:
        force_setattr(self, "source", self.source.strip())
        parse_address(self.source, "source")
        force_setattr(self, "name", self.name.strip() or self.source)
        force_setattr(self, "sentences", _sentence_names(self.sentences, AID_SENTENCES))
        if not self.name.isprintable():
            raise ValueError(f"name: {self.name!r} holds a control character")

    @property
    def address(self) -> Address:
        return parse_address(self.source, "source")
