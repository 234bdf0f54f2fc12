"""Simulated voyages through the real solver, with a sensor beside the receivers."""

from dataclasses import dataclass, field

import numpy as np

from attitude_daemon.core.maths.frames import signed_degrees
from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.model.solution import AidReading
from attitude_daemon.simulate import ARRAYS, Scenario, Voyage
from attitude_daemon.simulate.score import WRONG_M, misplacement_m
from attitude_daemon.solver import Solver
from tests.solver.scoring import angles_of


def gyro(offset_deg=3.0, drift_deg_min=0.5, lie=lambda elapsed_s, heading_deg: heading_deg):
    """Sensors are functions of the truth and of our last solution. This one gives tenths of a degree, as most do."""

    def read(truth, ours):
        heading_deg = lie(truth.elapsed_s, truth.heading_deg + offset_deg + drift_deg_min * truth.elapsed_s / 60)
        return {"heading_deg": round(heading_deg, 1) % 360}

    return read


def motion_sensor(roll_sign=1):
    return lambda truth, ours: {
        "pitch_deg": round(truth.pitch_deg, 2),
        "roll_deg": roll_sign * round(truth.roll_deg, 2),
    }


def frozen_from(start_s):
    held = {}

    def lie(elapsed_s, heading_deg):
        return held.setdefault("heading", heading_deg) if elapsed_s >= start_s else heading_deg

    return gyro(lie=lie)


def jumping(start_s, step_deg):
    return gyro(lie=lambda elapsed_s, heading_deg: heading_deg + step_deg * (elapsed_s >= start_s))


def looped(holds):
    """Equipment that sends our solution back. One that `holds` repeats the last when we stop."""
    last = {}

    def read(truth, ours):
        if not holds:
            last.clear()
        if ours is not None and ours.valid:
            last.update(heading_deg=round(ours.heading_deg, 2) % 360, rate_of_turn_deg_s=ours.rate_of_turn_deg_s)
        return last

    return read


@dataclass
class Passage:
    solver: Solver
    rows: list = field(default_factory=list)  # truth and solution
    events: set = field(default_factory=set)

    def having(self, status, start_s=0.0):
        return [(truth, ours) for truth, ours in self.rows if ours.status == status and truth.elapsed_s >= start_s]

    def errors_deg(self, status, angle="heading_deg", start_s=0.0):
        rows = self.having(status, start_s)
        return np.array([signed_degrees(getattr(ours, angle) - getattr(truth, angle)) for truth, ours in rows])

    def wrong_fixes(self):
        """Of the default pair, 1 m along the keel."""
        rows = self.having("fixed")
        return sum(misplacement_m(ARRAYS["pair"], angles_of(ours), angles_of(truth)) > WRONG_M for truth, ours in rows)


def sail(sensor=None, settings=None, spoil=None, **scenario):
    voyage = Voyage(Scenario(**scenario))
    positions_m = voyage.scenario.positions_m
    solver = Solver(
        [f"antenna {index}" for index in range(len(positions_m))], positions_m, settings or SolverSettings()
    )
    passage, ours = Passage(solver), None
    for ephemeris in voyage.ephemerides:
        solver.add_ephemeris(ephemeris)
    for truth, epochs in voyage.epochs():
        if spoil:
            spoil(truth, epochs)
        if sensor and (angles := sensor(truth, ours)):
            solver.aid(AidReading(sensor="sensor", gps_s=truth.gps_s, **angles))
        ours = solver.step(epochs) if any(epochs) else solver.idle(truth.gps_s)
        passage.rows.append((truth, ours))
        passage.events.update(event.kind for event in solver.take_events())
    return passage
