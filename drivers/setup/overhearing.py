"""Learning what is on a port without sending it a byte, since it may be an autopilot."""

import asyncio
import re
from dataclasses import dataclass

from drivers.baud import COMMON_BAUDS
from drivers.detect import open_decoder
from drivers.links import Link
from drivers.setup.dialogue import Dialogue

_NMEA_BAUD = 4800
_SENTENCE = re.compile(rb"\$([A-Z][A-Z0-9]{3,9}),[ -~]*\*[0-9A-Fa-f]{2}")
#: Only a receiver lists satellites. A plotter or multiplexer may pass such sentences on, but then among its own.
_OF_RECEIVERS = re.compile(r"(G[PLABNQI]|BD)(GGA|GLL|GNS|GSA|GSV|GST|GBS|GRS|RMC|VTG|ZDA|TXT|DTM)")


@dataclass(frozen=True, slots=True)
class Overheard:
    protocol: str | None  #: "nmea" for sentences alone; None when nothing was understood
    baud: int | None  #: at which it was understood
    data: bytes  #: what came at that rate; else at the link's own, and empty if the port is silent
    model: str | None = None
    serial_number: str | None = None

    @property
    def sentences(self) -> set[str]:
        """The addresses of its NMEA sentences, such as GNGGA."""
        return {address.decode() for address in _SENTENCE.findall(self.data)}

    @property
    def is_receiver(self) -> bool:
        """Whether all that it says is what a GNSS receiver would."""
        if self.protocol != "nmea":
            return self.protocol is not None
        sentences = self.sentences
        return any(name.endswith("GSV") for name in sentences) and all(map(_OF_RECEIVERS.fullmatch, sentences))


async def overhear(link: Link, glance_s: float = 1.2) -> Overheard:
    """Listens at the link's baud rate and, if bytes come that make no sense, at the others. Stays where it understood.

    The default glance is long enough to hear a receiver that speaks once a second.
    """
    dialogue, home_baud = Dialogue(link, lambda data: None), link.baud
    noise = b""
    others = [baud for baud in (*COMMON_BAUDS, _NMEA_BAUD) if baud != home_baud] if home_baud else []
    for baud in (home_baud, *others):
        dialogue.set_baud(baud)
        await dialogue.pause(glance_s)
        heard = await asyncio.to_thread(understand, bytes(dialogue.heard), baud)
        if heard.protocol:
            return heard
        if not (noise := noise or heard.data):
            break
    dialogue.set_baud(home_baud)
    return Overheard(None, None, noise)


def understand(data: bytes, baud: int | None) -> Overheard:
    """May have to compile a decoder, so it belongs in a thread."""
    decoder = open_decoder()
    if data:
        decoder.feed(data)
    return Overheard(decoder.detected, baud, data, decoder.facts.model, decoder.facts.serial_number)
