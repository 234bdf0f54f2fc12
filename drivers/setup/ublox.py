"""u-blox: CFG-VALSET from generation 9, CFG-MSG and its kin before. Everything goes to RAM only."""

import re
import struct

from pyubx2 import POLL, SET, SET_LAYER_RAM, TXN_NONE, UBXMessage, UBXReader, isvalid_checksum

from drivers.setup.dialogue import Dialogue, Make, Refusal, printable

_PORT_NAMES = ("I2C", "UART1", "UART2", "USB", "SPI")
_FIRST_WITH_KEYS = 27
_FIRST_WITH_UNIQUE_ID = 18
_GPS_TIME = 1
_OUT_UBX, _OUT_NMEA = 1, 2
_POLL_S = 1.1
#: Measurements and navigation data: RXM-RAWX with RXM-SFRBX, then the older RXM-RAW with RXM-SFRB.
_RAW_MESSAGES = ((b"\x02\x15", b"\x02\x13"), (b"\x02\x10", b"\x02\x11"))


def _poll(name: str) -> bytes:
    return UBXMessage(name[:3], name, POLL).serialize()


def _set(name: str, payload: bytes) -> bytes:
    return UBXMessage("CFG", name, SET, payload=payload).serialize()


def _set_keys(keys: dict[str, int]) -> bytes:
    return UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, list(keys.items())).serialize()


def _verdict(request: bytes) -> bytes:
    """Matches ACK-ACK or ACK-NAK for the request."""
    return b"\xb5\x62\x05[\x00\x01]\x02\x00" + re.escape(request[2:4])


class Ublox(Make):
    protocol = "ubx"
    title = "u-blox"
    probe = _poll("MON-VER") + _poll("CFG-RATE")
    answer = b"\xb5\x62\x0a\x04[^\x00].|" + _verdict(_poll("CFG-RATE"))

    def __init__(self, dialogue: Dialogue) -> None:
        super().__init__(dialogue)
        self._version: int | None = None
        self._port: str | None = None
        self._port_settings: bytes | None = None

    async def identify(self) -> None:
        # CFG-PRT without a port number speaks of the port that asks. The newest receivers say that in MON-COMMS.
        port_poll = _poll("CFG-PRT")
        await self.dialogue.ask(_poll("SEC-UNIQID") + port_poll, _verdict(port_poll), _POLL_S)
        if version := await self._payload(_poll("MON-VER")):
            model, protocol = re.search(rb"MOD=([ -~]+)", version), re.search(rb"PROTVER[= ](\d+)", version)
            self.model = printable(model[1]) if model else None
            self._version = int(protocol[1]) if protocol else None
        if (self._version or 0) >= _FIRST_WITH_UNIQUE_ID and (unique := await self._payload(_poll("SEC-UNIQID"))):
            self.serial_number = unique[4:].hex().upper()
        settings = self._heard_payload(port_poll)
        if settings and len(settings) == 20 and settings[0] < len(_PORT_NAMES):
            self._port, self._port_settings = _PORT_NAMES[settings[0]], settings
        elif (self._version or 0) >= _FIRST_WITH_KEYS and (ports := await self._payload(_poll("MON-COMMS"))):
            self._port = dict(enumerate(_PORT_NAMES, 1)).get(int.from_bytes(ports[2:3]) >> 2 & 7)

    def baud_command(self, baud: int) -> bytes | None:
        if (self._version or 0) >= _FIRST_WITH_KEYS:
            return _set_keys({f"CFG_{'UART2' if self._port == 'UART2' else 'UART1'}_BAUDRATE": baud})
        if self._port_settings is None:
            return None
        return _set("CFG-PRT", self._port_settings[:8] + struct.pack("<I", baud) + self._port_settings[12:])

    async def start(self, rate_hz: float, second_antenna: bool) -> None:
        period_ms = min(round(1000 / rate_hz), 0xFFFF)
        # A receiver that does not state its version may be of either kind.
        if (self._version or _FIRST_WITH_KEYS) >= _FIRST_WITH_KEYS and await self._start_by_keys():
            rate = _set_keys({"CFG_RATE_MEAS": period_ms, "CFG_RATE_NAV": 1, "CFG_RATE_TIMEREF": _GPS_TIME})
        elif await self._start_by_messages():
            rate = _set("CFG-RATE", struct.pack("<HHH", period_ms, 1, _GPS_TIME))
        else:
            raise Refusal("it refuses RXM-RAWX and RXM-RAW, so this model gives no carrier phase")
        if not await self._accepted(rate):
            raise Refusal(f"it refuses {rate_hz:g} Hz: lower `rate_hz`")
        if second_antenna:
            raise Refusal("it has one antenna input only: give each antenna its own `source`")

    async def _start_by_keys(self) -> bool:
        keys = {}
        for port in [self._port] if self._port else ["UART1", "USB"]:
            keys[f"CFG_{port}OUTPROT_UBX"] = 1
            keys[f"CFG_MSGOUT_UBX_RXM_RAWX_{port}"] = keys[f"CFG_MSGOUT_UBX_RXM_SFRBX_{port}"] = 1
        if self._port:
            # The default sentences, sent at the measurement rate, would fill the line by themselves.
            keys[f"CFG_{self._port}OUTPROT_NMEA"] = 0
        return await self._accepted(_set_keys(keys), required=self._version is not None)

    async def _start_by_messages(self) -> bool:
        for measurements, navigation in _RAW_MESSAGES:
            if await self._accepted(_set("CFG-MSG", measurements + b"\x01")):
                if not await self._accepted(_set("CFG-MSG", navigation + b"\x01")):
                    self.warning = "it refuses to send navigation data, so ephemerides must come from elsewhere"
                await self._silence_nmea()
                return True
        return False

    async def _silence_nmea(self) -> None:
        settings = self._port_settings
        if settings and settings[14] & (_OUT_UBX | _OUT_NMEA) != _OUT_UBX:
            protocols = bytes([settings[14] & ~_OUT_NMEA | _OUT_UBX])
            # The port restarts on this message, which can cost the acknowledgement.
            await self._accepted(_set("CFG-PRT", settings[:14] + protocols + settings[15:]), required=False)

    async def _accepted(self, request: bytes, required: bool = True) -> bool:
        verdict = await self.dialogue.ask(request, _verdict(request), None if required else _POLL_S)
        if verdict is None and required:
            raise Refusal(f"it does not answer {UBXReader.parse(request, msgmode=SET).identity}")
        return verdict is not None and verdict[0][3] == 1

    async def _payload(self, poll: bytes) -> bytes | None:
        """The answer to a poll that may have been sent before."""
        if self._heard_payload(poll) is None:
            header = await self.dialogue.ask(poll, re.escape(poll[:4]) + b"(..)", _POLL_S)
            if header:
                await self.dialogue.expect(re.escape(header[0]) + b".{%d}" % (_length(header) + 2), _POLL_S)
        return self._heard_payload(poll)

    def _heard_payload(self, poll: bytes) -> bytes | None:
        heard = bytes(self.dialogue.heard)
        for header in reversed(list(re.finditer(re.escape(poll[:4]) + b"(..)", heard, re.DOTALL))):
            frame = heard[header.start() : header.end() + _length(header) + 2]
            if len(frame) == _length(header) + 8 and isvalid_checksum(frame):
                return frame[6:-2]
        return None


def _length(header: re.Match[bytes]) -> int:
    return int.from_bytes(header[1], "little")
