"""GLONASS's strings on L1 and L2 (ICD 5.1, section 4)."""

from collections.abc import Mapping

from drivers.bitfields import Layout, cut, join
from drivers.gpstime import leap_seconds, nearest
from drivers.navbits.parts import Parts
from drivers.records import GlonassEphemeris
from drivers.signals import GLONASS, satellite_number

STRING_BITS = 85
DAY_S = 86_400
#: GLONASS time is UTC and this.
MOSCOW_S = 3 * 3600
CHANNELS = range(-7, 14)

_STRINGS = Layout(
    """:21 vx:m24 ax:m5 x:m27 :8
    :5 unhealthy:u1 :3 tb:u7 :5 vy:m24 ay:m5 y:m27 :8
    :6 gamma:m11 :3 malfunction:u1 vz:m24 az:m5 z:m27 :8
    :5 tau:m22 :5 age:u5 :33 slot:u5 :10"""
)
#: Strings 1 to 4 take 8 s, and recur after 30.
_FRAME_LIFE_S = 20
# The data bits, from the ninth last upwards, take the places of a Hamming code that are not powers of two.
_PLACES = [place for place in range(3, 85) if place & place - 1]
_CHECK_MASKS = [
    1 << check | sum(1 << 8 + bit for bit, place in enumerate(_PLACES) if place >> check & 1) for check in range(7)
]


def vector(fields: Mapping[str, float], prefix: str, unit: float) -> tuple[float, float, float]:
    return fields[f"{prefix}x"] * unit, fields[f"{prefix}y"] * unit, fields[f"{prefix}z"] * unit


def from_fields(fields: Mapping[str, int], near_gps_s: float, leap_s: int | None) -> GlonassEphemeris:
    """`tb` counts quarters of an hour in a Moscow day; the day is the one that brings it nearest."""
    if not (fields["slot"] > 0 and fields["tb"] <= 96 and fields["channel"] in CHANNELS):
        raise ValueError("no such slot, time or channel")
    leap_s = leap_seconds(near_gps_s) if leap_s is None else leap_s
    return GlonassEphemeris(
        satellite=satellite_number(GLONASS, fields["slot"]),
        toe_gps_s=float(nearest(900 * fields["tb"] - MOSCOW_S + leap_s, DAY_S, near_gps_s)),
        channel=fields["channel"],
        position_m=vector(fields, "", 1000 * 2.0**-11),
        velocity_m_s=vector(fields, "v", 1000 * 2.0**-20),
        acceleration_m_s2=vector(fields, "a", 1000 * 2.0**-30),
        clock_bias_s=-fields["tau"] * 2.0**-30,
        clock_rate=fields["gamma"] * 2.0**-40,
        health=fields["unhealthy"] | fields["malfunction"],
        age_days=fields["age"],
    )


class GlonassCollector:
    """Joins strings. They carry no issue number, so only an unbroken run of 1 to 4 counts."""

    def __init__(self) -> None:
        self._parts = Parts((1, 2, 3, 4), _FRAME_LIFE_S)

    def add(self, slot: int | None, channel: int, signal: int, bits: int, gps_s: float | None) -> dict[str, int] | None:
        """The fields of an ephemeris. `slot` is None while the receiver knows only the channel."""
        if bits.bit_count() & 1 or any((bits & mask).bit_count() & 1 for mask in _CHECK_MASKS):
            raise ValueError("wrong Hamming code")
        if channel not in CHANNELS:
            raise ValueError("no such channel")
        source, number = (slot, channel, signal), cut(bits, STRING_BITS, 1, 4)
        if number != self._parts.count(source) + 1:
            self._parts.forget(source)
            if number != 1:
                return None
        strings = self._parts.add(source, number, bits, gps_s)
        if strings is None:
            return None
        self._parts.forget(source)
        fields = _STRINGS.read(join(strings, STRING_BITS))
        if slot and fields["slot"] not in (0, slot):
            raise ValueError("another satellite's message")
        return fields | {"slot": slot or fields["slot"], "channel": channel}
