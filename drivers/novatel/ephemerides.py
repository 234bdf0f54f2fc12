"""The ephemeris logs of OEM4 to OEM7."""

import dataclasses
import math
from typing import Any

from drivers.gpstime import BEIDOU_FIRST_WEEK, BEIDOU_LAG_S, WEEK_S, nearest
from drivers.navbits import LnavCollector, galileo_accuracy_m, galileo_health, lnav_ephemeris, ura_m
from drivers.navbits.gps import toe_in_week
from drivers.novatel.layouts import LAYOUTS
from drivers.novatel.signals import CHANNEL_OFFSET, HIGHEST_PRN, PRN_OFFSET
from drivers.records import Ephemeris, GlonassEphemeris, KeplerEphemeris
from drivers.signals import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, QZSS, satellite_number

SYSTEM_OF_LOG = {
    **dict.fromkeys(("RAWEPHEM", "RAWGPSSUBFRAME", "GPSEPHEM"), GPS),
    **dict.fromkeys(("QZSSRAWEPHEM", "QZSSRAWSUBFRAME", "QZSSEPHEMERIS"), QZSS),
    **dict.fromkeys(("GALEPHEMERIS", "GALINAVEPHEMERIS", "GALFNAVEPHEMERIS"), GALILEO),
    **{"GLOEPHEMERIS": GLONASS, "BDSEPHEMERIS": BEIDOU, "NAVICEPHEMERIS": NAVIC},
}

_KEPLER_FIELDS = frozenset(field.name for field in dataclasses.fields(KeplerEphemeris))
_INAV_SOURCES, _FNAV_SOURCES = 0b10_0000_0101, 0b01_0000_0010  # as in RINEX
_NAVIC_FIRST_WEEK = 1024
_WEEKS = 2**16


class EphemerisReader:
    def __init__(self) -> None:
        self._subframes = LnavCollector()

    def read(self, name: str, body: bytes, near_gps_s: float | None) -> Ephemeris | None:
        """None for a satellite that RINEX cannot name, an orbit that cannot be dated, or a part of one."""
        fields = checked(LAYOUTS[name].unpack(body))
        if "subframe" not in fields:
            return ephemeris_from(name, fields, near_gps_s)
        satellite = _satellite(name, fields)
        return self._subframes.add(satellite, fields["subframe"], near_gps_s) if satellite else None


def ephemeris_from(name: str, fields: dict[str, Any], near_gps_s: float | None) -> Ephemeris | None:
    """From the checked fields of a log that holds a whole one."""
    system, satellite = SYSTEM_OF_LOG[name], _satellite(name, fields)
    if not satellite:
        return None
    fields["satellite"] = satellite
    if "first" in fields:
        subframes = fields["first"] + fields["second"] + fields["third"]
        return lnav_ephemeris(satellite, subframes, near_gps_s or fields["week"] * WEEK_S or None)
    if system == GALILEO:
        return None if near_gps_s is None else _galileo(name, fields, near_gps_s)
    if fields["week"] == 0:
        return None
    if system in (GPS, QZSS):
        return _gps(fields)
    return {GLONASS: _glonass, BEIDOU: _beidou, NAVIC: _navic}[system](fields, near_gps_s)


def _satellite(name: str, fields: dict[str, Any]) -> int | None:
    system = SYSTEM_OF_LOG[name]
    prn = fields["prn"] - int(PRN_OFFSET[system])
    return satellite_number(system, prn) if 1 <= prn <= HIGHEST_PRN[system] else None


def _toe_s(week: int, toe_s: float, near_gps_s: float | None) -> float:
    return toe_in_week(week + int(toe_s // WEEK_S), toe_s % WEEK_S, near_gps_s)


def checked(fields: dict[str, Any]) -> dict[str, Any]:
    if not all(math.isfinite(value) for value in fields.values() if isinstance(value, float)):
        raise ValueError("not a number")
    if fields.get("week", 0) >= _WEEKS or not all(0 <= fields.get(key, 0) <= WEEK_S for key in ("toe_s", "toc_s")):
        raise ValueError("not a time")
    return fields


def _kepler(fields: dict[str, Any], toe_gps_s: float, lag_s: int = 0, **more: float) -> KeplerEphemeris:
    """`lag_s` is how far the system's own time, which the clock's reference counts in, is behind GPS time."""
    named = {name: value for name, value in fields.items() if name in _KEPLER_FIELDS} | more
    toc_gps_s = nearest(fields["toc_s"] + lag_s, WEEK_S, toe_gps_s)
    return KeplerEphemeris(toe_gps_s=float(toe_gps_s), toc_gps_s=float(toc_gps_s), **named)


def _gps(fields: dict[str, Any]) -> Ephemeris:
    if fields["issue"] != fields["last_issue"]:
        raise ValueError("subframes of two issues")
    # An orbit sent late on Saturday is for the next week, whether or not the receiver has counted that in.
    for_next_week = fields["week"] == fields["sent_week"] and fields["sent_s"] - fields["toe_s"] > WEEK_S / 2
    toe_gps_s = (fields["week"] + for_next_week) * WEEK_S + fields["toe_s"]
    return _kepler(fields, toe_gps_s, sqrt_a=math.sqrt(fields["axis_m"]), accuracy_m=math.sqrt(fields["variance_m2"]))


def _galileo(name: str, fields: dict[str, Any], near_gps_s: float) -> Ephemeris | None:
    is_inav = fields.get("has_inav", name == "GALINAVEPHEMERIS")
    if name == "GALEPHEMERIS" and not is_inav:
        if not fields["has_fnav"]:
            return None
        fields |= {key: fields[f"fnav_{key}"] for key in ("toc_s", "af0_s", "af1", "af2_per_s")}
    states = {
        signal: (fields.get(f"{signal}_health", 0) & 3, fields.get(f"{signal}_validity", 0) & 1)
        for signal in ("e1b", "e5a", "e5b")
    }
    return _kepler(
        fields,
        nearest(fields["toe_s"], WEEK_S, near_gps_s),
        clock_issue=fields["issue"],
        health=galileo_health(**states),
        accuracy_m=galileo_accuracy_m(fields["sisa"]),
        data_sources=_INAV_SOURCES if is_inav else _FNAV_SOURCES,
    )


def _beidou(fields: dict[str, Any], near_gps_s: float | None) -> Ephemeris:
    toe_s = _toe_s(fields["week"] + BEIDOU_FIRST_WEEK, fields["toe_s"], near_gps_s)
    return _kepler(fields, toe_s + BEIDOU_LAG_S, BEIDOU_LAG_S)


def _navic(fields: dict[str, Any], near_gps_s: float | None) -> Ephemeris:
    return _kepler(
        fields,
        _toe_s(fields["week"] + _NAVIC_FIRST_WEEK, fields["toe_s"], near_gps_s),
        clock_issue=fields["issue"],
        health=(fields["l5_health"] & 1) << 1 | fields["s_health"] & 1,
        accuracy_m=ura_m(min(fields["ura"], 15)),
    )


def _glonass(fields: dict[str, Any], near_gps_s: float | None) -> Ephemeris:
    channel = fields["channel"] - CHANNEL_OFFSET
    if channel > 13 or fields["toe_ms"] > 1000 * WEEK_S:
        raise ValueError("not a frequency channel, or not a time")
    position_m, velocity_m_s, acceleration_m_s2 = (
        (fields[f"x_{unit}"], fields[f"y_{unit}"], fields[f"z_{unit}"]) for unit in ("m", "m_s", "m_s2")
    )
    return GlonassEphemeris(
        satellite=fields["satellite"],
        toe_gps_s=_toe_s(fields["week"], round(fields["toe_ms"] / 1000), near_gps_s),
        channel=channel,
        position_m=position_m,
        velocity_m_s=velocity_m_s,
        acceleration_m_s2=acceleration_m_s2,
        clock_bias_s=-fields["tau_s"],
        clock_rate=fields["gamma"],
        health=int(fields["health"] >= 4),
        age_days=fields["age_days"],
    )
