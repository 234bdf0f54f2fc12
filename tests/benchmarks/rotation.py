"""The figures of docs/evidence/commissioning.md: `python -m tests.benchmarks.rotation`."""

from collections import Counter
from dataclasses import replace

import numpy as np

from attitude_daemon.rotation.phases import Spoilt
from attitude_daemon.simulate import Distortion
from tests.rotation.paper import example, scatter_deg
from tests.rotation.runs import PEDESTALS, errors_deg, integers_are_right, run, voyage_on

SEEDS = 100
SWEEPS = {
    "length_m": (0.5, 1.0, 1.35, 2.0),
    "turn_deg": (15, 30, 60, 90, 120, 150, 175),
    "azimuth_deg": (5, 90, 175),
    "elevation_deg": (5, 15, 30, 45, 60, 75),
}
#: Peng's simulation of his experiment: eight satellites, and white noise of a hundredth of a cycle on one epoch.
HIS_NOISE = {"signals": ["G1"], "satellites": 8, "noise_m": 0.0019, "multipath_m": 0, "elevation_dependent": False}


def pair(values):
    return " / ".join(f"{value:.2f}" for value in values)


def trials(table, **settings):
    """Counts the outcomes; and for each result the errors by turns alone and at the end, and the stated deviations."""
    outcomes, rows = Counter(), []
    for seed in range(SEEDS):
        own = {key: value(seed) if callable(value) else value for key, value in settings.items()}
        voyage = voyage_on(table(seed) if callable(table) else table, seed=seed, **own)
        try:
            (finding,) = run(voyage, (table(0) if callable(table) else table).plan_text()).baselines
        except Spoilt:
            outcomes["refused"] += 1
            continue
        stated = finding.direction_sd.azimuth_deg, finding.direction_sd.elevation_deg
        rows.append((errors_deg(voyage, finding.by_turns_alone), errors_deg(voyage, finding.direction), stated))
        wrong = (np.abs(rows[-1][1]) > 4 * np.array(stated)).any()
        wrong |= finding.integers is not None and not integers_are_right(voyage, finding)
        outcomes["WRONG" if wrong else "right" if finding.integers else "right, no integers"] += 1
    return dict(outcomes), np.sqrt(np.mean(np.square(rows), axis=0)) if rows else ()


def inexact(table):
    return lambda seed: replace(table, errors_deg=np.random.default_rng(seed).uniform(-1, 1, 4).tolist())


def slip(seed):
    return [Distortion(satellite=seed, phase_cycles=(-1) ** (seed // 2), start_s=5 + seed * 7.3 % 70)]


def main():
    print("Section VI: example, errors of the turns, error vector, errors of azimuth and elevation")
    for number, turn_errors_deg in ((1, (1, 1)), (1, (1, -1)), (2, (1, 1)), (2, (1, -1))):
        print(" ", number, turn_errors_deg, *(values.round(4) + 0 for values in example(number, turn_errors_deg)))
    print("Section V: standard deviation of azimuth / elevation in 1000 trials")
    for key, values in SWEEPS.items():
        for value in values:
            print(f"  {key} {value}: {pair(scatter_deg(**{key: value}, trials=1000))}", flush=True)
    print(f"Whole runs, {SEEDS} each: RMS of azimuth / elevation by turns alone, at the end, and as stated")
    one_epoch = replace(PEDESTALS[2], dwell_s=0.5, slew_s=19.5)
    cases = {
        "his setting": (one_epoch, HIS_NOISE),
        **{f"algorithm {number}": (inexact(table), {}) for number, table in PEDESTALS.items()},
        **{
            f"a slip, {count} GPS satellites": (
                inexact(PEDESTALS[3]),
                {"signals": ["G1"], "satellites": count, "distortions": slip},
            )
            for count in (5, 6, 7)
        },
        "a slip, GPS and Galileo": (inexact(PEDESTALS[3]), {"distortions": slip}),
    }
    for name, (table, settings) in cases.items():
        outcomes, rms_deg = trials(table, **settings)
        print(f"  {name}: {outcomes}", *map(pair, rms_deg), sep="   ", flush=True)


if __name__ == "__main__":
    main()
