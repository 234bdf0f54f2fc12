"""Time and memory, as ratios measured in one run."""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from attitude_daemon.simulate import ARRAYS, Voyage
from attitude_daemon.simulate.logs import write_logs
from tests.benchmarks.solver import rtklib
from tests.solver.cases import BASE
from tests.solver.scoring import score_voyage

RICH = replace(BASE, rate_hz=10.0, duration_s=600.0, signals=("G1", "G2", "E1", "E7", "R1", "R2", "C2", "C7"))
#: Reports its own peak, since a child's count in `wait4` starts from its parent's.
_SOLVE = """
import atexit
from attitude_daemon.cli import main
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
main()
"""


def against_rtklib(_):
    with tempfile.TemporaryDirectory() as folder:
        config = write_logs(Voyage(RICH), Path(folder), "rinex")
        ours_s = min(_solve(config)[0] for _ in range(3))
        setting = next(rtklib.settings_for(RICH.signals, 1.0)) | {"pos1-frequency": "l1+2"}
        theirs_s = rtklib.run(Path(folder), setting)[2]
    yield f"attitude solve {ours_s:.2f} s, rnx2rtkp {theirs_s:.1f} s: {theirs_s / ours_s:.1f} times as fast."
    far = replace(BASE, duration_s=20.0, signals=("G1",), positions_m=[(0, 0, 0), (50.0, 0, 0)])
    searches = {
        "50 m, 6 satellites": replace(far, satellites=6),
        "50 m, 9 satellites, 5 m of code noise": replace(far, satellites=9, code_factor=2000.0),
        "50 m, 10 GPS and GLONASS satellites": replace(far, satellites=10, signals=("G1", "R1"), glonass_bias_m=0.024),
        "Lu's ship, 5 satellites": replace(far, satellites=5, positions_m=ARRAYS["lu"]),
        "eight antennas, 5 satellites": replace(far, satellites=5, positions_m=ARRAYS["eight"]),
        "50 m configured, 49 m true": replace(far, signals=RICH.signals, true_positions_m=[(0, 0, 0), (49.0, 0, 0)]),
    }
    for title, scenario in searches.items():
        slowest_s = max(score_voyage(replace(scenario, seed=seed)).slowest_s for seed in range(3))
        yield f"Slowest epoch with {title}: {1000 * slowest_s:.1f} ms."


def growth(_):
    """Start-up is taken off, by the time for one second of data."""
    results = []
    for duration_s, array in ((1, "pair"), (300, "pair"), (3000, "pair"), (300, "square"), (300, "eight")):
        with tempfile.TemporaryDirectory() as folder:
            voyage = Voyage(replace(RICH, duration_s=duration_s, positions_m=ARRAYS[array]))
            config = write_logs(voyage, Path(folder), "ubx")
            results.append(min(_solve(config) for _ in range(2)))
    short_s, long_s, four_s, eight_s = (cpu_s - results[0][0] for cpu_s, _ in results[1:])
    memory = results[2][1] / results[1][1]
    yield f"Ten times the duration: {long_s / short_s:.1f} times the time, {memory:.2f} times the memory."
    yield f"Eight antennas: {eight_s / four_s:.1f} times the time of four."


def _solve(config):
    """The processor time and peak memory of `attitude solve` as a whole process."""
    before = os.times()
    command = [sys.executable, "-c", _SOLVE, "solve", "--config", config, "--output", config.with_name("out.csv")]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4]), int(output.split()[-1])
