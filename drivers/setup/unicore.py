"""Unicore UM980 and UM982: commands in text. They last until the power goes, since SAVECONFIG is never sent."""

import re

from drivers.setup.dialogue import ONE_INPUT_ONLY, Dialogue, Make, Refusal, printable
from drivers.unicore.logs import identity

_VERSION = rb'#VERSIONA,[ -~]*?;((?:"[^"]*",){4}"[^"]*")'
#: No command tells which port this is, but the list of logs shows where this little-used one has gone.
_MARKER = "GALUTCB"
#: The manual asks for no shorter period. Each time, it sends those of all satellites.
_EPHEMERIS_PERIOD_S = 60
_OTHER_EPHEMERIDES = ("GALEPHB", "BDSEPHB", "GLOEPHB", "QZSSEPHB")
_LIST_S, _SETTLE_S = 1.0, 0.1


class Unicore(Make):
    protocol = "unicore"
    title = "Unicore"
    probe = b"\r\nVERSIONA\r\n"
    answer = rb"\$command,"
    measurements = rb"\xaa\x44\xb5.[\x0c\x8a]\0(..)"

    def __init__(self, dialogue: Dialogue) -> None:
        super().__init__(dialogue)
        self._port: str | None = None

    async def identify(self) -> None:
        dialogue = self.dialogue
        if version := await dialogue.ask(b"VERSIONA\r\n", _VERSION):
            self.model, self.serial_number = identity(version[1])
        if self._port is None and await self._objection(f"{_MARKER} {_EPHEMERIS_PERIOD_S}") is None:
            listed = _MARKER.encode() + rb"\s+(COM\d)"
            await dialogue.ask(b"UNILOGLIST\r\n", listed, _LIST_S)
            await dialogue.pause(_SETTLE_S)
            if len(ports := set(dialogue.find_all(listed))) == 1:
                self._port = ports.pop().decode()
            await self._objection(f"UNLOG {_MARKER}")

    @property
    def line_baud(self) -> int | None:
        return self.dialogue.link.baud  # its USB sockets are adapters on serial ports

    def baud_command(self, baud: int) -> bytes | None:
        return f"CONFIG {self._port} {baud}\r\n".encode() if self._port else None

    async def start_measurements(self, rate_hz: float, second_antenna: bool) -> None:
        await self._log_ranges("OBSVM", rate_hz)
        if second_antenna and self.model != "UM980":
            await self._log_ranges("OBSVH", rate_hz)

    async def start(self, rate_hz: float, second_antenna: bool) -> None:
        await self.start_measurements(rate_hz, second_antenna)
        if objection := await self._objection(f"GPSEPHB {_EPHEMERIS_PERIOD_S}"):
            self.warn(f"it refuses GPSEPHB ({objection}), so ephemerides must come from elsewhere")
        for name in _OTHER_EPHEMERIDES:
            await self._objection(f"{name} {_EPHEMERIS_PERIOD_S}")
        # Once now, or the first would come on the whole minute.
        for name in ("GPSEPHB", *_OTHER_EPHEMERIDES):
            await self._objection(name)
        if second_antenna:
            await self._require_second_antenna()

    async def _log_ranges(self, log: str, rate_hz: float) -> None:
        """Compressed, which older firmware lacks."""
        period = f"{1 / rate_hz:g}"
        if await self._objection(f"{log}CMPB {period}") is None:
            await self._objection(f"UNLOG {log}B")
        elif objection := await self._objection(f"{log}B {period}"):
            raise Refusal(f"it refuses {log}B at {rate_hz:g} Hz ({objection}): check `rate_hz` and the model")

    async def _require_second_antenna(self) -> None:
        if self.model == "UM980":
            raise Refusal(ONE_INPUT_ONLY)
        groups = await self.dialogue.ask(b"CONFIG\r\n", rb"CONFIG SIGNALGROUP (\d+)(?: (\d+))?\*")
        if groups and not int(groups[2] or 0):
            raise Refusal(
                "its second antenna is switched off, as on a base station: send it CONFIG SIGNALGROUP 4 5, "
                "which it stores"
            )

    async def _objection(self, command: str) -> str | None:
        """The receiver's error text; None when it accepts the command."""
        request = command.encode()
        reply = await self.dialogue.ask(
            request + b"\r\n", rb"\$command,%s,response:? *([ -~]*?)\*" % re.escape(request)
        )
        if reply is None:
            raise Refusal(f"it does not answer {command}")
        return None if reply[1] == b"OK" else printable(reply[1]) or "error"
