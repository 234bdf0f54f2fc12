"""The LNAV message of GPS and QZSS (IS-GPS-200, section 20.3)."""

import time
from collections.abc import Mapping, Sequence

from drivers.bitfields import Layout, cut, join
from drivers.gpstime import GPS_EPOCH, WEEK_S, nearest
from drivers.navbits.kepler import Units, reference_time_s, ura_m
from drivers.navbits.parts import Parts
from drivers.records import KeplerEphemeris

PREAMBLE = 0x8B
SUBFRAME_BYTES = 30

_UNITS = Units()
_ERA_WEEKS = 1024
#: A PC without a battery may think that it is 1970; it is at least this week.
_RELEASE_WEEK = 2449
_FUTURE_WEEKS = 26
#: A toe is never further than this from the time of sending.
TOE_REACH_S = 4 * 3600
_SUBFRAMES = Layout(
    """:24 tow_count:u17 :7 week:u10 :2 ura:u4 health:u6 iodc_high:u2 :88
    tgd:i8 iodc:u8 toc:u16 af2:i8 af1:i16 af0:i22 :2
    :48 iode:u8 crs:i16 delta_n:i16 m0:i32 cuc:i16 e:u32 cus:i16 sqrt_a:u32 toe:u16 :8
    :48 cic:i16 node:i32 cis:i16 i0:i32 crc:i16 omega:i32 node_dot:i24 iode_again:u8 i_dot:i14 :2"""
)
#: The data bits that each of the six parity bits covers (table 20-XIV).
_PARITY_MASKS = (0xEC7CD2, 0x763E69, 0xBB1F34, 0x5D8F9A, 0xAEC7CD, 0x2DEA27)
#: What the previous word's last two bits add to them, by the value of those bits.
_CARRIES = (0, 0b010110, 0b101001, 0b111111)
#: u-blox and Septentrio turn the parity upright with the data, which leaves only these.
_UPRIGHT_CARRIES = {0, 0b101001}


def full_week(week: int, near_gps_s: float | None) -> int:
    """A week that was sent modulo 1024. With no rough date, it is the latest one that is not in the future."""
    if near_gps_s is not None:
        return int(nearest(week, _ERA_WEEKS, near_gps_s / WEEK_S))
    latest = max(int((time.time() - GPS_EPOCH.timestamp()) // WEEK_S), _RELEASE_WEEK) + _FUTURE_WEEKS
    return latest - (latest - week) % _ERA_WEEKS


def strip_parity(words: Sequence[int]) -> bytes:
    """A subframe from ten 30-bit words whose data is upright. Parity is checked, unless the receiver has blanked it."""
    if any(word & 0x3F for word in words):
        carries = [join(((word >> 6 & mask).bit_count() for mask in _PARITY_MASKS), 1) ^ word & 0x3F for word in words]
        as_sent = [_CARRIES[word & 3] for word in (0, *words[:-1])]
        if not (_UPRIGHT_CARRIES.issuperset(carries) or carries == as_sent):
            raise ValueError("wrong parity")
    return join((word >> 6 for word in words), 24).to_bytes(SUBFRAME_BYTES)


def lnav_ephemeris(
    satellite: int, subframes: bytes, near_gps_s: float | None, tow_s: float | None = None
) -> KeplerEphemeris:
    """From subframes 1, 2 and 3 without parity. If their first two words are zero, `tow_s` is the time of sending."""
    fields = _SUBFRAMES.read_bytes(subframes)
    if not fields["iodc"] == fields["iode"] == fields["iode_again"]:
        raise ValueError("subframes of different issues")
    fields["iodc"] |= fields["iodc_high"] << 8
    # The count is that of the next subframe, so the first of a week has 1.
    sent_tow_s = 6 * (fields["tow_count"] - 1) if fields["tow_count"] else tow_s
    return from_fields(satellite, fields, near_gps_s, sent_tow_s)


def from_fields(
    satellite: int, fields: Mapping[str, int], near_gps_s: float | None, sent_tow_s: float | None = None
) -> KeplerEphemeris:
    toe_gps_s = toe_in_week(full_week(fields["week"], near_gps_s), 16 * fields["toe"], near_gps_s, sent_tow_s)
    return KeplerEphemeris(
        satellite=satellite,
        toe_gps_s=toe_gps_s,
        toc_gps_s=reference_time_s(16 * fields["toc"], toe_gps_s),
        group_delay_s=0.0 if fields["tgd"] == -128 else fields["tgd"] * 2.0**-31,
        issue=fields["iode"],
        clock_issue=fields["iodc"],
        health=fields["health"],
        accuracy_m=ura_m(fields["ura"]),
        data_sources=0,
        **_UNITS.elements(fields),
    )


def toe_in_week(week: int, toe_s: float, near_s: float | None, sent_tow_s: float | None = None) -> float:
    """A toe from the week of sending, which around Saturday midnight is not the toe's own."""
    stated_s = reference_time_s(toe_s, week * WEEK_S + toe_s)
    if TOE_REACH_S < toe_s < WEEK_S - TOE_REACH_S:
        return stated_s
    if near_s is not None:
        # An early toe may have been sent in the week before its own; a late one in the week after, once that has begun.
        weeks_off = (0, 1) if toe_s <= TOE_REACH_S else (0, -1) if near_s >= week * WEEK_S else (0,)
        for weeks in weeks_off:
            if abs(stated_s + weeks * WEEK_S - near_s) <= TOE_REACH_S:
                return stated_s + weeks * WEEK_S
    return stated_s if sent_tow_s is None else nearest(stated_s, WEEK_S, week * WEEK_S + sent_tow_s)


class LnavCollector:
    """Joins subframes that come one at a time."""

    def __init__(self) -> None:
        self._parts = Parts((1, 2, 3), life_s=600)

    def add(self, satellite: int, subframe: bytes, near_gps_s: float | None) -> KeplerEphemeris | None:
        subframes = self.complete(satellite, subframe)
        return lnav_ephemeris(satellite, subframes, near_gps_s) if subframes else None

    def complete(self, satellite: int, subframe: bytes) -> bytes | None:
        """Subframes 1, 2 and 3 of one issue, when this one completes them."""
        if len(subframe) != SUBFRAME_BYTES or subframe[0] != PREAMBLE:
            raise ValueError("not an LNAV subframe")
        bits = int.from_bytes(subframe)
        parts = self._parts.add(satellite, cut(bits, 240, 43, 3), bits, 6 * cut(bits, 240, 24, 17))
        if not parts or not cut(parts[0], 240, 168, 8) == cut(parts[1], 240, 48, 8) == cut(parts[2], 240, 216, 8):
            return None
        self._parts.forget(satellite)
        return join(parts, 240).to_bytes(3 * SUBFRAME_BYTES)
