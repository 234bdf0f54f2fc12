"""The logs of OEM4 to OEM7 that we read, field by field. One layout serves a log's binary and its ASCII form."""

import re
import struct
from typing import Any

#: Sync, header length, message ID, type, port, body length, sequence, idle time, time status, week, milliseconds.
HEADER = struct.Struct("<3sBHBBHHBBHI8x")
SYNC = b"\xaa\x44\x12"
TIME_UNKNOWN, TIME_FINE, TIME_OF_SATELLITE = 20, 180, 200

_BOOLEANS = {b"FALSE": 0, b"TRUE": 1}


class Layout:
    """Fields are `name:code`, with a `struct` code that is `d` when left out. `_` is a field of no use to us."""

    def __init__(self, fields: str) -> None:
        pairs = [field.partition(":") for field in fields.split()]
        self._names = [name for name, _, _ in pairs]
        self._codes = [code or "d" for _, _, code in pairs]
        self._struct = struct.Struct("<" + "".join(self._codes))

    def unpack(self, body: bytes) -> dict[str, Any]:
        return dict(zip(self._names, self._struct.unpack(body), strict=True))

    def pack(self, values: dict[str, Any]) -> bytes:
        """Fields that are not given are zero."""
        return self._struct.pack(*(values.get(name, 0) for name in self._names))

    def from_text(self, words: list[bytes]) -> bytes:
        return self._struct.pack(*(_value(word, code) for word, code in zip(words, self._codes, strict=True)))


def _value(word: bytes, code: str) -> float | bytes:
    if code == "d":
        return float(word)
    if code.startswith("30s"):
        if not re.fullmatch(rb"[0-9a-fA-F]{60}", word):
            raise ValueError("not a subframe")
        return bytes.fromhex(word.decode())
    return _BOOLEANS[word] if word in _BOOLEANS else int(word)


_HARMONICS = "cuc_rad cus_rad crc_m crs_m cic_rad cis_rad"
_CLOCK = "af0_s af1 af2_per_s"
GPS_ORBIT = f"""prn:I sent_s health:I issue:I last_issue:I week:I sent_week:I toe_s axis_m mean_motion_offset_rad_s
    mean_anomaly_rad eccentricity perigee_rad {_HARMONICS} inclination_rad inclination_rate_rad_s node_rad
    node_rate_rad_s clock_issue:I toc_s group_delay_s {_CLOCK} _:I mean_motion_rad_s variance_m2"""
_GALILEO_ORBIT = f"""toe_s:I toc_s:I mean_anomaly_rad mean_motion_offset_rad_s eccentricity sqrt_a inclination_rad
    inclination_rate_rad_s node_rad perigee_rad node_rate_rad_s {_HARMONICS} {_CLOCK} group_delay_s"""
_SUBFRAMES = Layout("prn:I week:I toe_s:I first:30s second:30s third:30s")

LAYOUTS = {
    "RAWEPHEM": _SUBFRAMES,
    "QZSSRAWEPHEM": _SUBFRAMES,
    "GPSEPHEM": Layout(GPS_ORBIT),
    "QZSSEPHEMERIS": Layout(GPS_ORBIT + " _:B _:b _:b _:b"),
    # The binary form pads a subframe to four bytes.
    "RAWGPSSUBFRAME": Layout("_:i prn:I _:I subframe:30s2x _:I"),
    "QZSSRAWSUBFRAME": Layout("prn:I _:I subframe:30s2x _:I"),
    "GLOEPHEMERIS": Layout(
        """prn:H channel:H _:B _:B week:H toe_ms:I glonass_lead_s:I day:H _:B _:B issue:I health:I x_m y_m z_m
        x_m_s y_m_s z_m_s x_m_s2 y_m_s2 z_m_s2 tau_s _ gamma frame_s:I _:I _:I age_days:I _:I"""
    ),
    "GALEPHEMERIS": Layout(
        f"""prn:I has_fnav:I has_inav:I e1b_health:B e5a_health:B e5b_health:B e1b_validity:B e5a_validity:B
        e5b_validity:B sisa:B _:B issue:I toe_s:I sqrt_a mean_motion_offset_rad_s mean_anomaly_rad eccentricity
        perigee_rad {_HARMONICS} inclination_rad inclination_rate_rad_s node_rad node_rate_rad_s
        fnav_toc_s:I fnav_af0_s fnav_af1 fnav_af2_per_s toc_s:I {_CLOCK} group_delay_s second_group_delay_s"""
    ),
    "GALINAVEPHEMERIS": Layout(
        f"""prn:I e5b_health:B e5b_validity:B _:B _:B e1b_health:B e1b_validity:B _:B _:B issue:H sisa:B _:B
        {_GALILEO_ORBIT} second_group_delay_s"""
    ),
    "GALFNAVEPHEMERIS": Layout(f"prn:I e5a_health:B e5a_validity:B _:B _:B issue:H sisa:B _:B {_GALILEO_ORBIT}"),
    "BDSEPHEMERIS": Layout(
        f"""prn:I week:I accuracy_m health:I group_delay_s second_group_delay_s clock_issue:I toc_s:I {_CLOCK} issue:I
        toe_s:I sqrt_a eccentricity perigee_rad mean_motion_offset_rad_s mean_anomaly_rad node_rad node_rate_rad_s
        inclination_rad inclination_rate_rad_s {_HARMONICS}"""
    ),
    "NAVICEPHEMERIS": Layout(
        f"""prn:I week:I {_CLOCK} ura:I toc_s:I group_delay_s mean_motion_offset_rad_s issue:I _:I l5_health:I
        s_health:I cuc_rad cus_rad cic_rad cis_rad crc_m crs_m inclination_rate_rad_s _:I mean_anomaly_rad toe_s:I
        eccentricity sqrt_a node_rad perigee_rad node_rate_rad_s inclination_rad _:I _:I _:I"""
    ),
    "IONUTC": Layout("_ _ _ _ _ _ _ _ _:I _:I _ _ _:I _:I leap_seconds:i next_leap_seconds:i _:I"),
}

#: Also logs that are only counted.
MESSAGE_IDS = {
    **{"RANGE": 43, "RANGECMP": 140, "RANGECMP2": 1273, "RANGECMP3": 1734, "RANGECMP4": 2050, "RANGECMP5": 2537},
    **{"RAWEPHEM": 41, "QZSSRAWEPHEM": 1331, "GPSEPHEM": 7, "QZSSEPHEMERIS": 1336, "GLOEPHEMERIS": 723},
    **{"RAWGPSSUBFRAME": 25, "QZSSRAWSUBFRAME": 1330, "BDSEPHEMERIS": 1696, "NAVICEPHEMERIS": 2123},
    **{"GALEPHEMERIS": 1122, "GALINAVEPHEMERIS": 1309, "GALFNAVEPHEMERIS": 1310, "IONUTC": 8, "VERSION": 37},
    **{"BESTPOS": 42, "PSRPOS": 47, "BESTXYZ": 241, "HEADING2": 1335, "DUALANTENNAHEADING": 2042},
}
