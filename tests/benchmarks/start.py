"""A first start with an empty cache, and `attitude solve` as a whole process, as ratios to a release in one run.

python -m tests.benchmarks.start [--release FOLDER]
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from attitude_daemon.simulate import Voyage
from attitude_daemon.simulate.logs import write_logs
from tests.benchmarks.latency import RELEASE, memory_mb, release_at
from tests.benchmarks.solver.speed import RICH
from tests.service.harness import START_TIMEOUT_S, aboard, is_fixed
from tests.support import ROOT

FIRST, DAEMON, SOLVE = "empty cache to first fix, s", "the daemon's peak memory, MB", "attitude solve, s"
#: The most that each ratio may be.
LIMITS = {FIRST: 1 / 2, SOLVE: 1 / 1.3}
DAEMON_LIMIT_MB = 260


def descendants_mb(pid):
    """Shared pages count once."""
    total_mb = 0.0
    with suppress(OSError, IndexError):
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in children.read_text().split():
                own_kb = int(Path(f"/proc/{child}/smaps_rollup").read_text().partition("Pss:")[2].split()[0])
                total_mb += own_kb * 1024 / 1e6 + descendants_mb(child)
    return total_mb


def first_start(checkout, cache):
    """Two u-blox receivers, whose protocol the daemon has to detect."""
    prelude = f"import os, sys; sys.path.insert(0, {str(checkout)!r}); os.environ['NUMBA_CACHE_DIR'] = {str(cache)!r}"
    totals_mb, done = [], threading.Event()

    def watch():
        while not done.wait(0.5):
            totals_mb.append(descendants_mb(os.getpid()))

    threading.Thread(target=watch, daemon=True).start()
    scenario = replace(RICH, duration_s=math.inf)
    with tempfile.TemporaryDirectory() as folder, aboard(Path(folder), scenario, prelude=prelude) as ship:
        ready_s = time.monotonic()
        ship.heard.first("solution", is_fixed, timeout_s=START_TIMEOUT_S)
        done.set()
        return {
            FIRST: ship.daemon.ready_after_s + time.monotonic() - ready_s,
            DAEMON: memory_mb(ship.daemon.process.pid),
            "with its workers, MB": max(totals_mb),
        }


def solve_s(checkout, cache, config):
    command = [sys.executable, "-m", "attitude_daemon", "solve", "--config", config, "--output", os.devnull]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(checkout)}
    # As installed, with Python's own bytecode cached.
    environment |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(cache / "python")}
    started_s = time.monotonic()
    subprocess.run(command, cwd=checkout, env=environment, check=True, capture_output=True)
    return time.monotonic() - started_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", metavar="FOLDER", help=f"a checkout of {RELEASE}; by default it comes from git")
    with release_at(parser.parse_args().release) as release, tempfile.TemporaryDirectory() as folder:
        config = write_logs(Voyage(RICH), Path(folder), "rinex")
        places = [(release, Path(folder, "old")), (ROOT, Path(folder, "new"))]
        old, new = (first_start(*place) for place in places)
        # By turns, so that a change of the machine's load falls on both. The first round compiles the RINEX reader.
        rounds = [[solve_s(*place, config) for place in places] for _ in range(6)]
        old[SOLVE], new[SOLVE] = map(min, zip(*rounds, strict=True))
    limits = {name: share * old[name] for name, share in LIMITS.items()} | {DAEMON: DAEMON_LIMIT_MB}
    missed = [name for name, limit in limits.items() if new[name] > limit]
    print(f"{len(os.sched_getaffinity(0))} cores{'':25}{RELEASE:>9}{'now':>9}{'ratio':>7}")
    for name in old:
        print(f"{name:32}{old[name]:9.2f}{new[name]:9.2f}{new[name] / old[name]:7.2f}{'  MISSED' * (name in missed)}")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
