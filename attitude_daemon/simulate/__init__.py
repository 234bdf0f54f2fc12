"""A vessel, a sky, and receivers that speak the real protocols."""

from attitude_daemon.simulate.motion import STILL, Motion
from attitude_daemon.simulate.scenario import ARRAYS, Dead, Distortion, Scenario
from attitude_daemon.simulate.truth import Truth
from attitude_daemon.simulate.voyage import Voyage

__all__ = ["ARRAYS", "STILL", "Dead", "Distortion", "Motion", "Scenario", "Truth", "Voyage"]
