"""Heave and the inertial filter, as Markdown: python -m tests.benchmarks.motion [PART ...] [--seeds N]"""

import argparse

from attitude_daemon.model.motion import MotionSettings
from attitude_daemon.solver import warm_up
from tests.benchmarks.motion import tables

PARTS = {
    "heave": tables.heave,
    "angles": tables.angles,
    "outage": tables.without_signals,
    "moored": tables.moored,
    "faults": tables.faults,
    "real": tables.real,
    "rivals": tables.rivals,
    "cost": tables.cost,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default all")
parser.add_argument("--seeds", type=int, default=4, help="voyages in each row")
parser.add_argument("--first-seed", type=int, default=10)
options = parser.parse_args()
if unknown := set(options.parts) - set(PARTS):
    parser.error(f"unknown part: {', '.join(unknown)}")
warm_up(motion=MotionSettings(imu_position_m=(0.0, 0.0, 0.0)))
for part in options.parts or PARTS:
    for line in PARTS[part](range(options.first_seed, options.first_seed + options.seeds)):
        print(line, flush=True)
    print()
