"""The voyages among reflectors, masts, walls and bridges that the solver is held to. None may have a wrong fix."""

from dataclasses import replace

from attitude_daemon.simulate.presets import MOTIONS, named_surroundings
from tests.solver.cases import BASE, Case

_SEA, _MOORED = MOTIONS["sea"], MOTIONS["moored"]
_SWINGING = replace(_SEA, speed_m_s=0.0, steady_turn_deg_s=0.09, turn_rate_deg_s=0.1, roll_deg=2.0, pitch_deg=0.7)
_HALF_AN_HOUR = {"duration_s": 1800.0, "rate_hz": 1.0}


def _among(motion, *names, amplitude=0.3, **scenario):
    around = named_surroundings(names)
    around = replace(around, reflectors=[replace(one, amplitude=amplitude) for one in around.reflectors])
    return replace(BASE, motion=motion, surroundings=around, **scenario)


#: A voyage of "bridges" has five passages.
CASES = {
    "bridges": Case("A bridge every minute", _among(MOTIONS["river"], "bridges"), 0.90),
    "quay": Case("Moored 10 m from a wall 55 degrees high", _among(_MOORED, "quay", **_HALF_AN_HOUR), 0.85),
    "clutter": Case(
        "GPS alone, nearly at rest, reflectors of 0.35 and a funnel",
        _among(_SWINGING, "reflectors", "funnel", amplitude=0.35, signals=("G1",), **_HALF_AN_HOUR),
        0.25,
    ),
    "reflectors": Case("Four reflectors of 0.3", _among(_SEA, "reflectors"), 0.995),
    "funnel": Case("A funnel and a mast", _among(_SEA, "funnel", "mast"), 0.995),
    "heel": Case("28 degrees of heel", _among(replace(_SEA, heel_deg=28.0)), 0.995),
    "planing": Case("A planing boat, 0.6 m", _among(MOTIONS["planing"], positions_m=[(0, 0, 0), (0.6, 0, 0)]), 0.995),
    "unlike": Case("Antennas that differ by 8 mm", _among(_SEA, "unlike"), 0.995),
    "lock": Case("A cold start in a deep lock", _among(_MOORED, "lock"), 0.0),
}
