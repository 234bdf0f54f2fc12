"""The simulator judged by RTKLIB, which shares no code with it."""

import subprocess

import numpy as np
import pytest

from attitude_daemon.core.maths.frames import ecef_from_geodetic, ned_from_body
from attitude_daemon.simulate import Scenario, Voyage
from attitude_daemon.simulate.logs import write_logs
from drivers.gpstime import WEEK_S
from tests.support import program

BASELINE_M = (1.7, 0.4, -0.3)
SCENARIO = Scenario(
    seed=1, duration_s=60, rate_hz=1, positions_m=((0, 0, 0), BASELINE_M), signals=["G1", "R1", "E1", "C2", "J1"]
)
SYSTEM_BITS = {"G": 1, "R": 4, "E": 8, "J": 16, "C": 32}
MOVING_BASE, SINGLE = "4", "0"


@pytest.fixture(scope="module")
def converted(tmp_path_factory):
    folder = write_logs(Voyage(SCENARIO), tmp_path_factory.mktemp("ubx")).parent
    for name in ("antenna1", "antenna2"):
        command = [program("convbin"), "-r", "ubx", "-v", "3.04", "-od", "-os", f"{name}.ubx"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder


def rnx2rtkp(folder, systems, *arguments):
    """Rows of week, second, three coordinates, quality and satellites."""
    mask = sum(bit for letter, bit in SYSTEM_BITS.items() if letter in systems)
    (folder / "systems.conf").write_text(f"pos1-navsys={mask}\nout-timeform=tow\n")
    command = [program("rnx2rtkp"), "-k", "systems.conf", "-f", "1", "-m", "10", *arguments]
    lines = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout.splitlines()
    return np.array([line.split()[:7] for line in lines if not line.startswith("%")], float)


def baseline_errors_m(folder, systems, navigation="antenna1.nav"):
    """North, east and down, in the epochs that RTKLIB fixed."""
    rows = rnx2rtkp(folder, systems, "-p", MOVING_BASE, "-a", "antenna2.obs", "antenna1.obs", navigation)
    voyage = Voyage(SCENARIO)
    return np.array(
        [
            (north, east, -up) - ned_from_body(*np.radians(voyage.attitude_deg(week * WEEK_S + tow_s))) @ BASELINE_M
            for week, tow_s, east, north, up, *_ in rows[rows[:, 5] == 1]
        ]
    )


def assert_recovered(errors_m, least):
    print(f"{len(errors_m)} of 60 epochs fixed, RMS error {1e3 * np.sqrt(np.mean(errors_m**2, axis=0)).round(4)} mm")
    assert len(errors_m) >= least
    assert np.linalg.norm(errors_m, axis=1).max() < 0.04
    assert np.sqrt(np.mean(errors_m**2)) < 0.01


@pytest.mark.parametrize(("systems", "least"), [("G,R,E,C,J", 57), ("G,E", 50), ("C", 50)])
def test_rtklib_recovers_the_moving_baseline_from_ubx(converted, systems, least):
    assert_recovered(baseline_errors_m(converted, systems), least)


def test_rtklib_recovers_it_from_rinex(tmp_path):
    write_logs(Voyage(SCENARIO), tmp_path, "rinex")
    assert_recovered(baseline_errors_m(tmp_path, "G,R,E,C,J", "vessel.nav"), 57)


@pytest.mark.parametrize("systems", ["G", "R", "E", "C", "G,J"])
def test_each_systems_navigation_bits_give_the_true_position(converted, systems):
    rows = rnx2rtkp(converted, systems, "-p", SINGLE, "-e", "antenna1.obs", "antenna1.nav")
    truth, (epoch, _) = list(Voyage(SCENARIO).epochs())[-1]
    true_m = ecef_from_geodetic(*np.radians([truth.latitude_deg, truth.longitude_deg]), truth.height_m)
    assert len(rows) == 60
    assert np.linalg.norm(rows[-1, 2:5] - true_m) < 25  # with no model of the atmosphere
    assert rows[-1, 6] == sum("GRECJ"[number // 64] in systems for number in epoch.observations["satellite"])
