"""A quick, seeded part of the benchmark's simulated rows."""

from dataclasses import replace

import pytest

from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.simulate import ARRAYS, Distortion
from tests.solver.cases import BASE, CASES
from tests.solver.scoring import Score, score_voyage
from tests.solver.single_epochs import PAIR, PUBLISHED, TRIANGLE, best_candidate_rate


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_row(case):
    score = Score()
    for seed in range(3):
        score_voyage(
            replace(case.scenario, seed=seed, rate_hz=min(case.scenario.rate_hz, 2.0)), score, instant=case.instant
        )
    assert score.wrong == 0
    assert score.share >= case.goal


@pytest.mark.parametrize(("case", "seed"), [("moored7", 39), ("reflected", 5)])
def test_history_does_not_carry_a_candidate_past_one_that_fits_better(case, seed):
    assert score_voyage(replace(CASES[case].scenario, seed=seed, duration_s=130.0)).wrong == 0


@pytest.mark.parametrize("seed", [102, 128, 138])
def test_a_half_cycle_slip_under_a_poor_sky_is_ridden_out(seed):
    spoilt = [Distortion(start_s=60.0, end_s=120.0)]
    score = score_voyage(replace(BASE, seed=seed, signals=("G1",), rate_hz=2.0, duration_s=150.0, distortions=spoilt))
    assert score.wrong == 0
    assert score.share > 0.95


def test_a_spoilt_epoch_does_not_cost_the_right_candidate_its_place():
    harsh = replace(CASES["moored7"].scenario, seed=108, rate_hz=1.0, satellites=8, multipath_m=0.004)
    assert score_voyage(harsh).wrong == 0


def test_heading_is_at_the_limit_and_its_deviation_honest():
    score = Score()
    for seed, multipath_m in enumerate((0.0005, 0.001, 0.002, 0.002, 0.003, 0.003)):
        score_voyage(replace(BASE, seed=seed, multipath_m=multipath_m, duration_s=600.0, rate_hz=0.5), score)
    assert score.rms_deg[0] < 1.2 * score.limit_deg
    assert 0.7 < score.rms_deg[0] / score.stated_deg < 1.3


def test_lus_ship_beats_his_table():
    score = score_voyage(replace(CASES["lu"].scenario, rate_hz=1.0))
    assert (60 * score.rms_deg < (0.85, 0.57, 2.65)).all()


def test_sampling_a_millisecond_apart_costs_no_accuracy():
    quiet = replace(CASES["fast"].scenario, duration_s=30.0, noise_m=1e-4, multipath_m=0.0)
    apart, together = (score_voyage(replace(quiet, clocks=clocks)) for clocks in ("mixed", "steered"))
    assert apart.share == 1
    assert apart.rms_deg[0] < together.rms_deg[0] + 0.005


@pytest.mark.parametrize("satellites", [None, 7])
@pytest.mark.parametrize("true_m", [0.7, 1.3])
def test_a_wrong_length_never_fixes(satellites, true_m):
    wrong = replace(BASE, duration_s=60.0, rate_hz=2.0, true_positions_m=[(0, 0, 0), (true_m, 0, 0)])
    score = score_voyage(replace(wrong, signals=("G1",) if satellites else wrong.signals, satellites=satellites))
    assert score.right == score.wrong == 0


@pytest.mark.parametrize("seed", [5, 12, 22])
def test_glonass_beside_few_gps_satellites_helps_without_a_bias_and_does_no_harm_with_one(seed):
    poor = replace(CASES["glonass"].scenario, seed=seed, satellites=11, duration_s=120.0, rate_hz=1.0)
    alone = score_voyage(poor, settings=SolverSettings(signals=("G1",)))
    biased, alike = score_voyage(poor), score_voyage(replace(poor, glonass_bias_m=0.0))
    assert biased.wrong == alike.wrong == 0
    assert biased.right >= alone.right - 5
    assert alike.right > alone.right


def test_eight_antennas():
    score = score_voyage(replace(BASE, positions_m=ARRAYS["eight"], duration_s=30.0, unflagged_slips_per_min=0.5))
    assert (score.share, score.wrong) == (1, 0)


@pytest.mark.parametrize("satellites", [5, 8])
def test_best_candidate_of_single_epochs(satellites):
    assert best_candidate_rate(satellites, PAIR, 20, 10, upright=True) > PUBLISHED[satellites] - 0.02


def test_best_candidate_of_three_antennas_on_five_satellites():
    assert best_candidate_rate(5, TRIANGLE, 10, 10, upright=True) > 0.95
