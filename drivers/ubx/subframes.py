"""RXM-SFRBX, and the RXM-SFRB of receivers up to generation 7."""

import struct

from drivers.bitfields import cut, join
from drivers.navbits import Collector, galileo, glonass, gps
from drivers.records import Ephemeris
from drivers.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS, SATELLITES_PER_SYSTEM, satellite_number
from drivers.ubx.measurements import SYSTEMS

_SFRBX_HEADER = struct.Struct("<5B3x")
_SFRB = struct.Struct("<xB10I")
_UNKNOWN_SLOT = 255
_QZSS_L1 = (0, 12)
_GALILEO_INAV, _GALILEO_FNAV = (0, 1, 5), 3
_BEIDOU_D1_D2 = (0, 1, 2, 3, 4, 10)


def read_sfrbx(payload: bytes, collector: Collector, near_gps_s: float | None) -> list[Ephemeris]:
    gnss, prn, signal, frequency, count = _SFRBX_HEADER.unpack_from(payload)
    words = struct.unpack(f"<{count}I", payload[_SFRBX_HEADER.size :])
    system = SYSTEMS[gnss] if gnss < len(SYSTEMS) else -1
    if system == GLONASS and count >= 3 and signal in (0, 2) and (0 < prn < 32 or prn == _UNKNOWN_SLOT):
        bits = cut(join(words[:3], 32), 96, 0, glonass.STRING_BITS)
        return collector.add_glonass(None if prn == _UNKNOWN_SLOT else prn, frequency - 7, signal, bits)
    if not 0 < prn < SATELLITES_PER_SYSTEM:
        return []
    satellite = satellite_number(system, prn)
    if system == GALILEO and count >= 8:
        return _read_galileo(satellite, signal, join(words[:8], 32), collector)
    if system == BEIDOU and count == 10 and signal in _BEIDOU_D1_D2:
        return collector.add_beidou(satellite, words)
    if count == 10 and ((system == GPS and signal == 0) or (system == QZSS and signal in _QZSS_L1)):
        # Early firmware leaves the signal at 0 for CNAV and L1S too, whose preambles lie elsewhere.
        is_lnav = words[0] >> 22 & 0xFF == gps.PREAMBLE
        return collector.add_lnav(satellite, gps.strip_parity(words), near_gps_s) if is_lnav else []
    return []


def read_sfrb(payload: bytes, collector: Collector, near_gps_s: float | None) -> list[Ephemeris]:
    prn, *words = _SFRB.unpack(payload)
    if not 0 < prn <= 32:
        return []
    return collector.add_lnav(satellite_number(GPS, prn), join(words, 24).to_bytes(gps.SUBFRAME_BYTES), near_gps_s)


def _read_galileo(satellite: int, signal: int, bits: int, collector: Collector) -> list[Ephemeris]:
    if signal == _GALILEO_FNAV:
        return collector.add_fnav(satellite, cut(bits, 256, 0, galileo.FNAV_PAGE_BITS))
    if signal not in _GALILEO_INAV:
        return []
    odd_bits = galileo.INAV_PAGE_BITS - galileo.INAV_HALF_BITS
    page = cut(bits, 256, 0, galileo.INAV_HALF_BITS) << odd_bits | cut(bits, 256, 128, odd_bits)
    return collector.add_inav(satellite, page)
