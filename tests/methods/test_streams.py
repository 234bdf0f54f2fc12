"""The methods inside the solver: on recordings and voyages, behind their guard."""

from dataclasses import replace

import pytest

from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.measure.measurement import MeasurementModel
from attitude_daemon.core.search.priors import UNKNOWN
from attitude_daemon.methods import Setting
from attitude_daemon.methods.papers.choice import NOTHING_FITS, Choice
from attitude_daemon.methods.papers.cholesky import Cholesky
from attitude_daemon.methods.papers.guard import Guarded
from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.simulate import ARRAYS, STILL, Dead, Distortion, Motion, Scenario, Voyage
from tests.methods.rig import CHOOSERS, unguarded
from tests.solver.recordings import score_recording
from tests.solver.scoring import score_voyage, solved, solver_for

CALM = Scenario(duration_s=20, rate_hz=1, motion=Motion(roll_deg=1.0, pitch_deg=0.5))
WEAK = Scenario(duration_s=25, rate_hz=1, signals=("G1",), satellites=5, motion=STILL, multipath_m=0.004)
each_method = pytest.mark.parametrize("name", CHOOSERS)
tracked_and_instant = pytest.mark.parametrize("instant", [False, True], ids=["tracked", "instant"])


@each_method
@tracked_and_instant
@pytest.mark.parametrize("recording", ["novatel-1m7", "mosaic-1m"])
def test_fixes_the_recordings(recording, name, instant):
    score = score_recording(recording, name, instant, most_epochs=150 if instant else None)
    assert score.wrong == 0 and score.share > 0.9


@each_method
@tracked_and_instant
@pytest.mark.parametrize("recording", ["m8p-33cm", "wettzell-1m6", "curtin-array"])
def test_is_never_wrong_on_the_harder_recordings(recording, name, instant):
    score = score_recording(recording, name, instant, most_epochs=40)
    assert score.wrong == 0 and score.right > 0


@each_method
@pytest.mark.parametrize(
    "changes",
    [
        {"positions_m": ARRAYS["eight"], "duration_s": 6},
        {"positions_m": ARRAYS["square"], "dead": [Dead(0, 5, 12)], "unflagged_slips_per_min": 1.0},
        {"positions_m": [(0, 0, 0), (0, 1.2, -0.5)], "distortions": [Distortion()]},
        {"positions_m": [(0, 0, 0), (0.3, 0, 0), (12, 0, 0)], "signals": ("G1", "G2", "R1")},
    ],
    ids=["eight", "slips and a dead antenna", "athwartships with a half cycle", "long line"],
)
def test_follows_any_array(name, changes):
    score = score_voyage(replace(CALM, **changes), settings=SolverSettings(method=name))
    assert score.wrong == 0 and score.share >= 0.8


@each_method
def test_the_guard_stops_what_the_method_alone_gets_wrong(name):
    voyages = (replace(WEAK, seed=seed, satellites=5 + seed % 2) for seed in range(20))
    scenario = next(scenario for scenario in voyages if unguarded(scenario, name).wrong)
    for instant in (False, True):
        assert score_voyage(scenario, settings=SolverSettings(method=name), instant=instant).wrong == 0


class Silent(Cholesky):
    def choose(self, pair):
        return NOTHING_FITS


class Mistaken(Cholesky):
    def choose(self, pair):
        candidates = super().choose(pair).candidates
        return Choice(candidates._replace(baselines_m=-candidates.baselines_m))


@pytest.mark.parametrize(
    ("method", "reason"), [(Cholesky, None), (Silent, "own tests"), (Mistaken, "not the likeliest")]
)
def test_the_guard_never_supplies_integers(method, reason):
    voyage, settings = Voyage(replace(CALM, duration_s=3)), SolverSettings()
    model = MeasurementModel(2, 1.0, settings)
    for ephemeris in voyage.ephemerides:
        model.sky.add(ephemeris)
    guarded = Guarded(Setting(Body("ab", ARRAYS["pair"], 0.01), model.noise, settings), method)
    for _, epochs in voyage.epochs():
        resolution = guarded.resolve(model.measure(epochs), UNKNOWN)
        assert (resolution.integers is None) == bool(reason)
        assert reason is None or reason in resolution.reason


def reasons(scenario, name, instant=False):
    voyage = Voyage(scenario)
    return [
        solution.reason
        for _, _, solution, _ in solved(voyage, solver_for(voyage, SolverSettings(method=name), instant))
    ]


@pytest.mark.parametrize(("name", "trim_deg"), [("hopfield", 20), ("afm", 50)])
def test_says_when_the_platform_is_not_level(name, trim_deg):
    for reason in reasons(replace(CALM, duration_s=5, motion=replace(STILL, trim_deg=trim_deg)), name):
        assert reason.startswith(f"assumption: {name} needs a level platform")
        assert float(reason.split()[-2]) == pytest.approx(trim_deg, abs=2)


def test_afm_says_when_the_platform_is_not_still():
    moving = reasons(replace(WEAK, duration_s=6, motion=Motion()), "afm")
    assert moving[-1].startswith("assumption: afm sums epochs only on a still platform")
    assert reasons(replace(WEAK, duration_s=6), "afm")[-1].startswith("ambiguous")


@each_method
def test_a_wrong_length_gives_no_fix_and_is_named(name):
    said = reasons(replace(CALM, true_positions_m=[(0, 0, 0), (1.3, 0, 0)], signals=("G1", "G2", "E1", "E5")), name)
    assert all(said) and said[-1].startswith("wrong_length")
