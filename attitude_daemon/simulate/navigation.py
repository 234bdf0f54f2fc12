"""Ephemerides as the bits that satellites send.

Written from the interface documents apart from `drivers.navbits`, so that each tests the other. Bits are strings of
"0" and "1". `sent_gps_s` is the time of sending; None is the ephemeris's reference time.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from datetime import date

from drivers.checksums import crc24q
from drivers.gpstime import BEIDOU_FIRST_WEEK, BEIDOU_LAG_S, WEEK_S, calendar, leap_seconds
from drivers.records import GlonassEphemeris, KeplerEphemeris
from drivers.signals import SATELLITES_PER_SYSTEM, is_beidou_geostationary

_GALILEO_FIRST_WEEK = 1024
_MOSCOW_S, _DAY_S = 10_800, 86_400
_ACCURACIES_M = (2.4, 3.4, 4.85, 6.85, 9.65, 13.65, 24, 48, 96, 192, 384, 768, 1536, 3072, 6144)
_SISA_3_12_M = 107
#: IS-GPS-200 table 20-XIV: each parity bit sums these of D29*, D30* and the 24 data bits.
_LNAV_PARITY = (0x2EC7CD2, 0x1763E69, 0x2BB1F34, 0x15D8F9A, 0x1AEC7CD, 0x22DEA27)
#: How many bits of the orbit and clock each of the pages 3 to 10 of BeiDou's D2 message holds.
_D2_PAGE_BITS = (66, 64, 64, 64, 64, 66, 64, 19)
_HAMMING_PLACES = [place for place in range(3, 85) if place & (place - 1)]


def lnav_subframes(ephemeris: KeplerEphemeris, sent_gps_s: float | None = None) -> list[bytes]:
    """Subframes 1 to 3 of GPS or QZSS, each as 30 bytes without parity."""
    week, tow_s = _frame_start(ephemeris.toe_gps_s if sent_gps_s is None else sent_gps_s)
    e, field = ephemeris, _orbit_fields(ephemeris, 16, 2**-29, 2**-5)
    issue, clock_issue = _bits(e.issue, 8), _bits(e.clock_issue, 10)
    bodies = (
        _join(_bits(week, 10), "01", _accuracy(e), _bits(e.health, 6), clock_issue[:2], "0" * 88)
        + _join(_bits(e.group_delay_s, 8, 2**-31), clock_issue[2:], _bits(e.toc_gps_s % WEEK_S, 16, 16))
        + _join(_bits(e.af2_per_s, 8, 2**-55), _bits(e.af1, 16, 2**-43), _bits(e.af0_s, 22, 2**-31)),
        issue + field("crs motion anomaly cuc eccentricity cus sqrt_a") + _bits(e.toe_gps_s % WEEK_S, 16, 16),
        field("cic node cis inclination crc perigee node_rate") + issue + field("inclination_rate"),
    )
    return [
        _packed(_join(_bits(0x8B0000, 24), _bits(tow_s // 6 + number, 17), "00", _bits(number, 3), "00", body), 240)
        for number, body in enumerate(bodies, 1)
    ]


def lnav_words(subframe: bytes) -> list[int]:
    """Ten 32-bit words: the two bits sent before, 24 of data and 6 of parity, all flipped where the data was."""
    words, last = [], 0
    for index in range(10):
        data = int.from_bytes(subframe[3 * index : 3 * index + 3])
        if index in (1, 9):  # their two spare bits bring the last two parity bits to zero
            data = next(data | spare for spare in range(4) if not _lnav_parity(last, data | spare) & 3)
        parity = _lnav_parity(last, data)
        words.append(((last & 3) << 30 | data << 6 | parity) ^ (last & 1) * 0xC000003F)
        last = parity
    return words


def inav_pages(ephemeris: KeplerEphemeris, sent_gps_s: float | None = None) -> list[bytes]:
    """Galileo's word types 6 and 0 to 5, each as an even and an odd half page that are padded to 16 bytes."""
    week, tow_s = _frame_start(ephemeris.toe_gps_s if sent_gps_s is None else sent_gps_s)
    e, field = ephemeris, _orbit_fields(ephemeris, 16, 2**-29, 2**-5)
    issue, time = _bits(e.issue, 10), _bits(week - _GALILEO_FIRST_WEEK, 12) + _bits(tow_s, 20)
    health = _join(_bits(e.health >> 7, 2), _bits(e.health >> 1, 2), _bits(e.health >> 6, 1), _bits(e.health, 1))
    words = (
        "10" + "0" * 88 + time,
        issue + _bits(e.toe_gps_s % WEEK_S, 14, 60) + field("anomaly eccentricity sqrt_a"),
        issue + field("node inclination perigee inclination_rate"),
        issue + field("node_rate motion cuc cus crc crs") + _bits(_SISA_3_12_M, 8),
        _join(issue, _bits(e.satellite % SATELLITES_PER_SYSTEM, 6), field("cic cis"))
        + _join(_bits(e.toc_gps_s % WEEK_S, 14, 60), _bits(e.af0_s, 31, 2**-34), _bits(e.af1, 21, 2**-46))
        + _bits(e.af2_per_s, 6, 2**-59),
        _join("0" * 41, _bits(e.group_delay_s, 10, 2**-32), _bits(e.second_group_delay_s, 10, 2**-32), health, time),
    )
    leap = _bits(leap_seconds(e.toe_gps_s), 8)
    utc = _join("0" * 56, leap, _bits(tow_s // 3600, 8), _bits(week, 8) * 2, "111", leap, _bits(tow_s, 20))
    return [_inav_page((_bits(kind, 6) + word).ljust(128, "0")) for kind, word in ((6, utc), *enumerate(words))]


def beidou_subframes(ephemeris: KeplerEphemeris, sent_gps_s: float | None = None) -> list[list[int]]:
    """Ten 30-bit words each: subframes 1 to 3 of D1, or the ten pages of D2's first from a geostationary satellite."""
    week, sow_s = _frame_start((ephemeris.toe_gps_s if sent_gps_s is None else sent_gps_s) - BEIDOU_LAG_S)
    e, field = ephemeris, _orbit_fields(ephemeris, 18, 2**-31, 2**-6)
    toe, toc = (_bits((gps_s - BEIDOU_LAG_S) % WEEK_S, 17, 8) for gps_s in (e.toe_gps_s, e.toc_gps_s))
    state = _join(_bits(e.health, 1), _bits(e.clock_issue, 5), _accuracy(e), _bits(week - BEIDOU_FIRST_WEEK, 13), toc)
    state += _bits(e.group_delay_s, 10, 1e-10) + _bits(e.second_group_delay_s, 10, 1e-10)
    clock, ageing = _bits(e.af0_s, 24, 2**-33) + _bits(e.af1, 22, 2**-50), _bits(e.af2_per_s, 11, 2**-66)
    if is_beidou_geostationary(e.satellite):
        rest = _join("0" * 38, clock, ageing, _bits(e.issue, 5), field("motion cuc anomaly cus eccentricity sqrt_a"))
        rest += field("cic cis") + toe + field("inclination crc crs node_rate node perigee inclination_rate")
        pages = (state, "", *_cut(rest, _D2_PAGE_BITS))
        return [_beidou_words(1, sow_s + 3 * index, _bits(index + 1, 4) + page) for index, page in enumerate(pages)]
    bodies = (
        _join(state, "0" * 64, ageing, clock, _bits(e.issue, 5)),
        field("motion cuc anomaly eccentricity cus crc crs sqrt_a") + toe[:2],
        toe[2:] + field("inclination cic node_rate cis inclination_rate node perigee"),
    )
    return [_beidou_words(index + 1, sow_s + 6 * index, body) for index, body in enumerate(bodies)]


def glonass_strings(ephemeris: GlonassEphemeris, sent_gps_s: float | None = None) -> list[bytes]:
    """Strings 1 to 4, each as 85 bits that are padded to 12 bytes."""
    e, ahead_s = ephemeris, _MOSCOW_S - leap_seconds(ephemeris.toe_gps_s)
    sent_s = int((e.toe_gps_s if sent_gps_s is None else sent_gps_s) + ahead_s)
    today = calendar(sent_s).date()
    day_of_four_years = (today - date(today.year // 4 * 4, 1, 1)).days + 1
    x, y, z = (
        _signed(velocity, 24, 1e3 * 2**-20) + _signed(pull, 5, 1e3 * 2**-30) + _signed(place, 27, 1e3 * 2**-11)
        for place, velocity, pull in zip(e.position_m, e.velocity_m_s, e.acceleration_m_s2, strict=True)
    )
    bodies = (
        _join("0001", _bits(sent_s % _DAY_S // 3600, 5), _bits(sent_s // 60 % 60, 6), _bits(sent_s // 30, 1), x),
        _join(_bits(bool(e.health), 1), "001", _bits((e.toe_gps_s + ahead_s) % _DAY_S, 7, 900), "00000", y),
        _join("0", _signed(e.clock_rate, 11, 2**-40), "011", _bits(bool(e.health), 1), z),
        _join(_signed(-e.clock_bias_s, 22, 2**-30), "00000", _bits(e.age_days, 5), "0" * 22)
        + _join(_bits(day_of_four_years, 11), _bits(e.satellite % SATELLITES_PER_SYSTEM, 5), "01"),
    )
    return [_packed(_with_hamming_code(_bits(number, 5) + body), 96) for number, body in enumerate(bodies, 1)]


def _orbit_fields(e: KeplerEphemeris, width: int, step_rad: float, step_m: float) -> Callable[[str], str]:
    """From names to the bits of those fields. The systems differ only in the width and steps of the harmonics."""
    angle, rate = math.pi * 2**-31, math.pi * 2**-43
    fields = {
        "anomaly": _bits(e.mean_anomaly_rad, 32, angle),
        "node": _bits(e.node_rad, 32, angle),
        "inclination": _bits(e.inclination_rad, 32, angle),
        "perigee": _bits(e.perigee_rad, 32, angle),
        "motion": _bits(e.mean_motion_offset_rad_s, 16, rate),
        "node_rate": _bits(e.node_rate_rad_s, 24, rate),
        "inclination_rate": _bits(e.inclination_rate_rad_s, 14, rate),
        "eccentricity": _bits(e.eccentricity, 32, 2**-33),
        "sqrt_a": _bits(e.sqrt_a, 32, 2**-19),
        **{name: _bits(getattr(e, f"{name}_rad"), width, step_rad) for name in ("cuc", "cus", "cic", "cis")},
        **{name: _bits(getattr(e, f"{name}_m"), width, step_m) for name in ("crc", "crs")},
    }
    return lambda names: "".join(fields[name] for name in names.split())


def _frame_start(seconds: float) -> tuple[int, int]:
    """Week, and second of the week at which the 30 s frame began."""
    return divmod(int(seconds // 30) * 30, WEEK_S)


def _accuracy(ephemeris: KeplerEphemeris) -> str:
    return _bits(sum(ephemeris.accuracy_m > limit_m for limit_m in _ACCURACIES_M), 4)


def _bits(value: float, width: int, step: float = 1) -> str:
    """Unsigned, or two's complement."""
    return f"{round(value / step) % (1 << width):0{width}b}"


def _signed(value: float, width: int, step: float) -> str:
    """Sign and magnitude."""
    return _bits(value < 0, 1) + _bits(abs(value), width - 1, step)


def _join(*parts: str) -> str:
    return "".join(parts)


def _cut(bits: str, widths: Iterable[int]) -> Iterator[str]:
    for width in widths:
        yield bits[:width]
        bits = bits[width:]


def _packed(bits: str, width: int) -> bytes:
    return int(bits.ljust(width, "0"), 2).to_bytes(width // 8)


def _bch(bits: str) -> str:
    """The four check bits of BCH(15, 11)."""
    rest = int(bits, 2) << 4
    while rest >> 4:
        rest ^= 0b10011 << (rest.bit_length() - 5)
    return _bits(rest, 4)


def _lnav_parity(last_word: int, data: int) -> int:
    summed = (last_word & 3) << 24 | data
    return sum((summed & mask).bit_count() % 2 << (5 - index) for index, mask in enumerate(_LNAV_PARITY))


def _inav_page(word: str) -> bytes:
    even, odd = "00" + word[:112], "10" + word[112:] + "0" * 64
    return _packed(even, 128) + _packed(odd + _bits(crc24q(int(even + odd, 2).to_bytes(25)), 24), 128)


def _beidou_words(subframe: int, sow_s: int, body: str) -> list[int]:
    """Each with its BCH(15, 11) check bits at the end, as they are once the interleaving is undone."""
    bits = _join("11100010010", "0000", _bits(subframe, 3), _bits(sow_s, 20), body).ljust(224, "0")
    first, *others = _cut(bits, (26, *[22] * 9))
    words = [first + _bch(first[15:])]
    words += [data + _bch(data[:11]) + _bch(data[11:]) for data in others]
    return [int(word, 2) for word in words]


def _with_hamming_code(bits: str) -> str:
    """GLONASS ICD 4.7."""
    syndrome = 0
    for place, bit in zip(_HAMMING_PLACES, reversed(bits), strict=True):
        syndrome ^= place * int(bit)
    return bits + _bits(bits.count("1") + syndrome.bit_count(), 1) + _bits(syndrome, 7)
