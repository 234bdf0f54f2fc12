"""Compiles the kernels that most tests need, once, on every core."""

import sys

from attitude_daemon.kernels import compile_ahead
from attitude_daemon.simulate import Scenario, Voyage

if __name__ == "__main__":
    print("Compiling the kernels; the first time, this takes a minute", flush=True)
    done = compile_ahead(None)
    next(Voyage(Scenario(signals=("G1", "R1"))).epochs())
    sys.exit(not done)
