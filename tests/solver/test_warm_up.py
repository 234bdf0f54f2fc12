import subprocess
import sys
from pathlib import Path

# In a process of its own, where no other test has loaded a kernel.
SCRIPT = """
from numba.core import dispatcher
from attitude_daemon.model.solution import AidReading
from attitude_daemon.simulate import ARRAYS, Dead, Distortion, Scenario, Voyage
from attitude_daemon.solver import warm_up
from tests.solver.scoring import solver_for

common = {"duration_s": 20.0, "rate_hz": 2.0, "signals": ("G1", "R1")}
voyages = [
    Voyage(Scenario(true_positions_m=[(0, 0, 0), (1.3, 0, 0)], **common)),
    Voyage(Scenario(satellites=10, unflagged_slips_per_min=2.0, distortions=[Distortion()], **common)),
    Voyage(Scenario(positions_m=ARRAYS["square"], dead=[Dead(0, 5, 9)], outage_period_s=12, outage_s=2, **common)),
]
sailed = [list(voyage.epochs()) for voyage in voyages]
warm_up()

def refuse(self, signature):
    raise AssertionError(f"{self} was not ready for {signature}")

dispatcher.Dispatcher.compile = refuse
for voyage, passage in zip(voyages, sailed):
    solver = solver_for(voyage)
    for truth, epochs in passage:
        angles = {"heading_deg": truth.heading_deg + 1, "roll_deg": truth.roll_deg}
        solver.aid(AidReading(sensor="gyro", gps_s=truth.gps_s, **angles))
        solver.step(epochs)
        solver.health()
    solver.idle(truth.gps_s + 1)
"""


def test_no_epoch_waits_for_a_kernel_after_the_warm_up():
    root = Path(__file__).parents[2]
    result = subprocess.run([sys.executable, "-c", SCRIPT], cwd=root, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
