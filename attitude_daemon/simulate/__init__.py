"""A vessel, a sky, and receivers that speak the real protocols."""

from attitude_daemon.simulate.inertial import Inertial, InertialFault
from attitude_daemon.simulate.motion import STILL, Motion
from attitude_daemon.simulate.scenario import ARRAYS, Dead, Distortion, Quirk, Scenario
from attitude_daemon.simulate.surroundings import Bridge, Knock, Mast, Reflector, Repeater, Surroundings, Wall
from attitude_daemon.simulate.truth import Truth
from attitude_daemon.simulate.voyage import Voyage

__all__ = [
    "ARRAYS",
    "STILL",
    "Bridge",
    "Dead",
    "Distortion",
    "Inertial",
    "InertialFault",
    "Knock",
    "Mast",
    "Motion",
    "Quirk",
    "Reflector",
    "Repeater",
    "Scenario",
    "Surroundings",
    "Truth",
    "Voyage",
    "Wall",
]
