"""The simulator's processor time an epoch: `python -m tests.benchmarks.simulator`."""

import tempfile
import time
from pathlib import Path

from attitude_daemon.simulate import ARRAYS, Scenario, Voyage
from attitude_daemon.simulate.logs import write_logs
from attitude_daemon.simulate.presets import MOTIONS, named_surroundings

CASES = {
    "2 antennas, G1 E1": {},
    "The same in waves, among reflectors, a funnel and bridges": {
        "motion": MOTIONS["river"],
        "surroundings": named_surroundings(["reflectors", "funnel", "bridges"]),
    },
    "4 antennas, 4 systems, 2 bands": {
        "positions_m": ARRAYS["square"],
        "signals": ["G1", "G2", "R1", "R2", "E1", "E7", "C2", "C7"],
    },
}
EPOCHS = 6000


def microseconds(work, *arguments):
    started_s = time.process_time()
    work(*arguments)
    return 1e6 * (time.process_time() - started_s) / EPOCHS


def main():
    for name, settings in CASES.items():
        voyage = Voyage(Scenario(duration_s=EPOCHS / 10, **settings))
        next(voyage.epochs())
        with tempfile.TemporaryDirectory() as folder:
            in_memory, as_ubx = microseconds(all, voyage.epochs()), microseconds(write_logs, voyage, Path(folder))
        print(f"{name}: {in_memory:.0f} us in memory, {as_ubx:.0f} us as UBX files")


if __name__ == "__main__":
    main()
