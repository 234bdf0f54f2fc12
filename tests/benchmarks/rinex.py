"""Reading and writing RINEX beside convbin, in CPU time and peak memory: python -m tests.benchmarks.rinex."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from attitude_daemon.simulate import Scenario, Voyage
from attitude_daemon.simulate.logs import write_logs
from drivers.files import read_chunks
from drivers.rinex import RinexDecoder, warm_up
from tests.support import program

SIGNALS = ("G1", "G2", "R1", "R2", "E1", "E7", "C2", "C7")
#: A child's peak memory starts from its parent's, so a small process stands between.
MEASURE = (
    "import os, subprocess, sys; quiet = subprocess.DEVNULL; "
    "_, code, used = os.wait4(subprocess.Popen(sys.argv[1:], stdout=quiet, stderr=quiet).pid, 0); "
    "print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1000); sys.exit(code > 0)"
)


def reading_s(path):
    start_s, decoder = time.process_time(), RinexDecoder()
    for data, _ in read_chunks(path):
        decoder.feed(data)
    return time.process_time() - start_s


def process(*command):
    """CPU seconds and peak megabytes."""
    return tuple(map(float, subprocess.check_output([sys.executable, "-c", MEASURE, *command]).split()))


def main():
    warm_up()
    print("| Minutes at 10 Hz | File, MB | Reading, s | `attitude convert`, s | `convbin`, s | Our peak, MB |")
    print("|---" * 6 + "|")
    for minutes in (1, 10):
        with tempfile.TemporaryDirectory() as name:
            write_logs(Voyage(Scenario(duration_s=60 * minutes, signals=SIGNALS)), Path(name), "rinex")
            log, out = Path(name, "antenna1.obs"), Path(name, "out.obs")
            ours_s, peak_mb = process(sys.executable, "-m", "attitude_daemon", "convert", log, "--output", out)
            theirs_s, _ = process(program("convbin"), "-r", "rinex", "-od", "-os", "-o", out, log)
            figures = f"{reading_s(log):.2f} | {ours_s:.1f} | {theirs_s:.1f} | {peak_mb:.0f}"
            print(f"| {minutes} | {os.path.getsize(log) / 1e6:.0f} | {figures} |")


if __name__ == "__main__":
    main()
