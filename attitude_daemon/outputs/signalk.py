"""Solutions as Signal K deltas, one JSON document a line."""

import math

import msgspec

from attitude_daemon.model.solution import Solution

#: A lost value is sent as null this often, since a datagram may be lost too. More would blank other sources' values.
_NULLS = 3


class Deltas:
    def __init__(self) -> None:
        self._nulls_owed: dict[str, int] = {}

    def delta(self, solution: Solution, with_position: bool) -> bytes | None:
        """None when there is nothing to tell."""
        values = []
        for path, value in (_attitude(solution) | (_position(solution) if with_position else {})).items():
            if value is not None or self._nulls_owed.get(path):
                self._nulls_owed[path] = _NULLS if value is not None else self._nulls_owed[path] - 1
                values.append({"path": f"navigation.{path}", "value": value})
        if not values:
            return None
        timestamp = {"timestamp": solution.time_utc} if solution.time_utc else {}
        update = {"source": {"label": "attitude", "type": "signalk"}, **timestamp, "values": values}
        return msgspec.json.encode({"updates": [update]}) + b"\r\n"


def _attitude(solution: Solution) -> dict[str, object]:
    heading = _bearing(solution.heading_deg)
    axes = {"roll": _radians(solution.roll_deg), "pitch": _radians(solution.pitch_deg), "yaw": heading}
    return {
        "headingTrue": heading,
        "attitude": {axis: angle for axis, angle in axes.items() if angle is not None} or None,
        "rateOfTurn": _radians(solution.rate_of_turn_deg_s),
    }


def _position(solution: Solution) -> dict[str, object]:
    place = {"latitude": solution.latitude_deg, "longitude": solution.longitude_deg}
    return {
        "position": None if None in place.values() else place,
        "speedOverGround": solution.speed_m_s,
        "courseOverGroundTrue": _bearing(solution.course_deg),
    }


def _radians(angle_deg: float | None) -> float | None:
    return None if angle_deg is None else round(math.radians(angle_deg), 6)


def _bearing(angle_deg: float | None) -> float | None:
    """What a display would round to 360.00 is north."""
    return _radians(0.0 if angle_deg is not None and angle_deg >= 359.995 else angle_deg)
