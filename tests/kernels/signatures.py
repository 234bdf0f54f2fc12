"""Prints the list that attitude_daemon/kernels/solver.json should hold."""

import gc
import json

from attitude_daemon.kernels.signatures import describe
from attitude_daemon.solver import warm_up
from drivers.jit import _Program


def called_by_rehearsal():
    warm_up()
    sized = [
        (len(kernel._cache.read(arguments, kernel.targetctx)), f"{kernel.__module__}:{kernel.__name__}", arguments)
        for kernel in gc.get_objects()
        if type(kernel) is _Program
        for arguments in kernel.overloads
    ]
    return [[name, *map(describe, arguments)] for _, name, arguments in sorted(sized, key=lambda one: -one[0])]


if __name__ == "__main__":
    print("[\n" + ",\n".join(map(json.dumps, called_by_rehearsal())) + "\n]")
