"""A u-blox on UART1."""

import struct
import zlib

from pyubx2 import GET, UBXMessage, cfgkey2name, isvalid_checksum

from attitude_daemon.simulate.commands.port import CommandPort

_SYNC = b"\xb5\x62"
_LONGEST_COMMAND = 800
_CFG, _UART1, _EIGHT_N_ONE = 0x06, 1, 0x08C0
_RAM_ONLY = 1


def _frame(kind: bytes, payload: bytes) -> bytes:
    return UBXMessage(kind[:1], kind[1:], GET, payload=payload).serialize()


class UbloxM8Port(CommandPort):
    """Generation 8: configured by CFG-MSG, CFG-RATE and CFG-PRT."""

    _VERSION = (b"EXT CORE 3.01", b"FWVER=TIM 1.10", b"PROTVER=22.00", b"MOD=NEO-M8T")

    def _answer(self, received: bytes) -> tuple[bytes, bytes]:
        replies = b""
        while (start := received.find(_SYNC)) >= 0:
            received = received[start:]
            end = 8 + int.from_bytes(received[4:6], "little")
            if len(received) < end <= _LONGEST_COMMAND:
                return replies, received
            if end <= _LONGEST_COMMAND and isvalid_checksum(received[:end]):
                replies += self._reply(received[2:4], received[6 : end - 2])
            else:
                end = len(_SYNC)
            received = received[end:]
        return replies, received[-1:]

    def _reply(self, kind: bytes, payload: bytes) -> bytes:
        polled = None if payload else self._polled(kind)
        reply = _frame(kind, polled) if polled else b""
        if kind[0] == _CFG:
            reply += _frame(b"\x05\x01" if polled or self._apply(kind[1], payload) else b"\x05\x00", kind)
        return reply

    def _polled(self, kind: bytes) -> bytes | None:
        software, *extensions = (text.ljust(30, b"\0") for text in self._VERSION)
        return {
            b"\x0a\x04": software + b"00080000\0\0" + b"".join(extensions),
            b"\x27\x03": b"\x01\0\0\0" + self._unique_id(),
            b"\x06\x00": struct.pack("<B3xIIHH4x", _UART1, _EIGHT_N_ONE, self.baud, 7, 3),
            b"\x06\x08": struct.pack("<HHH", round(self.period_s * 1000), 1, 1),
        }.get(kind)

    def _unique_id(self) -> bytes:
        try:
            return bytes.fromhex(self.serial_number).rjust(5, b"\0")[:5]
        except ValueError:
            return zlib.crc32(self.serial_number.encode()).to_bytes(5)

    def _apply(self, message: int, payload: bytes) -> bool:
        if message == 0x00 and len(payload) == 20 and payload[0] == _UART1:
            self.baud = int.from_bytes(payload[8:12], "little")
            return True
        if message == 0x08 and len(payload) == 6:
            return self._set_period(int.from_bytes(payload[:2], "little") / 1000)
        if message == 0x01 and len(payload) == 3 and self.carrier_phase:
            if payload[:2] == b"\x02\x15":
                self.sends_measurements = bool(payload[2])
            elif payload[:2] == b"\x02\x13":
                self.sends_navigation = bool(payload[2])
            return payload[:2] in (b"\x02\x15", b"\x02\x13")
        return False


class UbloxF9Port(UbloxM8Port):
    """Generation 9: configured by CFG-VALSET, and here by nothing else."""

    _VERSION = (b"EXT CORE 1.00", b"FWVER=HPG 1.32", b"PROTVER=27.31", b"MOD=ZED-F9P")

    def _apply(self, message: int, payload: bytes) -> bool:
        keys = _keys(payload) if message == 0x8A and payload[1:2] == bytes([_RAM_ONLY]) else None
        if not keys or (not self.carrier_phase and any("RAWX" in name for name in keys)):
            return False
        if "CFG_RATE_MEAS" in keys and not self._set_period(keys["CFG_RATE_MEAS"] / 1000):
            return False
        self.baud = keys.get("CFG_UART1_BAUDRATE", self.baud)
        self.sends_measurements = bool(keys.get("CFG_MSGOUT_UBX_RXM_RAWX_UART1", self.sends_measurements))
        self.sends_navigation = bool(keys.get("CFG_MSGOUT_UBX_RXM_SFRBX_UART1", self.sends_navigation))
        return True


def _keys(payload: bytes) -> dict[str, int]:
    keys, rest = {}, payload[4:]
    while len(rest) > 4:
        key = int.from_bytes(rest[:4], "little")
        if not 1 <= (size_code := key >> 28) <= 5:
            return {}
        size = 1 << max(0, size_code - 2)
        keys[cfgkey2name(key)[0]] = int.from_bytes(rest[4 : 4 + size], "little")
        rest = rest[4 + size :]
    return keys
