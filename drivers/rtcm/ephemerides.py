"""The ephemeris messages."""

from drivers.bitfields import Layout
from drivers.gpstime import BEIDOU_FIRST_WEEK, BEIDOU_LAG_S, nearest
from drivers.navbits import beidou, galileo, glonass, gps
from drivers.navbits.kepler import Units, reference_time_s, ura_m
from drivers.records import Ephemeris, GlonassEphemeris, KeplerEphemeris
from drivers.signals import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, QZSS, satellite_number


def _orbit(harmonic_bits: int, toe_bits: int) -> str:
    size = f"i{harmonic_bits}"
    return f"""crs:{size} delta_n:i16 m0:i32 cuc:{size} e:u32 cus:{size} sqrt_a:u32 toe:u{toe_bits} cic:{size} node:i32
        cis:{size} i0:i32 crc:{size} omega:i32 node_dot:i24"""


_LNAV_CLOCK = "toc:u16 af2:i8 af1:i16 af0:i22"
_GALILEO = f"prn:u6 week:u12 iod:u10 sisa:u8 i_dot:i14 toc:u14 af2:i6 af1:i21 af0:i31 {_orbit(16, 14)} bgd_a:i10"
_DESCRIPTIONS = {
    1019: (
        GPS,
        f"prn:u6 week:u10 ura:u4 :2 i_dot:i14 iode:u8 {_LNAV_CLOCK} iodc:u10 {_orbit(16, 16)} tgd:i8 health:u6",
    ),
    1044: (
        QZSS,
        f"prn:u4 {_LNAV_CLOCK} iode:u8 {_orbit(16, 16)} i_dot:i14 :2 week:u10 ura:u4 health:u6 tgd:i8 iodc:u10",
    ),
    1045: (GALILEO, f"{_GALILEO} e5a_health:u2 e5a_validity:u1"),
    1046: (GALILEO, f"{_GALILEO} bgd_b:i10 e5b_health:u2 e5b_validity:u1 e1b_health:u2 e1b_validity:u1"),
    1042: (
        BEIDOU,
        f"""prn:u6 week:u13 ura:u4 i_dot:i14 aode:u5 toc:u17 af2:i11 af1:i22 af0:i24 aodc:u5 {_orbit(18, 17)}
        tgd1:i10 tgd2:i10 health:u1""",
    ),
    1041: (
        NAVIC,
        """prn:u6 week:u10 af0:i22 af1:i16 af2:i8 ura:u4 toc:u16 tgd:i8 delta_n:i22 iode:u8 :10 health:u2
        cuc:i15 cus:i15 cic:i15 cis:i15 crc:i15 crs:i15 i_dot:i14 m0:i32 toe:u16 e:u32
        sqrt_a:u32 node:i32 omega:i32 node_dot:i22 i0:i32""",
    ),
    1020: (
        GLONASS,
        """prn:u6 frequency:u5 :16 unhealthy:u1 :1 tb:u7 vx:m24 x:m27 ax:m5 vy:m24 y:m27 ay:m5 vz:m24 z:m27 az:m5 :1
        gamma:m11 :2 malfunction:u1 tau:m22 :5 age:u5 :5 day:u11 :2 has_more:u1 :43 leap_cycle:u5""",
    ),
}
_LAYOUTS = {number: (system, Layout(f":12 {text}")) for number, (system, text) in _DESCRIPTIONS.items()}
NUMBERS = frozenset(_LAYOUTS)

_NAVIC_UNITS = Units(delta_n=-41, node_dot=-41, cuc=-28, cus=-28, cic=-28, cis=-28, crc=-4, crs=-4)
#: GLONASS counts days in cycles of four years, from 1996, which began this many days after the GPS epoch.
_CYCLE_DAYS, _FIRST_CYCLE_DAY = 1461, 5839


def read_ephemeris(number: int, body: bytes, near_gps_s: float | None, leap_s: int | None) -> Ephemeris | None:
    """None for one that cannot be dated yet."""
    system, layout = _LAYOUTS[number]
    fields = layout.read_bytes(body)
    if fields["prn"] == 0:
        raise ValueError("no such satellite")
    satellite = satellite_number(system, fields["prn"])
    if system == GLONASS:
        return _glonass(fields, near_gps_s, leap_s)
    if system == GALILEO:
        toe_gps_s = gps.toe_in_week(galileo.FIRST_WEEK + fields["week"], 60 * fields["toe"], near_gps_s)
        return galileo.from_fields(satellite, fields, toe_gps_s)
    if system == BEIDOU:
        toe_s = gps.toe_in_week(BEIDOU_FIRST_WEEK + fields["week"], 8 * fields["toe"], near_gps_s)
        return beidou.from_fields(satellite, fields, toe_s + BEIDOU_LAG_S)
    return _navic(satellite, fields, near_gps_s) if system == NAVIC else gps.from_fields(satellite, fields, near_gps_s)


def _glonass(fields: dict[str, int], near_gps_s: float | None, leap_s: int | None) -> GlonassEphemeris | None:
    """Receivers go on sending ephemerides for a day or more after a satellite has set, so the stated day counts."""
    if 0 < fields["day"] <= _CYCLE_DAYS:
        stated_s: float = (_FIRST_CYCLE_DAY + fields["day"] - 1) * glonass.DAY_S + 900 * fields["tb"] - glonass.MOSCOW_S
        cycle_s = _CYCLE_DAYS * glonass.DAY_S
        if near_gps_s is not None:
            stated_s = nearest(stated_s, cycle_s, near_gps_s)
            # Around midnight the day is that of sending, not of tb.
            near_gps_s = near_gps_s if _is_a_day_off(stated_s - near_gps_s, fields["tb"]) else stated_s
        elif fields["has_more"] and fields["leap_cycle"]:
            near_gps_s = stated_s + (fields["leap_cycle"] - 1) * cycle_s
    if near_gps_s is None:
        return None
    return glonass.from_fields(fields | {"slot": fields["prn"], "channel": fields["frequency"] - 7}, near_gps_s, leap_s)


def _is_a_day_off(offset_s: float, tb: int) -> bool:
    return not 2 < tb < 94 and abs(abs(offset_s) - glonass.DAY_S) < 3600


def _navic(satellite: int, fields: dict[str, int], near_gps_s: float | None) -> KeplerEphemeris:
    toe_gps_s = gps.toe_in_week(gps.full_week(fields["week"], near_gps_s), 16 * fields["toe"], near_gps_s)
    return KeplerEphemeris(
        satellite=satellite,
        toe_gps_s=toe_gps_s,
        toc_gps_s=reference_time_s(16 * fields["toc"], toe_gps_s),
        group_delay_s=fields["tgd"] * 2.0**-31,
        issue=fields["iode"],
        clock_issue=fields["iode"],
        health=fields["health"],
        accuracy_m=ura_m(fields["ura"]),
        data_sources=0,
        **_NAVIC_UNITS.elements(fields),
    )
