"""A rough attitude and a short baseline narrow the search: Lu 1995, 4.3 and 4.4."""

from dataclasses import replace

import numpy as np
import pytest

from attitude_daemon.methods.papers.cholesky import potential_solutions
from attitude_daemon.methods.papers.region import from_attitude, from_baseline
from tests.methods.lu import SHIP, on_a_bar, single_epochs
from tests.methods.rig import CHOOSERS, baseline, pair_for
from tests.solver.scoring import Score

SENSOR_SDS_DEG = (0.4, 0.25, 2.0)


def test_a_rough_attitude_gives_the_search_cube_of_table_4_3():
    """Lu gives no heading. At 70 degrees, all three sides of his cube for the 14.9 m baseline come out."""
    rough = np.radians([[70.0, 0.0, 0.0], SENSOR_SDS_DEG])
    [(centre_m, covariance)] = from_attitude(rough, np.array([14.9, 0.0, 0.0]), 0.0)
    assert centre_m == pytest.approx(baseline(14.9, 70))
    assert sorted(3 * np.sqrt(covariance.diagonal())) == pytest.approx([0.11, 0.19, 0.29], abs=0.01)


def test_a_short_baseline_narrows_a_long_one_in_line():
    short_m, long_m = baseline(0.115, 33, 2), baseline(4.5, 30)
    guess = from_baseline(short_m, baseline(0.115, 0), baseline(4.5, 0), 0.003**2)
    narrowed = potential_solutions(pair_for(long_m, guess=guess))
    assert np.linalg.norm(narrowed - long_m, axis=1).min() < 0.005
    assert len(narrowed) < len(potential_solutions(pair_for(long_m))) / 50


def test_the_default_method_beats_table_4_3():
    score = Score()
    for seed, satellites in enumerate((6, 7, 8)):
        single_epochs(replace(SHIP, seed=seed, satellites=satellites, duration_s=80), score, "rigid", SENSOR_SDS_DEG)
    assert score.wrong == 0 and score.share > 0.987


@pytest.mark.parametrize(("length_m", "lu"), [(1.0, 0.993), (4.5, 0.876)])
def test_the_default_method_beats_table_4_4(length_m, lu):
    helped, alone = Score(), Score()
    for seed in range(3):
        single_epochs(replace(on_a_bar(0, 0.115, length_m), seed=seed, duration_s=60), helped)
        single_epochs(replace(on_a_bar(0, length_m), seed=seed, duration_s=60), alone)
    assert helped.wrong == 0 and helped.share > max(lu, alone.share)


@pytest.mark.parametrize("name", CHOOSERS)
def test_a_sensor_that_lies_neither_misleads_nor_blocks_a_method(name):
    scenario = replace(on_a_bar(0, 1.0), duration_s=8, signals=("G1", "G2", "E1"), satellites=None)
    score = single_epochs(scenario, None, name, (0.05, 0.05, 0.05), sensor_offset_deg=120.0)
    assert score.wrong == 0 and score.share == 1
