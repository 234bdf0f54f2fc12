"""The solver on real receivers' data."""

import re

import numpy as np
import pytest

from attitude_daemon import pipeline
from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.simulate import Motion
from attitude_daemon.solver import Solver
from tests.solver.recordings import REFERENCE_DEG, config_of, recording
from tests.solver.scoring import Score, angles_of, score_run


def solutions_of(name, positions_m=None, settings=None, instant=False):
    """Those of the epochs that two antennas have."""
    config = config_of(name)
    solver = Solver(config.names, config.positions_m if positions_m is None else positions_m, settings, instant=instant)
    for item in pipeline.replay(config):
        if not isinstance(item, list):
            solver.add_ephemeris(item)
        elif (solution := solver.step(item)) and sum(epoch is not None for epoch in item) > 1:
            yield solution


def score_of(name, **options):
    score, positions_m = Score(), config_of(name).positions_m
    for solution in solutions_of(name, **options):
        score.epochs += 1
        if solution.status == "fixed":
            score.add_fix(positions_m, angles_of(solution), REFERENCE_DEG[name])
    return score


@pytest.mark.parametrize("name", REFERENCE_DEG)
def test_defaults_fix_every_recording_at_its_reference(name):
    score = score_of(name)
    assert score.epochs >= 120
    assert score.wrong == 0
    assert score.share >= (0.9 if name == "m8p-33cm" else 0.98)


@pytest.mark.parametrize(("name", "goal"), [("novatel-1m7", 0.9), ("wettzell-1m6", 0.9), ("mosaic-1m", 0.995)])
def test_single_epochs_of_gps_l1(name, goal):
    score = score_of(name, settings=SolverSettings(signals=("G1",)), instant=True)
    assert score.wrong == 0
    assert score.share >= goal


@pytest.mark.parametrize("name", ["novatel-1m7", "m8p-33cm"])
def test_real_noise_under_simulated_motion(name):
    score = score_run(recording(name, Motion()))
    assert score.wrong == 0
    assert score.share >= 0.9


@pytest.mark.parametrize("name", ["novatel-1m7", "m8p-33cm", "wettzell-1m6"])
def test_a_length_30_cm_off_gives_no_fix_and_is_named(name):
    positions_m = np.array(config_of(name).positions_m)
    true_m = positions_m[1, 0]
    positions_m[1, 0] += 0.3
    solutions = list(solutions_of(name, positions_m))
    assert not any(solution.valid for solution in solutions)
    measured_m = re.search(r"^wrong_length: .* measures (\S+) m", solutions[-1].reason)[1]
    assert float(measured_m) == pytest.approx(true_m, abs=0.02)


def test_noisy_doppler_of_weak_signals_is_not_taken_for_slips():
    assert sum(solution.slips for solution in solutions_of("mosaic-1m")) < 5
