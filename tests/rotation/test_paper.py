"""Peng's examples and the trends of his simulations."""

import numpy as np
import pytest

from attitude_daemon.rotation import peng
from tests.rotation.paper import example, scatter_deg


@pytest.mark.parametrize(
    ("number", "errors_deg", "vector", "angles_deg"),
    [
        (1, (1, 1), (0.0062, -0.0062, 0), (-0.5, 0)),
        (1, (1, -1), (-0.0107, -0.0107, 0), (0, 0)),
        (2, (1, 1), (0.0044, -0.0044, 0), (-0.5, -0.0022)),
        (2, (1, -1), (-0.0076, -0.0076, 0.0105), (0, 0.8596)),
    ],
)
def test_the_examples_of_section_vi(number, errors_deg, vector, angles_deg):
    own_vector, own_angles_deg = example(number, errors_deg)
    assert own_vector == pytest.approx(vector, abs=6e-5)
    assert own_angles_deg == pytest.approx(angles_deg, abs=6e-5)


def test_errors_fall_with_the_length():
    scatters = [scatter_deg(length_m=length_m) * length_m for length_m in (0.5, 2.0)]
    assert scatters[0] == pytest.approx(scatters[1], rel=0.02)


def test_azimuth_is_best_with_turns_near_90_degrees_and_elevation_with_the_largest():
    azimuths, elevations = np.transpose([scatter_deg(turn_deg=turn_deg) for turn_deg in (30, 60, 90, 130, 165)])
    assert azimuths.argmin() == 2
    assert (np.diff(elevations) < 0).all()


def test_the_starting_azimuth_does_not_matter_and_a_high_elevation_does():
    assert scatter_deg(azimuth_deg=5) == pytest.approx(scatter_deg(azimuth_deg=130), rel=0.2)
    assert (np.diff([scatter_deg(elevation_deg=elevation) for elevation in (30, 55, 75)], axis=0) > 0).all()


@pytest.mark.parametrize("angles_deg", [(60, -60), (-60, 60), (40, 100), (100, 40), (170, -30, 95)])
@pytest.mark.parametrize("algorithm", [1, 2, 3])
def test_exact_displacements_give_the_baseline_and_the_axes_in_any_order_of_turns(algorithm, angles_deg):
    first = peng.unit(np.array([0.2, -0.1, 1.0]))
    baseline_m = np.cross(first, [0.3, 1.2, 0]) if algorithm == 3 else np.array([0.5, -0.9, 0.6])
    second = peng.unit(np.cross(first, baseline_m) + (algorithm == 1) * np.array([0.1, 0.4, 0.3]))
    axes = dict(enumerate([first] if algorithm == 3 else [first, second]))
    turns = {
        name: [
            peng.Turn(angle, peng.rotation(axis, angle) @ baseline_m - baseline_m) for angle in np.radians(angles_deg)
        ]
        for name, axis in axes.items()
    }
    estimate = peng.estimate(algorithm, np.linalg.norm(baseline_m), turns)
    assert estimate.baseline_m == pytest.approx(baseline_m)
    for name, axis in axes.items():
        assert estimate.axes[name] == pytest.approx(axis)
