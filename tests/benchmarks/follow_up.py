"""How far the heading that a listener holds is from the truth in turns: the follow-up limits of IMO MSC.116(73).

Simulated 10 Hz receivers feed the real solver and the real output, on a simulated clock. A listener holds each HDT
until the next, and is compared with the truth at both ends of that time, where its error is largest.
"""

import argparse

import numpy as np
from msgspec.structs import replace

from attitude_daemon.config.bridge import OutputSettings
from attitude_daemon.outputs.stream import Stream
from attitude_daemon.simulate import Motion, Scenario, Voyage
from attitude_daemon.solver import Solver

#: The peak rate of turn in degrees a second, and the error allowed in degrees.
LIMITS = {10.0: 0.5, 20.0: 1.5}
#: From measuring to solution. The daemon sees only what comes on top of the shortest; `lead_s` stands for the rest.
DELAY_S = (0.03, 0.06)
SETTLING_S = 3.0
ARRAYS = {
    "1 m, hardly any noise": {"noise_m": 0.0002, "multipath_m": 0.0},
    "1 m": {},
    "2 m": {"positions_m": [(0, 0, 0), (2, 0, 0)]},
}


def solve(voyage):
    """Each solution, with its time from the start."""
    scenario = voyage.scenario
    solver = Solver(["aft", "fore"], scenario.positions_m)
    for ephemeris in voyage.ephemerides:
        solver.add_ephemeris(ephemeris)
    for _, epochs in voyage.epochs():
        solution = solver.step(epochs)
        yield solution.gps_week * 604_800 + solution.gps_tow_s - voyage.start_gps_s, solution


def held_errors_deg(solutions, motion, rate_hz, lead_s=DELAY_S[0] + 0.01):
    output = Stream(OutputSettings(target="udp://:10110", sentences=("HDT",), rate_hz=rate_hz, lead_s=lead_s))
    delays_s, heard, now_s = np.random.default_rng(0).uniform(*DELAY_S, len(solutions)), [], 0.0
    for (elapsed_s, solution), delay_s in zip(solutions, delays_s, strict=True):
        while (now_s := max(output.due_s, now_s)) < elapsed_s + delay_s:
            heard += [(now_s, float(line.split(b",")[1])) for line in output.take(now_s) if now_s > SETTLING_S]
        output.update(solution, elapsed_s + DELAY_S[0])
    times_s, headings_deg = np.array(heard).T
    truths_deg = motion.angles_deg(times_s)[:, 0]
    errors_deg = np.concatenate([headings_deg - truths_deg, headings_deg[:-1] - truths_deg[1:]])
    return (errors_deg + 180) % 360 - 180


def turning_voyage(peak_deg_s, array, seed, duration_s):
    """From the peak rate to starboard to the peak rate to port, every 15 s."""
    motion = Motion(turn_rate_deg_s=peak_deg_s, turn_period_s=30.0)
    return Voyage(Scenario(seed=seed, duration_s=duration_s, motion=motion, **ARRAYS[array]))


def measure(peak_deg_s, array, seeds):
    errors_deg = {"each fix at its own time": [], "50 Hz": [], "10 Hz": [], "50 Hz, not predicted": []}
    for seed in range(seeds):
        voyage = turning_voyage(peak_deg_s, array, seed, 60.0)
        solutions, motion = list(solve(voyage)), voyage.scenario.motion
        times_s, headings_deg = np.array([(t, s.heading_deg) for t, s in solutions if s.valid and t > SETTLING_S]).T
        unturning = [(t, replace(solution, rate_of_turn_deg_s=None)) for t, solution in solutions]
        rows = [
            (headings_deg - motion.angles_deg(times_s)[:, 0] + 180) % 360 - 180,
            held_errors_deg(solutions, motion, 50),
            held_errors_deg(solutions, motion, 10),
            held_errors_deg(unturning, motion, 50),
        ]
        for collected, row in zip(errors_deg.values(), rows, strict=True):
            collected.extend(np.abs(row))
    return errors_deg


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="voyages of a minute for each case")
    arguments = parser.parse_args()
    print("| Baseline | Turns up to | Heading | RMS | 99.9 % | Largest | Limit |\n|---|---|---|---|---|---|---|")
    for array in ARRAYS:
        for peak_deg_s, limit_deg in LIMITS.items():
            for name, errors in measure(peak_deg_s, array, arguments.seeds).items():
                figures = np.sqrt(np.mean(np.square(errors))), np.percentile(errors, 99.9), max(errors)
                verdict = f"{limit_deg}, {'met' if max(errors) <= limit_deg else 'missed'}" if name == "50 Hz" else ""
                cells = [array, f"{peak_deg_s:g} deg/s", name, *(f"{f:.2f}" for f in figures), verdict]
                print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
