"""Damaged input for the readers of inertial samples: python -m tests.benchmarks.fuzz_inertial [SECONDS] [SEED]

Each reader gets so many seconds. A failure prints the seed that repeats it.
"""

import itertools
import logging
import sys
import tempfile
import time
from pathlib import Path
from random import Random

from drivers.inertial.decoder import PROTOCOLS
from tests.drivers.inertial.damage import check_decoder, check_file, damaged, seeds


def fuzz(kind, seconds, first_seed, path):
    pieces, end_s = seeds(kind), time.process_time() + seconds
    for seed in itertools.count(first_seed):
        random = Random(seed)
        path.write_bytes(data := damaged(kind, pieces, random))
        try:
            check_file(path)
            if kind in PROTOCOLS:
                check_decoder(kind, data, random)
        except Exception:
            print(f"{kind} fails with seed {seed}")
            raise
        if time.process_time() > end_s:
            return seed + 1 - first_seed


def main(seconds=60, seed=0):
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        for kind in (*PROTOCOLS, "table"):
            print(f"{kind}: {fuzz(kind, float(seconds), int(seed), Path(folder, 'input'))} inputs, no fault")


if __name__ == "__main__":
    main(*sys.argv[1:])
