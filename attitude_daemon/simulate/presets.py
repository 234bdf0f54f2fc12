"""Motions and surroundings that have a name. The surroundings suit antennas within a metre or two of the origin."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from attitude_daemon.simulate.motion import STILL, Motion
from attitude_daemon.simulate.surroundings import Bridge, Knock, Mast, Reflector, Repeater, Surroundings, Wall

_SEA = Motion(irregular=True, roll_deg=6.0, pitch_deg=2.0, yaw_deg=1.0, heave_m=0.7)

MOTIONS = {
    "still": STILL,
    "moored": replace(
        _SEA, speed_m_s=0.0, turn_rate_deg_s=0.02, roll_deg=0.2, pitch_deg=0.05, yaw_deg=0.05, heave_m=0.01
    ),
    "river": replace(_SEA, speed_m_s=3.0, turn_rate_deg_s=0.8, roll_deg=0.8, pitch_deg=0.25, yaw_deg=0.2, heave_m=0.03),
    "sea": _SEA,
    "planing": Motion(
        irregular=True,
        speed_m_s=15.0,
        turn_rate_deg_s=15.0,
        turn_period_s=30.0,
        roll_deg=8.0,
        roll_period_s=2.5,
        pitch_deg=4.0,
        pitch_period_s=1.5,
        trim_deg=4.0,
        yaw_deg=1.5,
        heave_m=0.25,
        wave_period_s=1.8,
        mast_m=1.5,
    ),
}

#: Each gives one field of Surroundings.
SURROUNDINGS: dict[str, dict[str, Any]] = {
    "reflectors": {
        "reflectors": (
            Reflector(bearing_deg=20.0, elevation_deg=-10.0, distance_m=3.1),
            Reflector(bearing_deg=115.0, elevation_deg=-35.0, distance_m=1.7),
            Reflector(bearing_deg=200.0, distance_m=4.3),
            Reflector(bearing_deg=290.0, elevation_deg=-20.0, distance_m=2.4),
        )
    },
    "funnel": {"masts": (Mast(forward_m=-3.0, starboard_m=1.0, radius_m=1.0, height_m=3.0),)},
    "mast": {"masts": (Mast(forward_m=2.5, starboard_m=-0.5, height_m=6.0),)},
    "quay": {"walls": (Wall(height_m=14.3, amplitude=0.35, curved=True),)},
    "lock": {"walls": tuple(Wall(bearing_deg=side, distance_m=6.0, height_m=12.0) for side in (-90.0, 90.0))},
    "bridges": {"bridges": (Bridge(),)},
    "unlike": {"unlike_antennas_m": 0.008},
    "flex": {"flex_m": 0.005},
    "knock": {"knocks": (Knock(),)},
    "repeater": {"repeater": Repeater(start_s=20.0, end_s=40.0)},
}


def named_surroundings(names: Iterable[str], base: Surroundings | None = None) -> Surroundings:
    """All these together, added to the base."""
    around = base or Surroundings()
    for name in dict.fromkeys(names):
        fields = SURROUNDINGS[name].copy()
        fields |= {key: (*getattr(around, key), *value) for key, value in fields.items() if isinstance(value, tuple)}
        around = replace(around, **fields)
    return around
