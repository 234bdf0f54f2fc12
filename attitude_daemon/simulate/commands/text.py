"""Receivers that take commands as lines of text: NovAtel, Septentrio and Unicore."""

import binascii
import re
import struct
from abc import abstractmethod

from attitude_daemon.simulate.commands.port import CommandPort
from drivers.baud import STANDARD_BAUDS
from drivers.checksums import crc32_novatel, xor8

_BAUD_NAMES = {str(baud) for baud in STANDARD_BAUDS}


def _ascii_log(text: bytes) -> bytes:
    return b"#%s*%08x\r\n" % (text, crc32_novatel(text))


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
    protocol = "novatel"

    def _reply(self, line: str) -> bytes:
        error, log = None, b""
        match line.upper().replace(",", " ").split():
            case ["LOG", "VERSIONA", *_]:
                log = self._version()
            case ["LOG", "RANGEB" | "RANGECMPB" | "RANGEB_1" | "RANGECMPB_1" as name, "ONTIME", period_s]:
                self.sends_second_antenna |= name.endswith("_1")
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
        return _ascii_log(text)


class Oem3Port(_TextPort):
    protocol = "novatel"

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
    protocol = "sbf"
    name = "COM1"

    def _reply(self, line: str) -> bytes:
        accepted, blocks = True, b""
        match [field.strip() for field in line.split(",")]:
            case ["SSSSSSSSSS"]:
                return f"\r\n{self.name}>".encode()
            case (
                ["getReceiverCapabilities" | "getDataInOut"] | ["setDataInOut", self.name, *_] | ["setGNSSAttitude", _]
            ):
                pass
            case ["setCOMSettings", self.name, baud] if baud.removeprefix("baud") in _BAUD_NAMES:
                self.baud = int(baud.removeprefix("baud"))
            case ["setSBFOutput", _, self.name, names, interval] if "MeasEpoch" in names.split("+"):
                period = re.fullmatch(r"(m?)sec(\d+)", interval)
                accepted = period is not None and self._start_measurements(
                    f"{int(period[2]) / (1000 if period[1] else 1)}"
                )
            case ["setSBFOutput", _, self.name, names, "OnChange"]:
                self.sends_navigation |= "GPSNav" in names
            case ["exeSBFOnce", self.name, names]:
                self._ephemerides_asked |= "GPSNav" in names
                blocks = self._receiver_setup() if "ReceiverSetup" in names else b""
            case _:
                accepted = False
        text = f"$R: {line}" if accepted else f"$R? {line.split(',')[0]}: Invalid command!"
        return f"{text}\r\n{self.name}>".encode("latin-1") + blocks

    def _receiver_setup(self) -> bytes:
        body = struct.pack(
            "<HHIH142x20s152x40s56x", 5902 | 4 << 13, 424, 0xFFFFFFFF, 0xFFFF, self.serial_number.encode(), b"mosaic-X5"
        )
        return b"$@" + struct.pack("<H", binascii.crc_hqx(body, 0)) + body


class SeptentrioUsbPort(SeptentrioPort):
    name = "USB1"
    is_serial = False


class Um980Port(_TextPort):
    """On its COM3, where most boards have their USB adapter."""

    protocol = "unicore"
    model, signal_groups = "UM980", "1"
    _HEADER = "90,GPS,FINE,2400,0,0,0,18,20"

    def power_cycle(self) -> None:
        super().power_cycle()
        self._logs: dict[str, str] = {}

    def _reply(self, line: str) -> bytes:
        accepted, more = True, b""
        match line.upper().split():
            case ["VERSIONA"]:
                identity = f'"{self.model}","R4.10Build11833","HRPT00-S10C-P","2310415000001-{self.serial_number}"'
                more = _ascii_log(f'VERSIONA,{self._HEADER};{identity},"ffff48ffff0fffff","2023/11/24"'.encode())
            case ["CONFIG"]:
                more = self._sentence(f"CONFIG,SIGNALGROUP,CONFIG SIGNALGROUP {self.signal_groups}")
            case ["CONFIG", "COM3", baud] if baud in _BAUD_NAMES:
                self.baud = int(baud)
            case ["UNILOGLIST"]:
                rows = "".join(f"<\t{name} COM3 {period_s}\r\n" for name, period_s in self._logs.items())
                more = f"#UNILOGLIST,{self._HEADER};\r\n<\t{len(self._logs)}\r\n{rows}".encode()
            case ["UNLOG", name]:
                self._logs.pop(name, None)
            case [name] if name.endswith("EPHB"):
                self._ephemerides_asked = True
            case [name, period_s] if self._log(name, period_s):
                self._logs[name] = period_s
            case _:
                accepted = False
        verdict = "OK" if accepted else "PARSING FAILD NO MATCHING FUNC"
        return self._sentence(f"command,{line},response: {verdict}") + more

    def _log(self, name: str, period_s: str) -> bool:
        if name in ("OBSVMB", "OBSVMCMPB"):
            return self._start_measurements(period_s)
        if name in ("OBSVHB", "OBSVHCMPB") and self.model == "UM982":
            self.sends_second_antenna = not self.signal_groups.endswith(" 0")
            return True
        self.sends_navigation |= name.endswith("EPHB")
        return name.endswith(("EPHB", "UTCB"))

    @staticmethod
    def _sentence(text: str) -> bytes:
        """Unlike NMEA's, its checksum takes in the dollar sign."""
        data = f"${text}".encode("latin-1")
        return b"%s*%02X\r\n" % (data, xor8(data))


class Um982Port(Um980Port):
    model, signal_groups = "UM982", "4 5"
