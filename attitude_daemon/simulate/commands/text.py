"""Receivers that take commands as lines of text: NovAtel and Septentrio, each on its COM1."""

import binascii
import re
import struct
import zlib
from abc import abstractmethod

from attitude_daemon.simulate.commands.port import CommandPort
from drivers.baud import STANDARD_BAUDS

_BAUD_NAMES = {str(baud) for baud in STANDARD_BAUDS}


class _TextPort(CommandPort):
    def _answer(self, received: bytes) -> tuple[bytes, bytes]:
        *lines, rest = re.split(rb"[\r\n]+", received)
        return b"".join(self._reply(line.decode("latin-1")) for line in lines if line), rest

    @abstractmethod
    def _reply(self, line: str) -> bytes: ...

    def _start_measurements(self, period_s: str) -> bool:
        accepted = (
            self.carrier_phase and bool(re.fullmatch(r"\d*\.?\d+", period_s)) and self._set_period(float(period_s))
        )
        self.sends_measurements |= accepted
        return accepted


class Oem7Port(_TextPort):
    def _reply(self, line: str) -> bytes:
        error, log = None, b""
        match line.upper().replace(",", " ").split():
            case ["LOG", "VERSIONA", *_]:
                log = self._version()
            case ["LOG", "RANGEB" | "RANGECMPB" | "RANGEB_1" | "RANGECMPB_1", "ONTIME", period_s]:
                error = None if self._start_measurements(period_s) else "Requested rate is invalid"
            case ["LOG", name, "ONCHANGED" | "ONNEW"] if "EPHEM" in name:
                self._start_navigation()
            case ["LOG", "VERSIONB", *_]:
                pass
            case ["SERIALCONFIG", "COM1", baud] if baud in _BAUD_NAMES:
                self.baud = int(baud)
            case _:
                error = "Invalid Message ID"
        return f"\r\n<{f'ERROR:{error}' if error else 'OK'}\r\n[COM1]".encode() + log

    def _version(self) -> bytes:
        text = (
            "VERSIONA,COM1,0,50.0,UNKNOWN,0,0.000,02000020,3681,16809;"
            f'1,GPSCARD,"FFNRNNCBN","{self.serial_number}","OEM7700-1.00","OM7CR0810RN0000","","2021/Dec/06","11:16:48"'
        ).encode()
        return b"#%s*%08x\r\n" % (text, zlib.crc32(text, 0xFFFFFFFF) ^ 0xFFFFFFFF)


class Oem3Port(_TextPort):
    def _reply(self, line: str) -> bytes:
        text = ""
        match line.upper().replace(",", " ").split():
            case ["LOG", "VERA"]:
                text = f"$VERA,0,0.00,OEM-3 MILLENSTD {self.serial_number} HW 3-1 SW 4.52/2.03 Jan 01/99*00\r\n"
            case ["LOG", "RGEB" | "RGED", "ONTIME", period_s]:
                text = "" if self._start_measurements(period_s) else "Invalid Logger Period\r\n"
            case ["LOG", "REPB", "ONCHANGED" | "ONNEW"]:
                self._start_navigation()
            case ["COM1", baud, *_] if baud in _BAUD_NAMES and int(baud) <= 115_200:
                self.baud = int(baud)
            case _:
                text = "Invalid Command Option\r\n"
        return f"{text}Com1>\r\n".encode()


class SeptentrioPort(_TextPort):
    def _reply(self, line: str) -> bytes:
        accepted, blocks = True, b""
        match [field.strip() for field in line.split(",")]:
            case ["SSSSSSSSSS"]:
                return b"\r\nCOM1>"
            case ["getReceiverCapabilities" | "getDataInOut"] | ["setDataInOut", "COM1", *_] | ["setGNSSAttitude", _]:
                pass
            case ["setCOMSettings", "COM1", baud] if baud.removeprefix("baud") in _BAUD_NAMES:
                self.baud = int(baud.removeprefix("baud"))
            case ["setSBFOutput", _, "COM1", names, interval] if "MeasEpoch" in names.split("+"):
                period = re.fullmatch(r"(m?)sec(\d+)", interval)
                accepted = period is not None and self._start_measurements(
                    f"{int(period[2]) / (1000 if period[1] else 1)}"
                )
            case ["setSBFOutput", _, "COM1", names, "OnChange"]:
                self.sends_navigation |= "GPSNav" in names
            case ["exeSBFOnce", "COM1", names]:
                self._ephemerides_asked |= "GPSNav" in names
                blocks = self._receiver_setup() if "ReceiverSetup" in names else b""
            case _:
                accepted = False
        text = f"$R: {line}" if accepted else f"$R? {line.split(',')[0]}: Invalid command!"
        return f"{text}\r\nCOM1>".encode("latin-1") + blocks

    def _receiver_setup(self) -> bytes:
        body = struct.pack(
            "<HHIH142x20s152x40s56x", 5902 | 4 << 13, 424, 0xFFFFFFFF, 0xFFFF, self.serial_number.encode(), b"mosaic-X5"
        )
        return b"$@" + struct.pack("<H", binascii.crc_hqx(body, 0)) + body
