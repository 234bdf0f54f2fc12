"""Choosing the receivers, and turning on their raw output."""

import re
from collections.abc import Sequence

from msgspec.structs import replace

from attitude_daemon.config import MOST_ANTENNAS, Antenna, Config
from attitude_daemon.setup.dialogue import Dialogue, Flags, Refusal, read_flag
from attitude_daemon.setup.ports import Port, candidates, device_of, examine, read_source, side_by_side
from drivers.errors import InputError
from drivers.links import LinkError, open_link
from drivers.setup import configure

#: After a source, this means the second antenna of its receiver.
_SECOND = "#2"
_WITH_TWO_ANTENNAS = re.compile(r"UM982|OEM7(18D|720)|PwrPak7D|mosaic-H", re.IGNORECASE)


def find_receivers(flags: Flags, present: Config | None, dialogue: Dialogue) -> tuple[list[Antenna], list[Port]]:
    """The antennas, numbered for names and without positions; and all ports that were examined."""
    named = [read_flag("--receiver", _checked, text) for text in flags.receiver]
    sources = [source for source, _ in named]
    ports = candidates([*sources, *flags.device], present)
    configured = [one.source for one in present.antennas if one.configure] if present else []
    examine(ports, dialogue, sources, configured)
    for source in sources:
        port = next((port for port in ports if device_of(port.source) == device_of(source)), None)
        if port is None or port.kind != "receiver":
            raise Refusal(f"{source}: {port.words if port else 'the config uses it for an output or an aid'}")
    receivers = _one_port_each([port for port in ports if port.kind == "receiver"], dialogue)
    if named:
        receivers = [port for port in receivers if device_of(port.source) in map(device_of, sources)]
    doubled = {device_of(source) for source, second in named if second}
    doubled |= {device_of(one.source) for one in present.antennas if one.input} if present and not named else set()
    offered = [
        (port, index)
        for port in receivers
        for index in range(1 + (device_of(port.source) in doubled or bool(_WITH_TWO_ANTENNAS.search(port.model or ""))))
    ]
    antennas = _turn_on(offered if named else _chosen(offered, dialogue), present, dialogue)
    return [replace(one, name=f"antenna {number}") for number, one in enumerate(antennas, 1)], ports


def label(source: str, antenna_input: int) -> str:
    return source + _SECOND * bool(antenna_input)


def antenna_meant(text: str, antennas: Sequence[Antenna]) -> int:
    """The index of the antenna with this number or source."""
    source, second = text.removesuffix(_SECOND), text.endswith(_SECOND)
    for index, one in enumerate(antennas):
        if text == str(index + 1) or (device_of(source), second) == (device_of(one.source), bool(one.input)):
            return index
    raise ValueError(f"give an antenna's number, from 1 to {len(antennas)}, or its port")


def in_present(antenna: Antenna, present: Config | None) -> Antenna | None:
    """What the present config says of this antenna. Its receiver may have moved to another port."""
    for one in present.antennas if present else ():
        if one.serial_number and antenna.serial_number:
            is_same = one.serial_number.strip().casefold() == antenna.serial_number.casefold()
        else:
            is_same = device_of(one.source) == device_of(antenna.source)
        if is_same and one.input == antenna.input:
            return one
    return None


def _checked(text: str) -> tuple[str, bool]:
    return read_source(text.removesuffix(_SECOND)), text.endswith(_SECOND)


def _one_port_each(ports: Sequence[Port], dialogue: Dialogue) -> list[Port]:
    """A receiver's own USB port is preferred, since no baud rate limits it."""
    best: dict[object, Port] = {}
    for port in sorted(ports, key=lambda port: (not port.answers, port.line_baud is not None)):
        if (first := best.setdefault(port.receiver, port)) is not port:
            dialogue.say(f"{port.source} is another port of the receiver on {first.source}, and is not needed.")
    return [port for port in ports if port in best.values()]


def _chosen(offered: list[tuple[Port, int]], dialogue: Dialogue) -> list[tuple[Port, int]]:
    def read(text: str) -> list[tuple[Port, int]]:
        by_number = {str(number): one for number, one in enumerate(offered, 1)}
        numbers = by_number if text.lower() == "all" else dict.fromkeys(re.split(r"[\s,;]+", text))
        if not (numbers.keys() <= by_number.keys() and 2 <= len(numbers) <= MOST_ANTENNAS):
            raise ValueError(f"give two to {MOST_ANTENNAS} of the numbers, such as 1 2")
        return [one for number, one in by_number.items() if number in numbers]

    if len(offered) <= 2:
        return offered
    dialogue.say("", *(f"  {number}  {label(one.source, index)}" for number, (one, index) in enumerate(offered, 1)))
    return dialogue.ask("Which of these antennas are the compass's?", read, "--receiver", None, "all")


def _turn_on(chosen: Sequence[tuple[Port, int]], present: Config | None, dialogue: Dialogue) -> list[Antenna]:
    if len(chosen) < 2:
        raise Refusal(
            f"found {len(chosen)} of the two antennas that a compass needs. Check power and cables, stop the service "
            "if it runs (sudo systemctl stop attitude), or name each with --receiver PORT or --receiver tcp://host:port"
        )
    if len(chosen) > MOST_ANTENNAS:
        raise InputError(f"--receiver: {len(chosen)} antennas, and the limit is {MOST_ANTENNAS}")
    dialogue.say("", "Turning on raw output...")
    ready: dict[str, Antenna] = {}
    faults: list[str] = []

    async def turn_on(port: Port) -> None:
        antenna = Antenna(name="any", source=port.source, serial_number=port.serial_number if port.answers else None)
        earlier = in_present(antenna, present) or antenna
        antenna = ready[port.source] = replace(
            antenna,
            protocol=earlier.protocol if earlier.protocol == port.protocol else "auto",
            baud=port.baud or earlier.baud,
            rate_hz=earlier.rate_hz,
            serial_number=antenna.serial_number or earlier.serial_number,
        )
        if not port.answers:
            dialogue.say(f"  {port.source}: it takes no commands, so it is used as it is")
            return
        try:
            async with open_link(port.source, max(earlier.baud, antenna.baud)) as link:
                result = await configure(link, port.protocol or "auto", antenna.rate_hz, (port, 1) in chosen)
        except LinkError as error:
            faults.append(f"{port.source}: {error}")
            return
        if not result.ok:
            faults.append(f"{port.source}: {result.message}")
            return
        baud, rate_hz = result.baud or antenna.baud, result.rate_hz or antenna.rate_hz
        ready[port.source] = replace(antenna, configure=True, baud=baud, rate_hz=rate_hz)
        dialogue.say(f"  {port.source}: {result.message}" + (f", but {result.warning}" if result.warning else ""))

    side_by_side(map(turn_on, {port.source: port for port, _ in chosen}.values()))
    if faults:
        raise Refusal("; ".join(faults))
    return [replace(ready[port.source], input=index) for port, index in chosen]
