"""Simulated recordings with a user's mistake in them."""

import dataclasses

import numpy as np

from attitude_daemon.simulate import Scenario, Voyage
from attitude_daemon.simulate.logs import antenna_tables
from attitude_daemon.simulate.ubx import UbxEncoder


def record(folder, scenario=None, alter=lambda antenna, epochs: epochs, ephemeris=lambda one: one):
    """A voyage as UBX files. `alter` may change an antenna's list of epochs, and `ephemeris` each ephemeris."""
    voyage = Voyage(scenario or Scenario(duration_s=10))
    rows = [epochs for _, epochs in voyage.epochs()]
    for antenna, name in enumerate(voyage.names):
        encoder = UbxEncoder()
        first, *rest = map(encoder.epoch, alter(antenna, [row[antenna] for row in rows if row[antenna]]))
        navigation = [encoder.ephemeris(ephemeris(one)) for one in voyage.ephemerides]
        (folder / f"{name}.ubx").write_bytes(b"".join([first, *navigation, *rest]))
    (folder / "vessel.toml").write_text(antenna_tables(voyage, [f"{name}.ubx" for name in voyage.names], ""))
    return voyage, folder / "vessel.toml"


def in_unit(scenario, unit_m):
    """The config gives the positions in this unit."""
    typed = (np.array(scenario.positions_m) / unit_m).round(3).tolist()
    return dataclasses.replace(scenario, positions_m=typed, true_positions_m=scenario.positions_m)


def swapped(scenario, first, second):
    """The cables of these two antennas are in each other's place."""
    true_m = list(scenario.positions_m)
    true_m[first], true_m[second] = true_m[second], true_m[first]
    return dataclasses.replace(scenario, true_positions_m=true_m)


def negating(column):
    """An `alter` for `record`."""

    def alter(antenna, epochs):
        for epoch in epochs:
            epoch.observations[column] *= -1
        return epochs

    return alter
