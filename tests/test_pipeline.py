"""Recorded inertial samples on their way through `solve`."""

import numpy as np
import pytest
from msgspec.structs import replace

from attitude_daemon.config import load_config
from attitude_daemon.config.motion import ImuSettings
from attitude_daemon.pipeline import solve
from attitude_daemon.simulate import Scenario, Voyage
from attitude_daemon.simulate.inertial import Inertial, inertial_samples
from attitude_daemon.simulate.logs import write_logs
from attitude_daemon.simulate.scenario import Dead
from drivers.errors import InputError
from drivers.inertial.table import HEADER, rows_of

SENSOR = Inertial()


@pytest.fixture(scope="module")
def voyage():
    """No receiver sends anything for 4 s."""
    dead = [Dead(antenna=antenna, start_s=60, end_s=64) for antenna in (0, 1)]
    return Voyage(Scenario(duration_s=70, rate_hz=5, dead=dead))


@pytest.fixture(scope="module")
def plain(voyage, tmp_path_factory):
    return load_config(write_logs(voyage, tmp_path_factory.mktemp("voyage")))


@pytest.fixture(scope="module")
def samples(voyage):
    return np.concatenate(list(inertial_samples(voyage, SENSOR)))


def with_sensor(config, source):
    return replace(config, imu=ImuSettings(source=str(source), position=SENSOR.position_m, axes=SENSOR.axes))


def test_the_gyro_carries_the_heading_through_a_gap_in_the_files(voyage, plain, samples, tmp_path):
    (tmp_path / "imu.csv").write_bytes(HEADER + rows_of(samples))
    solutions = list(solve(with_sensor(plain, tmp_path / "imu.csv")))
    times_s = np.array([one.gps_week * 604_800 + one.gps_tow_s for one in solutions])
    assert np.diff(times_s) == pytest.approx(0.2, abs=0.01)
    carried = [(gps_s, one) for gps_s, one in zip(times_s, solutions, strict=True) if "no_data" in (one.reason or "")]
    assert len(carried) == 20
    for gps_s, solution in carried:
        assert solution.status == "coasting"
        assert abs((solution.heading_deg - voyage.attitude_deg(gps_s)[0] + 180) % 360 - 180) < 0.5


@pytest.mark.parametrize(("shift_s", "warning"), [(-604_800, "before the first epoch"), (None, "holds no samples")])
def test_samples_that_serve_no_epoch_are_named_and_harm_nothing(plain, samples, tmp_path, caplog, shift_s, warning):
    shifted = samples[: 300 if shift_s else 0].copy()
    shifted["gps_s"] += shift_s or 0
    (tmp_path / "imu.csv").write_bytes(HEADER + rows_of(shifted))
    headings_deg = [one.heading_deg for one in solve(with_sensor(plain, tmp_path / "imu.csv"))]
    assert headings_deg == [one.heading_deg for one in solve(plain)] and warning in caplog.text


def test_a_live_sensor_is_passed_over(plain, caplog):
    assert next(solve(with_sensor(plain, "iio:device0"))) and "iio:device0 is no recorded file" in caplog.text


def test_a_file_that_goes_bad_further_on_is_an_error(plain, samples, tmp_path):
    (tmp_path / "imu.csv").write_bytes(HEADER + rows_of(samples[:3000]) + b"1,2,3\n" * 3000)
    with pytest.raises(InputError, match="line 3002: 3 cells"):
        list(solve(with_sensor(plain, tmp_path / "imu.csv")))
