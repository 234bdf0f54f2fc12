"""Whole runs on a simulated pedestal, good and spoilt."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from attitude_daemon import pipeline
from attitude_daemon.cli import main
from attitude_daemon.config import load_config
from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.rotation.phases import Spoilt
from attitude_daemon.rotation.plan import load_plan
from attitude_daemon.simulate import ARRAYS, Dead, Distortion
from attitude_daemon.simulate.recorded import MovedRecording, rest_of
from attitude_daemon.simulate.turntable import TURNS_DEG, Turntable
from drivers.errors import InputError
from drivers.gpstime import calendar
from tests.rotation.runs import BAR, PEDESTALS, errors_deg, integers_are_right, run, voyage_on
from tests.support import shared

LEVEL = PEDESTALS[3]
SLIP = Distortion(phase_cycles=1, start_s=25)


def found(table, plan=None, **settings):
    voyage = voyage_on(table, **settings)
    (finding,) = run(voyage, (plan or table).plan_text()).baselines
    assert finding.integers
    assert integers_are_right(voyage, finding)
    assert (np.abs(errors_deg(voyage, finding.direction)) < (0.4, 0.7)).all()
    return voyage, finding


@pytest.mark.parametrize("algorithm", [1, 2, 3])
def test_each_algorithm_gives_direction_axes_and_integers(algorithm):
    table = PEDESTALS[algorithm]
    voyage, finding = found(table, signals=["G1", "G2", "E1", "R1"], seed=algorithm)
    assert np.abs(errors_deg(voyage, finding.by_turns_alone)).max() < 1.5
    starboard = ned_from_body(*np.radians([45, 0, 0]))[:, 1]
    true_axes = {"azimuth": table.azimuth_axis, "elevation": table.elevation_axis or starboard}
    assert len(finding.axes_ned) == (1 if algorithm == 3 else 2)
    for name, axis in finding.axes_ned.items():
        assert axis == pytest.approx(true_axes[name] / np.linalg.norm(true_axes[name]), abs=0.03)


def test_inexact_turns_cause_the_stated_error_which_the_integers_remove():
    quiet = {"noise_m": 1e-5, "multipath_m": 0}
    voyage, finding = found(replace(PEDESTALS[2], errors_deg=(1, -1)), **quiet)
    assert abs(errors_deg(voyage, finding.by_turns_alone)[1]) == pytest.approx(
        finding.turn_error.elevation_deg, abs=0.04
    )
    assert (finding.turn_error.azimuth_deg, finding.turn_error.elevation_deg) == pytest.approx((0.5, 0.87), abs=0.02)
    assert np.abs(errors_deg(voyage, finding.direction)).max() < 0.1
    assert [turn["azimuth"] for turn in finding.measured_turns_deg[:3]] == pytest.approx([0, 61, -61], abs=0.25)


def test_the_sky_may_move_for_half_an_hour():
    voyage, finding = found(replace(LEVEL, dwell_s=60, slew_s=800), rate_hz=0.1, noise_m=1e-5, multipath_m=0)
    assert np.abs(errors_deg(voyage, finding.by_turns_alone)).max() < 0.02


def test_a_level_bar_and_a_taped_length_do_not_upset_algorithm_2():
    found(replace(PEDESTALS[2], pitch_deg=0), true_positions_m=((0, 0, 0), (1.33, 0, 0)))


def test_turns_added_to_real_receivers_noise():
    config = load_config(shared("recordings/mosaic-1m/vessel.toml"))
    rest = rest_of(itertools.islice(pipeline.solve(config), 100))
    table = replace(PEDESTALS[2], pitch_deg=30)
    moved = MovedRecording(lambda: pipeline.replay(config), config.names, config.positions_m, rest, table.motion)
    played = list(itertools.islice(moved.epochs(), 115))
    moved.ephemerides = [ephemeris for pose, _ in played for ephemeris in pose.ephemerides]
    moved.epochs = lambda: played
    (finding,) = run(moved, table.plan_text()).baselines
    assert len(finding.integers) > 20
    assert (finding.direction.azimuth_deg, finding.direction.elevation_deg) == pytest.approx((45, 30), abs=0.3)


def test_three_antennas_give_the_attitude():
    table = Turntable(turns_deg=TURNS_DEG[1], heading_deg=250, pitch_deg=15, roll_deg=-8)
    result = run(voyage_on(table, positions_m=ARRAYS["triangle"]), table.plan_text())
    assert (result.heading_deg, result.pitch_deg, result.roll_deg) == pytest.approx((250, 15, -8), abs=0.6)


@pytest.mark.parametrize(("array", "order"), [("triangle", [0, 2, 1]), ("square", [0, 2, 1, 3])])
def test_swapped_cables_give_no_attitude(array, order):
    table, positions_m = Turntable(turns_deg=TURNS_DEG[1]), ARRAYS[array]
    voyage = voyage_on(table, positions_m=positions_m, true_positions_m=[positions_m[index] for index in order])
    with pytest.raises(Spoilt, match="cables"):
        run(voyage, table.plan_text())


@pytest.mark.parametrize("algorithm", PEDESTALS)
def test_positions_in_feet_give_no_direction(algorithm):
    voyage = voyage_on(PEDESTALS[algorithm], positions_m=((0, 0, 0), (4.43, 0, 0)), true_positions_m=BAR)
    with pytest.raises(Spoilt, match="in metres"):
        run(voyage, PEDESTALS[algorithm].plan_text())


@pytest.mark.parametrize(("fault", "why"), [(SLIP, "slipped"), (Distortion(), "fits no integer")])
def test_one_bad_signal_among_many_is_left_out(fault, why):
    assert list(found(LEVEL, distortions=[fault])[1].left_out.values()) == [why]


@pytest.mark.parametrize("satellites", [5, 6])
@pytest.mark.parametrize("start_s", [25, 45, 55])
def test_a_slip_among_few_satellites_is_refused(satellites, start_s):
    with pytest.raises(Spoilt, match="slip"):
        found(LEVEL, signals=["G1"], satellites=satellites, distortions=[replace(SLIP, start_s=start_s)])


def test_a_slip_that_looks_like_a_tilted_axis_is_refused():
    table = replace(LEVEL, errors_deg=np.random.default_rng(179).uniform(-1, 1, 2).tolist())
    slip = Distortion(satellite=4, phase_cycles=-1, start_s=55)
    with pytest.raises(Spoilt, match="a cycle slip during a turn"):
        found(table, seed=179, signals=["G1"], satellites=5, distortions=[slip])


@pytest.mark.parametrize(
    ("table", "plan", "settings", "words"),
    [
        (LEVEL, None, {"dead": [Dead(0, 24, 26)]}, "slips or losses of lock"),
        (LEVEL, None, {"dead": [Dead(1, 58)]}, "window 3 holds no epoch"),
        (LEVEL, None, {"signals": ["G1"], "satellites": 3}, "window 1 holds no epoch"),
        (LEVEL, None, {"signals": ["G1", "G2"], "satellites": 4}, "too few satellites"),
        (LEVEL, None, {"signals": ["R1"]}, "too few satellites"),
        (replace(LEVEL, turns_deg=((5, 0), (-5, 0))), None, {}, "make larger turns"),
        (replace(PEDESTALS[2], pitch_deg=88), None, {}, "further from the axis"),
        (replace(PEDESTALS[1], elevation_axis=(0.1, -0.1, 1)), None, {}, "nearly parallel"),
        (replace(LEVEL, errors_deg=(8, 8)), None, {}, "did not move as planned"),
        (replace(LEVEL, pitch_deg=30), None, {}, "square to the axis"),
        (replace(LEVEL, dwell_s=17, slew_s=13), LEVEL, {}, "window 1 shows 1. cm of movement"),
    ],
)
def test_a_spoilt_run_is_refused_with_its_reason(table, plan, settings, words):
    with pytest.raises(Spoilt, match=words):
        found(table, plan, **settings)


def test_windows_may_be_given_in_utc_or_a_zone():
    voyage, text = voyage_on(LEVEL), ""
    for start_s, turn_deg in ((0, 0), (30, 60), (60, -60)):
        start, end = (calendar(voyage.start_gps_s - 18 + 7200 + start_s + after_s) for after_s in (0, 20))
        text += f"[[window]]\nstart = {start:%FT%T}+02:00\nend = '{end:%FT%T}+02:00'\nazimuth_deg = {turn_deg}\n"
    assert run(voyage, text) == run(voyage, LEVEL.plan_text())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("azimuth_deg = -60", "azimuth_deg = 60", "window: these turns cannot give an axis"),
        ("azimuth_deg = -60", "azimuth_deg = 360", "window: these turns cannot give an axis"),
        ("azimuth_deg = -60", "azimuth_deg = 0.5", "window 3: azimuth_deg: a turn under 1 degree"),
        ("azimuth_deg = -60", "azimuth_deg = nan", "window 3: azimuth_deg: expected a number"),
        ("azimuth_deg = -60", "azimuth = -60", "window 3: azimuth: unknown key; did you mean azimuth_deg"),
        ("azimuth_deg = -60", "azimuth_deg = 9\nelevation_deg = 9", "window 3: elevation_deg: turn about one axis"),
        ("end = 20", "end = 20\nazimuth_deg = 5", "window 1: the first window is the starting position"),
        ("end = 20", "end = 35", "window 2: start: must come after"),
        ("end = 20", "end = 12:00:20", "window 1: end: expected seconds from the first epoch, or a date"),
        ("end = 20", "end = '20 s'", "window 1: end: expected seconds from the first epoch, or a date"),
        ("end = 80", "end = 8000", "window 3: end: a run may last 3600 s"),
        ("end = 80", "end = 2024-01-01T00:00:00Z", "window 3: start: give all times in seconds"),
        ("\n", "algorithm = 1\n", "algorithm: 1 needs two different turns about each axis"),
        ("\n", "algorithm = 4\n", "algorithm: expected 1, 2 or 3"),
        ("\n", "antennas = ['a', 'mast']\n", "antennas: expected two or more of a, b"),
    ],
)
def test_a_bad_plan_names_its_fault(tmp_path, old, new, words):
    (path := tmp_path / "plan.toml").write_text(LEVEL.plan_text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"plan.toml: {words}"):
        load_plan(path, ["a", "b"])


def test_the_commands_from_simulated_logs_to_a_direction(tmp_path, capsys):
    def attitude(*arguments):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        return ending.value.code, capsys.readouterr()

    plan = tmp_path / "plan.toml"
    rotate = "rotate", "--config", tmp_path / "vessel.toml", "--plan", plan
    assert attitude("simulate", "--output", tmp_path, "--turntable", 2, "--rate", 1)[0] == 0
    result = json.loads(attitude(*rotate, "--json")[1].out)
    assert result["algorithm"] == 2
    assert result["baselines"][0]["direction"] == pytest.approx({"azimuth_deg": 45, "elevation_deg": 30}, abs=0.5)
    code, printed = attitude(*rotate)
    assert (code, printed.err) == (0, "")
    assert all(words in printed.out for words in ("Direction", "Elevation axis", "Integers against G"))
    plan.write_text(plan.read_text().replace("= 60\n", "= 90\n", 1))
    code, printed = attitude(*rotate)
    assert (code, printed.out) == (1, "")
    assert printed.err.startswith("attitude: refused: antenna1 to antenna2: the antennas did not move as planned")
