"""How long what we sent has been waiting on its way. A buffer that drains late delivers old headings."""

import socket
import struct
from collections import deque
from collections.abc import Callable
from contextlib import suppress

#: Nothing is added to a buffer that is this far behind. A delayed acknowledgement takes up to 0.2 s.
HOLD_S = 0.3


class Lateness:
    def __init__(self, waiting: Callable[[], int]) -> None:
        """`waiting` gives the number of bytes that have not reached the other end."""
        self._waiting, self._sent = waiting, 0
        self._marks: deque[tuple[int, float]] = deque()

    def note(self, size: int, due_s: float) -> None:
        """So many bytes were sent, and should be gone by then."""
        self._sent += size
        self._marks.append((self._sent, due_s))

    def late_s(self, now_s: float) -> float:
        """Zero until that is worth asking the kernel, at HOLD_S."""
        if not self._marks or now_s - self._marks[0][1] <= HOLD_S:
            return 0.0
        gone = self._sent - self._waiting()
        while self._marks and self._marks[0][0] <= gone:
            self._marks.popleft()
        return max(now_s - self._marks[0][1], 0.0) if self._marks else 0.0


def discard_on_closing(connection: socket.socket) -> None:
    """Else the kernel goes on trying to deliver what a closed socket holds."""
    with suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
