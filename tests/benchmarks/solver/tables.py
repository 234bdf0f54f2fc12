"""The tables of right and wrong fixes."""

import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.simulate import Motion, Voyage
from attitude_daemon.simulate.logs import write_logs
from tests.benchmarks.solver import rtklib
from tests.solver.cases import CASES
from tests.solver.recordings import REFERENCE_DEG, recording
from tests.solver.scoring import Score, angles_of, counts, score_run
from tests.solver.single_epochs import PAIR, PUBLISHED, TRIANGLE, best_candidate_rate

_HEAD = (
    "| Case | Right % | Wrong | First fix s | RMS ° | Limit ° | Stated ° | ms "
    "| RTKLIB right % | Wrong | First fix s | RMS ° | ms |\n|---" + "|--:" * 12 + "|"
)
_RECORDED_SIGNALS = {
    "novatel-1m7": ("G1", "G2"),
    "m8p-33cm": ("G1", "R1"),
    "mosaic-1m": ("G1", "G2", "E1", "R1", "C2", "J1"),
    "wettzell-1m6": ("G1", "G2", "E1", "R1", "C2"),
    "curtin-array": ("G1", "C2", "C7"),
}


def recordings(_):
    yield _HEAD
    for title, motion in (("", None), (", moving", Motion())):
        for name in REFERENCE_DEG:
            # A day of simulated motion would sail out from under the recorded sky.
            run = recording(name, motion and replace(motion, speed_m_s=0.0) if name == "curtin-array" else motion)
            yield _row(f"`{name}`{title}", score_run(run), _best_of_rtklib([run], _RECORDED_SIGNALS[name]))
    for name in ("novatel-1m7", "mosaic-1m", "wettzell-1m6"):
        run = recording(name)
        ours = score_run(run, settings=SolverSettings(signals=("G1",)), instant=True)
        yield _row(f"`{name}`, single epochs of GPS L1", ours, _best_of_rtklib([run], ("G1",), "instantaneous"))


def voyages(options):
    yield _HEAD
    scores = {}
    for key, case in CASES.items():
        runs = [Voyage(replace(case.scenario, seed=seed)) for seed in range(options.seeds)]
        scores[key] = Score()
        for run in runs:
            score_run(run, scores[key])
        yield _row(case.title, scores[key], _best_of_rtklib(runs[: options.rtklib_seeds], case.scenario.signals))
    every = scores.values()
    yield f"\n{sum(one.wrong for one in every)} wrong in {sum(one.right + one.wrong for one in every):,} fixes."
    yield f"The worst put an antenna {100 * max(one.worst_m for one in every):.1f} cm off."
    yield "Lu's ship, RMS in minutes of arc: heading {:.2f}, pitch {:.2f}, roll {:.2f}.".format(
        *60 * scores["lu"].rms_deg
    )


def single_epochs(options):
    yield "| Antennas | Satellites | Right % | Without the prior on tilt % | Published % |\n|--:|--:|--:|--:|--:|"
    for positions_m, satellites in (*((PAIR, count) for count in PUBLISHED), (TRIANGLE, 5)):
        rates = [best_candidate_rate(satellites, positions_m, options.seeds, 25, upright) for upright in (True, False)]
        rates.append(PUBLISHED[satellites] if positions_m is PAIR else math.nan)
        yield _cells(len(positions_m), satellites, *(_number(100 * rate, 1) for rate in rates))


def _best_of_rtklib(runs, signals, mode=None):
    """Its score at the setting with the most right fixes less wrong ones."""
    length_m = math.dist(*runs[0].positions_m[:2])
    settings = [one for one in rtklib.settings_for(signals, length_m) if mode in (None, one["pos2-armode"])]
    scores = [Score() for _ in settings]
    for run in runs:
        with tempfile.TemporaryDirectory() as folder:
            write_logs(run, Path(folder), "rinex")
            poses = [pose for pose, epochs in run.epochs() if counts(pose, epochs)]
            baseline_m = run.true_positions_m[1] - run.true_positions_m[0]
            true_m = np.array([ned_from_body(*np.radians(angles_of(pose))) @ baseline_m for pose in poses])
            for score, setting in zip(scores, settings, strict=True):
                result = rtklib.run(Path(folder), setting)
                rtklib.add_to(score, result, np.array([pose.gps_s for pose in poses]), true_m)
    return max(scores, key=lambda score: score.right - score.wrong)


def _row(title, ours, theirs):
    limits = _number(ours.limit_deg, 3), _number(ours.stated_deg, 3)
    return _cells(title, *_figures(ours), *limits, _time(ours), *_figures(theirs), _time(theirs))


def _figures(score):
    rms_deg = score.rms_deg[0] if score.right else math.nan
    share = math.floor(1000 * score.share) / 10
    return _number(share, 1), score.wrong, _number(np.median(score.first_fixes_s), 1), _number(rms_deg, 3)


def _time(score):
    return _number(1000 * score.cpu_s / score.steps, 2)


def _number(value, decimals):
    return f"{value:.{decimals}f}" if math.isfinite(value) else "-"


def _cells(*values):
    return f"| {' | '.join(map(str, values))} |"
