"""How far the heading that a listener holds is from the truth in turns: the follow-up limits of IMO MSC.116(73).

Simulated 10 Hz receivers feed the real solver and the real output, on a simulated clock. A listener holds each HDT
until the next, and is compared with the truth at both ends of that time, where its error is largest. With `--imu`,
the error is also given at the moment of sending.
"""

import argparse
import dataclasses
import itertools

import numpy as np
from msgspec.structs import replace

from attitude_daemon.config.bridge import OutputSettings
from attitude_daemon.model.motion import MotionSettings
from attitude_daemon.outputs.stream import Stream
from attitude_daemon.outputs.timeline import instant_gps_s
from attitude_daemon.simulate import Motion, Scenario, Surroundings, Voyage
from attitude_daemon.simulate.inertial import Inertial, inertial_samples
from attitude_daemon.solver import Solver
from tests.solver.surroundings import CASES

#: The peak rate of turn in degrees a second, and the error allowed in degrees.
LIMITS = {10.0: 0.5, 20.0: 1.5}
#: From measuring to solution. The daemon sees only what comes on top of the shortest; `lead_s` stands for the rest.
DELAY_S = (0.03, 0.06)
SETTLING_S = 3.0
#: With an inertial sensor: the error allowed at 10 degrees a second, and the time that its filter gets to settle.
INERTIAL_LIMIT_DEG, INERTIAL_SETTLING_S = 0.25, 120.0
ARRAYS = {
    "1 m, hardly any noise": {"noise_m": 0.0002, "multipath_m": 0.0},
    "1 m": {},
    "2 m": {"positions_m": [(0, 0, 0), (2, 0, 0)]},
}
TURNS = {
    "circling at 10 deg/s": {"turn_rate_deg_s": 0.0, "steady_turn_deg_s": 10.0},
    "weaving at up to 10 deg/s": {"turn_rate_deg_s": 10.0, "turn_period_s": 30.0},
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
    return np.concatenate(errors_at_both_ends_deg(heard, motion))


def errors_at_both_ends_deg(heard, motion):
    times_s, headings_deg = np.array(heard).T
    truths_deg = motion.angles_deg(times_s)[:, 0]
    return (headings_deg - truths_deg + 180) % 360 - 180, (headings_deg[:-1] - truths_deg[1:] + 180) % 360 - 180


def inertial_errors_deg(turn, seed, duration_s, settling_s=INERTIAL_SETTLING_S, reflectors=True):
    """At the filter's own time, as sent at 100 Hz, and as held. On 1 m in a seaway, with 5 Hz receivers.

    Epochs, samples and sentences come in the order that they would in the daemon. A sample comes 8 ms after its
    motion, and is stamped by the daemon's clock, which runs behind GPS time by the receivers' least delay.
    """
    usual, sensor = CASES["reflectors"].scenario, Inertial()
    usual = usual if reflectors else dataclasses.replace(usual, surroundings=Surroundings())
    motion = dataclasses.replace(usual.motion, **turn)
    voyage = Voyage(dataclasses.replace(usual, seed=seed, duration_s=duration_s, rate_hz=5.0, motion=motion))
    settings = MotionSettings(imu_position_m=sensor.position_m, imu_axes=sensor.axes)
    solver = Solver(["aft", "fore"], voyage.scenario.positions_m, motion=settings)
    for ephemeris in voyage.ephemerides:
        solver.add_ephemeris(ephemeris)
    output = Stream(OutputSettings(target="udp://:10110", sentences=("HDT",), rate_hz=100))
    samples = np.concatenate(list(inertial_samples(voyage, sensor)))
    arrivals_s = samples["gps_s"] - voyage.start_gps_s
    samples["gps_s"] -= DELAY_S[0]
    rng, start_s, heard, fed, now_s = np.random.default_rng(seed), voyage.start_gps_s, [], 0, settling_s + 0.003
    own = []
    for _, epochs in voyage.epochs():
        elapsed_s = epochs[0].gps_s - start_s
        end = np.searchsorted(arrivals_s, elapsed_s + rng.uniform(*DELAY_S))
        if elapsed_s < settling_s - 1:
            solver.motion.add_samples(samples[fed:end])
        for index in range(fed, end) if elapsed_s >= settling_s - 1 else ():
            sample_s = float(arrivals_s[index])
            while (now_s := max(output.due_s, now_s)) < sample_s:
                heard += [(now_s, float(line.split(b",")[1])) for line in output.take(now_s)]
            solver.motion.add_samples(samples[index : index + 1])
            if carried := solver.motion.now():
                output.follow(carried, sample_s)
                own.append((instant_gps_s(carried) - start_s, carried.heading_deg))
        fed = end
        output.update(solver.step(epochs), elapsed_s + DELAY_S[0])
    motion = voyage.scenario.motion
    return errors_at_both_ends_deg(own, motion)[0], *errors_at_both_ends_deg(heard, motion)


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


def print_without_sensor(seeds):
    print("| Baseline | Turns up to | Heading | RMS | 99.9 % | Largest | Limit |\n|---|---|---|---|---|---|---|")
    for array, (peak_deg_s, limit_deg) in itertools.product(ARRAYS, LIMITS.items()):
        for name, errors in measure(peak_deg_s, array, seeds).items():
            print_row([array, f"{peak_deg_s:g} deg/s", name], errors, limit_deg if name == "50 Hz" else None)


def print_with_sensor(seeds):
    print("| Reflectors | Turn | Heading | RMS | 99.9 % | Largest | Limit |\n|---|---|---|---|---|---|---|")
    for reflectors, (name, turn) in itertools.product((False, True), TURNS.items()):
        voyages = [
            inertial_errors_deg(turn, seed, INERTIAL_SETTLING_S + 30, reflectors=reflectors) for seed in range(seeds)
        ]
        for moment, parts in zip(("at its own time", "as sent", "held"), zip(*voyages, strict=True), strict=True):
            limit_deg = INERTIAL_LIMIT_DEG if moment == "as sent" else None
            print_row(["four" if reflectors else "none", name, moment], np.abs(np.concatenate(parts)), limit_deg)


def print_row(names, errors, limit_deg):
    figures = np.sqrt(np.mean(np.square(errors))), np.percentile(errors, 99.9), max(errors)
    verdict = f"{limit_deg}, {'met' if max(errors) <= limit_deg else 'missed'}" if limit_deg else ""
    print(f"| {' | '.join([*names, *(f'{one:.2f}' for one in figures), verdict])} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="voyages for each case")
    parser.add_argument("--imu", action="store_true", help="with an inertial sensor")
    arguments = parser.parse_args()
    (print_with_sensor if arguments.imu else print_without_sensor)(arguments.seeds)


if __name__ == "__main__":
    main()
