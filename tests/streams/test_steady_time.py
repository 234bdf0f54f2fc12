import numpy as np
import pytest

from attitude_daemon.streams.freshness import GpsClock
from attitude_daemon.streams.steady_time import SteadyTime

TIMES_S = np.arange(0, 900, 0.1)


def errors_s(latencies_s, fixed, drift=0.0):
    """Of the steady time, as each epoch arrives."""
    prompt, steady, errors = GpsClock(), SteadyTime(), []
    for gps_s, latency_s, is_fixed in zip(TIMES_S.tolist(), latencies_s.tolist(), fixed.tolist(), strict=True):
        now_s = (gps_s + latency_s) * (1 + drift)
        prompt.hear(gps_s, now_s)
        age_s = now_s - prompt.monotonic_s(gps_s) if is_fixed else None
        errors.append(now_s + steady.offset_s(now_s, prompt.gps_s(now_s), age_s) - gps_s - latency_s)
    return np.array(errors)


@pytest.mark.parametrize("drift", [-5e-5, 5e-5])
def test_the_short_epochs_under_bridges_do_not_move_it(drift):
    under = TIMES_S % 60 > 50
    latencies_s = np.where(under, 0.03, 0.12) + np.random.default_rng(1).uniform(0, 0.004, len(TIMES_S))
    assert errors_s(latencies_s, ~under, drift)[30:] == pytest.approx(-0.122, abs=0.003)


def test_it_is_learnt_afresh_after_a_long_time_without_a_fix():
    errors = errors_s(np.where(TIMES_S < 400, 0.05, 0.12), (TIMES_S < 50) | (TIMES_S > 400))
    assert errors[4030:] == pytest.approx(-0.12, abs=0.002)
