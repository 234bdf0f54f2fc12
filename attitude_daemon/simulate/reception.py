"""How strong each signal is in its surroundings, what C/N0 the receiver states, and whether it holds the lock."""

import math
from typing import NamedTuple

import numpy as np

from attitude_daemon.core.maths.arrays import Flags, Floats, Integers, Table
from attitude_daemon.simulate.rays import Bent
from attitude_daemon.simulate.scenario import Scenario
from attitude_daemon.simulate.surroundings import Surroundings
from drivers.jit import kernel

ZENITH_CN0_DBHZ = 48.5
_WEAKEST_DBHZ = 25.0  # that a phase-locked loop holds
_STRESS_DB = 4.0  # over the loss of lock, within which a loop may slip
_SCATTER_DB = 0.4  # of a receiver's estimate of C/N0, from one epoch to the next
_DB_PER_NEPER = 20 / math.log(10)


class Heard(NamedTuple):
    """Arrays are (epochs, antennas, signals)."""

    noise_factor: Floats  #: over the noise and diffuse multipath at the zenith
    cn0_dbhz: Floats
    held: Flags
    doubted: Flags  #: the half cycle
    slips: Integers  #: cycles, unflagged


def elevation_factor(scenario: Scenario, elevation: Floats) -> Floats:
    """By how much the antenna's gain falls, and so the noise grows, from the zenith."""
    return 1 + 3 * scenario.elevation_dependent * np.exp(-elevation / math.radians(15))


def multipath_memory(scenario: Scenario) -> float:
    """The share of the multipath that lasts from one epoch to the next."""
    return math.exp(-1 / (scenario.rate_hz * scenario.multipath_time_s)) if scenario.multipath_time_s else 0.0


class Reception:
    """Each call goes on from where the last one ended."""

    def __init__(self, scenario: Scenario, around: Surroundings, signals: Table) -> None:
        self._scenario, self._around, self._wavelengths_m = scenario, around, signals["wavelength_m"]
        self._rng = rng = np.random.default_rng([scenario.seed, 7])
        antennas = len(scenario.positions_m)
        by_receiver = rng.standard_normal((antennas, len(scenario.signals)))[:, signals["group"]]
        self._levels_dbhz = ZENITH_CN0_DBHZ + around.cn0_spread_db * (rng.standard_normal(len(signals)) + by_receiver)
        self._fading = rng.standard_normal((1, antennas, len(signals)))
        self._weak_s = np.full((antennas, len(signals)), -np.inf)  # when each was last too weak, from the next epoch
        self._repeated = False

    def hear(self, bent: Bent, tracked: Integers) -> Heard:
        scenario, around = self._scenario, self._around
        white = self._rng.standard_normal((2, *bent.shade.shape))
        correlate(white[:1], self._fading, tracked, multipath_memory(scenario))
        factor = elevation_factor(scenario, bent.elevation)
        # The diffuse multipath moves the amplitude by as many nepers as it moves the phase by radians.
        fading = 2 * math.pi * scenario.multipath_m / self._wavelengths_m[tracked] * np.minimum(factor, 2.0) * white[0]
        loss_db = _SCATTER_DB * white[1] - _DB_PER_NEPER * np.log(bent.shade)
        cn0_dbhz = self._levels_dbhz[:, tracked] - loss_db + _DB_PER_NEPER * (fading - np.log(factor))
        captured = np.diff(bent.repeated, prepend=self._repeated)
        strong = (loss_db < around.lock_loss_db) & (cn0_dbhz > _WEAKEST_DBHZ) & ~captured[:, None, None]
        self._repeated = bool(bent.repeated[-1])
        locked_s = self._strong_for_s(strong, tracked) - around.reacquisition_s - 0.5 / scenario.rate_hz
        held, slips = locked_s > 0, np.zeros(strong.shape, np.int64)
        if around.fade_slips_per_s:
            stressed = held & (loss_db > around.lock_loss_db - _STRESS_DB)
            slipped = stressed & (self._rng.random(held.shape) < around.fade_slips_per_s / scenario.rate_hz)
            slips[slipped] = self._rng.choice((-1, 1), np.count_nonzero(slipped))
        stated_dbhz = np.round(cn0_dbhz / around.cn0_step_db) * around.cn0_step_db
        return Heard(factor / bent.shade, stated_dbhz, held, held & (locked_s < around.half_cycle_s), slips)

    def _strong_for_s(self, strong: Flags, tracked: Integers) -> Floats:
        times_s = (np.arange(len(strong)) / self._scenario.rate_hz)[:, None, None]
        weak_s = np.maximum.accumulate(np.where(strong, self._weak_s[:, tracked], times_s), axis=0)
        self._weak_s[:, tracked] = weak_s[-1] - len(strong) / self._scenario.rate_hz
        return times_s - weak_s


@kernel
def correlate(white: Floats, state: Floats, tracked: Integers, memory: float) -> None:
    """Turns white noise (kinds, epochs, antennas, signals) into a Gauss-Markov process of the same variance."""
    fresh = math.sqrt(1 - memory * memory)
    for kind, epoch, antenna, column in np.ndindex(white.shape):
        value = memory * state[kind, antenna, tracked[column]] + fresh * white[kind, epoch, antenna, column]
        white[kind, epoch, antenna, column] = state[kind, antenna, tracked[column]] = value
