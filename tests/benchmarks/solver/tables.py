"""The tables of right and wrong fixes."""

import gzip
import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from attitude_daemon.core.maths.frames import ned_from_body
from attitude_daemon.simulate import Motion, Voyage
from attitude_daemon.simulate.logs import write_logs
from tests.benchmarks.solver import rtklib
from tests.solver.calibration import by_confidence, cold_start
from tests.solver.cases import CASES
from tests.solver.recordings import POOR_DEG, REFERENCE_DEG, config_of, items_of, recording, score_recording, true_deg
from tests.solver.scoring import Score, angles_of, counts, score_run
from tests.solver.single_epochs import PAIR, PUBLISHED, TRIANGLE, best_candidate_rate
from tests.solver.surroundings import CASES as SURROUNDINGS

_HEAD = (
    "| Case | Right % | Wrong | With tilt % | First fix s | RMS ° | RMS / stated | Worst / stated "
    "| RTKLIB right % | Wrong |\n|---" + "|--:" * 9 + "|"
)
_RECORDED_SIGNALS = {
    "novatel-1m7": ("G1", "G2"),
    "m8p-33cm": ("G1", "R1"),
    "mosaic-1m": ("G1", "G2", "E1", "R1", "C2", "J1"),
    "wettzell-1m6": ("G1", "G2", "E1", "R1", "C2"),
    "curtin-array": ("G1", "C2", "C7"),
    "gogps-63m": ("G1",),
    "urbannav-car": ("G1", "G2", "E1", "C2"),
}
_HARD = ("clutter", "quay", "lock")


def recordings(options):
    yield _HEAD
    compared = int(options.rtklib_seeds > 0)
    for title, motion in (("", None), (", moving", Motion())):
        for name in _chosen(REFERENCE_DEG, options):
            # A day of simulated motion would sail out from under the recorded sky.
            run = recording(name, motion and replace(motion, speed_m_s=0.0) if name == "curtin-array" else motion)
            yield _row(f"`{name}`{title}", score_run(run), _best_of_rtklib([run] * compared, _RECORDED_SIGNALS[name]))
    for name in _chosen(POOR_DEG, options):
        yield _row(f"`{name}`", score_recording(name), _rtklib_on_files(name) if compared else Score())
    for name in _chosen(("novatel-1m7", "mosaic-1m", "wettzell-1m6"), options):
        ours = score_recording(name, signals=("G1",), instant=True)
        theirs = _best_of_rtklib([recording(name)] * compared, ("G1",), "instantaneous")
        yield _row(f"`{name}`, single epochs of GPS L1", ours, theirs)


def _chosen(keys, options):
    return [key for key in keys if not options.only or key in options.only]


def voyages(options):
    scores = yield from _rows(CASES, options)
    ratios = [score.rms_deg[0] / score.limit_deg for score in scores.values() if score.limit_count]
    yield f"The heading's RMS is {min(ratios):.2f} to {max(ratios):.2f} times the Cramer-Rao limit."
    if "lu" in scores:
        yield "Lu's ship, minutes of arc: heading {:.2f}, pitch {:.2f}, roll {:.2f}.".format(*60 * scores["lu"].rms_deg)


def surroundings(options):
    yield from _rows(SURROUNDINGS, options)


def _rows(cases, options):
    yield _HEAD
    scores = {}
    for key in _chosen(cases, options):
        case = cases[key]
        runs = [replace(case.scenario, seed=options.first_seed + seed) for seed in range(options.seeds)]
        scores[key] = Score()
        for scenario in runs:
            score_run(Voyage(scenario), scores[key], instant=case.instant)
        theirs = _best_of_rtklib([Voyage(one) for one in runs[: options.rtklib_seeds]], case.scenario.signals)
        yield _row(case.title, scores[key], theirs)
    every = scores.values()
    yield f"\n{sum(one.wrong for one in every)} wrong in {sum(one.right + one.wrong for one in every):,} fixes."
    yield f"The worst put an antenna {100 * max(one.worst_m for one in every):.1f} cm off."
    return scores


def calibration(options):
    """From cold starts, each until its first fix: while a fix is held, its confidence is beyond what can be counted."""
    yield "| Confidence given, mean | Open sky: epochs | Right | Surroundings: epochs | Right |\n|--:|--:|--:|--:|--:|"
    tables = []
    for cases in ([CASES[key] for key in ("seven", "moored7", "six")], [SURROUNDINGS[key] for key in _HARD]):
        starts = [replace(case.scenario, rate_hz=1.0, duration_s=100.0) for case in cases]
        seeds = range(options.first_seed, options.first_seed + 3 * options.seeds)
        tables.append(by_confidence([pair for one in starts for seed in seeds for pair in cold_start(one, seed)]))
    for (count, given, right), (other_count, other_given, other_right) in zip(*tables, strict=True):
        mean = (count * given + other_count * other_given) / (count + other_count)
        yield _cells(f"{mean:.5f}", count, f"{right:.4f}", other_count, f"{other_right:.4f}")


def single_epochs(options):
    yield "| Antennas | Satellites | Right % | Without the prior on tilt % | Published % |\n|--:|--:|--:|--:|--:|"
    for positions_m, satellites in (*((PAIR, count) for count in PUBLISHED), (TRIANGLE, 5)):
        rates = [best_candidate_rate(satellites, positions_m, options.seeds, 25, upright) for upright in (True, False)]
        rates.append(PUBLISHED[satellites] if positions_m is PAIR else math.nan)
        yield _cells(len(positions_m), satellites, *(_number(100 * rate, 1) for rate in rates))


def _best_of_rtklib(runs, signals, mode=None):
    """Its score at the setting with the most right fixes less wrong ones."""
    if not runs:
        return Score()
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


def _rtklib_on_files(name):
    config, scores = config_of(name), []
    common = [item for item in items_of(name) if isinstance(item, list) and None not in item]
    baseline_m = np.subtract(config.positions_m[1], config.positions_m[0])
    true_m = np.array([ned_from_body(*np.radians(true_deg(name, first.tow_s))) @ baseline_m for first, _ in common])
    paths = [*(Path(antenna.source) for antenna in config.antennas), config.ephemeris.files[0]]
    with tempfile.TemporaryDirectory() as folder:
        for path, plain in zip(paths, ("antenna1.obs", "antenna2.obs", "vessel.nav"), strict=True):
            data = path.read_bytes()
            Path(folder, plain).write_bytes(gzip.decompress(data) if path.suffix == ".gz" else data)
        for setting in rtklib.settings_for(_RECORDED_SIGNALS[name], math.hypot(*baseline_m)):
            scores.append(Score())
            times_gps_s = np.array([first.gps_s for first, _ in common])
            rtklib.add_to(scores[-1], rtklib.run(Path(folder), setting), times_gps_s, true_m)
    return max(scores, key=lambda score: score.right - score.wrong)


def _row(title, ours, theirs):
    rms_deg = ours.rms_deg[0] if ours.right else math.nan
    tilt, first_s = _number(100 * ours.with_tilt / max(ours.right, 1), 0), _number(np.median(ours.first_fixes_s), 1)
    honesty = _number(rms_deg / ours.stated_deg if ours.right else math.nan, 2), _number(ours.most_deviations, 1)
    return _cells(title, *_counts(ours), tilt, first_s, _number(rms_deg, 3), *honesty, *_counts(theirs))


def _counts(score):
    return (_number(math.floor(1000 * score.share) / 10, 1), score.wrong) if score.epochs else ("-", "-")


def _number(value, decimals):
    return f"{value:.{decimals}f}" if math.isfinite(value) else "-"


def _cells(*values):
    return f"| {' | '.join(map(str, values))} |"
