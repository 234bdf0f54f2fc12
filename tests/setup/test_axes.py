import dataclasses
import math

import numpy as np
import pytest

from attitude_daemon.commissioning.rotations import matrices
from attitude_daemon.model.solution import Solution
from attitude_daemon.setup.axes import _ALL, axes_by_motion, upright_axes
from attitude_daemon.setup.sensor import read_axes
from attitude_daemon.simulate import ARRAYS, STILL, Scenario, Voyage
from attitude_daemon.simulate.inertial import Inertial, inertial_samples
from attitude_daemon.simulate.motion import Motion
from drivers.gpstime import WEEK_S

ROCKING = Motion(speed_m_s=0, turn_rate_deg_s=0, roll_deg=4, pitch_deg=3)
DIAGONAL = ((0, 0, 0), (0.8, 0.6, 0))


def watched(motion, axes, positions_m, late_s=0.1):
    """Twenty seconds of samples, and of fixes with 0.25 degrees of noise. A pair takes all its tilt for pitch."""
    voyage = Voyage(Scenario(duration_s=20, motion=motion))
    samples = np.concatenate(list(inertial_samples(voyage, Inertial(axes=axes, askew_deg=4))))
    elapsed_s, positions_m = np.arange(0, 20, 0.2), np.array(positions_m, float)
    angles_deg = voyage.scenario.motion.angles_deg(elapsed_s) + np.random.default_rng(1).normal(0, 0.25, (100, 3))
    solutions = []
    for at_s, angles in zip(elapsed_s, angles_deg, strict=True):
        _, pitch_deg, roll_deg = angles
        if len(positions_m) == 2:
            pitch_deg, roll_deg = -math.degrees((matrices(angles) @ positions_m[1])[2] / positions_m[1, 0]), None
        week, tow_s = divmod(voyage.start_gps_s + at_s + late_s, WEEK_S)
        solutions.append(Solution(gps_week=int(week), gps_tow_s=tow_s, pitch_deg=pitch_deg, roll_deg=roll_deg))
    return upright_axes(samples), samples, solutions, positions_m


@pytest.mark.parametrize("positions_m", [ARRAYS["pair"], DIAGONAL, ARRAYS["triangle"]])
def test_all_24_mountings_are_found_while_the_vessel_rocks(positions_m):
    assert len(_ALL) == 24
    assert [axes_by_motion(*watched(ROCKING, axes, positions_m)) for axes in _ALL] == _ALL


@pytest.mark.parametrize(
    "motion",
    [
        STILL,
        dataclasses.replace(ROCKING, pitch_deg=0),
        dataclasses.replace(ROCKING, roll_deg=3, roll_period_s=5.3),
        dataclasses.replace(ROCKING, roll_deg=0.3, pitch_deg=0.3),
    ],
)
def test_motion_that_cannot_tell_gives_no_wrong_axes(motion):
    for axes in _ALL[::5]:
        for positions_m in (ARRAYS["pair"], DIAGONAL):
            assert axes_by_motion(*watched(motion, axes, positions_m)) in (None, axes)


def test_an_answer_must_fit_gravity():
    upright = watched(STILL, ("down", "forward", "starboard"), DIAGONAL)[0]
    assert read_axes("Aft", upright) == read_axes("down, aft, port", upright) == ("down", "aft", "port")
    for wrong in ("up, aft, starboard", "down, aft, starboard", "down"):
        with pytest.raises(ValueError, match="by what it measures"):
            read_axes(wrong, upright)


def test_a_sensor_that_is_askew_or_in_other_units_is_refused():
    samples = watched(STILL, _ALL[0], DIAGONAL)[1]
    for change, cause in ((matrices([0, 25, 0]), "degrees from level"), (np.eye(3) / 9.81, "gravity as 1.0")):
        changed = samples.copy()
        changed["force_m_s2"] = samples["force_m_s2"] @ change
        with pytest.raises(ValueError, match=cause):
            upright_axes(changed)
