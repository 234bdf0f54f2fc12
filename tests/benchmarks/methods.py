"""The tables of docs/methods.md: python -m tests.benchmarks.methods [SEEDS]"""

import math
import sys
from dataclasses import replace

from attitude_daemon.methods.papers.hopfield import mean_heading
from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.simulate import ARRAYS, STILL, Motion, Scenario
from attitude_daemon.solver import warm_up
from tests.methods import lu, rig
from tests.methods.juang import chosen_from_table_one
from tests.solver.recordings import REFERENCE_DEG, score_recording
from tests.solver.scoring import Score, score_voyage

METHODS = ("rigid", *rig.CHOOSERS)
_BASE = Scenario(duration_s=100, rate_hz=1)
_GPS = replace(_BASE, signals=("G1",))
VOYAGES = {
    "1 m, GPS and Galileo": _BASE,
    "The same, pitching 15°": replace(_BASE, motion=Motion(pitch_deg=15.0)),
    "1 m, 7 GPS satellites": replace(_GPS, satellites=7),
    "Triangle, 6 GPS satellites, outages": replace(
        _GPS, satellites=6, positions_m=ARRAYS["triangle"], outage_period_s=30.0, outage_s=3.0
    ),
    "Square, unflagged slips": replace(_BASE, positions_m=ARRAYS["square"], unflagged_slips_per_min=1.0),
    "Lu's ship (43 m), 7 GPS satellites": replace(
        _GPS, satellites=7, positions_m=ARRAYS["lu"], noise_m=0.001, multipath_m=0.0015
    ),
}


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def table(title, *headings):
    print(f"\n{title}\n")
    row(*headings)
    print("|---" * len(headings) + "|")


def percent(score):
    return f"{100 * score.right / score.epochs:.1f}".removesuffix(".0")


def rate(score):
    return f"{percent(score)} %" + (f", {score.wrong} wrong" if score.wrong else "")


def side_by_side(seeds):
    table("Per cent rightly fixed, tracked / instant", "Data", *(f"`{name}`" for name in METHODS))
    scores = {name: [] for name in METHODS}

    def add(title, score_of):
        for name in METHODS:
            scores[name].append([score_of(name, instant) for instant in (False, True)])
        row(title, *(" / ".join(map(percent, scores[name][-1])) for name in METHODS))

    for recording in REFERENCE_DEG:
        add(f"`{recording}`", lambda name, instant, one=recording: score_recording(one, name, instant, 600))
    for title, scenario in VOYAGES.items():
        add(title, lambda name, instant, one=scenario: over_seeds(one, seeds, name, instant))
    row("Wrong fixes", *(sum(one.wrong for both in scores[name] for one in both) for name in METHODS))
    times = (" / ".join(f"{1e3 * one.cpu_s / one.epochs:.1f}" for one in scores[name][0]) for name in METHODS)
    row("Milliseconds an epoch, `novatel-1m7`", *times)
    slowest = (max(one.slowest_s for both in scores[name] for one in both) for name in METHODS)
    row("Slowest simulated epoch, ms", *(f"{1e3 * time_s:.0f}" for time_s in slowest))
    print("\nEpochs for each method:", sum(one.epochs for both in scores["rigid"] for one in both))


def over_seeds(scenario, seeds, name, instant):
    score = Score()
    for seed in seeds:
        score_voyage(replace(scenario, seed=seed), score, SolverSettings(method=name), instant)
    return score


def without_guard(seeds):
    table("Single epochs with no guard, per cent right / wrong", "GPS satellites", *(f"`{n}`" for n in rig.CHOOSERS))
    for satellites in (5, 6, 8):
        cells = []
        for name in rig.CHOOSERS:
            choices = rig.Choices()
            for seed in seeds:
                rig.unguarded(replace(_GPS, seed=seed, satellites=satellites, motion=STILL), name, choices)
            cells.append(f"{percent(choices)} / {100 * choices.wrong / choices.epochs:.1f}")
        row(satellites, *cells)


def papers(seeds):
    table("The papers' figures", "Figure", "Paper", "Here")
    counts = ", ".join(f"{count:.0f}" for count in rig.sphere_counts().values())
    row("Lu, table 4.1: potential solutions at 1, 2, 3 and 4.5 m", ", ".join(map(str, rig.LU_COUNTS.values())), counts)
    with_term, without = rig.false_peaks(500)
    row(
        "Juang, III.A: false peaks in 500 trials, without and with the consistency term",
        "no figure",
        f"{len(without)}, {len(with_term)}",
    )
    row(
        "Juang, table I: the network's angle",
        "-153.9670°",
        f"{math.degrees(mean_heading(chosen_from_table_one())):.4f}°",
    )
    pairs = [rig.pair_for(rig.baseline(1.0, 30 * turn, 3)) for turn in range(12)]
    grid_ms, own_ms = (1e3 * rig.search_time_s(name, pairs) for name in ("afm", "analytic"))
    row("Jin: one search on 1 m, grid and analytic", "80 ms, 10 ms", f"{grid_ms:.2f} ms, {own_ms:.2f} ms")
    for common_clock, title, paper in ((True, "single", "30 %, 80 %"), (False, "double", "no figure")):
        scores = Score(), Score()
        for glonass, score in zip((0, 2), scores, strict=True):
            for seed in seeds:
                rig.six_gps_and(glonass, replace(rig.JIN, seed=seed, duration_s=300), score, common_clock=common_clock)
        row(f"Jin: single epochs on {title} differences, 6 GPS and with 2 GLONASS", paper, ", ".join(map(rate, scores)))


def priors(seeds):
    table("Priors: single epochs", "Setting", "Lu", "`rigid`", "`cholesky`")
    ship = [replace(lu.SHIP, seed=3 * seed + more, satellites=6 + more) for seed in seeds for more in range(3)]
    settings = [
        ("Table 4.3, no sensor", "28.1 %", ship, None),
        ("Table 4.3, sensor of 0.4°, 0.25°, 2°", "98.7 %", ship, (0.4, 0.25, 2.0)),
        ("Table 4.3, sensor of 0.5°, 2°, 2°", "95.8 %", ship, (0.5, 2.0, 2.0)),
    ]
    for length_m, paper in ((1.0, "99.3 %"), (4.5, "87.6 %")):
        for places_m, title, figure in (((0,), "alone", "no figure"), ((0, 0.115), "with 0.115 m", paper)):
            bars = [replace(lu.on_a_bar(*places_m, length_m), seed=seed) for seed in range(3 * len(seeds))]
            settings.append((f"Table 4.4, {length_m:g} m {title}", figure, bars, None))
    for title, paper, scenarios, sensor_sds_deg in settings:
        scores = {"rigid": Score(), "cholesky": Score()}
        for name, score in scores.items():
            for scenario in scenarios:
                lu.single_epochs(replace(scenario, duration_s=120), score, name, sensor_sds_deg)
        row(title, paper, *map(rate, scores.values()))


if __name__ == "__main__":
    for method in METHODS:
        warm_up(SolverSettings(method=method))
    for part in (side_by_side, without_guard, papers, priors):
        part(range(int(sys.argv[1]) if len(sys.argv) > 1 else 5))
