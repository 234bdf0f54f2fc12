"""BeiDou's D1 message, and the D2 of its geostationary satellites (B1I ICD 3.0, section 5)."""

from collections.abc import Mapping, Sequence

from drivers.bitfields import Layout, cut, join
from drivers.gpstime import BEIDOU_FIRST_WEEK, BEIDOU_LAG_S, WEEK_S
from drivers.navbits.kepler import Units, reference_time_s, ura_m
from drivers.navbits.parts import Parts
from drivers.records import KeplerEphemeris
from drivers.signals import is_beidou_geostationary

_UNITS = Units(cuc=-31, cus=-31, cic=-31, cis=-31, crc=-6, crs=-6, af0=-33, af1=-50, af2=-66)
_PREAMBLE = 0x712
_BCH_GENERATOR = 0b10011
#: Without parity; the header holds the preamble, the subframe number and the second of the week.
_SUBFRAME_BITS, _HEADER_BITS = 224, 38
_CLOCK = "health:u1 aodc:u5 ura:u4 week:u13 toc:u17 tgd1:i10 tgd2:i10"
_D1 = Layout(
    f"""{_CLOCK} :64 af2:i11 af0:i24 af1:i22 aode:u5
    delta_n:i16 cuc:i18 m0:i32 e:u32 cus:i18 crc:i18 crs:i18 sqrt_a:u32 toe:u17
    i0:i32 cic:i18 node_dot:i24 cis:i18 i_dot:i14 node:i32 omega:i32 :1"""
)
_D2 = Layout(
    f"""{_CLOCK} af0:i24 af1:i22 af2:i11 aode:u5 delta_n:i16 cuc:i18 m0:i32 cus:i18 e:u32 sqrt_a:u32
    cic:i18 cis:i18 toe:u17 i0:i32 crc:i18 crs:i18 node_dot:i24 node:i32 omega:i32 i_dot:i14"""
)
#: For each part, the (start, width) of what it gives to the layout. D2's page 2 holds only the ionosphere.
_D1_PIECES = dict.fromkeys((1, 2, 3), (_HEADER_BITS, _SUBFRAME_BITS - _HEADER_BITS))
_D2_PIECES = {1: (42, 60), 3: (80, 28), **dict.fromkeys((4, 5, 6, 7), (42, 64)), 8: (42, 66), 9: (42, 64), 10: (42, 19)}


def _bch_remainder(code: int) -> int:
    for shift in range(10, -1, -1):
        if code >> shift & 0x10:
            code ^= _BCH_GENERATOR << shift
    return code


_BCH_PARITY = bytes(_bch_remainder(data << 4) for data in range(2048))


def from_fields(satellite: int, fields: Mapping[str, int], toe_gps_s: float) -> KeplerEphemeris:
    return KeplerEphemeris(
        satellite=satellite,
        toe_gps_s=toe_gps_s,
        toc_gps_s=reference_time_s(8 * fields["toc"], toe_gps_s) + BEIDOU_LAG_S,
        group_delay_s=fields["tgd1"] * 1e-10,
        second_group_delay_s=fields["tgd2"] * 1e-10,
        issue=fields["aode"],
        clock_issue=fields["aodc"],
        health=fields["health"],
        accuracy_m=ura_m(fields["ura"]),
        data_sources=0,
        **_UNITS.elements(fields),
    )


class BeidouCollector:
    """Joins subframes. They carry no issue number, so only those of one 30 s cycle go together."""

    def __init__(self) -> None:
        self._d1 = Parts(tuple(_D1_PIECES), life_s=0)
        self._d2 = Parts(tuple(_D2_PIECES), life_s=0)

    def add(self, satellite: int, words: Sequence[int]) -> KeplerEphemeris | None:
        """Ten 30-bit words, with the interleaving undone."""
        bits = _strip_parity(words)
        if cut(bits, _SUBFRAME_BITS, 0, 11) != _PREAMBLE:
            raise ValueError("not a BeiDou subframe")
        number, sent_s = cut(bits, _SUBFRAME_BITS, 15, 3), cut(bits, _SUBFRAME_BITS, 18, 20)
        if not is_beidou_geostationary(satellite):
            parts, pieces, layout, step_s = self._d1, _D1_PIECES, _D1, 6
        elif number == 1:
            parts, pieces, layout, step_s = self._d2, _D2_PIECES, _D2, 3
            number = cut(bits, _SUBFRAME_BITS, _HEADER_BITS, 4)
        else:
            return None
        subframes = parts.add(satellite, number, bits, sent_s - step_s * number)
        if subframes is None:
            return None
        parts.forget(satellite)
        joined = 0
        for subframe, (start, width) in zip(subframes, pieces.values(), strict=True):
            joined = joined << width | cut(subframe, _SUBFRAME_BITS, start, width)
        fields = layout.read(joined)
        if fields["toe"] != fields["toc"]:  # an upload came in mid-cycle
            return None
        toe_s = reference_time_s(8 * fields["toe"], (BEIDOU_FIRST_WEEK + fields["week"]) * WEEK_S + sent_s)
        return from_fields(satellite, fields, toe_s + BEIDOU_LAG_S)


def _strip_parity(words: Sequence[int]) -> int:
    """Each 11 bits have a BCH(15, 11) code, which is checked unless the receiver has blanked it."""
    first, *rest = words
    if any(word & 0xFF for word in rest) and (
        _BCH_PARITY[first >> 4 & 0x7FF] != first & 0xF
        or any(_BCH_PARITY[word >> 19 & 0x7FF] << 4 | _BCH_PARITY[word >> 8 & 0x7FF] != word & 0xFF for word in rest)
    ):
        raise ValueError("wrong parity")
    return (first >> 4 & 0x3FFFFFF) << 198 | join((word >> 8 for word in rest), 22)
