"""Frames, rotations and least squares, against answers known by hand or by plainer means."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from attitude_daemon.core.fit.adjustment import ADJUSTMENT, BAD_LENGTH, BAD_RESIDUALS, PASSED, UPSIDE_DOWN, adjust
from attitude_daemon.core.fit.differences import fit_positions, normals_for
from attitude_daemon.core.maths.frames import ecef_from_geodetic, euler_angles, geodetic_from_ecef, ned_from_body
from attitude_daemon.core.measure.cells import CELL, SIGNAL
from attitude_daemon.core.search.sphere import search_sphere
from attitude_daemon.model.solution import Solution
from attitude_daemon.solver.fields import put_angles

WAVELENGTH_M, SD_M = 0.19, 0.002
TRIANGLE_M = np.array([[0.0, 0.0, 0.0], [2.0, 0.0, -0.3], [0.8, 1.1, 0.0]])
LEVEL = np.array([[0.0, 0.0, 0.0], [0.0, 0.1, 0.2]])
seeds = st.integers(0, 10**6)
attitudes = st.tuples(st.floats(0, 6.28), st.floats(-0.7, 0.7), st.floats(-0.7, 0.7))


def sky(rng, count, groups=1):
    signals = np.zeros(count, SIGNAL)
    azimuth, height = 2.4 * np.arange(count) + rng.uniform(0, 6), rng.permutation(np.linspace(0.2, 0.95, count))
    across = np.sqrt(1 - height**2)
    signals["design"] = np.column_stack([-across * np.cos(azimuth), -across * np.sin(azimuth), height])
    signals["key"], signals["wavelength_m"] = 10 * np.arange(1, count + 1) + 1, WAVELENGTH_M
    signals["group"] = 1 + np.arange(count) * groups // count
    return signals


def observe(rng, signals, positions_ned_m, noise_m=0.0):
    """Cells with unknown common terms and biases, and their integers."""
    shape = len(signals), len(positions_ned_m)
    cells, integers = np.zeros(shape, CELL), rng.integers(-99, 99, shape).astype(float)
    biases_m = rng.normal(size=(9, shape[1]))[signals["group"]] + rng.normal(size=(shape[0], 1))
    cells["phase_m"] = signals["design"] @ positions_ned_m.T + WAVELENGTH_M * integers + biases_m
    cells["phase_m"] += rng.normal(size=shape) * noise_m
    cells["variance_m2"], cells["weight"] = SD_M**2, SD_M**-2
    return cells, integers


def adjusted(signals, cells, integers, body_m=TRIANGLE_M):
    results = np.zeros(1, ADJUSTMENT)
    adjust(signals, cells, integers, body_m, np.full(len(body_m), 1e-6), body_m, 1e-4, LEVEL, results)
    return results[0]


def test_signs_of_the_angles():
    bow, starboard = np.eye(3)[:2]
    assert ned_from_body(math.pi / 2, 0.0, 0.0) @ bow == pytest.approx([0, 1, 0])
    assert ned_from_body(0.0, math.pi / 6, 0.0) @ bow == pytest.approx([math.sqrt(0.75), 0, -0.5])
    assert ned_from_body(0.0, 0.0, math.pi / 6) @ starboard == pytest.approx([0, math.sqrt(0.75), 0.5])


@given(attitudes)
def test_angles_survive_a_rotation_matrix(angles):
    rotation = ned_from_body(*angles)
    assert ned_from_body(*euler_angles(rotation)) == pytest.approx(rotation, abs=1e-12)


@given(st.floats(-1.57, 1.57), st.floats(-3.14, 3.14), st.floats(-400, 9000))
def test_places_survive_earth_fixed_coordinates(latitude, longitude, height_m):
    back = geodetic_from_ecef(np.array(ecef_from_geodetic(latitude, longitude, height_m)))
    assert back[:2] == pytest.approx((latitude, longitude), abs=1e-10)
    assert back[2] == pytest.approx(height_m, abs=1e-3)


def test_a_heading_just_short_of_north_is_never_360():
    solution = Solution()
    put_angles(solution, [math.radians(359.99999), math.nan, math.nan], [0.001] * 3, None)
    assert (solution.heading_deg, solution.pitch_deg, solution.pitch_sd_deg) == (0.0, None, None)


@given(seeds)
def test_positions_are_those_of_plain_least_squares_with_every_unknown(seed):
    rng = np.random.default_rng(seed)
    signals = sky(rng, 14, groups=2)
    cells, integers = observe(rng, signals, TRIANGLE_M, noise_m=0.01)
    weights = rng.uniform(1e4, 1e6, cells.shape)
    weights[rng.permutation(14)[:3], range(3)] = 0.0
    design = [
        [
            *np.outer(np.eye(3)[antenna, 1:], signal["design"]).ravel(),
            *np.eye(14)[row],
            *np.eye(9)[3 * signal["group"] + antenna],
        ]
        for (row, signal), antenna in itertools.product(enumerate(signals), range(3))
    ]
    roots, values_m = np.sqrt(weights).ravel(), (cells["phase_m"] - WAVELENGTH_M * integers).ravel()
    expected_m = np.linalg.lstsq(design * roots[:, None], values_m * roots, rcond=None)[0][:6]
    positions_m = fit_positions(signals, cells, integers, normals_for(signals, weights), np.zeros(cells.shape))
    assert positions_m[1:].ravel() == pytest.approx(expected_m, abs=1e-6)


@given(seeds, attitudes)
def test_the_adjustment_finds_the_attitude(seed, angles):
    rng = np.random.default_rng(seed)
    signals = sky(rng, 9)
    result = adjusted(signals, *observe(rng, signals, TRIANGLE_M @ ned_from_body(*angles).T))
    assert result["verdict"] == PASSED
    assert ned_from_body(*result["angles"]) == pytest.approx(ned_from_body(*angles), abs=1e-6)


def test_the_stated_deviations_are_those_of_the_errors():
    rng, angles = np.random.default_rng(0), np.array([1.0, 0.3, -0.4])
    signals, positions_m = sky(rng, 10), TRIANGLE_M @ ned_from_body(*angles).T
    results = np.array([adjusted(signals, *observe(rng, signals, positions_m, SD_M)) for _ in range(600)])
    assert (results["angles"] - angles).std(axis=0) == pytest.approx(results["sds"].mean(axis=0), rel=0.12)


def test_each_check_can_fail():
    rng = np.random.default_rng(0)
    signals = sky(rng, 12)
    assert adjusted(signals, *observe(rng, signals, TRIANGLE_M * 1.1))["verdict"] == BAD_LENGTH
    assert adjusted(signals, *observe(rng, signals, TRIANGLE_M, 5 * SD_M))["verdict"] == BAD_RESIDUALS
    assert adjusted(signals, *observe(rng, signals, TRIANGLE_M * [1, -1, -1]))["verdict"] == UPSIDE_DOWN
    cells, integers = observe(rng, signals, TRIANGLE_M)
    integers[3, 1] += 1
    result = adjusted(signals, cells, integers)
    assert (result["verdict"], result["outliers"]) == (PASSED, 1)
    assert result["largest_outlier_cycles"] == pytest.approx(1.0)


@given(seeds)
def test_the_search_misses_no_candidate_that_brute_force_finds(seed):
    rng, length_m = np.random.default_rng(seed), 0.5
    signals, direction = sky(rng, 5), rng.normal(size=3)
    phase_m = signals["design"] @ direction * length_m / np.linalg.norm(direction) + rng.normal(0, SD_M, 5)
    arguments = (np.full(5, SD_M**2), np.zeros(3), np.eye(3), length_m, 1e-4, 20.0, np.zeros(5, bool), 10**6)
    found = search_sphere(signals, phase_m, *arguments)
    listed = {tuple(integers - integers[0]) for integers in found.integers}
    trials = np.array([(0, *rest) for rest in itertools.product(range(-6, 7), repeat=4)], float)
    design = np.column_stack([signals["design"], np.ones(5)])
    values_m = phase_m - WAVELENGTH_M * trials
    fits_m = values_m @ np.linalg.pinv(design).T
    fitting = np.linalg.norm(values_m - fits_m @ design.T, axis=1) < 4.5 * SD_M
    fitting &= abs(np.linalg.norm(fits_m[:, :3], axis=1) - length_m) < 0.025
    assert fitting.any()
    assert set(map(tuple, trials[fitting])) <= listed
