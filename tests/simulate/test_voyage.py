"""The simulated measurements, against geometry and statistics worked out here."""

import math

import numpy as np
import pytest

from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.core.measure.orbits import orbit_row, position_and_clock
from attitude_daemon.simulate import ARRAYS, STILL, Dead, Distortion, Motion, Scenario, Voyage
from attitude_daemon.simulate.sky import Sky
from drivers.errors import InputError
from drivers.gpstime import WEEK_S
from drivers.records import HALF_CYCLE_DOUBT, SLIP
from drivers.signals import SPEED_OF_LIGHT_M_S, wavelength_m

QUIET = {"noise_m": 0, "multipath_m": 0, "doppler_noise_m_s": 0, "clocks": "steered", "duration_s": 30}


def played(**settings):
    return list(Voyage(Scenario(**settings)).epochs())


def wavelengths_m(epoch):
    return np.array([wavelength_m(row["satellite"], row["band"], row["channel"]) for row in epoch.observations])


def unexplained_m(truth, epochs, antenna=1, position_m=(1, 0, 0)):
    """The single differences less their integers and the true baseline."""
    cycles = epochs[antenna].observations["phase_cycles"] - epochs[0].observations["phase_cycles"]
    baseline_m = ned_from_body(*np.radians([truth.heading_deg, truth.pitch_deg, truth.roll_deg])) @ position_m
    integers = truth.ambiguities[antenna] - truth.ambiguities[0]
    return (cycles - integers) * wavelengths_m(epochs[0]) + truth.directions_ned @ baseline_m


def double_differences_m(**settings):
    singles_m = np.array([unexplained_m(*pair) for pair in played(signals=["G1"], satellites=6, **settings)])
    return singles_m[:, 1:] - singles_m[:, :1]


def test_double_differences_are_geometry_and_integers_through_slips_and_outages():
    faults = {"unflagged_slips_per_min": 5, "flagged_slips_per_min": 5, "outage_period_s": 10, "outage_s": 2}
    for truth, epochs in played(**QUIET, **faults, positions_m=ARRAYS["lu"], signals=["G1"]):
        for antenna in (1, 2, 3) if truth.lit else ():
            # The troposphere thins with height, by up to 2 cm on this ship.
            assert np.ptp(unexplained_m(truth, epochs, antenna, ARRAYS["lu"][antenna])) < 0.02
    assert np.abs(double_differences_m(**QUIET, **faults | {"outage_s": 0})).max() < 2e-4


def test_the_seed_decides_everything_and_a_longer_voyage_begins_alike():
    short, long, other = (played(seed=seed, duration_s=seconds) for seed, seconds in ((4, 25), (4, 50), (5, 25)))
    assert (len(short), len(long)) == (250, 500)
    phases = [run[249][1][1].observations["phase_cycles"].tolist() for run in (short, long, other)]
    assert phases[0] == phases[1] != phases[2]


def test_doppler_is_the_rate_of_the_phase():
    run = [epochs[1].observations for _, epochs in played(**QUIET, rate_hz=50, satellites=8)]
    phase, doppler = (np.array([row[field] for row in run]) for field in ("phase_cycles", "doppler_hz"))
    assert np.abs(np.diff(phase, axis=0) * 50 + (doppler[1:] + doppler[:-1]) / 2).max() < 0.05


def test_white_noise_and_multipath_have_their_size_and_memory():
    flat = {"clocks": "steered", "elevation_dependent": False, "motion": STILL}
    white = double_differences_m(**flat, noise_m=0.003, multipath_m=0, duration_s=100)
    assert white.std() == pytest.approx(2 * 0.003, rel=0.05)
    assert abs(np.mean(white[1:] * white[:-1]) / white.var()) < 0.07
    slow = double_differences_m(**flat, noise_m=0, multipath_m=0.002, multipath_time_s=1, duration_s=300)
    assert slow.std() == pytest.approx(2 * 0.002, rel=0.1)
    assert np.mean(slow[10:] * slow[:-10]) / slow.var() == pytest.approx(1 / math.e, abs=0.08)


def test_noise_grows_towards_the_horizon_and_code_is_200_times_worse():
    run = played(clocks="steered", multipath_m=0, duration_s=20, rate_hz=50, signals=["G1"], motion=STILL)
    expected_m = 0.0015 * (1 + 3 * np.exp(np.degrees(np.arcsin(run[0][0].directions_ned[:, 2])) / 15))
    assert run[0][0].phase_sd_m == pytest.approx(expected_m, rel=1e-3)
    assert np.std([unexplained_m(*pair) for pair in run], axis=0) == pytest.approx(2**0.5 * expected_m, rel=0.1)
    codes_m = [far.observations["code_m"] - near.observations["code_m"] for _, (near, far) in run]
    assert np.std(codes_m, axis=0) == pytest.approx(200 * 2**0.5 * expected_m, rel=0.1)


def test_slips_come_at_their_rates_and_only_flagged_ones_show():
    run = played(duration_s=300, satellites=8, unflagged_slips_per_min=2, flagged_slips_per_min=1)
    slips = [slip for truth, _ in run for slip in truth.slips]
    flagged = sum(slip.flagged for slip in slips)
    assert (flagged, len(slips) - flagged) == pytest.approx((80, 160), rel=0.25)
    flags = sum(np.count_nonzero(epoch.observations["flags"]) for _, epochs in run for epoch in epochs)
    assert flagged <= flags <= flagged + 4  # a satellite that rises is flagged too


def test_outages_dead_antennas_and_slower_receivers():
    faults = {"outage_period_s": 20, "outage_s": 4, "dead": [Dead(0, 5, 8)], "antenna_rates_hz": [10, 2]}
    run = [epochs for _, epochs in played(duration_s=21, **faults)]
    assert [index for index, epochs in enumerate(run) if epochs[0] is None] == list(range(50, 80))
    assert [index for index, epochs in enumerate(run) if epochs[1]] == list(range(0, 210, 5))
    dark = [index for index, (first, _) in enumerate(run) if first and not len(first.observations)]
    assert dark == list(range(160, 200))
    for index, antenna in ((80, 0), (200, 0), (200, 1)):
        assert (run[index][antenna].observations["flags"] == SLIP).all()


def test_a_half_cycle_is_on_one_signal_for_its_time():
    run = played(**QUIET, signals=["G1"], distortions=[Distortion(start_s=1, end_s=2, flagged=True)])
    steps = (unexplained_m(*run[10]) - unexplained_m(*run[9])) / wavelengths_m(run[0][1][0])
    assert sorted(steps.round(2))[-2:] == [0, 0.5]
    flags = [int(run[index][1][1].observations["flags"][steps.argmax()]) for index in (9, 10, 11, 20, 21)]
    assert flags == [0, SLIP | HALF_CYCLE_DOUBT, HALF_CYCLE_DOUBT, SLIP, 0]


def test_a_sky_without_satellites_gives_empty_epochs():
    ((_, epochs),) = played(duration_s=0.1, elevation_mask_deg=85, distortions=[Distortion()])
    assert [len(epoch.observations) for epoch in epochs] == [0, 0]


def test_the_glonass_bias_grows_with_the_channel():
    truth, epochs = played(**QUIET, signals=["R1"], glonass_bias_m=0.024)[0]
    slope_m, _ = np.polyfit(epochs[0].observations["channel"], unexplained_m(truth, epochs), 1)
    assert slope_m == pytest.approx(0.024, abs=2e-4)


def test_a_common_clock_leaves_only_the_line_bias():
    for truth, epochs in played(**QUIET | {"clocks": "common"}, signals=["G1", "R1"], line_biases_m=[0, 0.07])[::50]:
        assert unexplained_m(truth, epochs) == pytest.approx(0.07, abs=3e-4)


def test_free_clocks_tag_milliseconds_apart_and_sample_within_one():
    gaps_s = []
    for seed in range(12):
        truth, (near, far) = played(**QUIET | {"clocks": "free", "duration_s": 0.1}, seed=seed)[0]
        clock_s = np.median(far.observations["code_m"] - near.observations["code_m"]) / SPEED_OF_LIGHT_M_S
        gaps_s.append((far.tow_s - near.tow_s, far.tow_s - near.tow_s - clock_s))
        assert abs(near.gps_s - truth.gps_s) < 0.011
    tags_s, instants_s = np.abs(gaps_s).max(axis=0)
    assert tags_s > 0.005
    assert 0.0004 < instants_s <= 0.001


@pytest.mark.parametrize("count", [5, 8])
def test_the_number_of_satellites_can_be_fixed(count):
    for seed in range(5):
        run = played(seed=seed, signals=["G1"], satellites=count, rate_hz=0.1, duration_s=100)
        assert {len(epochs[0].observations) for _, epochs in run} == {count}


def test_the_vessel_goes_the_way_it_heads():
    motion = Motion(heading_deg=90, turn_rate_deg_s=0, roll_deg=0, pitch_deg=0)
    last, _ = played(motion=motion, latitude_deg=0, longitude_deg=179.999, height_m=0, duration_s=101, rate_hz=1)[-1]
    assert last.longitude_deg == pytest.approx(179.999 + math.degrees(600 / 6_378_137) - 360, abs=1e-7)
    assert (last.speed_m_s, last.course_deg) == pytest.approx((6, 90), abs=1e-3)


def test_broadcast_orbits_follow_the_true_ones_into_a_new_week():
    start_gps_s = 2301 * WEEK_S - 10_000.0
    sky, renewals = Sky(range(5), start_gps_s, 1), 0
    for gps_s in start_gps_s + np.arange(0, 20_000, 900):
        for ephemeris in sky.advance(gps_s):
            true = sky.orbits[sky.satellites.tolist().index(ephemeris.satellite)]
            told = position_and_clock(orbit_row(ephemeris), gps_s - ephemeris.toe_gps_s)
            error = np.subtract(told, position_and_clock(true, gps_s - true["toe_gps_s"]))
            assert np.linalg.norm(error * [1, 1, 1, SPEED_OF_LIGHT_M_S]) < 1.5
            renewals += 1
    assert renewals > 3 * len(sky.satellites)


@pytest.mark.parametrize(
    "wrong", [{"rate_hz": math.nan}, {"signals": ["G9"]}, {"antenna_rates_hz": [10, 3]}, {"dead": [Dead(2)]}]
)
def test_senseless_settings_are_refused_by_name(wrong):
    with pytest.raises(InputError, match=f"^{next(iter(wrong))}: "):
        Scenario(**wrong)
