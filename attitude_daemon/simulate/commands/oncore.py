"""An eight-channel VP Oncore."""

import re

from attitude_daemon.simulate.commands.port import CommandPort
from drivers.oncore.frames import frame

_COMMAND = re.compile(rb"@@(Cj|(?:Cg|Aw|At|Ar|Ea|Eg|Bi).).\r\n", re.DOTALL)


class OncorePort(CommandPort):
    protocol = "oncore"

    def _answer(self, received: bytes) -> tuple[bytes, bytes]:
        replies, end = b"", 0
        for command in _COMMAND.finditer(received):
            end = command.end()
            if command[0] == frame(command[1]):
                replies += self._reply(command[1][:2], command[1][2:])
        return replies, received[end:]

    def _reply(self, name: bytes, argument: bytes) -> bytes:
        match name:
            case b"Cj":
                lines = ("", "COPYRIGHT MOTOROLA INC.", "MODEL #    B4121P1115", f"SERIAL #   {self.serial_number}", "")
                return frame(name + "\r\n".join(lines).encode().ljust(287)[:287])
            case b"Eg":
                self.sends_measurements = self.carrier_phase and self._set_period(argument[0])
            case b"Bi":
                self._start_navigation()
            case b"Cg" | b"Aw" | b"At" | b"Ar":
                return frame(name + argument)
        return b""
