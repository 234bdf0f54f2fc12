"""Septentrio: commands in text. They change the Current configuration only, never Boot."""

import math
import re

from drivers.setup.dialogue import Dialogue, Make, Refusal, printable

#: The last two of the ten streams, which are the least likely to be in use.
_MEASUREMENT_STREAM, _NAVIGATION_STREAM = "Stream9", "Stream10"
_PERIODS_MS = (10, 20, 40, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)
#: Firmware refuses a whole list for one block that it does not know.
_NAVIGATION_BLOCKS = ("GPSNav+GLONav+GALNav+BDSNav+QZSNav", "GPSNav+GLONav+GALNav", "GPSNav")
_PORT = rb"(?:COM|USB|IP[SR]?|OTG|BT|NTR)\d\d?"
_PROMPT = rb"\n(%s)>" % _PORT
#: ReceiverSetup (5902, any revision): its length, and the serial number at byte 156.
_RECEIVER_SETUP = rb"\$@..\x0e[\x17\x37\x57\x77\x97\xb7\xd7\xf7](..).{148}(.{20})(.{20})"
_PRODUCT_NAME = slice(328, 368)
_SETUP_S, _SETTLE_S = 1.0, 0.1


class Septentrio(Make):
    protocol = "sbf"
    title = "Septentrio"
    # Ten S make a port listen for commands again. It may drop a command that comes before its prompt.
    probe = b"\r\nSSSSSSSSSS\r\n"
    answer = rb"\$R[:?] [ -~]{3}|%s>" % _PORT
    measurements = rb"\$@..\xbb[\x0f\x2f\x4f\x6f](..)"
    logs_antennas_apart = False

    def __init__(self, dialogue: Dialogue) -> None:
        super().__init__(dialogue)
        self._port: str | None = None

    async def identify(self) -> None:
        await self.dialogue.expect(_PORT + b">", _SETUP_S)
        await self.dialogue.pause(_SETTLE_S)
        if reply := await self.dialogue.ask(b"getDataInOut\r\n", rb"\$R: getDataInOut.*?" + _PROMPT):
            self._port = reply[1].decode()
            await self._read_identity()

    def baud_command(self, baud: int) -> bytes | None:
        if self._port is None or not self._port.startswith("COM"):
            return None
        return f"setCOMSettings, {self._port}, baud{baud}\r\n".encode()

    async def start_measurements(self, rate_hz: float, second_antenna: bool) -> None:
        if self._port is None:
            raise Refusal("it does not say which port this is: does it want a login?")
        await self._require(f"setDataInOut, {self._port}, , +SBF")
        await self._require(
            f"setSBFOutput, {_MEASUREMENT_STREAM}, {self._port}, MeasEpoch+EndOfMeas, {_interval(rate_hz)}"
        )
        if second_antenna:
            await self._require("setGNSSAttitude, MultiAntenna")

    async def start(self, rate_hz: float, second_antenna: bool) -> None:
        await self.start_measurements(rate_hz, second_antenna)
        await self._read_identity()  # a port without SBF output could not tell it before
        for blocks in _NAVIGATION_BLOCKS:
            wanted = f"{self._port}, ReceiverSetup+{blocks}"
            if await self._objection(f"setSBFOutput, {_NAVIGATION_STREAM}, {wanted}, OnChange") is None:
                # OnChange alone would leave us waiting for the next upload, up to two hours.
                await self._require(f"exeSBFOnce, {wanted}")
                return
        self.warn("it refuses GPSNav, so ephemerides must come from elsewhere")

    async def _read_identity(self) -> None:
        if self.serial_number or await self._objection(f"exeSBFOnce, {self._port}, ReceiverSetup"):
            return
        if head := await self.dialogue.expect(_RECEIVER_SETUP, _SETUP_S):
            rest = b".{%d}" % max(0, int.from_bytes(head[1], "little") - len(head[0]))
            block = await self.dialogue.expect(re.escape(head[0]) + rest, _SETUP_S) or head
            self.serial_number = printable(head[2])
            self.model = printable(block[0][_PRODUCT_NAME]) or printable(head[3])

    async def _require(self, command: str) -> None:
        if objection := await self._objection(command):
            raise Refusal(f'it refuses "{command}" ({objection})')

    async def _objection(self, command: str) -> str | None:
        reply = await self.dialogue.ask(command.encode() + b"\r\n", rb"\$R([:?]) ([ -~]*).*?" + _PROMPT)
        if reply is None:
            raise Refusal(f'it does not answer "{command}"')
        return None if reply[1] == b":" else printable(reply[2]) or "error"


def _interval(rate_hz: float) -> str:
    for period_ms in _PERIODS_MS:
        if math.isclose(period_ms * rate_hz, 1000):
            return f"msec{period_ms}" if period_ms < 1000 else f"sec{period_ms // 1000}"
    rates = ", ".join(f"{1000 / period_ms:g}" for period_ms in reversed(_PERIODS_MS))
    raise Refusal(f"it has no rate of {rate_hz:g} Hz: set `rate_hz` to one of {rates}")
