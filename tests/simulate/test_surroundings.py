"""Each effect of the surroundings against its formula, on receivers without noise."""

import math
from dataclasses import replace

import numpy as np
import pytest

from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.simulate import (
    STILL,
    Bridge,
    Knock,
    Mast,
    Motion,
    Quirk,
    Reflector,
    Repeater,
    Scenario,
    Surroundings,
    Voyage,
    Wall,
)
from attitude_daemon.simulate.presets import MOTIONS
from attitude_daemon.simulate.rays import Rays
from drivers.errors import InputError
from drivers.records import HALF_CYCLE_DOUBT, SLIP
from tests.support import shared

WAVELENGTH_M = 0.190293673
NORTH = replace(STILL, heading_deg=0.0)
PAIR_M = np.array([(0.0, 0.0, 0.0), (1.0, 0.0, 0.0)])
QUIET = Scenario(
    duration_s=60, signals=["G1"], noise_m=0, multipath_m=0, doppler_noise_m_s=0, clocks="steered", motion=NORTH
)


def sight(azimuth_deg, elevation_deg):
    return ned_from_body(math.radians(azimuth_deg), math.radians(elevation_deg), 0.0)[:, 0]


def bent(sights, motion=NORTH, times_s=(0.0,), **surroundings):
    count, rng = len(sights), np.random.default_rng(0)
    rays = Rays(Surroundings(**surroundings), motion, PAIR_M, np.full(count, WAVELENGTH_M), rng)
    return rays.bend(np.array(times_s), np.tile(sights, (len(times_s), 1, 1)), np.arange(count))


def loss_db(result):
    return -20 * np.log10(result.shade)


def table(scenario, field):
    """(epochs, antennas, signals), NaN where a signal is lost."""
    passage = list(Voyage(scenario).epochs())
    values = np.full((len(passage), 2, len(passage[0][0].phase_sd_m)), np.nan)
    for row, (truth, epochs) in zip(values, passage, strict=True):
        for antenna, epoch in enumerate(epochs):
            row[antenna, slice(None) if truth.held is None else truth.held[antenna]] = epoch.observations[field]
    return values


def test_a_reflector_adds_its_phasor_on_the_side_that_it_faces():
    result = bent([sight(170, 20), sight(10, 20)], reflectors=[Reflector(bearing_deg=0, distance_m=3)])
    for antenna, distance_m in enumerate((3, 2)):
        total = 1 + 0.3 * np.exp(2j * math.pi * 2 * distance_m * -sight(170, 20)[0] / WAVELENGTH_M)
        assert result.phase_m[0, antenna] == pytest.approx([np.angle(total) * WAVELENGTH_M / math.tau, 0], abs=1e-6)
        assert result.shade[0, antenna] == pytest.approx([abs(total), 1], abs=1e-5)
    assert np.abs(result.code_m[0, :, 0]).max() > 0.1


@pytest.mark.parametrize(("fixed_to", "reflected"), [("ship", False), ("shore", True)])
def test_only_a_reflector_on_the_ship_turns_with_it(fixed_to, reflected):
    turning, plane = replace(NORTH, steady_turn_deg_s=1.0), Reflector(bearing_deg=0, fixed_to=fixed_to)
    result = bent([sight(180, 20)], turning, (0.0, 180.0), reflectors=[plane])
    assert (np.abs(result.shade[:, 0, 0] - 1) > 1e-3).tolist() == [True, reflected]


def test_a_ray_inside_an_edge_is_late_and_weak_as_the_knife_edge_has_it():
    distance_m = math.hypot(10, 10)
    inside_m = math.sqrt(WAVELENGTH_M * distance_m / 2)  # where the Fresnel parameter is 1
    elevations_deg = (60, 45, 45 - math.degrees(inside_m / distance_m))
    result = bent([sight(90, one) for one in elevations_deg], walls=[Wall(distance_m=10, height_m=10, amplitude=0)])
    assert loss_db(result)[0, 0] == pytest.approx([0, 6.0, 13.9], abs=0.1)
    assert result.phase_m[0, 0] == pytest.approx([0, 0, inside_m**2 / (2 * distance_m)], abs=1e-4)
    assert result.code_m[0, 0] == pytest.approx(result.phase_m[0, 0], abs=1e-4)


def test_a_funnel_hides_what_is_behind_it_and_not_above():
    funnel = Mast(forward_m=0, starboard_m=4, radius_m=1.5, height_m=3)
    result = bent([sight(90, 15), sight(90, 75), sight(270, 15), sight(20, 15)], masts=[funnel])
    assert (loss_db(result)[0, 0] > 14).tolist() == [True, False, False, False]
    assert loss_db(result)[0, 0, 1:] == pytest.approx(0, abs=0.01)


def test_a_curved_wall_hides_its_whole_side_and_a_wall_reflects_below_its_top():
    sights = [sight(25, 40), sight(270, 30), sight(270, 80)]
    straight, curved = (bent(sights, walls=[Wall(height_m=14.3, curved=one)]) for one in (False, True))
    assert loss_db(straight)[0, 0, 0] < 1 < 14 < loss_db(curved)[0, 0, 0]
    total = 1 + 0.3 * np.exp(2j * math.pi * 2 * 10 * math.cos(math.radians(30)) / WAVELENGTH_M)
    assert curved.shade[0, 0, 1:] == pytest.approx([abs(total), 1], abs=0.03)


def test_in_a_lock_a_signal_may_come_by_its_reflection_alone():
    walls = [Wall(bearing_deg=side, distance_m=6, height_m=12, amplitude=0.5) for side in (-90, 90)]
    result = bent([sight(90, 45)], walls=walls)
    assert loss_db(result)[0, 0, 0] == pytest.approx(6, abs=1)
    assert result.code_m[0, 0, 0] == pytest.approx(2 * 6 * math.cos(math.radians(45)), abs=0.7)


def test_each_bridge_shades_the_forward_antenna_first():
    times_s = np.arange(0, 120, 1 / 30)
    result = bent([sight(0, 90)], replace(NORTH, speed_m_s=3.0), times_s, bridges=[Bridge()])
    for antenna, ahead_m in enumerate((0, 1)):
        edges_s = times_s[np.flatnonzero(np.diff(loss_db(result)[:, antenna, 0] > 6))]
        expected_s = [middle_s + (side_m - ahead_m) / 3 for middle_s in (30, 90) for side_m in (-12.5, 12.5)]
        assert edges_s == pytest.approx(expected_s, abs=0.05)


def test_a_lost_signal_returns_late_with_a_flag_a_doubt_and_a_new_ambiguity():
    around = Surroundings(bridges=[Bridge()], reacquisition_s=2.0, half_cycle_s=3.0)
    scenario = replace(QUIET, motion=replace(NORTH, speed_m_s=3.0), surroundings=around)
    cn0, flags, phases = (table(scenario, field)[:, 0] for field in ("cn0_dbhz", "flags", "phase_cycles"))
    prompt = table(replace(scenario, surroundings=Surroundings(bridges=[Bridge()])), "flags")[:, 0]
    signal = cn0[0].argmax()
    first, *_, last = np.flatnonzero(np.isnan(cn0[:, signal]))
    assert last - np.flatnonzero(np.isnan(prompt[:, signal]))[-1] == 20
    assert 8 < cn0[0, signal] - cn0[first - 1, signal] < 16
    assert flags[last + 1 : last + 33, signal].tolist() == [SLIP | HALF_CYCLE_DOUBT, *[HALF_CYCLE_DOUBT] * 29, SLIP, 0]
    change = (phases - table(replace(scenario, surroundings=None), "phase_cycles")[:, 0])[-1, signal]
    assert abs(change) > 0.9 and change == pytest.approx(round(change), abs=1e-4)


def test_doppler_is_the_rate_of_the_bent_phase():
    around = Surroundings(reflectors=[Reflector(fixed_to="shore")], flex_m=0.02, unlike_antennas_m=0.008)
    motion = Motion(irregular=True, heave_m=0.5, sway_m=0.2, roll_deg=3.0, turn_rate_deg_s=0.0)
    scenario = replace(QUIET, duration_s=3, rate_hz=100, motion=motion, surroundings=around)
    plain = replace(scenario, surroundings=None)
    phases, dopplers = (table(scenario, key) - table(plain, key) for key in ("phase_cycles", "doppler_hz"))
    assert np.abs(dopplers).max() > 0.3
    assert np.abs(np.diff(phases, axis=0) * 100 + dopplers[:-1]).max() < 0.01
    misfit = np.diff(table(plain, "phase_cycles"), axis=0) * 100 + table(plain, "doppler_hz")[1:]
    assert np.abs(misfit).max() < 0.2


def test_the_gain_tilts_with_the_vessel():
    level, heeled = (
        replace(QUIET, duration_s=10, motion=replace(NORTH, heel_deg=heel_deg), surroundings=Surroundings())
        for heel_deg in (0.0, 28.0)
    )
    directions = next(Voyage(level).epochs())[0].directions_ned
    change_db = np.nan_to_num(table(heeled, "cn0_dbhz") - table(level, "cn0_dbhz"), nan=-20).mean(axis=(0, 1))
    assert change_db[directions[:, 1].argmin()] < -4 and change_db[directions[:, 1].argmax()] > 2


def test_unlike_antennas_and_a_knock_change_the_range_by_direction():
    sights = np.array([sight(azimuth, elevation) for azimuth in range(0, 360, 10) for elevation in range(0, 90, 5)])
    phase_m = bent(sights, unlike_antennas_m=0.008).phase_m[0]
    assert np.abs(phase_m[1] - phase_m[0]).max() == pytest.approx(0.008, rel=0.15)
    phase_m = bent(sights, times_s=(29.0, 31.0), knocks=[Knock()]).phase_m
    assert not phase_m[0].any() and not phase_m[:, 0].any()
    assert phase_m[1, 1] == pytest.approx(-0.12 * sights[:, 1])


def test_under_a_repeater_all_phases_between_the_antennas_agree():
    scenario = replace(
        QUIET, motion=MOTIONS["river"], surroundings=Surroundings(repeater=Repeater(start_s=20, end_s=40))
    )
    between = np.diff(table(scenario, "phase_cycles"), axis=1)[:, 0]
    agreement = np.abs(np.exp(2j * math.pi * between).mean(axis=1))
    assert agreement[201:400].min() > 0.999 > 0.8 > max(agreement[:200].max(), agreement[401:].max())
    assert (table(scenario, "flags")[[201, 401]] == SLIP).all()


def test_quirks():
    scenario = replace(QUIET, duration_s=1)
    odd = replace(scenario, quirks=[Quirk(antenna=1, opposite_phase=True, no_cn0=True, opposite_doppler=True)])
    for field in ("phase_cycles", "doppler_hz"):
        assert (table(odd, field) == table(scenario, field) * [[1], [-1]]).all()
    assert np.isnan(table(odd, "cn0_dbhz")).all(axis=(0, 2)).tolist() == [False, True]
    assert not np.diff(table(replace(scenario, quirks=[Quirk(copy_of=0)]), "code_m"), axis=1).any()


def test_irregular_waves_have_the_rms_of_their_sine_and_the_truth_heaves_with_the_antennas():
    motion = Motion(irregular=True, heave_m=1.0, heel_deg=20.0)
    times_s = np.arange(0, 3600, 0.25)
    assert motion.angles_deg(times_s)[:, 2].std() == pytest.approx(12 / math.sqrt(2), rel=0.05)
    assert motion.heave_at_m(times_s).mean() == pytest.approx(0, abs=0.01)
    assert motion.heave_at_m(times_s).max() > 1.6
    truths = [truth for truth, _ in Voyage(replace(QUIET, duration_s=20, motion=motion)).epochs()]
    assert np.ptp([truth.height_m - truth.heave_m for truth in truths]) < 1e-4 < np.ptp([t.heave_m for t in truths])


def test_a_real_ships_motion_is_followed_and_repeats_without_a_jolt():
    path = shared("captures/motion/ex1604_100hz.csv")
    rows, motion = np.loadtxt(path, delimiter=",", skiprows=1)[100:-100], Motion(file=str(path), mast_m=0.0)
    assert np.abs((motion.angles_deg(rows[:, 0]) - rows[:, 1:4] + 180) % 360 - 180).max() < 0.05
    assert np.ptp(motion.heave_at_m(rows[:, 0]) + rows[:, 4]) < 0.04
    times_s = np.arange(-5, 330, 0.01)
    assert np.abs(np.diff(motion.angles_deg(times_s), 2, axis=0)).max() / 0.01**2 < 4
    assert np.abs(np.diff(motion.heave_at_m(times_s), 2)).max() / 0.01**2 < 1


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("t_s,heading_deg\n0,1", "expected a header"),
        ("0,1,2,3\n1,1,2,3", "less than 2 s"),
        ("0,1,2,3\n1,north,2,3", "line 3: heading_deg: cannot read 'north'"),
        ("0,1,2,3\n1,1,99,3", "line 3: pitch_deg: 99 is out of range"),
        ("1,1,2,3\n0,1,2,3", "line 3: t_s: must rise"),
        ("0,1,2,3\n1,1,5,2,3", "line 3: 5 cells"),
    ],
)
def test_a_bad_motion_file_is_refused_with_its_cause(tmp_path, rows, words):
    (path := tmp_path / "ship.csv").write_text("t_s,heading_deg,pitch_deg,roll_deg\n" * rows[0].isdigit() + rows)
    with pytest.raises(InputError, match=words):
        Motion(file=str(path))
