"""What a receiver puts on its wire: epochs in its protocol, and the ephemerides of the satellites that it tracks."""

import importlib
import math
from collections.abc import Iterable, Sequence
from typing import Protocol, TypeAlias

from drivers.checksums import xor8
from drivers.errors import InputError
from drivers.records import Ephemeris, Epoch

PROTOCOLS = ("ubx", "novatel", "oncore", "unicore")
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class Encoder(Protocol):
    """One receiver's output. What the protocol cannot carry is left out."""

    def epoch(self, epoch: Epoch) -> bytes: ...
    def ephemeris(self, ephemeris: Ephemeris) -> bytes: ...


#: One protocol's name for all the antennas, or for each a name or an encoder of its own.
Protocols: TypeAlias = str | Sequence[str | Encoder]


def encoder_for(protocol: str | Encoder, antenna_input: int = 0) -> Encoder:
    if not isinstance(protocol, str):
        return protocol
    if protocol not in PROTOCOLS:
        raise InputError(f"protocol: {protocol!r} is not one of {', '.join(PROTOCOLS)}")
    encoder = getattr(importlib.import_module(f"{__package__}.{protocol}"), f"{protocol.title()}Encoder")
    return encoder(antenna_input=antenna_input) if antenna_input else encoder()


def sentences(epoch: Epoch) -> bytes:
    """The NMEA of a receiver that has not been set up. It tells only that a receiver is there."""
    texts = (b"GNGGA,,,,,,0,00,99.99,,,,,,", b"GPGSV,1,1,%02d" % len(set(epoch.observations["satellite"].tolist())))
    return b"".join(b"$%s*%02X\r\n" % (text, xor8(text)) for text in texts)


def for_each_antenna(protocols: Protocols, antennas: int) -> list[str | Encoder]:
    if isinstance(protocols, str):
        return [protocols] * antennas
    if len(protocols) != antennas:
        raise InputError(f"protocol: give one for all antennas or one for each of the {antennas}")
    return list(protocols)


class Transmitter:
    """Sends an ephemeris when it is new or its satellite is, and again every `repeat_s`, as the satellite does."""

    def __init__(self, protocol: str | Encoder, ephemerides: Iterable[Ephemeris], repeat_s: float = 30.0) -> None:
        self.encoder = encoder_for(protocol)
        self._repeat_s = repeat_s
        self._on_air: dict[int, Ephemeris] = {}
        self._due_gps_s: dict[int, float] = {}
        self.renew(ephemerides)

    def renew(self, ephemerides: Iterable[Ephemeris]) -> None:
        for ephemeris in ephemerides:
            self._on_air[ephemeris.satellite] = ephemeris
            self._due_gps_s.pop(ephemeris.satellite, None)

    def repeat_all(self) -> None:
        self._due_gps_s.clear()

    def navigation(self, epoch: Epoch) -> bytes:
        """The ephemerides that are due. They go after the epoch, which tells a decoder their date."""
        messages, gps_s = [], epoch.gps_s
        for satellite in dict.fromkeys(epoch.observations["satellite"].tolist()):
            if self._due_gps_s.get(satellite, 0.0) <= gps_s and satellite in self._on_air:
                messages.append(self.encoder.ephemeris(self._on_air[satellite]))
                # Each satellite has its own turn, so that the repeats make no burst.
                since_turn_s = (gps_s - satellite * _GOLDEN_RATIO * self._repeat_s) % self._repeat_s
                self._due_gps_s[satellite] = gps_s - since_turn_s + self._repeat_s
        return b"".join(messages)
