import itertools
from dataclasses import replace

import numpy as np

from attitude_daemon.core.motion.kalman import observe, propagate, smooth
from attitude_daemon.simulate import STILL, Distortion, Scenario
from attitude_daemon.solver.smoothing import smoothed
from tests.solver.motion.sailing import HEADING, Passage

POOR_SKY = Scenario(seed=4, duration_s=60.0, rate_hz=2.0, signals=("G1",), satellites=7, multipath_m=0.004)


def test_the_smoother_gives_the_least_squares_answer():
    """A random walk with a constant drift, seen directly."""
    seen, pages = np.random.default_rng(0).normal(size=12), np.zeros((12, 4, 4))
    state, covariance = np.zeros(2), np.diag([4.0, 1.0])
    for page, value in zip(pages, seen, strict=True):
        page[0, :2], page[1, 0], state[0] = 1.0, 1.0, state.sum()
        propagate(covariance, page, 1)
        covariance[0, 0] += 0.3
        observe(covariance, state, page, 1, value, 0.5)
        page[3] = *covariance[0], state[0], covariance[0, 0]
    steps = np.arange(1.0, 13.0)
    prior = 4.0 + np.outer(steps, steps) + 0.3 * np.minimum.outer(steps, steps)
    gain = prior @ np.linalg.inv(prior + 0.5 * np.eye(12))
    assert np.allclose(smooth(pages, 1, 1)[:, 0].T, [gain @ seen, (prior - gain @ prior).diagonal()])


def test_the_time_before_the_first_fix_is_filled_in():
    live, later = Passage(POOR_SKY).live_and_smoothed()
    assert (live.status[:4] == "searching").all()
    assert (later.status == "fixed").all()
    assert later.worst(HEADING) < 2


def test_filling_stops_at_a_slip_that_no_receiver_flagged():
    slip = Distortion(phase_cycles=1.0, start_s=0.0, end_s=2.5)
    live, later = Passage(replace(POOR_SKY, distortions=[slip], doppler_noise_m_s=1.0)).live_and_smoothed()
    assert live.share(HEADING) < later.share(HEADING)
    assert later.during(0.0, 2.5).share(HEADING) == 0
    assert later.worst(HEADING) < 2


def test_a_vessel_at_rest_is_averaged_and_a_sudden_turn_is_not_smeared():
    noisy = Scenario(seed=5, duration_s=60.0, rate_hz=2.0, motion=STILL, multipath_m=0.0, noise_m=0.003)
    live, later = Passage(noisy).live_and_smoothed()
    assert later.rms(HEADING) < live.rms(HEADING) / 2
    turn = replace(STILL, attitude=lambda elapsed_s: (10 * np.tanh(elapsed_s - 30), 0.0, 0.0))
    live, later = Passage(replace(noisy, motion=turn)).live_and_smoothed()
    assert later.worst(HEADING) < 1.2 * live.worst(HEADING)


def test_solutions_come_out_while_the_recording_goes_on():
    steps, taken = (
        Passage(replace(POOR_SKY, satellites=None, rate_hz=1.0, duration_s=np.inf)).steps(),
        itertools.count(),
    )
    solutions = smoothed(step for step, _ in zip(steps, taken, strict=False))
    assert len(list(itertools.islice(solutions, 250))) == 250
    assert next(taken) < 250 + 210
