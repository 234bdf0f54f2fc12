"""How often the best candidate of one epoch alone is right, in the setting of Teunissen, Giorgi and Buist (2011)."""

from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.measure.measurement import MeasurementModel
from attitude_daemon.core.search.priors import UNKNOWN, UPRIGHT
from attitude_daemon.methods import Setting
from attitude_daemon.methods.rigid import Rigid
from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.simulate import STILL, Scenario, Voyage

PHASE_M, CODE_M = 0.003, 0.3
PAIR = ((0.0, 0.0, 0.0), (2.0, 0.0, 0.0))
TRIANGLE = (*PAIR, (1.0, 1.732, 0.0))
#: Their table 1, by the number of satellites.
PUBLISHED = {5: 0.724, 6: 0.958, 7: 0.993, 8: 0.998}


def best_candidate_rate(satellites, positions_m, skies, epochs_each, upright=False):
    """The solver is told the noise and the exact lengths, as theirs was. With `upright` it has its prior on tilt."""
    settings, right = SolverSettings(position_sd_m=0.0), 0
    for seed in range(skies):
        voyage = Voyage(_scenario(seed, satellites, positions_m, epochs_each))
        model = MeasurementModel(len(positions_m), 2.0, settings)
        for ephemeris in voyage.ephemerides:
            model.sky.add(ephemeris)
        model.noise.factors["log_variance"] = 1e-3
        setting = Setting(Body("abc"[: len(positions_m)], positions_m, 0.0), model.noise, settings, instant=True)
        for truth, epochs in voyage.epochs():
            method, measurement = Rigid(setting, UPRIGHT if upright else UNKNOWN), model.measure(epochs)
            cells = measurement.cells
            cells["variance_m2"], cells["weight"], cells["code_variance_m2"] = PHASE_M**2, PHASE_M**-2, CODE_M**2
            method.resolve(measurement, UNKNOWN)
            right += _is_right(method.bank, truth)
    return right / (skies * epochs_each)


def _scenario(seed, satellites, positions_m, epochs):
    return Scenario(
        seed=seed,
        duration_s=epochs,
        rate_hz=1.0,
        motion=STILL,
        positions_m=positions_m,
        signals=("G1",),
        satellites=satellites,
        noise_m=PHASE_M,
        multipath_m=0.0,
        code_factor=CODE_M / PHASE_M,
        elevation_dependent=False,
    )


def _is_right(bank, truth):
    """Whether the double differences of the best candidate's integers are the true ones."""
    if not len(bank.hypotheses):
        return False
    errors = bank.integers[0] - truth.ambiguities.T
    return bool((errors - errors[:1] - errors[:, :1] + errors[0, 0] == 0).all())
