"""NovAtel: LOG commands in text. They last until the power goes, since SAVECONFIG is never sent."""

import re
from abc import abstractmethod

from drivers.setup.dialogue import ONE_INPUT_ONLY, Dialogue, Make, Refusal, printable

#: Opens with a line end, which clears whatever other rates and makes left in the receiver's input.
_PROBE = b"\r\nLOG VERSIONB ONCE\r\n"
_VERSION_S = 1.0
_SETTLE_S = 0.05


class _Novatel(Make):
    protocol = "novatel"
    title = "NovAtel"
    probe = _PROBE

    def __init__(self, dialogue: Dialogue) -> None:
        super().__init__(dialogue)
        self._port: str | None = None

    @abstractmethod
    async def _objection(self, command: str) -> str | None:
        """The receiver's error text; None when it accepts the command."""

    async def _log_one_of(self, names: tuple[str, ...], trigger: str) -> str | None:
        """Request the first of these logs that the receiver has. Gives the last objection if it has none."""
        objection = None
        for name in names:
            if (objection := await self._objection(f"LOG {name} {trigger}")) is None:
                break
        return objection

    async def _log_ranges(self, names: tuple[str, ...], rate_hz: float) -> None:
        if objection := await self._log_one_of(names, f"ONTIME {1 / rate_hz:g}"):
            raise Refusal(f"it refuses {names[0]} at {rate_hz:g} Hz ({objection}): check `rate_hz` and the model")

    async def _log_gps_ephemerides(self, names: tuple[str, ...]) -> None:
        if objection := await self._log_one_of(names, "ONCHANGED"):
            self.warn(f"it refuses {names[0]} ({objection}), so ephemerides must come from elsewhere")

    async def _reply(self, command: str, pattern: bytes) -> re.Match[bytes]:
        reply = await self.dialogue.ask(command.encode() + b"\r\n", pattern)
        if reply is None:
            raise Refusal(f"it does not answer {command}")
        return reply


class Oem4(_Novatel):
    """OEM4, OEMV, OEM6 and OEM7."""

    answer = rb"<OK\r|<ERROR:|\[(?:COM|USB|ICOM)\d\]"
    measurements = rb"\xaa\x44\x12\x1c[\x2b\x8c]\0..(..)"
    #: Each system's log under its newer and older name. A model that lacks the system refuses both.
    _OTHER_SYSTEMS = (
        ("GLOEPHEMERISB",),
        ("GALINAVEPHEMERISB", "GALEPHEMERISB"),
        ("BDSEPHEMERISB",),
        ("QZSSEPHEMERISB",),
    )

    async def identify(self) -> None:
        version = rb'#VERSIONA,(\w+),[^\n]*?GPSCARD,"([^"]*)","([^"]*)","([^"-]*)[^\n]*\n'
        if reply := await self.dialogue.ask(b"LOG VERSIONA ONCE\r\n", version, _VERSION_S + self.dialogue.line_s(1000)):
            self._port = reply[1].decode().split("_")[0]
            self.model = printable(reply[4]) or printable(reply[2])
            self.serial_number = printable(reply[3])
        await self.dialogue.pause(_SETTLE_S)

    def baud_command(self, baud: int) -> bytes | None:
        if self._port is None or not self._port.startswith("COM"):
            return None
        # OEM7 knows only the first, and receivers before OEM6 only the second.
        return f"SERIALCONFIG {self._port} {baud}\r\nCOM {self._port} {baud}\r\n".encode()

    async def start_measurements(self, rate_hz: float, second_antenna: bool) -> None:
        await self._log_ranges(("RANGECMPB", "RANGEB"), rate_hz)
        if second_antenna:
            await self._log_ranges(("RANGECMPB_1", "RANGEB_1"), rate_hz)

    async def start(self, rate_hz: float, second_antenna: bool) -> None:
        await self.start_measurements(rate_hz, second_antenna)
        await self._log_gps_ephemerides(("RAWEPHEMB", "GPSEPHEMB"))
        for names in self._OTHER_SYSTEMS:
            await self._log_one_of(names, "ONCHANGED")

    async def _objection(self, command: str) -> str | None:
        reply = await self._reply(command, rb"<OK\r|<ERROR:([ -~]*)\r")
        return None if reply[1] is None else printable(reply[1]) or "error"


class Oem3(_Novatel):
    """GPSCard and MiLLennium. A bare prompt means yes; an error text comes before it."""

    answer = rb"Com\d>"
    measurements = rb"\xaa\x44\x11.[\x20\x41]\0\0\0(..)\0\0"

    async def identify(self) -> None:
        if prompt := self.dialogue.find(self.answer):
            self._port = prompt[0][:-1].decode().upper()
        if reply := await self.dialogue.ask(
            b"LOG VERA\r\n", rb"\$VERA,[^,]*,[^,]*,(\S+ \S+) (\S+) [^\n]*\n", _VERSION_S
        ):
            self.model, self.serial_number = printable(reply[1]), printable(reply[2])
        await self.dialogue.pause(_SETTLE_S)

    def baud_command(self, baud: int) -> bytes | None:
        return f"{self._port} {baud} N 8 1 N OFF\r\n".encode() if self._port else None

    async def start_measurements(self, rate_hz: float, second_antenna: bool) -> None:
        await self._log_ranges(("RGEB", "RGED"), rate_hz)

    async def start(self, rate_hz: float, second_antenna: bool) -> None:
        await self.start_measurements(rate_hz, second_antenna)
        await self._log_gps_ephemerides(("REPB",))
        if second_antenna:
            raise Refusal(ONE_INPUT_ONLY)

    async def _objection(self, command: str) -> str | None:
        reply = await self._reply(command, rb"(?:([A-Z][a-z]+(?: [ -~]+))[\r\n]+)?" + self.answer)
        return None if reply[1] is None else printable(reply[1])
