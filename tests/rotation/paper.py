"""Peng's examples (section VI) and simulations (section V), in his axes: east, north, up."""

import numpy as np

from attitude_daemon.rotation import peng

#: Swaps his axes and ours, either way. It is a rotation, so turns keep their sense.
SWAP = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
UP = np.array([0.0, 0, 1])
NOISE_M = 0.01 * 0.1903
#: One satellite at the zenith, and three on the horizon.
SKY = np.array([UP, *([np.cos(angle), np.sin(angle), 0] for angle in np.radians([0, 120, 240]))])


def pointing(azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    return np.array([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])


def example(number, errors_deg):
    """The error vector, and those of azimuth (anticlockwise, as he counts it) and elevation in degrees."""
    baseline, axis = SWAP @ pointing(45, 0 if number == 1 else 45), SWAP @ UP
    change = peng.turn_error_m(baseline, axis, np.radians([60, -60]), np.radians(errors_deg))
    if number == 2:
        change = peng.with_length_kept(baseline, axis, change)
    return SWAP @ change, np.degrees(peng.direction_change(baseline, change)) * [-1, 1]


def scatter_deg(length_m=1.2, turn_deg=60, azimuth_deg=45, elevation_deg=45, trials=150):
    """The standard deviations of azimuth and elevation from algorithm 2, with one epoch in each position."""
    baseline_m, rng = SWAP @ pointing(azimuth_deg, elevation_deg) * length_m, np.random.default_rng(1)
    axes = {peng.AZIMUTH: SWAP @ UP, peng.ELEVATION: SWAP @ pointing(azimuth_deg - 90, 0)}
    stops = [(peng.AZIMUTH, np.radians(turn_deg)), (peng.AZIMUTH, -np.radians(turn_deg)), (peng.ELEVATION, np.pi / 6)]
    moves_m = [peng.rotation(axes[name], angle) @ baseline_m - baseline_m for name, angle in stops]
    from_singles = np.linalg.inv(np.column_stack([SKY @ SWAP, np.ones(4)]))[:3]
    errors = []
    for _ in range(trials):
        first_m, *noises_m = rng.normal(0, 2**0.5 * NOISE_M, (4, 4)) @ from_singles.T
        turns = {peng.AZIMUTH: [], peng.ELEVATION: []}
        for (name, angle), move_m, noise_m in zip(stops, moves_m, noises_m, strict=True):
            turns[name].append(peng.Turn(angle, move_m + noise_m - first_m))
        errors.append(peng.direction_change(baseline_m, peng.estimate(2, length_m, turns).baseline_m - baseline_m))
    return np.degrees(np.std(errors, axis=0))
