"""`analytic` with `common_clock = true`, also where that is not the whole truth."""

from dataclasses import replace

import numpy as np
import pytest

from attitude_daemon.core.measure.arcs import BANDS
from attitude_daemon.core.measure.measurement import MeasurementModel
from attitude_daemon.methods.papers.line_bias import LineBiases
from attitude_daemon.model.settings import SolverSettings
from attitude_daemon.simulate import ARRAYS, Dead, Motion, Scenario, Voyage
from drivers.records import SLIP
from drivers.signals import GLONASS, GPS
from tests.methods.rig import JIN, six_gps_and
from tests.solver.scoring import score_voyage

COMMON = SolverSettings(method="analytic", common_clock=True)
OPEN = Scenario(duration_s=20, rate_hz=1, signals=("G1", "R1"), clocks="common", line_biases_m=(0.0, 3.07))


def proven_biases_m(scenario):
    """By system, from the true integers: the last epoch's bias with the clocks put back, and its wavelength."""
    voyage, biases = Voyage(scenario), LineBiases(2)
    model = MeasurementModel(2, 1.0, COMMON)
    for ephemeris in voyage.ephemerides:
        model.sky.add(ephemeris)
    for truth, epochs in voyage.epochs():
        measurement = model.measure(epochs)
        extended, real = biases.extend(measurement)
        keys = (epochs[0].observations["satellite"].astype(int) * BANDS + epochs[0].observations["band"]).tolist()
        integers = truth.ambiguities.T[[keys.index(key) for key in measurement.signals["key"]]].astype(float)
        integers[measurement.signals["group"] // BANDS == GLONASS] = np.nan
        biases.learn(measurement, integers)
    clocks_m = np.diff(measurement.clocks_m, axis=0)[0]
    return {
        signal["group"] // BANDS: (row["phase_m"][1] + clocks_m[signal["group"] // BANDS], signal["wavelength_m"])
        for signal, row in zip(extended.signals[~real], extended.cells[~real], strict=True)
    }


def test_the_line_bias_is_the_cables_difference_up_to_whole_cycles():
    found = proven_biases_m(OPEN)
    assert set(found) == {GPS, GLONASS}
    for bias_m, wavelength_m in found.values():
        assert abs((bias_m - 3.07 + wavelength_m / 2) % wavelength_m - wavelength_m / 2) < 0.015


def test_glonass_with_a_bias_per_channel_gets_no_line_bias():
    assert set(proven_biases_m(replace(OPEN, glonass_bias_m=0.024))) == {GPS}


@pytest.mark.parametrize("drift", [5e-7, 0.0])
def test_clocks_that_are_not_common_get_no_line_bias(drift):
    assert not proven_biases_m(replace(OPEN, clocks="free", clock_drift=drift, duration_s=12))


@pytest.mark.parametrize(
    "changes",
    [
        {"clocks": "mixed"},
        {"glonass_bias_m": 0.024},
        {"positions_m": ARRAYS["square"], "line_biases_m": None, "dead": [Dead(0, 15, 25)]},
        {"unflagged_slips_per_min": 1.0, "outage_period_s": 20.0, "outage_s": 2.0},
    ],
    ids=["free clocks", "unlike receivers", "the reference dies", "slips and outages"],
)
def test_stays_right_and_available(changes):
    score = score_voyage(replace(OPEN, duration_s=40, **changes), settings=COMMON)
    assert score.wrong == 0 and score.share > 0.85


@pytest.mark.parametrize("seed", range(3))
def test_two_glonass_satellites_between_unlike_receivers_cause_no_wrong_fix(seed):
    assert six_gps_and(2, replace(JIN, seed=seed, duration_s=40, glonass_bias_m=0.024)).wrong == 0


@pytest.mark.parametrize("cycles", [0.25, 0.5])
def test_a_receiver_that_comes_back_with_another_phase_causes_no_wrong_fix(cycles):
    def restart(truth, epochs):
        if truth.elapsed_s >= 50:
            epochs[1].observations["phase_cycles"] += cycles
            epochs[1].observations["flags"] |= SLIP if truth.elapsed_s == 50 else 0

    scenario = replace(JIN, duration_s=90, motion=Motion())
    score = six_gps_and(2, scenario, instant=False, alter=restart)
    assert score.wrong == 0 and score.share > 0.7
