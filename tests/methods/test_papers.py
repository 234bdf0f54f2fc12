"""What each method must show of its own paper."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from attitude_daemon.methods.papers import analytic, cholesky, fasf
from attitude_daemon.methods.papers.afm import Afm
from attitude_daemon.methods.papers.choice import TOO_MANY
from attitude_daemon.methods.papers.hopfield import mean_heading
from attitude_daemon.methods.papers.region import anchor_of
from tests.methods.juang import chosen_from_table_one
from tests.methods.rig import (
    CHOOSERS,
    JIN,
    LU_COUNTS,
    SKY,
    baseline,
    false_peaks,
    pair_for,
    search_time_s,
    six_gps_and,
    sphere_counts,
)
from tests.solver.scoring import Score


def nearest_m(points_m, point_m):
    return np.linalg.norm(points_m - point_m, axis=1).min()


@pytest.mark.parametrize("name", CHOOSERS)
def test_each_method_finds_a_level_baseline_at_any_heading(name):
    rng = np.random.default_rng(1)
    for heading_deg in range(0, 360, 7):
        true_m = baseline(1.3, heading_deg)
        choice = CHOOSERS[name]().choose(pair_for(true_m, errors_m=rng.normal(0, 0.002, len(SKY))))
        assert choice.reason is None
        assert math.dist(choice.candidates.baselines_m[0], true_m) < 0.02


@pytest.mark.parametrize("name", CHOOSERS)
def test_a_search_that_nothing_narrows_gives_up(name):
    assert CHOOSERS[name]().choose(pair_for(baseline(50.0, 10), SKY[:5])) is TOO_MANY


def test_cholesky_counts_grow_like_table_4_1():
    counts = sphere_counts()
    for length_m, count in counts.items():
        assert count / counts[1.0] == pytest.approx(LU_COUNTS[length_m] / LU_COUNTS[1.0], rel=0.4)
        assert 0.5 < count / LU_COUNTS[length_m] < 2.5
    # Lu's count for the whole ball of 4.5 m.
    assert counts[4.5] < 39_200 / 10


def test_cholesky_in_a_cube_tries_only_its_part_of_the_sphere():
    true_m = baseline(10.0, 40, 2)
    in_cube = cholesky.potential_solutions(pair_for(true_m, guess=(true_m + 0.5, 0.5**2 * np.eye(3))))
    assert nearest_m(in_cube, true_m) < 0.005
    assert len(in_cube) < sphere_counts()[1.0] * 10**2 / 20


def test_cholesky_puts_the_second_baseline_on_a_circle():
    first_m, second_m = baseline(2.0, 40), baseline(3.0, 100)
    alone = pair_for(second_m)
    anchor = anchor_of(first_m[None], baseline(2.0, 0), baseline(3.0, 60), 0.005**2)
    on_circle = cholesky.potential_solutions(alone._replace(anchor=anchor))
    assert on_circle @ first_m == pytest.approx(np.full(len(on_circle), first_m @ second_m))
    assert nearest_m(on_circle, second_m) < 0.005
    assert len(on_circle) < len(cholesky.potential_solutions(alone)) / 10


def test_cholesky_drops_false_sets_as_the_platform_turns():
    method, rng = cholesky.Cholesky(), np.random.default_rng(2)
    pairs = [
        pair_for(baseline(2.0, 3 * second), SKY[:5], gps_s=float(second), errors_m=rng.normal(0, 0.004, 5))
        for second in range(30)
    ]
    choices = [method.choose(pair) for pair in pairs]
    assert len(choices[0].candidates.integers) > 10 and len(choices[-1].candidates.integers) == 1
    assert choices[-1].reason is None
    assert math.dist(choices[-1].candidates.baselines_m[0], baseline(2.0, 87)) < 0.04


@pytest.mark.parametrize("seed", range(12))
def test_fasf_gives_the_integers_of_brute_force(seed):
    rng, limit = np.random.default_rng(seed), 25.0
    size = 3 + seed % 3
    design, floats = rng.normal(0, 0.45, (size, 2)), rng.uniform(-50, 50, size)
    covariance = design @ design.T + 0.15**2 * (np.eye(size) + 1)
    reaches = np.sqrt(limit * covariance.diagonal())
    sides = [
        range(math.floor(low), math.ceil(high) + 1)
        for low, high in zip(floats - reaches, floats + reaches, strict=True)
    ]
    every = np.array(list(itertools.product(*sides)))
    forms = np.einsum("ki,ij,kj->k", every - floats, np.linalg.inv(covariance), every - floats)
    sets, effort = fasf.search(floats, covariance, math.sqrt(limit), limit)
    assert effort < 1 and len(sets) > 1
    assert sorted(sets.tolist()) == sorted(every[forms < limit].tolist())


def test_afm_consistency_term_removes_false_peaks():
    with_term, without = false_peaks(100)
    assert len(without - with_term) >= 4
    assert len(with_term - without) <= 1


def test_afm_knows_when_the_platform_is_not_still():
    for turn_deg, still in ((0, True), (10, False)):
        method = Afm()
        method.choose(pair_for(baseline(1.0, 0)))
        choice = method.choose(pair_for(baseline(1.0, turn_deg), gps_s=1.0))
        assert (choice.assumption is None) == still
        assert math.dist(choice.candidates.baselines_m[0], baseline(1.0, turn_deg)) < 0.005


def test_afm_finds_the_pitch():
    true_m = baseline(1.0, 200, -25)
    assert math.dist(Afm().choose(pair_for(true_m)).candidates.baselines_m[0], true_m) < 0.005


def test_hopfield_chooses_table_two_from_table_one():
    chosen = chosen_from_table_one()
    assert np.degrees(chosen) == pytest.approx([-155.0228, -152.1153, -153.6044, -153.8515, -155.2074, -154.0007])
    assert math.degrees(mean_heading(chosen)) == pytest.approx(-153.967, abs=5e-4)


def test_hopfield_takes_its_mean_across_north():
    assert math.degrees(mean_heading(np.radians([359.0, 3.0]))) % 360 == pytest.approx(1.0)


def test_analytic_crossings_by_hand():
    foot_m, rise_m = analytic.crossings(np.array([2.0, 0, 0]), 6.0, np.array([1.0, 1, 0]), 7.0, 13.0)
    assert (foot_m, rise_m) == (pytest.approx((3, 4, 0)), pytest.approx((0, 0, 12)))
    assert np.isnan(analytic.crossings(np.array([2.0, 0, 0]), 6.0, np.array([1.0, 1, 0]), 7.0, 4.0)[1]).all()


def test_analytic_is_several_times_faster_than_the_grid():
    """The least processor time of several runs, which other load hardly changes. The benchmark has the figure."""
    pairs = [pair_for(baseline(1.7, 60 * turn, 3)) for turn in range(6)]
    assert search_time_s("afm", pairs) > 2.5 * search_time_s("analytic", pairs)


def test_analytic_gains_from_two_glonass_satellites_and_from_single_differences():
    def share(glonass, common_clock):
        score = Score()
        for seed in range(2):
            six_gps_and(glonass, replace(JIN, seed=seed, duration_s=50), score, common_clock=common_clock)
        assert score.wrong == 0
        return score.share

    both = share(2, True)
    assert both > share(0, True) + 0.25
    assert both > share(2, False) + 0.1
