"""A day of four antennas at 10 Hz, as bytes through the decoders and the daemon's loop, with random faults.

python -m tests.benchmarks.soak [--hours 24] [--seed 0]
"""

import argparse
import dataclasses
import heapq
import itertools
import os
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from attitude_daemon.config import load_config
from attitude_daemon.outputs.mqtt import to_json
from attitude_daemon.pipeline import Pipeline
from attitude_daemon.service.solving import SolvingLoop
from attitude_daemon.simulate import ARRAYS, Scenario, Voyage
from attitude_daemon.simulate.logs import antenna_tables
from attitude_daemon.simulate.protocols import Transmitter
from drivers.gpstime import WEEK_S
from drivers.records import KeplerEphemeris
from tests.benchmarks.latency import memory_mb
from tests.solver.scoring import WRONG_M, angles_of, misplacement_m

RATE_HZ = 10
FAULTS = ("silence", "garbage", "flipped bits", "cut frames", "lag", "wild week", "repeats", "slow", "bad ephemeris")
MEAN_CALM_S = 180
MOST_GROWTH_MB = 10


class FaultyLine:
    """A receiver and its cable. Now and then a fault begins, and lasts from one epoch to a minute."""

    def __init__(self, voyage, rng, tally):
        self._transmitter, self._rng, self._tally = Transmitter("ubx", voyage.ephemerides), rng, tally
        self._ephemerides = [one for one in voyage.ephemerides if isinstance(one, KeplerEphemeris)]
        self._fault, self._until_s, self._lag_s, self._arrives_s = None, rng.expovariate(1 / MEAN_CALM_S), 0.0, 0.0

    def send(self, truth, epoch):
        """When the bytes arrive, and what they are."""
        rng, now_s = self._rng, truth.elapsed_s
        if now_s >= self._until_s:
            self._fault, self._lag_s = None if self._fault else rng.choice(FAULTS), rng.uniform(0.05, 3)
            self._until_s = now_s + (0.1 * 600 ** rng.random() if self._fault else rng.expovariate(1 / MEAN_CALM_S))
            self._tally[self._fault] += 1
        self._transmitter.renew(truth.ephemerides)
        if truth.ephemerides:
            self._ephemerides = [
                one for one in truth.ephemerides if isinstance(one, KeplerEphemeris)
            ] or self._ephemerides
        if self._fault == "wild week":
            epoch.week += 1 if self._lag_s > 1.5 else -1024
        data = self._spoil(self._transmitter.encoder.epoch(epoch) + self._transmitter.navigation(epoch), now_s)
        delay_s = self._lag_s if self._fault == "lag" else rng.uniform(0.005, 0.03)
        self._arrives_s = max(self._arrives_s, now_s + delay_s)
        return self._arrives_s, data

    def _spoil(self, data, now_s):
        rng, at = self._rng, self._rng.randrange(len(data))
        match self._fault:
            case "silence":
                return b""
            case "slow":
                return b"" if round(now_s * RATE_HZ) % 5 else data
            case "garbage":
                return rng.randbytes(rng.randrange(300)) + b"\xb5\x62\x02\x15" + rng.randbytes(2) + data
            case "flipped bits" if rng.random() < 0.3:
                return data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 :]
            case "cut frames" if rng.random() < 0.3:
                return data[:at]
            case "repeats":
                return data + data
            case "bad ephemeris" if rng.random() < 0.01:
                good = rng.choice(self._ephemerides)
                change = rng.choice(
                    [{"health": 1}, {"af0_s": good.af0_s + 1e-5}, {"perigee_rad": 0.9 * good.perigee_rad}]
                )
                return data + self._transmitter.encoder.ephemeris(dataclasses.replace(good, **change))
        return data


def arrivals(voyage, rng, tally):
    """Time, antenna and bytes, in the order in which they reach the computer."""
    lines, on_the_way, order = [FaultyLine(voyage, rng, tally) for _ in voyage.names], [], itertools.count()
    for truth, epochs in voyage.epochs():
        for antenna, (line, epoch) in enumerate(zip(lines, epochs, strict=True)):
            arrives_s, data = line.send(truth, epoch)
            heapq.heappush(on_the_way, (arrives_s, next(order), antenna, data))
        while on_the_way and on_the_way[0][0] < truth.elapsed_s + 1 / RATE_HZ:
            arrives_s, _, antenna, data = heapq.heappop(on_the_way)
            yield arrives_s, antenna, data


def solutions(pipeline, stream):
    """The daemon's loop, by the simulated clock. Gives the time and the solution."""
    now_s, published = 0.0, []
    loop = SolvingLoop(pipeline, 1 / RATE_HZ, lambda solution, *_: published.append((now_s, solution)), lambda: now_s)
    for arrives_s, antenna, data in stream:
        while loop.due_s <= arrives_s:
            loop.give_up_waiting(now_s := max(loop.due_s, now_s))
        now_s, source = arrives_s, pipeline.intake.sources[antenna]
        loop.deliver(source, source.decoder.feed(data), now_s)
        for at_s, solution in published:
            to_json([solution, pipeline.solver.take_events()])
            yield at_s, solution
        published.clear()


def is_wrong(voyage, solution):
    """Two antennas leave a tilt unseen: there, the heading may be off by what its stated deviation allows."""
    true_deg = voyage.attitude_deg(solution.gps_week * WEEK_S + solution.gps_tow_s)
    angles_deg = [true if own is None else own for own, true in zip(angles_of(solution), true_deg, strict=True)]
    if misplacement_m(voyage.positions_m, angles_deg, true_deg) <= WRONG_M:
        return False
    sds_deg = (solution.heading_sd_deg, solution.pitch_sd_deg, solution.roll_sd_deg)
    errors_deg = [abs((own - true + 180) % 360 - 180) for own, true in zip(angles_deg, true_deg, strict=True)]
    return solution.antennas > 2 or any(error > 4 * (sd or 0) for error, sd in zip(errors_deg, sds_deg, strict=True))


def soak(hours, seed, folder):
    """Returns what went wrong."""
    scenario = Scenario(
        seed=seed,
        duration_s=3600 * hours,
        start_gps_s=2350 * WEEK_S - 30 * round(60 * hours),  # the week ends half way
        positions_m=ARRAYS["square"],
        signals=("G1", "G2", "E1", "R1"),
        unflagged_slips_per_min=0.02,
        flagged_slips_per_min=0.02,
        outage_period_s=600,
        outage_s=5,
    )
    voyage, faults, counts, memories_mb = Voyage(scenario), Counter(), Counter(), []
    (folder / "vessel.toml").write_text(antenna_tables(voyage, [f"tty{name}" for name in voyage.names], ""))
    pipeline = Pipeline(load_config(folder / "vessel.toml"))
    report_s = period_s = min(3600, 900 * hours)
    stream = arrivals(voyage, random.Random(seed), faults)
    for count, (now_s, solution) in enumerate(solutions(pipeline, stream)):
        counts[(solution.reason or "fixed").partition(":")[0]] += 1
        if solution.status == "fixed" and is_wrong(voyage, solution):
            counts["WRONG"] += 1
            print(f"wrong at {now_s:.1f} s: {solution}")
        if count % RATE_HZ == 0:
            to_json(pipeline.solver.health())
        if now_s >= report_s - 1:
            report_s += period_s
            memories_mb.append(memory_mb(os.getpid(), "VmRSS"))
            print(
                f"{now_s / 3600:5.2f} h {memories_mb[-1]:6.1f} MB {time.process_time():5.0f} s",
                dict(counts),
                flush=True,
            )
    growth_mb = max(memories_mb) - memories_mb[0]
    print("faults:", {fault: faults[fault] for fault in FAULTS})
    print(f"{counts['fixed'] / (scenario.duration_s * RATE_HZ):.2%} of all epochs fixed, {counts['WRONG']} wrongly")
    print(f"{pipeline.faults} solver faults; memory grew {growth_mb:.1f} MB after the first line above")
    checks = {"a wrong fix": counts["WRONG"], "a crash": pipeline.faults, "memory": growth_mb > MOST_GROWTH_MB}
    return [name for name, failed in {**checks, "few fixes": 2 * counts["fixed"] < counts.total()}.items() if failed]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        failures = soak(options.hours, options.seed, Path(folder))
    sys.exit(f"FAILED: {', '.join(failures)}" if failures else 0)


if __name__ == "__main__":
    main()
