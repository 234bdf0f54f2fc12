"""The settings of Lu 1995, tables 4.3 and 4.4, as simulated voyages. Every epoch stands alone."""

from dataclasses import replace

import numpy as np

from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.model.solution import AidReading
from attitude_daemon.simulate import STILL, Motion, Scenario, Voyage
from tests.solver.scoring import Score, angles_of, solver_for

_LU = Scenario(rate_hz=1.0, signals=("G1",), elevation_mask_deg=5.0, noise_m=0.001, multipath_m=0.0015, code_factor=300)
#: His lengths of 14.9, 5.3 and 4.8 m, laid out to give the search cubes of table 4.3.
SHIP = replace(
    _LU,
    positions_m=((0, 0, 0), (14.9, 0, 0), (2.63, 4.6, 0), (1.37, -4.6, 0)),
    motion=Motion(roll_deg=2.0, pitch_deg=0.25, turn_rate_deg_s=1.0),
)
ROOF = replace(_LU, satellites=8, motion=STILL)


def on_a_bar(*places_m):
    return replace(ROOF, positions_m=[(place_m, 0, 0) for place_m in places_m])


def single_epochs(scenario, score=None, method="rigid", sensor_sds_deg=None, sensor_offset_deg=0.0):
    """A fix counts only if it places every antenna. The sensor gives heading, pitch and roll with white noise."""
    voyage, score, rng = Voyage(scenario), score or Score(), np.random.default_rng(scenario.seed)
    solver = solver_for(voyage, SolverSettings(method=method, elevation_mask_deg=5.0), instant=True)
    for truth, epochs in voyage.epochs():
        for ephemeris in truth.ephemerides:
            solver.add_ephemeris(ephemeris)
        if sensor_sds_deg:
            heading, pitch, roll = rng.normal(angles_of(truth), sensor_sds_deg).tolist()
            heading = (heading + sensor_offset_deg) % 360
            solver.aid(
                AidReading(sensor="gyro", gps_s=truth.gps_s, heading_deg=heading, pitch_deg=pitch, roll_deg=roll)
            )
        solution = solver.step(epochs)
        score.epochs += 1
        if solution.status == "fixed":
            right = score.add_fix(scenario.positions_m, angles_of(solution), angles_of(truth))
            score.right -= right and solution.antennas < len(epochs)
    return score
