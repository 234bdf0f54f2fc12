"""The real recordings, and their true heading, pitch and roll in degrees."""

import functools
import time

from attitude_daemon import pipeline
from attitude_daemon.config import load_config
from tests.solver.scoring import Score, angles_of
from tests.support import shared

TRUE_DEG = {
    "novatel-1m7": (91.8, 0.7, 0.0),
    "mosaic-1m": (193.03, 0.56, 0.0),
    "m8p-33cm": (313.5, 0.1, 0.0),
    "wettzell-1m6": (344.8, 3.05, 0.0),
    "curtin-array": (180.0, 0.0, 0.0),
}


@functools.cache
def _read(name):
    config = load_config(shared(f"recordings/{name}/vessel.toml"))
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
                score.add_fix(config.positions_m, angles_of(solution), TRUE_DEG[name])
    return score
