"""A solution as NMEA 0183 sentences. What is unknown is an empty field, never zero."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import TypeAlias

from pynmeagps import GET, NMEAMessage

from attitude_daemon.model.solution import Solution

#: None where the sentence has nothing to say, and no field to say so in.
Fields: TypeAlias = list[str] | None

_KNOTS_PER_M_S = 3600 / 1852
_MINUTE_STEPS = 100_000  # of a minute of arc: 2 cm
_THS_MODES = {"fixed": "A", "coasting": "E"}


def sentence(name: str, solution: Solution, talker: str, empty_hdt: bool = False) -> bytes | None:
    """One sentence with its line end, or None where silence is the right thing to send."""
    fields = _FIELDS[name](solution)
    if fields is None or (name == "HDT" and not fields[0] and not empty_hdt):
        return None
    talker, name = ("P", "ASHR") if name == "PASHR" else (talker, name)
    return NMEAMessage(talker, name, GET, payload=fields).serialize()


def _hdt(solution: Solution) -> Fields:
    return [_bearing(solution.heading_deg), "T"]


def _ths(solution: Solution) -> Fields:
    return [_bearing(solution.heading_deg), _THS_MODES.get(solution.status, "V")]


def _rot(solution: Solution) -> Fields:
    rate_deg_s = solution.rate_of_turn_deg_s
    return ["", "V"] if rate_deg_s is None else [_number(rate_deg_s * 60, 1), "A"]


def _xdr(solution: Solution) -> Fields:
    fields = []
    for name, angle_deg in (("PTCH", solution.pitch_deg), ("ROLL", solution.roll_deg)):
        if angle_deg is not None:
            fields += ["A", _number(angle_deg, 2), "D", name]
    return fields or None


def _pashr(solution: Solution) -> Fields:
    if solution.time_utc is None:
        return None  # parsers tell this sentence from Ashtech's others by its time
    return [
        f"{datetime.fromisoformat(solution.time_utc):%H%M%S.%f}"[:-3],
        *(_bearing(solution.heading_deg), "T"),
        *(_number(solution.roll_deg, 2, sign="+"), _number(solution.pitch_deg, 2, sign="+"), ""),
        *(_number(sd_deg, 3) for sd_deg in (solution.roll_sd_deg, solution.pitch_sd_deg, solution.heading_sd_deg)),
        *("1" if _located(solution) else "0", "0"),
    ]


def _gga(solution: Solution) -> Fields:
    if not _located(solution):
        return [_clock(solution), *_place(solution), "0", "00", "", "", "M", "", "M", "", ""]
    # With no geoid model the separation is zero, so that the two heights still add up to the ellipsoidal one.
    heights = [_number(solution.height_m, 1), "M", "" if solution.height_m is None else "0.0", "M"]
    return [_clock(solution), *_place(solution), "1", f"{min(solution.satellites or 0, 99):02d}", "", *heights, "", ""]


def _rmc(solution: Solution) -> Fields:
    moment = _moment(solution)
    status, mode = "AA" if _located(solution) else "VN"
    motion = [_speed(solution, _KNOTS_PER_M_S), _bearing(solution.course_deg)]
    return [_clock(solution), status, *_place(solution), *motion, f"{moment:%d%m%y}" if moment else "", "", "", mode]


def _vtg(solution: Solution) -> Fields:
    speeds = [_speed(solution, _KNOTS_PER_M_S), "N", _speed(solution, 3.6), "K"]
    return [_bearing(solution.course_deg), "T", "", "M", *speeds, "N" if solution.speed_m_s is None else "A"]


def _zda(solution: Solution) -> Fields:
    moment = _moment(solution)
    return [_clock(solution), *f"{moment:%d %m %Y}".split(), "00", "00"] if moment else None


_FIELDS: dict[str, Callable[[Solution], Fields]] = {
    **{"HDT": _hdt, "THS": _ths, "ROT": _rot, "XDR": _xdr, "PASHR": _pashr},
    **{"GGA": _gga, "RMC": _rmc, "VTG": _vtg, "ZDA": _zda},
}


def _number(value: float | None, decimals: int, sign: str = "-") -> str:
    return "" if value is None else f"{value:{sign}z.{decimals}f}"


def _bearing(angle_deg: float | None) -> str:
    """Rounded before it is wrapped, so that 359.996 is 0.00."""
    return "" if angle_deg is None else f"{round(angle_deg * 100) % 36_000 / 100:.2f}"


def _speed(solution: Solution, units_per_m_s: float) -> str:
    return "" if solution.speed_m_s is None else _number(solution.speed_m_s * units_per_m_s, 2)


def _located(solution: Solution) -> bool:
    return solution.latitude_deg is not None and solution.longitude_deg is not None


def _place(solution: Solution) -> list[str]:
    if solution.latitude_deg is None or solution.longitude_deg is None:
        return ["", "", "", ""]
    return [*_arc(solution.latitude_deg, 2, "NS"), *_arc(solution.longitude_deg, 3, "EW")]


def _arc(angle_deg: float, digits: int, hemispheres: str) -> tuple[str, str]:
    """Rounded before it is split, so that the minutes never read 60."""
    degrees, steps = divmod(round(abs(angle_deg) * 60 * _MINUTE_STEPS), 60 * _MINUTE_STEPS)
    return f"{degrees:0{digits}d}{steps / _MINUTE_STEPS:08.5f}", hemispheres[angle_deg < 0]


def _moment(solution: Solution) -> datetime | None:
    """Half a hundredth late, so that cutting it to hundredths rounds it, date and all."""
    return datetime.fromisoformat(solution.time_utc) + timedelta(milliseconds=5) if solution.time_utc else None


def _clock(solution: Solution) -> str:
    moment = _moment(solution)
    return f"{moment:%H%M%S.%f}"[:-4] if moment else ""
