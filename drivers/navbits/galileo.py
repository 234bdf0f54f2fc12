"""Galileo's I/NAV and F/NAV messages (OS SIS ICD, sections 4.2, 4.3 and 5.1)."""

from collections.abc import Mapping

from drivers.bitfields import Layout, cut, join
from drivers.checksums import crc24q
from drivers.gpstime import WEEK_S
from drivers.navbits.kepler import Units, reference_time_s
from drivers.navbits.parts import Parts
from drivers.records import KeplerEphemeris
from drivers.signals import SATELLITES_PER_SYSTEM

#: RINEX's "data sources": the signal, and the pair of bands that the clock is for.
INAV_SOURCES, FNAV_SOURCES = 0x205, 0x102
#: Galileo's week 0 is this GPS week.
FIRST_WEEK = 1024
INAV_HALF_BITS, INAV_PAGE_BITS, FNAV_PAGE_BITS = 114, 220, 238

_UNITS = Units(af0=-34, af1=-46, af2=-59)
_WORD_BITS, _FNAV_DATA_BITS = 128, 214
_INAV = Layout(
    """:6 iod:u10 toe:u14 m0:i32 e:u32 sqrt_a:u32 :2
    :6 iod2:u10 node:i32 i0:i32 omega:i32 i_dot:i14 :2
    :6 iod3:u10 node_dot:i24 delta_n:i16 cuc:i16 cus:i16 crc:i16 crs:i16 sisa:u8
    :6 iod4:u10 prn:u6 cic:i16 cis:i16 toc:u14 af0:i31 af1:i21 af2:i6 :2
    :47 bgd_a:i10 bgd_b:i10 e5b_health:u2 e1b_health:u2 e5b_validity:u1 e1b_validity:u1 week:u12 tow:u20 :23"""
)
_FNAV = Layout(
    """:6 prn:u6 iod:u10 toc:u14 af0:i31 af1:i21 af2:i6 sisa:u8 :41 bgd_a:i10 e5a_health:u2 week:u12 tow:u20
    e5a_validity:u1 :26
    :6 iod2:u10 m0:i32 node_dot:i24 e:u32 sqrt_a:u32 node:i32 i_dot:i14 :32
    :6 iod3:u10 i0:i32 omega:i32 delta_n:i16 cuc:i16 cus:i16 crc:i16 crs:i16 toe:u14 :40
    :6 iod4:u10 cic:i16 cis:i16 :166"""
)
_LIFE_S = 600


def galileo_health(e1b: tuple[int, int] = (0, 0), e5a: tuple[int, int] = (0, 0), e5b: tuple[int, int] = (0, 0)) -> int:
    """RINEX's health word from each signal's (health, data validity)."""
    return join(((health & 3) << 1 | validity & 1 for health, validity in (e5b, e5a, e1b)), 3)


def galileo_accuracy_m(sisa: int) -> float:
    """-1 when the satellite predicts no accuracy, as in RINEX."""
    for first, start_m, step_m in ((100, 2.0, 0.16), (75, 1.0, 0.04), (50, 0.5, 0.02), (0, 0.0, 0.01)):
        if first <= sisa <= 125:
            return round(start_m + (sisa - first) * step_m, 2)
    return -1.0


def from_fields(satellite: int, fields: Mapping[str, int], toe_gps_s: float) -> KeplerEphemeris:
    signals = {
        name: (fields[f"{name}_health"], fields[f"{name}_validity"])
        for name in ("e1b", "e5a", "e5b")
        if f"{name}_health" in fields
    }
    return KeplerEphemeris(
        satellite=satellite,
        toe_gps_s=toe_gps_s,
        toc_gps_s=reference_time_s(60 * fields["toc"], toe_gps_s),
        group_delay_s=fields["bgd_a"] * 2.0**-32,
        second_group_delay_s=fields.get("bgd_b", 0) * 2.0**-32,
        issue=fields["iod"],
        clock_issue=fields["iod"],
        health=galileo_health(**signals),
        accuracy_m=galileo_accuracy_m(fields["sisa"]),
        data_sources=FNAV_SOURCES if "e5a" in signals else INAV_SOURCES,
        **_UNITS.elements(fields),
    )


class GalileoCollector:
    """Joins pages. I/NAV's words are the same on E1 and E5b, so both signals fill one set."""

    def __init__(self) -> None:
        self._inav = Parts((1, 2, 3, 4, 5), _LIFE_S)
        self._fnav = Parts((1, 2, 3, 4), _LIFE_S)

    def add_inav(self, satellite: int, page: int, gps_s: float | None) -> KeplerEphemeris | None:
        """`page` is the even half without its tail, then the odd half to the end of the CRC."""
        even_kind, odd_kind = cut(page, INAV_PAGE_BITS, 0, 2), cut(page, INAV_PAGE_BITS, INAV_HALF_BITS, 2)
        if (even_kind | odd_kind) & 1:  # an alert page
            return None
        if (even_kind, odd_kind) != (0, 2) or crc24q(page.to_bytes(28)):
            raise ValueError("wrong CRC")
        word = cut(page, INAV_PAGE_BITS, 2, 112) << 16 | cut(page, INAV_PAGE_BITS, INAV_HALF_BITS + 2, 16)
        words = self._inav.add(satellite, word >> _WORD_BITS - 6, word, gps_s)
        return _complete(satellite, _INAV.read(join(words, _WORD_BITS)), self._inav) if words else None

    def add_fnav(self, satellite: int, page: int, gps_s: float | None) -> KeplerEphemeris | None:
        """`page` runs from the page type to the end of the CRC."""
        if crc24q(page.to_bytes(30)):
            raise ValueError("wrong CRC")
        pages = self._fnav.add(satellite, page >> FNAV_PAGE_BITS - 6, page >> 24, gps_s)
        return _complete(satellite, _FNAV.read(join(pages, _FNAV_DATA_BITS)), self._fnav) if pages else None


def _complete(satellite: int, fields: Mapping[str, int], parts: Parts) -> KeplerEphemeris | None:
    if not fields["iod"] == fields["iod2"] == fields["iod3"] == fields["iod4"]:
        return None
    parts.forget(satellite)
    if fields["prn"] != satellite % SATELLITES_PER_SYSTEM:
        raise ValueError("another satellite's message")
    sent_gps_s = (FIRST_WEEK + fields["week"]) * WEEK_S + fields["tow"]
    return from_fields(satellite, fields, reference_time_s(60 * fields["toe"], sent_gps_s))
