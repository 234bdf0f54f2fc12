"""`attitude check` on recordings, on geometry alone, and without a config."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from attitude_daemon.check import starter
from attitude_daemon.check.geometry import angle_sds_deg, judge_geometry
from attitude_daemon.cli.check import command
from attitude_daemon.config import load_config
from attitude_daemon.simulate import ARRAYS, Scenario, Voyage
from attitude_daemon.solver import Solver
from tests.check.report import antenna, check
from tests.support import shared


def config_of(folder, sources=("/dev/a", "/dev/b"), positions=ARRAYS["pair"], more=""):
    tables = (antenna(name, *rest) for name, *rest in zip(("aft", "fore"), sources, positions, strict=True))
    (folder / "vessel.toml").write_text("".join(tables) + more)
    return folder / "vessel.toml"


def geometry(folder, position, more=""):
    config = load_config(config_of(folder, positions=((0, 0, 0), position), more=more))
    return "\n".join(" ".join(finding) for finding in judge_geometry(config))


@pytest.mark.parametrize("name", ["novatel-1m7", "wettzell-1m6"])
def test_a_real_recording_is_ready(name):
    report = check(shared(f"recordings/{name}/vessel.toml"))
    assert report.code == 0 and report.text.endswith("Ready: 0 problems, 0 warnings.\n")


def test_logs_of_other_days_and_ephemerides_of_a_third(tmp_path):
    logs = shared("recordings/wettzell-1m6/WTZR.rnx.gz"), shared("captures/rinex/07590920.05o")
    report = check(config_of(tmp_path, logs, more=f"[ephemeris]\nfiles = ['{shared('captures/rinex/07590920.05n')}']"))
    assert "problem fore has no epoch in common" in report.sections["All"]
    assert "have an ephemeris: list a navigation file for 2020-" in report.sections["All"]


def test_signals_that_the_receivers_lack(tmp_path):
    logs = [shared(f"recordings/novatel-1m7/rcvr{number}.dat") for number in (1, 2)]
    report = check(config_of(tmp_path, logs, more="[solver]\nsignals = ['R1']"))
    assert "problem aft shares the phase of 0 satellites with another antenna on R1" in report.sections["All"]


def test_a_model_without_raw_data_and_a_missing_second_input(tmp_path):
    (tmp_path / "junk").write_bytes(bytes(range(256)))
    report = check(config_of(tmp_path, (shared("captures/oncore/oncore-m12.log"), "junk")))
    assert "problem no raw measurements: the log must hold @@Eg" in report.sections["aft"]
    assert report.sections["fore"] == "problem 256 bytes, but in no known protocol"
    report = check(config_of(tmp_path, [shared("captures/novatel-oem4/oemv_200911218.gps")] * 2))
    assert "problem fore: no measurements from input 1" in report.sections["aft"]


def test_two_antennas_measure_heading_and_one_tilt(tmp_path):
    along, across = geometry(tmp_path, (2, 0, 0)), geometry(tmp_path, (0, 2, 0))
    # 1.7 mm at each end of 2 m.
    assert "heading 0.069 deg, pitch" in along and "roll is not measured" in along and "warning" not in along
    assert "heading 0.069 deg, roll" in across and "pitch is not measured" in across
    assert "pitch is not measured" in geometry(tmp_path, (2, 0, 0), "[mounting]\nheading_deg = 90")


def test_poor_geometry_is_a_warning(tmp_path):
    # 15 degrees of roll move an antenna that is 0.4 m higher 0.105 m aside, which is 3 degrees on 2 m.
    assert "heading 3.00 deg" in geometry(tmp_path, (2, 0, -0.4))
    assert "warning antennas at unequal heights" in geometry(tmp_path, (2, 0, -0.4))
    assert "warning the heading will be coarse" in geometry(tmp_path, (0.1, 0, 0))


def test_the_accuracy_to_expect_is_what_the_solver_reaches():
    errors_deg = []
    for seed in range(8):
        voyage = Voyage(Scenario(seed=seed, duration_s=200, rate_hz=0.2, positions_m=ARRAYS["triangle"]))
        solver = Solver(voyage.names, ARRAYS["triangle"])
        for ephemeris in voyage.ephemerides:
            solver.add_ephemeris(ephemeris)
        for truth, epochs in voyage.epochs():
            if (solution := solver.step(epochs)).status == "fixed":
                names = ("roll_deg", "pitch_deg", "heading_deg")
                errors_deg.append(
                    [(getattr(solution, name) - getattr(truth, name) + 180) % 360 - 180 for name in names]
                )
    reached_deg = np.sqrt(np.mean(np.square(errors_deg), axis=0))
    assert reached_deg == pytest.approx(list(angle_sds_deg(np.array(ARRAYS["triangle"])).values()), rel=0.25)


def test_without_a_config_the_ports_are_listed_in_one_that_loads(tmp_path, monkeypatch, capsys):
    def port(device, serial_number, description, vid=0x1546):
        (tmp_path / device).touch()
        known = {"vid": vid, "pid": 1, "serial_number": serial_number, "interface": None, "description": description}
        return SimpleNamespace(device=str(tmp_path / device), **known)

    ports = [port("ttyS0", None, "n/a", None), port("ttyACM0", "1", 'GNSS "\nx = 1'), port("ttyACM1", "2", "GNSS")]
    monkeypatch.setattr(starter, "comports", lambda: ports)
    monkeypatch.setattr(starter, "_LINKS", tmp_path)
    (tmp_path / "by-id").mkdir()
    (tmp_path / "by-id/first").symlink_to(tmp_path / "ttyACM0")
    command()
    (tmp_path / "vessel.toml").write_text(printed := capsys.readouterr().out)
    assert f"{tmp_path}/ttyS0  (built in)" in printed
    assert list(load_config(tmp_path / "vessel.toml").sources) == [f"{tmp_path}/by-id/first", f"{tmp_path}/ttyACM1"]


def test_a_bad_config_exits_2_with_one_line(tmp_path):
    arguments = [sys.executable, "-m", "attitude_daemon", "check", "--config", config_of(tmp_path, more="bawd = 1")]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "bawd" in done.stderr
