"""The receivers' clocks: when each one samples, and what it calls that instant."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from attitude_daemon.core.maths.arrays import Floats
from attitude_daemon.simulate.scenario import Scenario

_MILLISECOND_S = 1e-3
_WANDER_MS = 10  # a free clock is set back once it is this far off
_WALK_S = 1e-10  # a temperature-compensated crystal, over one second


class Ticks(NamedTuple):
    """(epochs, antennas). A clock's bias is the tag less the instant."""

    instants_s: Floats  #: of sampling, after the nominal epoch
    tags_s: Floats  #: after the nominal epoch


class ReceiverClocks:
    """Each receiver samples on the whole millisecond of its own clock that is nearest to the nominal epoch."""

    def __init__(self, scenario: Scenario, rng: Generator) -> None:
        antennas, kind = len(scenario.positions_m), scenario.clocks
        self._rng = rng
        self._oscillator = np.zeros(antennas, int) if kind == "common" else np.arange(antennas)
        self._stepped = (np.arange(antennas) % 2 == 1) if kind == "mixed" else np.full(antennas, kind == "stepped")
        self._freedom = 0.0 if kind == "steered" else 1.0
        self._start_s = rng.uniform(-0.8, 0.8, antennas) * _WANDER_MS * _MILLISECOND_S
        drifts = rng.choice([-1, 1], antennas) * rng.uniform(0.3, 1.0, antennas) * scenario.clock_drift
        self.drifts = drifts[self._oscillator] * self._freedom
        self._walk_step_s = _WALK_S / np.sqrt(scenario.rate_hz)

    def tick(self, elapsed_s: Floats) -> Ticks:
        steps_s = self._rng.normal(0, self._walk_step_s, (len(elapsed_s), len(self.drifts)))
        walk_s = self._start_s + np.cumsum(steps_s, axis=0)
        self._start_s = walk_s[-1]
        bias_s = walk_s[:, self._oscillator] * self._freedom + elapsed_s[:, None] * self.drifts
        whole_ms = np.round(bias_s / _MILLISECOND_S)
        tags_ms = np.where(self._stepped, 0.0, np.fmod(whole_ms, _WANDER_MS))
        return Ticks(whole_ms * _MILLISECOND_S - bias_s, tags_ms * _MILLISECOND_S)
