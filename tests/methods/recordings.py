"""Scoring a method on the real recordings."""

import functools
import time

from attitude_daemon import pipeline
from tests.solver.recordings import REFERENCE_DEG, config_of
from tests.solver.scoring import Score, angles_of


@functools.cache
def _read(name):
    config = config_of(name)
    return config, list(pipeline.replay(config))


def score_recording(name, method, instant=False, most_epochs=None):
    """Over the epochs that two antennas or more have."""
    (config, items), score = _read(name), Score()
    solver = pipeline.make_solver(config, instant, method)
    for item in items:
        if not isinstance(item, list):
            solver.add_ephemeris(item)
        elif sum(epoch is not None for epoch in item) > 1 and score.epochs != most_epochs:
            started_s = time.thread_time()
            solution = solver.step(item)
            score.epochs, score.cpu_s = score.epochs + 1, score.cpu_s + time.thread_time() - started_s
            if solution.status == "fixed":
                score.add_fix(config.positions_m, angles_of(solution), REFERENCE_DEG[name])
    return score
