"""Baselines and voyages for the papers' methods, with and without their guard."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.core.measure.cells import CELL, SIGNAL
from attitude_daemon.core.measure.measurement import MeasurementModel
from attitude_daemon.core.search.priors import UNKNOWN
from attitude_daemon.methods.papers.afm import Afm
from attitude_daemon.methods.papers.analytic import Analytic
from attitude_daemon.methods.papers.cholesky import Cholesky, potential_solutions
from attitude_daemon.methods.papers.fasf import Fasf
from attitude_daemon.methods.papers.hopfield import Hopfield
from attitude_daemon.methods.papers.pair import Pair, double_differences, phases_of
from attitude_daemon.methods.papers.region import NO_ANCHOR, region_of
from attitude_daemon.methods.papers.walk import Walk
from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.simulate import STILL, Scenario, Voyage
from drivers.signals import GLONASS, GPS, SATELLITES_PER_SYSTEM, wavelength_m
from tests.solver.scoring import WRONG_M, Score, angles_of, solver_for

CHOOSERS = {"cholesky": Cholesky, "fasf": Fasf, "afm": Afm, "hopfield": Hopfield, "analytic": Analytic}
L1_M = wavelength_m(1, 1)
#: Azimuth and elevation in degrees.
SKY = np.array([(20, 78), (75, 48), (160, 55), (250, 42), (315, 33), (115, 22), (205, 25), (5, 18)], float)
#: Lu's table 4.1: potential solutions by length in metres.
LU_COUNTS = {1.0: 85, 2.0: 302, 3.0: 665, 4.5: 1265}
#: Jin's setting: a still 1 m baseline on one oscillator, whose 0.1 degrees in heading need this little noise.
JIN = Scenario(rate_hz=1.0, signals=("G1", "R1"), clocks="common", motion=STILL, noise_m=0.001, multipath_m=0.001)


def baseline(length_m, heading_deg, pitch_deg=0.0):
    return ned_from_body(math.radians(heading_deg), math.radians(pitch_deg), 0.0)[:, 0] * length_m


def pair_for(baseline_m, sky=SKY, *, gps_s=0.0, errors_m=0.0, sd_m=0.003, arc=0, guess=None):
    """One epoch of GPS L1. `errors_m` is added to the single differences; with no guess, code tells nothing."""
    azimuths, elevations = np.radians(sky).T
    signals, cells = np.zeros(len(sky), SIGNAL), np.zeros((len(sky), 2), CELL)
    signals["key"], signals["wavelength_m"], signals["elevation"] = 11 + 10 * np.arange(len(sky)), L1_M, elevations
    level = np.cos(elevations)
    signals["design"] = np.column_stack([-level * np.cos(azimuths), -level * np.sin(azimuths), np.sin(elevations)])
    cells["weight"], cells["arc"] = sd_m**-2, arc
    cells["phase_m"][:, 1] = signals["design"] @ baseline_m + 0.37 + L1_M * 7 * np.arange(len(sky)) + errors_m
    length_m, phases = float(np.linalg.norm(baseline_m)), phases_of(double_differences(signals, cells, 0, 1))
    region = region_of([guess or (np.zeros(3), length_m**2 * np.eye(3))])
    return Pair(gps_s, phases, length_m, 0.005**2, np.array([length_m, 0.0, 0.0]), region, NO_ANCHOR)


def sphere_counts():
    """The potential solutions of `cholesky` at Lu's lengths, as a mean over headings."""
    return {
        length_m: np.mean([len(potential_solutions(pair_for(baseline(length_m, 36 * turn)))) for turn in range(10)])
        for length_m in LU_COUNTS
    }


def search_time_s(name, pairs):
    """The least processor time that a method needs to choose for each of these, with no history."""
    times_s = []
    for _ in range(5):
        started_s = time.thread_time()
        for pair in pairs:
            CHOOSERS[name]().choose(pair)
        times_s.append((time.thread_time() - started_s) / len(pairs))
    return min(times_s)


@dataclass
class Choices:
    epochs: int = 0
    right: int = 0
    wrong: int = 0


def unguarded(scenario, name, choices=None):
    """What a method would publish from single epochs by its own tests alone."""
    voyage, choices, settings = Voyage(scenario), choices or Choices(), SolverSettings()
    body = Body(
        [str(index) for index in range(len(scenario.positions_m))], scenario.positions_m, settings.position_sd_m
    )
    model = MeasurementModel(len(body.names), body.lengths_m.max(), settings)
    for ephemeris in voyage.ephemerides:
        model.sky.add(ephemeris)
    for truth, epochs in voyage.epochs():
        links = Walk(body, CHOOSERS[name]).place(model.measure(epochs), UNKNOWN).links
        true_m = voyage.true_positions_m @ ned_from_body(*np.radians(angles_of(truth))).T
        errors_m = [math.dist(link.baseline_m, true_m[link.antenna] - true_m[link.partner]) for link in links]
        choices.epochs += 1
        choices.wrong += max(errors_m, default=0.0) > WRONG_M
        choices.right += len(links) + 1 == len(true_m) and max(errors_m) <= WRONG_M
    return choices


def six_gps_and(glonass, scenario, score=None, *, common_clock=True, instant=True, alter=None):
    """`analytic` on six GPS satellites and the highest of GLONASS. `alter(truth, epochs)` may spoil the epochs."""
    voyage, score, kept = Voyage(scenario), score or Score(), None
    solver = solver_for(voyage, SolverSettings(method="analytic", common_clock=common_clock), instant)
    for truth, epochs in voyage.epochs():
        if kept is None:
            highest = next(filter(None, epochs)).observations["satellite"][np.argsort(truth.directions_ned[:, 2])]
            gps, others = (highest[highest // SATELLITES_PER_SYSTEM == system] for system in (GPS, GLONASS))
            kept = [*gps[np.linspace(0, min(len(gps), 8) - 1, 6).round().astype(int)], *others[:glonass]]
        for ephemeris in truth.ephemerides:
            solver.add_ephemeris(ephemeris)
        epochs = [epoch and _only(epoch, kept) for epoch in epochs]
        if alter:
            alter(truth, epochs)
        solution = solver.step(epochs)
        score.epochs += 1
        if solution.status == "fixed":
            score.add_fix(scenario.positions_m, angles_of(solution), angles_of(truth))
    return score


def _only(epoch, satellites):
    return replace(epoch, observations=epoch.observations[np.isin(epoch.observations["satellite"], satellites)])


def false_peaks(trials):
    """The trials in which `afm` takes a false peak with its consistency term, and those in which it does without.

    Five satellites, two epochs a minute apart, and 5 mm of lasting multipath. The term is lost when the arcs break.
    """
    rng, failed = np.random.default_rng(0), (set(), set())
    for trial in range(trials):
        true_m, later_sky = baseline(1.0, rng.uniform(0, 360)), SKY[:5] + rng.normal(0, 0.5, (5, 2))
        errors_m = rng.normal(0, 0.005, 5) + rng.normal(0, 0.001, (2, 5))
        for arc, failures in enumerate(failed):
            method = Afm()
            method.choose(pair_for(true_m, SKY[:5], errors_m=errors_m[0]))
            choice = method.choose(pair_for(true_m, later_sky, errors_m=errors_m[1], gps_s=60.0, arc=arc))
            if choice.reason or math.dist(choice.candidates.baselines_m[0], true_m) > WRONG_M:
                failures.add(trial)
    return failed
