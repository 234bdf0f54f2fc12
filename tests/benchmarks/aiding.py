"""What a sensor adds, and what a false one can do: simulated voyages through the real solver, 1 m and 10 Hz."""

import argparse

import numpy as np

from tests.solver.aided import frozen_from, gyro, jumping, looped, sail

#: Few signals and many new searches, so that the sensor has a say.
POOR_SKY = {"signals": ("G1",), "satellites": 6, "outage_period_s": 20.0, "outage_s": 4.0, "duration_s": 120.0}
SENSORS = {
    "none": lambda: None,
    "honest gyro": gyro,
    "20 degrees off": lambda: gyro(offset_deg=20),
    "turning the wrong way": lambda: gyro(lie=lambda _, heading_deg: -heading_deg),
    "jumps 15 degrees in an outage": lambda: jumping(57.0, 15),
    "freezes in an outage": lambda: frozen_from(57.0),
    "runs away at 0.5 deg/s from an outage": lambda: gyro(lie=lambda t, heading: heading + max(t - 56, 0) / 2),
    "our own output": lambda: looped(holds=False),
    "our own output, held": lambda: looped(holds=True),
}


def coasting(seeds):
    print("| Fixed before the outage | Outage covered | Error after 60 s, RMS | Largest | Stated deviation |")
    print("|---|---|---|---|---|")
    for fixed_s in (20, 60, 180):
        outage = {"duration_s": fixed_s + 60, "outage_period_s": fixed_s + 60, "outage_s": 60}
        passages = [sail(gyro(), seed=seed, **outage) for seed in range(seeds)]
        covered = np.mean([len(passage.having("coasting", fixed_s)) / 600 for passage in passages])
        ends_deg = np.array([passage.errors_deg("coasting")[-1] for passage in passages])
        stated_deg = np.mean([passage.rows[-1][1].heading_sd_deg for passage in passages])
        figures = np.sqrt(np.mean(ends_deg**2)), abs(ends_deg).max(), stated_deg
        print(f"| {fixed_s} s | {100 * covered:.1f} % | {' | '.join(f'{f:.2f}' for f in figures)} |", flush=True)


def searching(seeds):
    print("| Sensor | Fixed, of the epochs with signals | Wrong fixes | Largest coasting error |\n|---|---|---|---|")
    for name, make in SENSORS.items():
        passages = [sail(make(), seed=seed, **POOR_SKY) for seed in range(seeds)]
        fixed = sum(len(passage.having("fixed")) for passage in passages)
        lit = sum(truth.lit for passage in passages for truth, _ in passage.rows)
        wrong = sum(passage.wrong_fixes() for passage in passages)
        coasted_deg = np.concatenate([passage.errors_deg("coasting") for passage in passages])
        largest = f"{abs(coasted_deg).max():.1f}" if len(coasted_deg) else "never coasts"
        print(f"| {name} | {100 * fixed / lit:.1f} % | {wrong} | {largest} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="voyages for each row")
    seeds = parser.parse_args().seeds
    coasting(seeds)
    print()
    searching(seeds)


if __name__ == "__main__":
    main()
