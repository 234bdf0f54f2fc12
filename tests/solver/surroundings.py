"""The voyages among reflectors, masts, walls and bridges that the solver is held to. None may have a wrong fix."""

from dataclasses import replace

from attitude_daemon.simulate import Bridge, Mast, Motion, Reflector, Surroundings, Wall
from tests.solver.cases import BASE, Case

_SEA = Motion(irregular=True, roll_deg=6.0, pitch_deg=2.0, yaw_deg=1.0, heave_m=0.7)
_RIVER = replace(_SEA, speed_m_s=3.0, turn_rate_deg_s=0.8, roll_deg=0.8, pitch_deg=0.25, yaw_deg=0.2, heave_m=0.03)
_MOORED = replace(_RIVER, speed_m_s=0.0, turn_rate_deg_s=0.02, roll_deg=0.2, pitch_deg=0.05, yaw_deg=0.05, heave_m=0.01)
_SWINGING = replace(_SEA, speed_m_s=0.0, steady_turn_deg_s=0.09, turn_rate_deg_s=0.1, roll_deg=2.0, pitch_deg=0.7)
_PLANING = Motion(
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
)
_FUNNEL = Mast(forward_m=-3.0, starboard_m=1.0, radius_m=1.0, height_m=3.0)
_MAST = Mast(forward_m=2.5, starboard_m=-0.5, radius_m=0.15, height_m=6.0)
_HALF_AN_HOUR = {"duration_s": 1800.0, "rate_hz": 1.0}


def _reflectors(amplitude):
    places = ((20.0, -10.0, 3.1), (115.0, -35.0, 1.7), (200.0, 0.0, 4.3), (290.0, -20.0, 2.4))
    return [
        Reflector(bearing_deg=bearing_deg, elevation_deg=elevation_deg, distance_m=distance_m, amplitude=amplitude)
        for bearing_deg, elevation_deg, distance_m in places
    ]


def _among(motion, scenario=None, **surroundings):
    return replace(BASE, motion=motion, surroundings=Surroundings(**surroundings), **(scenario or {}))


#: A voyage of "bridges" has five passages.
CASES = {
    "bridges": Case("A bridge every minute", _among(_RIVER, bridges=[Bridge()]), 0.90),
    "quay": Case(
        "Moored 10 m from a wall 55 degrees high",
        _among(_MOORED, _HALF_AN_HOUR, walls=[Wall(height_m=14.3, amplitude=0.35)]),
        0.85,
    ),
    "clutter": Case(
        "GPS alone, nearly at rest, reflectors of 0.35 and a funnel",
        _among(_SWINGING, _HALF_AN_HOUR | {"signals": ("G1",)}, reflectors=_reflectors(0.35), masts=[_FUNNEL]),
        0.25,
    ),
    "reflectors": Case("Four reflectors of 0.3", _among(_SEA, reflectors=_reflectors(0.3)), 0.995),
    "funnel": Case("A funnel and a mast", _among(_SEA, masts=[_FUNNEL, _MAST]), 0.995),
    "heel": Case("28 degrees of heel", _among(replace(_SEA, heel_deg=28.0)), 0.995),
    "planing": Case("A planing boat, 0.6 m", _among(_PLANING, {"positions_m": [(0, 0, 0), (0.6, 0, 0)]}), 0.995),
    "unlike": Case("Antennas that differ by 8 mm", _among(_SEA, unlike_antennas_m=0.008), 0.995),
    "lock": Case(
        "A cold start in a deep lock",
        _among(_MOORED, walls=[Wall(bearing_deg=side, distance_m=6.0, height_m=12.0) for side in (-90.0, 90.0)]),
        0.0,
    ),
}
