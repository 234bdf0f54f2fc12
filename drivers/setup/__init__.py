"""`configure = true`: find the receiver on a link and turn on its raw output."""

from collections.abc import Callable
from dataclasses import dataclass

from drivers.links import Link
from drivers.setup.dialogue import Dialogue, Make, Refusal
from drivers.setup.novatel import Oem3, Oem4
from drivers.setup.oncore import Oncore
from drivers.setup.search import find_receiver, raise_baud
from drivers.setup.septentrio import Septentrio
from drivers.setup.ublox import Ublox

__all__ = ["SetupResult", "configure"]

# Binary probes go first: the line end that opens a text probe then clears them from a text receiver's input.
_MAKES: tuple[type[Make], ...] = (Ublox, Oncore, Septentrio, Oem4, Oem3)


@dataclass(frozen=True, slots=True)
class SetupResult:
    ok: bool
    message: str  #: what was done, or why it failed
    protocol: str | None = None
    baud: int | None = None
    model: str | None = None
    serial_number: str | None = None
    warning: str | None = None  #: it works, but not quite as the config asks


async def configure(
    link: Link,
    protocol: str,
    rate_hz: float,
    second_antenna: bool = False,
    deliver: Callable[[bytes], None] | None = None,
) -> SetupResult:
    """Set the receiver up, moving it up to the link's baud rate if it is found at a lower one.

    No data is lost meanwhile: it goes to `deliver` as it comes, or else back to the link at the end.
    Raises LinkError when the link is lost.
    """
    makes = [make for make in _MAKES if protocol in ("auto", make.protocol)]
    if not makes:
        return SetupResult(False, f"there are no set-up commands for {protocol}: use the maker's tool", baud=link.baud)
    dialogue = Dialogue(link, deliver or (lambda data: None))
    try:
        return await _set_up(dialogue, makes, rate_hz, second_antenna)
    finally:
        if deliver is None:
            link.unread(bytes(dialogue.heard))


async def _set_up(dialogue: Dialogue, makes: list[type[Make]], rate_hz: float, second_antenna: bool) -> SetupResult:
    link = dialogue.link
    wanted_baud = link.baud
    try:
        receiver = await find_receiver(dialogue, makes)
    except Refusal as refusal:
        return SetupResult(False, str(refusal), baud=link.baud)
    await receiver.identify()
    if wanted_baud and link.baud and link.baud < wanted_baud:
        await raise_baud(receiver, wanted_baud)
    try:
        await receiver.start(rate_hz, second_antenna)
        ok, outcome = True, "raw output is on"
    except Refusal as refusal:
        ok, outcome = False, str(refusal)
    who = " ".join(filter(None, (receiver.title, receiver.model, f"at {link.baud} baud" if link.baud else None)))
    return SetupResult(
        ok, f"{who}: {outcome}", receiver.protocol, link.baud, receiver.model, receiver.serial_number, receiver.warning
    )
