"""Choosing a method from the command line and in the daemon."""

import csv
import io
import math
import subprocess
import sys

from attitude_daemon.simulate import Scenario
from tests.service.harness import aboard, attitude, is_fixed
from tests.support import shared

_WARM = """
import sys
from numba.core.dispatcher import Dispatcher
from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.simulate import ARRAYS, STILL, Scenario
from attitude_daemon.solver import warm_up
from tests.solver.scoring import score_voyage

def compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("attitude_daemon.methods.")]
    kernels = [value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)]
    return {(one.py_func.__module__, one.__name__, str(types)) for one in kernels for types in one.signatures}

weak = Scenario(duration_s=4, rate_hz=1, positions_m=ARRAYS["square"], signals=("G1",), satellites=6, motion=STILL)
strong = Scenario(duration_s=12, rate_hz=1, signals=("G1", "R1", "E1"), clocks="common")
for name in ("cholesky", "fasf", "afm", "hopfield", "analytic"):
    assert f"attitude_daemon.methods.papers.{name}" not in sys.modules, name
    settings = SolverSettings(method=name, common_clock=True)
    warm_up(settings)
    before = compiled()
    assert any(module.endswith(name) for module, _, _ in before), name
    for scenario in (weak, strong):
        score_voyage(scenario, settings=settings)
    assert compiled() == before, compiled() - before
"""


def test_a_method_is_imported_when_chosen_and_warm_up_loads_all_its_kernels(pytestconfig):
    result = subprocess.run([sys.executable, "-c", _WARM], capture_output=True, text=True, cwd=pytestconfig.rootpath)
    assert result.returncode == 0, result.stderr


def test_solve_takes_a_method():
    config = shared("recordings/novatel-1m7/vessel.toml")
    rows = list(
        csv.DictReader(io.StringIO(attitude("solve", "--config", config, "--output", "-", "--method", "fasf").stdout))
    )
    headings_deg = [float(row["heading_deg"]) for row in rows if is_fixed(row)]
    assert len(headings_deg) > 500 and max(abs(heading_deg - 91.8) for heading_deg in headings_deg) < 0.5


def test_the_daemon_runs_a_method(tmp_path):
    scenario = Scenario(duration_s=math.inf, clocks="common")
    with aboard(tmp_path, scenario, '[solver]\nmethod = "analytic"\ncommon_clock = true\n') as ship:
        assert abs(ship.error_deg(ship.heard.first("solution", is_fixed))) < 1.5
