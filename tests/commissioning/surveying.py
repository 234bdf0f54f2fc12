"""Surveys of simulated voyages, straight from memory."""

import math

import numpy as np

from attitude_daemon.commissioning.survey import Sampler, survey
from attitude_daemon.model.settings import Mounting, SolverSettings
from attitude_daemon.simulate import ARRAYS, Scenario, Voyage

LU = {"positions_m": ARRAYS["lu"], "signals": ("G1",), "satellites": 7, "noise_m": 0.001, "multipath_m": 0.0015}


def sampled(**settings):
    voyage = Voyage(Scenario(**{"rate_hz": 1.0, **settings}))
    sampler = Sampler(list("abcdefgh"[: len(voyage.true_positions_m)]), SolverSettings())
    for ephemeris in voyage.ephemerides:
        sampler.add(ephemeris)
    for truth, epochs in voyage.epochs():
        for item in (*truth.ephemerides, epochs):
            sampler.add(item)
    return sampler, voyage.true_positions_m


def surveyed(sampler, taped=None, mounting=None):
    taped = [None] * len(sampler.names) if taped is None else [None if one is None else tuple(one) for one in taped]
    return survey(sampler.names, sampler.samples, taped, mounting or Mounting())


def length_errors_m(result, true_m):
    """Each pair's error, and the deviation that was stated for it."""
    errors_m = [
        math.dist(*result.positions_m[list(pair)]) - math.dist(*np.array(true_m)[list(pair)])
        for pair in result.length_sds_m
    ]
    return np.array(errors_m), np.array(list(result.length_sds_m.values()))
