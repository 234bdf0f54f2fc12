"""Feeds every decoder mutated captures: `python -m tests.benchmarks.fuzz [SECONDS_EACH] [PROTOCOL ...]`.

Kernels check their bounds in this run. A finding is printed with its seed, which `trial` repeats.
"""

import os
import random
import sys
import tempfile
import time
import traceback

#: No stream here is over 400 kB.
STALL_S = 2.0


def trial(protocol, seed):
    from tests.drivers.mutations import check_gpsd_reports, check_stream, mutated_stream

    rng = random.Random(seed)
    if protocol == "gpsd":
        check_gpsd_reports(rng)
        return 100
    data = mutated_stream(protocol, rng)
    start_s = time.process_time()
    check_stream(data, rng, rng.choice(("auto", protocol)))
    assert time.process_time() - start_s < STALL_S, "stalled"
    return len(data)


def fuzz(protocol, seconds):
    """The number of distinct faults."""
    findings, streams, total_bytes = set(), 0, 0
    end_s = time.process_time() + seconds
    while time.process_time() < end_s:
        seed, streams = random.getrandbits(32), streams + 1
        try:
            total_bytes += trial(protocol, seed)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            if (place.filename, place.lineno) not in findings:
                findings.add((place.filename, place.lineno))
                print(f"{protocol}, seed {seed}: {error!r:.200} at {place.filename}:{place.lineno}", flush=True)
    print(f"{protocol}: {streams} streams, {total_bytes / 1e6:.0f} MB, {len(findings)} faults", flush=True)
    return len(findings)


def main():
    with tempfile.TemporaryDirectory() as cache:
        # numba reads these when it is imported.
        os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=cache)
        from drivers.detect import PROTOCOLS, warm_up

        protocols = sys.argv[2:] or (*PROTOCOLS[1:], "gpsd")
        warm_up([protocol for protocol in protocols if protocol in PROTOCOLS])
        seconds = float(sys.argv[1]) if sys.argv[1:] else 120
        return int(sum(fuzz(protocol, seconds) for protocol in protocols) > 0)


if __name__ == "__main__":
    sys.exit(main())
