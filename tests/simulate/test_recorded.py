"""A real recording with simulated motion."""

import numpy as np
import pytest

from attitude_daemon import pipeline
from attitude_daemon.config import load_config
from attitude_daemon.core.maths.frames import signed_degrees
from attitude_daemon.model.solution import Solution
from attitude_daemon.simulate import Motion
from attitude_daemon.simulate.recorded import MovedRecording, rest_of
from drivers.errors import InputError
from tests.solver.scoring import solved
from tests.support import shared


def test_the_solver_follows_the_added_motion():
    config = load_config(shared("recordings/novatel-1m7/vessel.toml"))
    rest = rest_of(pipeline.solve(config))
    assert rest.heading_deg == pytest.approx(91.8, abs=0.1)
    recording = MovedRecording(lambda: pipeline.replay(config), config.names, config.positions_m, rest, Motion())
    errors, headings_deg = [], []
    for pose, _, solution, _ in solved(recording, pipeline.make_solver(config)):
        if solution.status == "fixed":
            assert solution.gps_week * 604_800 + solution.gps_tow_s == pytest.approx(pose.gps_s, abs=1e-3)
            heading_error_deg = signed_degrees(solution.heading_deg - pose.heading_deg)
            errors.append((heading_error_deg, solution.pitch_deg - pose.pitch_deg, solution.speed_m_s - pose.speed_m_s))
            headings_deg.append(pose.heading_deg)
    assert len(errors) > 530
    assert np.ptp(headings_deg) > 100
    assert (np.sqrt(np.mean(np.square(errors), axis=0)) < (0.3, 0.5, 0.2)).all()


def test_the_rest_is_a_mean_across_north_and_of_a_vessel_that_does_not_turn():
    def fixed(*headings_deg):
        return [Solution(), *(Solution(status="fixed", heading_deg=heading_deg) for heading_deg in headings_deg)]

    assert rest_of(fixed(359.0, 0.0, 1.0)).heading_deg % 360 == pytest.approx(0)
    for solutions, words in ((fixed(10.0, 50.0), "it moves"), (fixed(), "no epoch is fixed")):
        with pytest.raises(InputError, match=words):
            rest_of(solutions)
