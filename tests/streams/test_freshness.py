"""The verdict on age, from time tags and arrival times alone."""

import random

import pytest

from attitude_daemon.model.solution import Solution
from attitude_daemon.streams.freshness import Freshness, GpsClock, is_stale

START_GPS_S = 1.4e9
COASTING = Solution(status="coasting", reason="no_data: none", heading_deg=10.0)


def is_fresh(freshness, tag_s, now_s, located=True):
    place = {"latitude_deg": 50.0, "heave_m": 0.2} if located else {}
    solution = Solution(status="fixed", heading_deg=10.0, **place)
    judged = freshness.judge(solution, START_GPS_S + tag_s, now_s, now_s)
    assert judged is solution or (is_stale(judged) and judged == Solution(reason=judged.reason))
    return judged.valid


def settled(interval_s=0.1, **more):
    """After ten seconds of prompt data."""
    freshness = Freshness(interval_s, **more)
    assert all(is_fresh(freshness, tick / 10, tick / 10) for tick in range(101))
    return freshness


def test_the_clock_ignores_jitter_and_knows_a_burst_of_old_epochs():
    clock = GpsClock()
    assert clock.gps_s(0.0) is None
    assert all(clock.hear(START_GPS_S + count / 10, count / 10 + 0.03 * (count % 3)) for count in range(50))
    assert clock.gps_s(7.0) == pytest.approx(START_GPS_S + 7, abs=1e-5)
    burst = [clock.hear(START_GPS_S + count / 10, 9.05) for count in range(50, 91)]
    assert burst == [False] * 26 + [True] * 15


@pytest.mark.parametrize("delay_s", [2, 40, 4000])
def test_a_lasting_delay_stays_stale_and_does_not_move_the_stamps(delay_s):
    freshness = settled()
    assert not any(is_fresh(freshness, tag_s, tag_s + delay_s) for tag_s in range(11, 1800))
    assert freshness.backlog_s == pytest.approx(delay_s, abs=0.4, rel=0.001)
    assert freshness.stamp(1800 + delay_s) - START_GPS_S == pytest.approx(1800 + delay_s, abs=0.4, rel=0.001)
    assert is_fresh(freshness, 1800 + delay_s, 1800 + delay_s)


@pytest.mark.parametrize("drift", [-1.5e-4, 1.5e-4])
def test_a_drifting_crystal_is_no_lag_even_across_a_day_of_silence(drift):
    freshness, jitter = Freshness(0.1), random.Random(0)
    tags_s = [*range(20_000), *range(106_400, 106_500)]
    assert all(is_fresh(freshness, tag_s, tag_s * (1 + drift) + jitter.uniform(0, 0.3)) for tag_s in tags_s)


@pytest.mark.parametrize(("interval_s", "limit_s"), [(0.05, 0.5), (1.0, 1.0), (10.0, 1.0)])
def test_the_limit_is_one_interval_within_bounds(interval_s, limit_s):
    freshness = settled(interval_s)
    assert is_fresh(freshness, 11, 11 + limit_s - 0.01) and not is_fresh(freshness, 12, 12 + limit_s + 0.01)


@pytest.mark.parametrize("wrong_s", [-604_800, -5, 5, 604_800])
def test_wrong_tags_without_a_position_leave_no_trace(wrong_s):
    at_start, later = Freshness(0.1), settled()
    for freshness in (at_start, later):
        for tag_s in range(11, 100):
            is_fresh(freshness, tag_s + wrong_s, tag_s, located=False)
        assert is_fresh(freshness, 100, 100) and not is_fresh(freshness, 101, 102)


def test_replayed_data_is_stale_and_named():
    freshness = settled()
    assert not any(is_fresh(freshness, now_s - 8, now_s) for now_s in range(11, 300))
    assert freshness.latest(300).reason == "stale: the data is 7.9 s old: the time tags have gone back"


def test_a_false_date_is_no_dead_end():
    freshness = settled()
    fresh = [is_fresh(freshness, now_s - 86_400, now_s) for now_s in range(11, 100)]
    assert fresh == [False] * 61 + [True] * 28


def test_no_sensor_carries_the_heading_through_the_gaps_of_a_lag_but_one_does_through_an_outage():
    freshness = settled()
    assert freshness.judge_idle(COASTING, 12).valid
    assert not is_fresh(freshness, 10.1, 13)
    assert is_stale(freshness.judge_idle(COASTING, 14)) and freshness.judge_idle(COASTING, 16).valid


@pytest.mark.parametrize("clock_error_s", [-0.9, 0.9])
def test_a_suspend_ages_everything_though_the_callers_clock_stood_still(clock_error_s):
    suspended_s = 0.0
    freshness = settled(skew_s=lambda: suspended_s)
    assert freshness.latest(10.01).valid
    suspended_s = 3600 + clock_error_s
    assert freshness.overdue(10.02) and is_stale(freshness.latest(10.02))
    assert not is_fresh(freshness, 10.1, 10.1)
    assert is_fresh(freshness, 3610.2, 10.2)


def test_readings_that_waited_out_a_stall_get_no_stamp():
    freshness = settled()
    freshness.awake(10.0)
    assert freshness.stamp(10.2) == pytest.approx(START_GPS_S + 10.2)
    assert freshness.stamp(45.0) is None
    for now_s in (45.0, 45.2, 45.4):
        freshness.awake(now_s)
        assert freshness.stamp(now_s) is None
    assert freshness.stamp(45.6) == pytest.approx(START_GPS_S + 45.6)
