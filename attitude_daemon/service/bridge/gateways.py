"""The ways onto an NMEA 2000 bus. Every failure is an OSError, and none can hold us up."""

import asyncio
import errno
import logging
import math
import os
import re
import socket
import time
from collections import Counter, deque
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from itertools import islice
from typing import Any

import can
from can.typechecking import CanFilter
from nmea2000.backend import canboat, is_fast_pgn

from attitude_daemon.config.bridge import OutputSettings
from attitude_daemon.outputs.nmea2000.device import HEARD_PGNS, OWN_PGNS
from attitude_daemon.outputs.nmea2000.messages import Message
from attitude_daemon.service.backlog import unacknowledged, unread
from attitude_daemon.service.bridge.lateness import HOLD_S, Lateness, discard_on_closing
from drivers.links import Link, LinkError, open_link

STALLED = "nothing that is sent reaches the bus: check the gateway, and the bus's power, terminators and bit rate"
_PATIENCE_S = 1.0
_POLL_S, _QUEUE_DRAINS_S = 0.02, 0.003
_MOST_FRAMES_A_POLL = 200
_MOST_UNCONFIRMED = 1000
_RAW_LINE = re.compile(r"[\d:.]+ +([RT]) +([01][0-9A-F]{7})((?: +[0-9A-F]{2}){1,8})")
_LONGEST_LINE_BYTES = 100
#: For half a second after opening, the library keeps messages back, to send them late.
_NGT1_START_S = 0.7

log = logging.getLogger(__name__)


class Gateway:
    #: Whether it is the device on the bus, with an address of its own, and only passes our data on.
    has_address = False
    #: What to check, until it has been heard from.
    doubt: str | None = None

    async def receive(self) -> list[Message]:
        """Waits until something comes, which may be nothing for us."""
        raise NotImplementedError

    async def send(self, messages: list[Message]) -> None:
        """Is called on every turn, with nothing to send too."""
        raise NotImplementedError

    def late_s(self, now_s: float) -> float:
        """How long the oldest message has waited that is not known to be on the bus."""
        raise NotImplementedError

    async def probe(self, claim: list[Message]) -> None:
        """Finds out whether a gateway that is late works again, without sending anything that can grow old."""


@asynccontextmanager
async def open_gateway(settings: OutputSettings) -> AsyncIterator[Gateway]:
    address = settings.address
    if address.kind == "socketcan":
        with _open_bus(address.host, {*HEARD_PGNS, *OWN_PGNS, *settings.pgns}) as bus:
            yield _CanBus(bus)
        return
    async with open_link(address.link, settings.baud) as link:
        with ExitStack() as stack:
            connection = stack.enter_context(socket.socket(fileno=os.dup(link.fileno()))) if address.port else None
            line = _Line(link, connection)
            if address.kind == "ydraw":
                yield _YachtDevicesRaw(line)
            else:
                yield _ActisenseAscii(line) if address.kind == "actisense" else _ActisenseBinary(line, settings.pgns)


class _Line:
    """A link that is given up, with all that it holds, when the other end takes no data."""

    def __init__(self, link: Link, connection: socket.socket | None) -> None:
        self._link, self._connection, self.read = link, connection, link.read
        self._ours = Lateness(lambda: unacknowledged(link.fileno()))
        self._theirs = Lateness(lambda: unread(connection) if connection else 0)

    async def write(self, data: bytes) -> None:
        now_s = time.monotonic()
        for lateness in (self._ours, self._theirs):
            lateness.note(len(data), now_s)
        try:
            async with asyncio.timeout(_PATIENCE_S):
                await self._link.write(data)
        except TimeoutError:
            raise self._given_up() from None

    def late_s(self, now_s: float) -> float:
        if (ours_s := self._ours.late_s(now_s)) > _PATIENCE_S:
            raise self._given_up()
        return max(ours_s, self._theirs.late_s(now_s))

    def _given_up(self) -> LinkError:
        if self._connection:
            discard_on_closing(self._connection)
        return LinkError("the gateway takes no data")


class _FrameGateway(Gateway):
    """Passes CAN frames as they are, and hands each of ours back once it is on the bus."""

    def __init__(self, confirms: bool) -> None:
        """One that is not known to hand frames back is held to it from the first time that it does."""
        self._confirms, self._joiner = confirms, canboat.Reassembler()
        self._sequences: Counter[int] = Counter()
        self._unconfirmed: deque[tuple[int, bytes]] = deque(maxlen=_MOST_UNCONFIRMED)
        self._sent_s: deque[float] = deque(maxlen=_MOST_UNCONFIRMED)

    async def send(self, messages: list[Message]) -> None:
        if messages:
            await self._transmit(self._frames(messages, time.monotonic()))

    async def probe(self, claim: list[Message]) -> None:
        if self._confirms and claim:
            late_since_s = time.monotonic() - self.late_s(time.monotonic())
            self._unconfirmed.clear()  # some may have been lost, and would be waited for in vain
            self._sent_s.clear()
            await self._transmit(self._frames(claim, late_since_s))

    def late_s(self, now_s: float) -> float:
        return now_s - self._sent_s[0] if self._confirms and self._sent_s else 0.0

    async def _transmit(self, frames: list[tuple[int, bytes]]) -> None:
        raise NotImplementedError

    def _frames(self, messages: list[Message], sent_s: float) -> list[tuple[int, bytes]]:
        frames = []
        for priority, pgn, source, destination, data in messages:
            parts = canboat.fast_packet_fragment(self._sequences[pgn] % 8, data) if is_fast_pgn(pgn) else [data]
            self._sequences[pgn] += 1
            frames += [(canboat.can_id_compose(priority, pgn, source, destination), part) for part in parts]
            self._unconfirmed += [(pgn, part) for part in parts]
            self._sent_s += [sent_s] * len(parts)
        return frames

    def _heard(self, frames: Iterable[tuple[int, bytes, bool]]) -> list[Message]:
        """Each frame with its identifier, and whether it may be ours."""
        messages = []
        for identifier, data, ours in frames:
            priority, pgn, source, destination = canboat.can_id_decompose(identifier)
            if ours and (pgn, data) in self._unconfirmed:  # whatever its source: some gateways put in their own
                self._confirms, self.doubt = True, None
                for _ in range(self._unconfirmed.index((pgn, data)) + 1):
                    self._unconfirmed.popleft()
                    self._sent_s.popleft()
            elif pgn in HEARD_PGNS:
                with suppress(canboat.ReassemblyError):
                    if whole := self._joiner.push(pgn, data, source, destination, priority):
                        messages.append(Message(priority, pgn, source, destination, whole))
        return messages


class _CanBus(_FrameGateway):
    def __init__(self, bus: can.BusABC) -> None:
        super().__init__(confirms=True)
        self._bus = bus

    async def receive(self) -> list[Message]:
        await asyncio.sleep(_POLL_S)
        frames = islice(iter(lambda: self._bus.recv(0), None), _MOST_FRAMES_A_POLL)
        return self._heard((frame.arbitration_id, bytes(frame.data), True) for frame in frames if frame)

    async def _transmit(self, frames: list[tuple[int, bytes]]) -> None:
        end_s = time.monotonic() + HOLD_S
        for identifier, data in frames:
            while True:
                try:
                    self._bus.send(can.Message(arbitration_id=identifier, data=data), 0)
                    break
                except can.CanOperationError as error:
                    # An interface queues ten frames unless told otherwise, and product information takes twenty.
                    if error.error_code not in (errno.ENOBUFS, None) or time.monotonic() > end_s:
                        raise
                await asyncio.sleep(_QUEUE_DRAINS_S)


@contextmanager
def _open_bus(channel: str, pgns: Iterable[int]) -> Iterator[can.BusABC]:
    logging.getLogger("can").setLevel(logging.CRITICAL)  # it would log each try, and we report the cause once
    filters: list[CanFilter] = [
        {"can_id": pgn << 8, "can_mask": 0x3FF_FF00 if pgn & 0xFF00 >= 0xF000 else 0x3FF_0000, "extended": True}
        for pgn in pgns
    ]
    options: dict[str, Any] = {"receive_own_messages": True, "ignore_rx_error_frames": True, "can_filters": filters}
    try:
        with can.Bus(channel=channel, interface="socketcan", ignore_config=True, **options) as bus:
            yield bus
    except (OSError, can.CanError) as error:
        words = {
            errno.EAFNOSUPPORT: "this kernel has no CAN, or the service may not use it: run attitude install again",
            errno.ENODEV: f"there is no CAN interface {channel}: see ip link",
            errno.ENETDOWN: f"{channel} is down: ip link set {channel} up type can bitrate 250000 restart-ms 100",
            errno.ENOBUFS: STALLED,
        }
        number = error.errno if isinstance(error, OSError) else error.error_code
        raise LinkError(words.get(number or 0, str(error))) from None


class _YachtDevicesRaw(_FrameGateway):
    doubt: str | None = "the gateway confirms no frame: set its server to the RAW protocol, in both directions"

    def __init__(self, line: _Line) -> None:
        super().__init__(confirms=False)
        self._line, self._rest = line, b""

    async def receive(self) -> list[Message]:
        *lines, rest = re.split(rb"[\r\n]", self._rest + await self._line.read())
        self._rest = rest[:_LONGEST_LINE_BYTES]
        frames = filter(None, (_RAW_LINE.fullmatch(line.strip().upper().decode("latin-1")) for line in lines))
        return self._heard((int(frame[2], 16), bytes.fromhex(frame[3]), frame[1] == "T") for frame in frames)

    def late_s(self, now_s: float) -> float:
        return max(super().late_s(now_s), self._line.late_s(now_s))

    async def _transmit(self, frames: list[tuple[int, bytes]]) -> None:
        lines = (f"{identifier:08X} {data.hex(' ').upper()}\r\n" for identifier, data in frames)
        await self._line.write("".join(lines).encode())


class _Actisense(Gateway):
    has_address = True

    def __init__(self, line: _Line) -> None:
        self._line = line

    def late_s(self, now_s: float) -> float:
        return self._line.late_s(now_s)


class _ActisenseAscii(_Actisense):
    async def receive(self) -> list[Message]:
        await self._line.read()
        return []

    async def send(self, messages: list[Message]) -> None:
        form = "A000000.000 00{0.destination:02X}{0.priority:X} {0.pgn:05X} {1}\r\n"
        if messages:
            await self._line.write("".join(form.format(one, one.data.hex().upper()) for one in messages).encode())


class _ActisenseBinary(_Actisense):
    """The NGT-1's protocol. The library's codec also adds our PGNs to the list of those that the gateway lets out."""

    doubt: str | None = "no Actisense gateway answers: check the bus's power, the baud, and that it is in Transfer mode"

    def __init__(self, line: _Line, pgns: Iterable[int]) -> None:
        super().__init__(line)
        self._codec = canboat.GatewayCodec("ngt1", tx_pgns=sorted(set(pgns)))
        self._commands, self._opened_s = self._codec.open(), math.inf

    async def receive(self) -> list[Message]:
        events = self._codec.receive(await self._line.read(), round(1000 * time.monotonic()))
        if any(kind == "frame" for kind, _ in events):
            self.doubt = None
        self._obey(events)
        return []

    async def send(self, messages: list[Message]) -> None:
        now_s = time.monotonic()
        self._opened_s = min(self._opened_s, now_s)
        self._obey(self._codec.tick(round(1000 * now_s)))
        data, self._commands = self._commands, b""
        for message in messages if now_s - self._opened_s > _NGT1_START_S else ():
            data += self._codec.send(message.pgn, message.data, 0, message.destination, message.priority)
        if data:
            await self._line.write(data)

    def _obey(self, events: list[Any]) -> None:
        for kind, content in events:
            if kind == "send":
                self._commands += content
            elif kind == "error":
                log.debug("Actisense gateway: %s", content)
