"""Navigation blocks: ephemerides that the receiver has decoded, and raw bits."""

import re
import struct
from typing import Any

from drivers.bitfields import cut, join
from drivers.gpstime import BEIDOU_FIRST_WEEK, BEIDOU_LAG_S
from drivers.navbits import Collector, galileo, glonass, gps
from drivers.navbits.kepler import SEMICIRCLES, reference_time_s, ura_m
from drivers.records import Ephemeris, GlonassEphemeris, KeplerEphemeris
from drivers.sbf.satellites import SATELLITES
from drivers.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS, SATELLITES_PER_SYSTEM

_BODY_START = 14


class _Fields:
    """A block's body, as names with `struct` codes: "iodc:H :2x tgd:f"."""

    def __init__(self, description: str) -> None:
        self._names = re.findall(r"(\w+):", description)
        self._struct = struct.Struct("<" + re.sub(r"\w*:", "", description))

    def read(self, block: bytes) -> dict[str, Any]:
        return dict(zip(self._names, self._struct.unpack_from(block, _BODY_START), strict=True))


_CLOCK_AND_ORBIT = """toc:I af2:f af1:f af0:f crs:f delta_n:f m0:d cuc:f e:d cus:f sqrt_a:d toe:I cic:f node:d cis:f
    i0:d crc:f omega:d node_dot:f i_dot:f :2x week:H"""
_LNAV = _Fields(f":5x ura:B health:B :x iodc:H iode:B iode_again:B :2x tgd:f {_CLOCK_AND_ORBIT}")
_BEIDOU = _Fields(f":4x ura:B health:B iodc:B iode:B :2x tgd:f tgd2:f {_CLOCK_AND_ORBIT}")
_GALILEO = _Fields(
    """:x source:B sqrt_a:d m0:d e:d i0:d omega:d node:d node_dot:f i_dot:f delta_n:f cuc:f cus:f crc:f crs:f
    cic:f cis:f toe:I toc:I af2:f af1:f af0:d week:H :2x iode:H health:H :x sisa_a:B sisa_b:B :x tgd:f tgd2:f"""
)
_GLONASS = _Fields(
    """:x frequency:B x:d y:d z:d vx:f vy:f vz:f ax:f ay:f az:f gamma:f tau:f :4x toe:I week:H :2x age:B health:B :4x
    malfunction:B"""
)
_FNAV_SOURCE = 16
_GALILEO_SIGNALS = ("e1b", "e5b", "e5a")
#: Septentrio's mark for a missing number is -2e10.
_LARGEST_NUMBER, _LARGEST_DELAY_S = 1e10, 1.0

DECODED_BLOCKS = {"GPSNav": GPS, "QZSNav": QZSS, "GALNav": GALILEO, "BDSNav": BEIDOU, "GLONav": GLONASS}
#: The system, and the number of 32-bit words.
RAW_BLOCKS = {
    "GPSRawCA": (GPS, 10),
    "QZSRawL1CA": (QZSS, 10),
    "GALRawINAV": (GALILEO, 8),
    "GALRawFNAV": (GALILEO, 8),
    "BDSRaw": (BEIDOU, 10),
    "GLORawCA": (GLONASS, 3),
}


def read_decoded(name: str, block: bytes, near_gps_s: float | None) -> list[Ephemeris]:
    system = DECODED_BLOCKS[name]
    fields = {GALILEO: _GALILEO, BEIDOU: _BEIDOU, GLONASS: _GLONASS}.get(system, _LNAV).read(block)
    satellite = _satellite(block, system)
    if not satellite or fields.get("iode_again") not in (None, fields.get("iode")):
        return []
    return [_glonass(satellite, fields, near_gps_s) if system == GLONASS else _kepler(satellite, fields, near_gps_s)]


def read_raw(name: str, block: bytes, collector: Collector, near_gps_s: float | None) -> list[Ephemeris]:
    system, count = RAW_BLOCKS[name]
    passed, source, frequency, *words = struct.unpack_from(f"<xBxBBx{count}I", block, _BODY_START)
    satellite = _satellite(block, system)
    if not (passed and satellite):  # a weak signal, not a bad frame
        return []
    if system in (GPS, QZSS):
        return collector.add_lnav(satellite, gps.strip_parity(words), near_gps_s)
    bits, length = join(words, 32), 32 * count
    if name == "GALRawINAV":
        return collector.add_inav(satellite, cut(bits, length, 0, galileo.INAV_PAGE_BITS))
    if name == "GALRawFNAV":
        return collector.add_fnav(satellite, cut(bits, length, 0, galileo.FNAV_PAGE_BITS))
    if system == BEIDOU:
        return collector.add_beidou(satellite, [cut(bits, length, 30 * word, 30) for word in range(10)])
    string = cut(bits, length, 0, glonass.STRING_BITS)
    return collector.add_glonass(satellite % SATELLITES_PER_SYSTEM, frequency - 8, source & 31, string)


def _satellite(block: bytes, system: int) -> int:
    satellite = int(SATELLITES[block[_BODY_START]])
    return satellite if satellite // SATELLITES_PER_SYSTEM == system else 0


def _kepler(satellite: int, fields: dict[str, Any], near_gps_s: float | None) -> KeplerEphemeris:
    system = satellite // SATELLITES_PER_SYSTEM
    lag_s = BEIDOU_LAG_S if system == BEIDOU else 0
    week = BEIDOU_FIRST_WEEK + fields["week"] if lag_s else gps.full_week(fields["week"] % 1024, near_gps_s)
    toe_s = gps.toe_in_week(week, fields["toe"], near_gps_s)
    if system == GALILEO:
        health, accuracy_m, sources = _galileo_status(fields)
    else:
        health, accuracy_m, sources = fields["health"], ura_m(fields["ura"]), 0
    return KeplerEphemeris(
        satellite=satellite,
        toe_gps_s=toe_s + lag_s,
        toc_gps_s=reference_time_s(fields["toc"], toe_s) + lag_s,
        group_delay_s=_delay_s(fields["tgd"]),
        second_group_delay_s=_delay_s(fields.get("tgd2", 0.0)),
        issue=fields["iode"],
        clock_issue=fields.get("iodc", fields["iode"]),
        health=health,
        accuracy_m=accuracy_m,
        data_sources=sources,
        **SEMICIRCLES.elements(fields),
    )


def _delay_s(number: float) -> float:
    return number if abs(number) < _LARGEST_DELAY_S else 0.0


def _galileo_status(fields: dict[str, Any]) -> tuple[int, float, int]:
    """Each signal has four bits of health: whether it is known, data validity, and two of signal health."""
    nibbles = {name: fields["health"] >> 4 * index & 0xF for index, name in enumerate(_GALILEO_SIGNALS)}
    health = galileo.galileo_health(**{name: (bits >> 2, bits >> 1) for name, bits in nibbles.items() if bits & 1})
    if fields["source"] == _FNAV_SOURCE:
        return health, galileo.galileo_accuracy_m(fields["sisa_a"]), galileo.FNAV_SOURCES
    return health, galileo.galileo_accuracy_m(fields["sisa_b"]), galileo.INAV_SOURCES


def _glonass(satellite: int, fields: dict[str, Any], near_gps_s: float | None) -> GlonassEphemeris:
    if not (
        all(abs(number) < _LARGEST_NUMBER for number in fields.values()) and fields["frequency"] - 8 in glonass.CHANNELS
    ):
        raise ValueError("not a number, or no such channel")
    return GlonassEphemeris(
        satellite=satellite,
        toe_gps_s=gps.toe_in_week(gps.full_week(fields["week"] % 1024, near_gps_s), fields["toe"], near_gps_s),
        channel=fields["frequency"] - 8,
        position_m=glonass.vector(fields, "", 1000),
        velocity_m_s=glonass.vector(fields, "v", 1000),
        acceleration_m_s2=glonass.vector(fields, "a", 1000),
        clock_bias_s=-fields["tau"],
        clock_rate=fields["gamma"],
        health=int(fields["health"] & 4 != 0 or fields["malfunction"] == 1),
        age_days=fields["age"],
    )
