"""Sensors beside the receivers, through the real solver."""

import numpy as np
import pytest

from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.simulate import Dead, Motion
from tests.solver.aided import frozen_from, gyro, jumping, looped, motion_sensor, sail

HEELED = {"positions_m": [(0, 0, 0), (1.0, 0, -0.5)], "duration_s": 15, "rate_hz": 5}
POOR_SKY = {"signals": ("G1",), "satellites": 8, "outage_period_s": 20, "outage_s": 4, "duration_s": 44, "rate_hz": 5}


def test_a_drifting_gyro_carries_the_heading_through_a_minute():
    passage = sail(gyro(offset_deg=3, drift_deg_min=0.5), duration_s=102, outage_period_s=100, outage_s=60)
    coasted = [ours for _, ours in passage.having("coasting") if ours.reason]
    errors_deg, sds_deg = passage.errors_deg("coasting"), np.array([ours.heading_sd_deg for ours in coasted])
    assert all(ours.status == "coasting" for truth, ours in passage.rows if not truth.lit)
    assert abs(errors_deg).max() < 1 and (abs(errors_deg) < 3 * sds_deg).all()
    assert sds_deg[0] < sds_deg[300] < sds_deg[599]
    assert passage.rows[-1][1].status == "fixed" and "heading proven (offset +3." in passage.solver.health().aid


def test_coasting_covers_silent_receivers_and_ends_at_the_limit():
    dead = [Dead(0, 20), Dead(1, 20)]
    passage = sail(gyro(), SolverSettings(coast_limit_s=5), duration_s=30, dead=dead)
    times_s = [truth.elapsed_s for truth, _ in passage.having("coasting")]
    assert (times_s[0], times_s[-1]) == pytest.approx((20, 25), abs=0.2)
    assert (passage.rows[-1][1].status, passage.rows[-1][1].heading_deg) == ("none", None)


def test_a_gyro_that_no_fix_has_checked_is_never_published():
    passage = sail(gyro(), duration_s=15, dead=[Dead(1)])
    assert {ours.heading_deg for _, ours in passage.rows} == {None}


def test_a_gyro_narrows_the_search():
    sky = POOR_SKY | {"satellites": 6}
    alone, aided = ([sail(make(), seed=seed, **sky) for seed in range(2)] for make in (lambda: None, gyro))
    assert sum(len(p.having("fixed")) for p in aided) > 1.3 * sum(len(p.having("fixed")) for p in alone) > 0
    assert not any(passage.wrong_fixes() for passage in aided)


@pytest.mark.parametrize("roll_deg", [0, 8])
def test_a_motion_sensor_supplies_the_roll_that_two_antennas_cannot_see(roll_deg):
    passage = sail(motion_sensor(), motion=Motion(heel_deg=20, roll_deg=roll_deg), **HEELED)
    assert len(passage.having("fixed", 5)) == 50
    assert abs(passage.errors_deg("fixed", "roll_deg", 5)).max() < 0.1
    assert abs(passage.errors_deg("fixed", start_s=5)).max() < 0.7


def test_without_a_sensor_the_deviation_covers_what_the_heel_does():
    passage = sail(motion=Motion(heel_deg=20, roll_deg=0), **HEELED)
    ours, error_deg = passage.rows[-1][1], abs(passage.errors_deg("fixed")[-1])
    assert ours.roll_deg is None and 5 < error_deg < 2 * ours.heading_sd_deg


def test_a_roll_of_the_wrong_sign_is_dropped_once_the_sensors_own_heading_shows_it():
    def sensor(truth, ours):
        return gyro()(truth, ours) | motion_sensor(roll_sign=-1)(truth, ours)

    passage = sail(sensor, **HEELED | {"duration_s": 30})
    fixes = passage.having("fixed", 10)
    assert "aid_rejected" in passage.events and len(fixes) == 100
    assert all(ours.roll_deg is None for _, ours in fixes)


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: gyro(lie=lambda _, heading_deg: -heading_deg), id="turns the wrong way"),
        pytest.param(lambda: frozen_from(0), id="frozen"),
        pytest.param(lambda: frozen_from(37), id="freezes in an outage"),
        pytest.param(lambda: jumping(25, 12), id="jumps"),
        pytest.param(lambda: jumping(37, 12), id="jumps in an outage"),
        pytest.param(lambda: looped(holds=False), id="our own output"),
        pytest.param(lambda: looped(holds=True), id="our own output, held"),
    ],
)
def test_a_false_sensor_is_detected_and_causes_no_wrong_fix(make):
    passage = sail(make(), seed=1, **POOR_SKY)
    assert passage.events & {"aid_rejected", "aid_looped"}
    assert len(passage.having("fixed")) > 50 and passage.wrong_fixes() == 0
    assert passage.having("coasting", 40) == []
