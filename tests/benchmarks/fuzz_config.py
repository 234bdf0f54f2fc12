"""Loads configs with random mistakes: `python -m tests.benchmarks.fuzz_config [SECONDS]`.

A finding is printed with its seed, for `mutated_config(random.Random(seed))`.
"""

import logging
import random
import sys
import tempfile
import time
import traceback
from pathlib import Path

from tests.config.mutations import check_config, mutated_config


def fuzz(seconds, folder):
    """The number of distinct faults."""
    places, tried, loaded = set(), 0, 0
    end_s = time.process_time() + seconds
    while time.process_time() < end_s:
        seed, tried = random.getrandbits(32), tried + 1
        try:
            loaded += check_config(mutated_config(random.Random(seed)), folder)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1][:2]
            if place not in places:
                places.add(place)
                print(f"seed {seed}: {error!r:.300} at {place}", flush=True)
    print(f"{tried} configs, of which {loaded} loaded; {len(places)} faults")
    return len(places)


if __name__ == "__main__":
    logging.disable()
    with tempfile.TemporaryDirectory() as name:
        sys.exit(bool(fuzz(float(sys.argv[1]) if sys.argv[1:] else 120, Path(name))))
