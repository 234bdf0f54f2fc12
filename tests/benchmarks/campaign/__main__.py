"""The campaign: python -m tests.benchmarks.campaign --epochs 10000000 --jobs 2 --state campaign.jsonl

It draws a voyage from each seed in turn, and prints those with a misleading heading: one that is marked valid, yet is
over 3 degrees and over 4 stated deviations off when it is published. It exits 1 if there is any, or a logged error.
"""

import argparse
import dataclasses
import functools
import json
import multiprocessing
import signal
import sys
import time
import traceback
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from attitude_daemon.core.maths.frames import signed_degrees
from attitude_daemon.simulate import Voyage
from tests.benchmarks.campaign.draw import draw
from tests.benchmarks.campaign.judge import Verdict, judge
from tests.benchmarks.campaign.play import play
from tests.benchmarks.campaign.trial import Trial

_COUNTS = ("epochs", "valid", "fixed", "misleading")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--epochs", type=float, default=100_000, help="in all, with those of the state file")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--state", type=Path, help="gets a line for each voyage; those that it has are not run again")
    parser.add_argument("--brief", action="store_true", help="name the voyages' troubles, and print no scenarios")
    parser.add_argument("--again", nargs="+", metavar="SEED|FILE", help="only these: seeds, or scenarios as printed")
    parser.add_argument("--trace", action="store_true", help="with --again: print each solution and event")
    options = parser.parse_args(arguments)
    if options.again:
        trials = [draw(int(one)) if one.isdigit() else Trial.from_text(Path(one).read_text()) for one in options.again]
        rows = [_shown(run(trial, _tracer(trial) if options.trace else None), trial, options.brief) for trial in trials]
    else:
        rows = _campaign(options)
    print(summary(rows))
    return int(any(row["misleading"] or row["errors"] for row in rows))


def run(trial, watch=None):
    """A row of the state file."""
    began_s = time.process_time()
    try:
        verdict = judge(trial, play(trial, watch))
    except Exception:
        verdict = Verdict(errors=[traceback.format_exc(-3)])
    cpu_s = round(time.process_time() - began_s, 2)
    return {"seed": trial.scenario.seed, "troubles": troubles(trial), "cpu_s": cpu_s, **vars(verdict)}


def troubles(trial):
    scenario, aboard = trial.scenario, trial.aboard
    around, imu = scenario.surroundings, scenario.imu
    kinds = ("reflectors", "masts", "walls", "bridges", "knocks", "repeater", "unlike_antennas_m", "flex_m")
    names = [f"{len(scenario.positions_m)} antennas", *(kind for kind in kinds if getattr(around, kind, None))]
    kinds = ("satellites", "outage_s", "dead", "distortions", "unflagged_slips_per_min", "tape_error_m", "imu")
    names += [kind for kind in kinds if getattr(scenario, kind)]
    names += ["mistyped"] * (scenario.true_positions_m is not None) + ["one signal"] * (len(scenario.signals) == 1)
    names += ["at rest"] * (scenario.motion.speed_m_s == 0) + [f"method {aboard.method}"] * (aboard.method != "rigid")
    for quirk in scenario.quirks:
        names += [key for key, value in dataclasses.asdict(quirk).items() if value is True]
        names += ["copy_of"] * (quirk.copy_of is not None)
    names += [f"link {fault.kind}" for fault in aboard.links] + [f"aid {aid.fault}" for aid in aboard.aids]
    names += [f"imu {fault.kind}" for fault in (imu.faults if imu else ())]
    names += ["imu axes"] * bool(imu and imu.true_axes not in (None, imu.axes))
    return list(dict.fromkeys(names))


def summary(rows):
    def line(title, own):
        epochs, valid, fixed, misleading = (sum(row[key] for row in own) for key in _COUNTS)
        shares = f"{valid / max(epochs, 1):.1%} | {fixed / max(epochs, 1):.1%}"
        bad = sum(row["misleading"] > 0 for row in own)
        return f"| {title} | {len(own)} | {epochs} | {shares} | {misleading} in {bad} |"

    lines = ["", "| With | Voyages | Epochs | Valid | Fixed | Misleading, in voyages |", "|---|---|---|---|---|---|"]
    for name in sorted({name for row in rows for name in row["troubles"]}) if len(rows) > 20 else ():
        lines.append(line(name, [row for row in rows if name in row["troubles"]]))
    lines += [line("All", rows), ""]
    for cause, count in sum((Counter(row["hidden"]) for row in rows), Counter()).items():
        lines.append(f"Counted apart, {cause}: {count} in {sum(cause in row['hidden'] for row in rows)} voyages")
    for title, key in (("misleading headings", "misleading"), ("errors", "errors")):
        lines.append(f"Seeds with {title}: {' '.join(str(row['seed']) for row in rows if row[key]) or 'none'}")
    return "\n".join([*lines, f"{sum(row['cpu_s'] for row in rows):.0f} s of processor time"])


def _campaign(options):
    done = _read_state(options.state)
    seeds = _seeds(options.seed, options.epochs)
    rows = [done[seed] for seed in seeds if seed in done]
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        state = options.state and stack.enter_context(open(options.state, "a", buffering=1))
        each = map
        if options.jobs > 1:
            leave_to_parent = functools.partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
            each = stack.enter_context(multiprocessing.Pool(options.jobs, leave_to_parent)).imap_unordered
        stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        for row in each(_run_seed, [seed for seed in seeds if seed not in done]):
            rows.append(row)
            if state:
                state.write("\n" + json.dumps(row))
            if row["misleading"] or row["errors"]:
                _shown(row, draw(row["seed"]), options.brief)
    return sorted(rows, key=lambda row: row["seed"])


def _seeds(first, epochs):
    seeds = []
    while epochs > 0:
        scenario = draw(first + len(seeds)).scenario
        seeds.append(scenario.seed)
        epochs -= scenario.duration_s * scenario.rate_hz
    return seeds


def _read_state(path):
    """A line that a stop has cut short is left out, and its voyage is run again."""
    done = {}
    for line in path.read_text().splitlines() if path and path.exists() else ():
        with suppress(ValueError):
            row = json.loads(line)
            done[row["seed"]] = row
    return done


def _run_seed(seed):
    return run(draw(seed))


def _shown(row, trial, brief):
    notes = [f"seed {row['seed']}: {row['misleading']} misleading {row['worst']}", ", ".join(row["troubles"])]
    print("\n".join(f"# {line}" for note in (*notes, *row["errors"][:2]) for line in note.splitlines()), flush=True)
    if not brief:
        print(trial.text(), flush=True)
    return row


def _tracer(trial):
    motion = Voyage(trial.scenario).scenario.motion

    def watch(published, pipeline):
        solution, figures = published.solution, ""
        if solution.heading_deg is not None:
            error_deg = signed_degrees(solution.heading_deg - motion.angles_deg(np.array(published.at_s))[0])
            figures = f"{error_deg:+.2f} off, sd {solution.heading_sd_deg}, confidence {solution.confidence},"
            figures += f" {solution.antennas} antennas, {solution.satellites} satellites"
        print(f"{published.at_s:8.2f} {solution.status} {figures} {solution.reason or ''}")
        for event in pipeline.solver.take_events():
            print(f"{'':8} event {event.kind}: {event.message}")

    return watch


if __name__ == "__main__":
    sys.exit(main())
