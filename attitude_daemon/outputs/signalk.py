"""Solutions as Signal K deltas, one JSON document a line."""

import msgspec

from attitude_daemon.model.solution import Solution
from attitude_daemon.outputs.angles import bearing, radians, signed
from attitude_daemon.outputs.earth import Earth

#: A lost value is sent as null this often, since a datagram may be lost too. More would blank other sources' values.
_NULLS = 3


class Deltas:
    def __init__(self, earth: Earth | None = None) -> None:
        self._earth = earth or Earth()
        self._nulls_owed: dict[str, int] = {}

    def delta(self, solution: Solution, with_position: bool) -> bytes | None:
        """None when there is nothing to tell."""
        variation = self._earth.variation(solution)
        east_deg = variation.east_deg if variation else None
        values = []
        known = _motion(solution, east_deg) | (_position(solution, east_deg) if with_position else {})
        for path, value in known.items():
            if value is not None or self._nulls_owed.get(path):
                self._nulls_owed[path] = _NULLS if value is not None else self._nulls_owed[path] - 1
                values.append({"path": path, "value": value})
        if not values:
            return None
        timestamp = {"timestamp": solution.time_utc} if solution.time_utc else {}
        update = {"source": {"label": "attitude", "type": "signalk"}, **timestamp, "values": values}
        return msgspec.json.encode({"updates": [update]}) + b"\r\n"


def _motion(solution: Solution, variation_deg: float | None) -> dict[str, object]:
    heading_deg = solution.heading_deg
    axes = {"roll": signed(solution.roll_deg), "pitch": signed(solution.pitch_deg), "yaw": signed(heading_deg)}
    magnetic_deg = None if heading_deg is None or variation_deg is None else heading_deg - variation_deg
    return {
        "navigation.headingTrue": bearing(heading_deg),
        "navigation.attitude": {axis: angle for axis, angle in axes.items() if angle is not None} or None,
        "navigation.rateOfTurn": radians(solution.rate_of_turn_deg_s),
        "navigation.headingMagnetic": bearing(magnetic_deg),
        "environment.heave": solution.heave_m,
    }


def _position(solution: Solution, variation_deg: float | None) -> dict[str, object]:
    place = {"latitude": solution.latitude_deg, "longitude": solution.longitude_deg}
    return {
        "navigation.position": None if None in place.values() else place,
        "navigation.speedOverGround": solution.speed_m_s,
        "navigation.courseOverGroundTrue": bearing(solution.course_deg),
        "navigation.magneticVariation": signed(variation_deg),
    }
