"""What the Keplerian systems share: the units of their broadcast numbers, and their accuracy index."""

import math
from collections.abc import Mapping

from drivers.gpstime import WEEK_S, nearest

#: The usual symbol of each number in an orbit and clock, and its field in KeplerEphemeris.
ELEMENTS = {
    "sqrt_a": "sqrt_a",
    "e": "eccentricity",
    "i0": "inclination_rad",
    "i_dot": "inclination_rate_rad_s",
    "node": "node_rad",
    "node_dot": "node_rate_rad_s",
    "omega": "perigee_rad",
    "m0": "mean_anomaly_rad",
    "delta_n": "mean_motion_offset_rad_s",
    "cuc": "cuc_rad",
    "cus": "cus_rad",
    "crc": "crc_m",
    "crs": "crs_m",
    "cic": "cic_rad",
    "cis": "cis_rad",
    "af0": "af0_s",
    "af1": "af1",
    "af2": "af2_per_s",
}
_IN_SEMICIRCLES = ("i0", "i_dot", "node", "node_dot", "omega", "m0", "delta_n")
_GPS_EXPONENTS = {
    **dict.fromkeys(("i0", "node", "omega", "m0", "af0"), -31),
    **dict.fromkeys(("i_dot", "node_dot", "delta_n", "af1"), -43),
    **dict.fromkeys(("cuc", "cus", "cic", "cis"), -29),
    **{"sqrt_a": -19, "e": -33, "crc": -5, "crs": -5, "af2": -55},
}
_URA_M = (2.0, 2.8, 4.0, 5.7, 8.0, 11.3, 16.0, 32.0, 64.0, 128.0, 256.0, 512.0, 1024.0, 2048.0, 4096.0, 8192.0)


class Units:
    """The worth of each element's last bit: GPS's, but for the powers of two given."""

    def __init__(self, **exponents: int) -> None:
        self._factors = {
            symbol: 2.0**exponent * (math.pi if symbol in _IN_SEMICIRCLES else 1.0)
            for symbol, exponent in (_GPS_EXPONENTS | exponents).items()
        }

    def elements(self, fields: Mapping[str, float]) -> dict[str, float]:
        """Arguments for KeplerEphemeris."""
        elements = {ELEMENTS[symbol]: fields[symbol] * factor for symbol, factor in self._factors.items()}
        if not math.isfinite(sum(elements.values())):
            raise ValueError("not a number")
        return elements


#: For receivers that have applied the scale factors, and left angles in semicircles.
SEMICIRCLES = Units(**dict.fromkeys(ELEMENTS, 0))


def ura_m(index: int) -> float:
    """The nominal accuracy of a GPS, QZSS, BeiDou or NavIC index, as RINEX states it."""
    return _URA_M[min(index, 15)]


def reference_time_s(tow_s: float, near_s: float) -> float:
    """A toe or toc, which may lie in the week before or after the one that it was sent in."""
    if not 0 <= tow_s < WEEK_S:
        raise ValueError("not a time of week")
    return float(nearest(tow_s, WEEK_S, near_s))
