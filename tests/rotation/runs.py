"""Simulated turntable runs, straight from memory."""

import tempfile
from pathlib import Path

import numpy as np

from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.rotation import peng
from attitude_daemon.rotation.finding import find
from attitude_daemon.rotation.plan import load_plan
from attitude_daemon.simulate import Scenario, Voyage
from attitude_daemon.simulate.turntable import TURNS_DEG, Turntable
from drivers.signals import satellite_name

BAR = ((0.0, 0.0, 0.0), (1.35, 0.0, 0.0))
#: For each algorithm, a pedestal with no more right angles than it needs.
PEDESTALS = {
    1: Turntable(turns_deg=TURNS_DEG[1], pitch_deg=20, azimuth_axis=(0.1, -0.2, 1), elevation_axis=(-0.4, 0.9, 0.2)),
    2: Turntable(turns_deg=TURNS_DEG[2], pitch_deg=45),
    3: Turntable(turns_deg=TURNS_DEG[3]),
}


def voyage_on(table, **settings):
    defaults = {"positions_m": BAR, "rate_hz": 1.0, "duration_s": table.duration_s + 1, "motion": table.motion}
    return Voyage(Scenario(**defaults | settings))


def run(voyage, plan_text):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "plan.toml")).write_text(plan_text)
        plan = load_plan(path, voyage.names)
    items = [*voyage.ephemerides, *(epochs for _, epochs in voyage.epochs() if any(epochs))]
    return find(items, voyage.names, voyage.positions_m, plan, SolverSettings())


def errors_deg(voyage, direction):
    """Of azimuth and elevation, for the first baseline."""
    start = ned_from_body(*np.radians(voyage.attitude_deg(voyage.start_gps_s)))
    true_deg = np.degrees(peng.direction(start @ (voyage.true_positions_m[1] - voyage.true_positions_m[0])))
    return (np.array([direction.azimuth_deg, direction.elevation_deg]) - true_deg + 180) % 360 - 180


def integers_are_right(voyage, finding):
    truth, (epoch, *_) = next(voyage.epochs())
    names = [f"{satellite_name(row['satellite'])} L{row['band']}" for row in epoch.observations]
    single = dict(zip(names, truth.ambiguities[1] - truth.ambiguities[0], strict=True))
    return all(one.cycles == single[one.signal] - single[one.reference] for one in finding.integers)
