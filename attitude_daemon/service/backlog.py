"""How far behind a TCP client is. The kernel's buffers hide minutes of old headings from a plain look at our own."""

import fcntl
import math
import socket
import struct
import termios
from asyncio import Transport
from contextlib import suppress

#: How often to ask the kernel, and so the least delay that is noticed.
_LOOK_S = 0.5
# From linux/sock_diag.h and linux/inet_diag.h.
_NETLINK_SOCK_DIAG, _SOCK_DIAG_BY_FAMILY, _NLM_F_REQUEST = 4, 20, 1
_ANY_STATE = _NO_COOKIE = 0xFFFF_FFFF
_REQUEST, _RECEIVE_QUEUE_AT = struct.Struct("=IHHII BBxxI 2s2s16s16sIII"), 72


class Backlog:
    """All that goes to the client must go through `write`."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._written = self._marked = 0
        self._marked_s = -math.inf

    def write(self, data: bytes) -> None:
        self._written += len(data)
        self._transport.write(data)

    def behind_s(self, now_s: float) -> float:
        """For how long the client has left something unread; zero while it keeps up."""
        if now_s - self._marked_s < _LOOK_S:
            return 0.0
        endpoint = self._transport.get_extra_info("socket")
        waiting = self._transport.get_write_buffer_size() + max(unacknowledged(endpoint.fileno()), unread(endpoint))
        if self._marked and self._written - waiting < self._marked:
            return now_s - self._marked_s
        self._marked, self._marked_s = self._written, now_s
        return 0.0


def unacknowledged(descriptor: int) -> int:
    """Bytes that the kernel still holds for a socket or a terminal."""
    with suppress(OSError, ValueError):
        return struct.unpack("i", fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)))[0]
    return 0


def unread(endpoint: socket.socket) -> int:
    """Bytes in the other end's socket, which Linux tells if that is on this computer."""
    with (
        suppress(OSError, AttributeError, struct.error),
        socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM, _NETLINK_SOCK_DIAG) as kernel,
    ):
        ends = endpoint.getpeername(), endpoint.getsockname()
        header = _REQUEST.size, _SOCK_DIAG_BY_FAMILY, _NLM_F_REQUEST, 0, 0
        ports = [end[1].to_bytes(2) for end in ends]
        hosts = [socket.inet_pton(endpoint.family, end[0]) for end in ends]
        which = endpoint.family, socket.IPPROTO_TCP, _ANY_STATE, *ports, *hosts, 0, _NO_COOKIE, _NO_COOKIE
        kernel.send(_REQUEST.pack(*header, *which))
        answer = kernel.recv(1024, socket.MSG_DONTWAIT)
        if struct.unpack_from("=H", answer, 4)[0] == _SOCK_DIAG_BY_FAMILY:
            return struct.unpack_from("=I", answer, _RECEIVE_QUEUE_AT)[0]
    return 0
