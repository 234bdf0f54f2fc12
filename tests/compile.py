"""Compiles the kernels that most tests need, once, so that parallel test processes do not each do it."""

import subprocess
import sys

_SOLVER = "from attitude_daemon.solver import warm_up; warm_up()"
_DECODERS_AND_SIMULATOR = """
from attitude_daemon.simulate import Scenario, Voyage
from drivers.detect import warm_up
warm_up()
next(Voyage(Scenario(signals=("G1", "R1"))).epochs())
"""

if __name__ == "__main__":
    print("Compiling the kernels; the first time, this takes a minute or two", flush=True)
    jobs = [subprocess.Popen([sys.executable, "-c", code]) for code in (_SOLVER, _DECODERS_AND_SIMULATOR)]
    sys.exit(max(abs(job.wait()) for job in jobs))
