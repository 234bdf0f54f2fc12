"""Byte links to receivers: serial ports and TCP connections, on the event loop.

A link sends only what `write` is given. Every failure is a `LinkError` whose text a user can act on.
"""

import asyncio
import errno
import grp
import os
import socket
import termios
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

import serial

from drivers.sources import source_kind, tcp_address

__all__ = ["Link", "LinkError", "open_link", "source_kind"]

CONNECT_TIMEOUT_S = 5.0
WRITE_TIMEOUT_S = 5.0
_READ_BYTES = 65_536
#: A peer that vanishes without closing is given up after 2 s of silence and three unanswered probes.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 2, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 5000}
_UNPLUGGED = "the device was unplugged or switched off"


class LinkError(OSError):
    """A link could not be opened, or was lost. The text gives the cause and leaves naming the source to the caller."""


class Link(ABC):
    """A stream of bytes in both directions, for one reader and one writer at a time."""

    #: None where the line's speed is not ours to set, as behind TCP.
    baud: int | None = None
    _returned = b""

    async def read(self) -> bytes:
        """At least one byte, as soon as there is one. Cancelling it loses nothing."""
        data, self._returned = self._returned, b""
        return data or await self._receive()

    def unread(self, data: bytes) -> None:
        """Hand bytes back, so that the next `read` gives them again."""
        self._returned = data + self._returned

    async def write(self, data: bytes) -> None:
        try:
            async with asyncio.timeout(WRITE_TIMEOUT_S + (10 * len(data) / self.baud if self.baud else 0)):
                await self._send(data)
        except TimeoutError:
            raise LinkError("the other end takes no data") from None

    def set_baud(self, baud: int) -> None:
        """Change the line's speed at once, and drop what was received at the old one."""
        raise LinkError("this link has no baud rate")

    @abstractmethod
    async def _receive(self) -> bytes: ...

    @abstractmethod
    async def _send(self, data: bytes) -> None: ...

    @abstractmethod
    def close(self) -> None: ...


@asynccontextmanager
async def open_link(source: str, baud: int) -> AsyncIterator[Link]:
    """Open a serial port, at 8N1 without flow control, or tcp://host:port."""
    link: Link
    if source_kind(source) == "tcp":
        link = _TcpLink(*await _connect(source))
    else:
        # Some USB and Bluetooth drivers take seconds to open.
        link = _SerialLink(await asyncio.to_thread(_open_port, source, baud))
    try:
        yield link
    finally:
        link.close()


class _SerialLink(Link):
    def __init__(self, port: serial.Serial) -> None:
        self._port = port
        self._loop = asyncio.get_running_loop()
        self.baud = port.baudrate

    async def _receive(self) -> bytes:
        while True:
            await self._ready(self._loop.add_reader, self._loop.remove_reader)
            try:
                data = os.read(self._port.fileno(), _READ_BYTES)
            except BlockingIOError:
                continue
            except OSError:
                data = b""
            if not data:
                raise LinkError(_UNPLUGGED)
            return data

    async def _send(self, data: bytes) -> None:
        while data:
            try:
                data = data[os.write(self._port.fileno(), data) :]
            except BlockingIOError:
                await self._ready(self._loop.add_writer, self._loop.remove_writer)
            except OSError:
                raise LinkError(_UNPLUGGED) from None

    async def _ready(self, watch: Callable[[int, Callable[[], None]], None], unwatch: Callable[[int], bool]) -> None:
        descriptor = self._port.fileno()
        ready = asyncio.Event()
        watch(descriptor, ready.set)
        try:
            await ready.wait()
        finally:
            if self._port.is_open:  # once closed, the number may belong to another link
                unwatch(descriptor)

    def set_baud(self, baud: int) -> None:
        try:
            self._port.baudrate = baud
            self._port.reset_input_buffer()
        except (ValueError, OverflowError):
            raise LinkError(f"the port cannot run at {baud} baud") from None
        except (OSError, termios.error):
            raise LinkError(_UNPLUGGED) from None
        self.baud = baud
        self._returned = b""

    def close(self) -> None:
        self._loop.remove_reader(self._port.fileno())
        self._loop.remove_writer(self._port.fileno())
        # The kernel would otherwise hold close() for up to 30 s while unsent bytes drain.
        with suppress(OSError, termios.error):
            if self._port.out_waiting:
                self._port.reset_output_buffer()
        with suppress(OSError):
            self._port.close()


def _open_port(path: str, baud: int) -> serial.Serial:
    try:
        # An inter-byte time-out sets VMIN to 1, so that an empty read means a hang-up and nothing else.
        port = serial.Serial(path, baud, timeout=0, inter_byte_timeout=0, exclusive=True)
    except (ValueError, OverflowError):
        raise LinkError(f"the port cannot run at {baud} baud") from None
    except (OSError, termios.error) as error:
        raise LinkError(_why_not_open(path, error)) from None
    # FTDI adapters otherwise hold bytes back for 16 ms. Ports that have no such delay refuse the request.
    with suppress(OSError, ValueError, NotImplementedError):
        port.set_low_latency_mode(True)
    return port


def _why_not_open(path: str, error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return "no such device: is it plugged in?"
    if number == errno.EACCES:
        return f"permission denied: add this user to the {_group_of(path)} group and log in again"
    if number == errno.EPERM:
        return "not permitted: if this is the service, add the device to the unit's DeviceAllow"
    if number in (errno.EBUSY, errno.EAGAIN):
        return "in use by another program, such as the attitude service, gpsd or ModemManager"
    return os.strerror(number) if number else "not a working serial port"


def _group_of(path: str) -> str:
    with suppress(OSError, KeyError):
        if group_id := os.stat(path).st_gid:
            return grp.getgrgid(group_id).gr_name
    return "dialout"


class _TcpLink(Link):
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer

    async def _receive(self) -> bytes:
        try:
            data = await self._reader.read(_READ_BYTES)
        except OSError as error:
            raise LinkError(_why_not_connected(error)) from None
        if not data:
            raise LinkError("the other end closed the connection")
        return data

    async def _send(self, data: bytes) -> None:
        try:
            self._writer.write(data)
            await self._writer.drain()
        except OSError as error:
            raise LinkError(_why_not_connected(error)) from None

    def close(self) -> None:
        self._writer.transport.abort()


async def _connect(source: str) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    try:
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            reader, writer = await asyncio.open_connection(*tcp_address(source))
    except ValueError as error:
        raise LinkError(str(error)) from None
    except OSError as error:
        raise LinkError(_why_not_connected(error)) from None
    connection = writer.get_extra_info("socket")
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _KEEP_ALIVE.items():
        if hasattr(socket, option):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
    return reader, writer


def _why_not_connected(error: OSError) -> str:
    if isinstance(error, socket.gaierror):
        return "the host name is unknown"
    if isinstance(error, TimeoutError):
        return "no answer: check the address, the cable and the power"
    # With several addresses for one name, asyncio joins the errors into a text.
    if isinstance(error, ConnectionRefusedError) or f"[Errno {errno.ECONNREFUSED}]" in str(error):
        return "connection refused: nothing listens on that port"
    return os.strerror(error.errno).lower() if error.errno else "the connection failed"
