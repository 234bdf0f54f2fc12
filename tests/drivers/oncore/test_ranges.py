"""@@Eg and @@Bg from a model of the hardware, since no real capture exists."""

import math
from fractions import Fraction

import numpy as np
import pytest

from drivers.oncore import OncoreDecoder
from drivers.records import SLIP
from tests.drivers.novatel.frames import decode
from tests.drivers.oncore.vp import C_M_S, L1_HZ, SKY, WEEK, Vp, position, range_m


def epochs_from(data, decoder=None):
    return decode(data, decoder or OncoreDecoder())


def assert_true_phase(receiver, seconds, epochs):
    """Between satellites the phase is the range and a constant whole number; and it stays near the code."""
    true_m = np.array([[float(range_m(prn, receiver.tick(second)[1])) for prn in SKY] for second in seconds])
    rows = np.array([epoch.observations for epoch in epochs])
    assert not rows["flags"].any()
    np.testing.assert_allclose(rows["code_m"], true_m, rtol=0, atol=0.31)
    excess = rows["phase_cycles"] - true_m * L1_HZ / C_M_S
    differences = excess[:, 1:] - excess[:, :1]
    np.testing.assert_allclose(differences - np.rint(differences[0]), 0, atol=1e-4)
    assert np.abs(excess).max() < 5


@pytest.mark.parametrize(
    ("receiver", "seconds"),
    [
        (Vp(), range(160)),
        (Vp(name=b"Bg"), range(12)),
        (Vp(slowness=Fraction(59, 10**6)), range(30)),
        (Vp(slowness=Fraction(-5, 10**6), first_tick_s=Fraction(-49, 10**5)), range(12)),
        (Vp(), [0, 1, 2, 9, 10, 100, 101]),
    ],
    ids=["dropped milliseconds", "six channels", "a slower oscillator", "inserted milliseconds", "gaps"],
)
def test_phase_is_unwrapped(receiver, seconds):
    decoder = OncoreDecoder()
    epochs = epochs_from(receiver.run(seconds), decoder)
    assert_true_phase(receiver, seconds, epochs)
    assert [epoch.tow_s for epoch in epochs] == pytest.approx([1000 + receiver.tick(s)[1] for s in seconds], abs=1e-9)
    assert decoder.facts.notes == {}


def test_a_new_week_breaks_nothing():
    receiver = Vp(start_s=604_797)
    epochs = epochs_from(receiver.run(range(6)))
    assert [epoch.week for epoch in epochs] == [WEEK] * 3 + [WEEK + 1] * 3
    assert_true_phase(receiver, range(6), epochs)


@pytest.mark.parametrize(
    "fault", [{"modes": {9: 0x88}}, {"modes": {9: 0x48}}, {"jumps": {9: 5000}}], ids=["bit 7", "bit 6", "against code"]
)
def test_a_slip_on_one_channel(fault):
    receiver, decoder = Vp(), OncoreDecoder()
    data = receiver.run(range(2)) + receiver.ranges(2, **fault) + receiver.ranges(3, jumps=fault.get("jumps"))
    flags = [epoch.observations["flags"].tolist() for epoch in epochs_from(data, decoder)]
    assert flags == [[0] * 5, [0] * 5, [0, SLIP, 0, 0, 0], [0] * 5]
    assert decoder.facts.notes == {}


def test_phase_needs_mode_8_and_returns_with_a_slip():
    receiver = Vp()
    epochs = epochs_from(receiver.run(range(2)) + receiver.ranges(2, modes={3: 6}) + receiver.ranges(3))
    assert math.isnan(epochs[2].observations["phase_cycles"][0])
    assert epochs[3].observations["flags"].tolist() == [SLIP, 0, 0, 0, 0]


def test_a_gap_too_long_to_count_milliseconds_is_a_slip():
    assert epochs_from(Vp().run([0, 1, 500]))[2].observations["flags"].tolist() == [SLIP] * 5


def test_phase_of_the_wrong_sign_never_leaves_and_the_self_test_speaks_up():
    decoder = OncoreDecoder()
    rows = np.array([epoch.observations for epoch in epochs_from(Vp(sign=-1).run(range(5)), decoder)])
    assert rows.shape == (5, 5)
    assert np.isnan(rows["phase_cycles"]).all()
    assert np.isfinite(rows["code_m"]).all()
    assert "fails its self-test" in decoder.facts.notes["phase"]
    epochs = decoder.feed(Vp().run(range(5, 7)))
    assert np.isfinite(epochs[-1].observations["phase_cycles"]).all()
    assert epochs[-1].observations["flags"].tolist() == [SLIP] * 5
    assert decoder.facts.notes == {}


def test_only_the_first_epoch_waits_for_the_self_test():
    receiver, decoder = Vp(), OncoreDecoder(WEEK * 604_800.0)
    assert [len(decoder.feed(receiver.ranges(second))) for second in range(4)] == [0, 2, 1, 1]


@pytest.mark.parametrize(("satellite_time", "option"), [(True, "option D"), (False, "option E")])
def test_firmware_without_phase_is_named(satellite_time, option):
    decoder = OncoreDecoder()
    epochs = epochs_from(position(1000) + Vp().ranges(0, phase=False, satellite_time=satellite_time), decoder)
    assert [np.isnan(epoch.observations["phase_cycles"]).all() for epoch in epochs] == [True] * satellite_time
    assert "no carrier phase" in decoder.facts.notes["phase"]
    assert option in decoder.facts.notes["phase"]


def test_epochs_wait_for_a_date():
    receiver, decoder = Vp(), OncoreDecoder()
    assert decoder.feed(b"".join(map(receiver.ranges, range(4)))) == []
    assert "@@Ea" in decoder.facts.notes["time"]
    assert [epoch.week for epoch in decoder.feed(position(1003, name=b"Ba", channels=6))] == [WEEK] * 4
    assert decoder.facts.notes == {}


@pytest.mark.parametrize(
    ("stated", "near_week", "week"),
    [(WEEK - 1024, 2400, WEEK), (WEEK - 2048, 2400, WEEK), (1000, 1010, 1000), (5000, None, 5000)],
)
def test_the_date_counts_modulo_1024_weeks(stated, near_week, week):
    decoder = OncoreDecoder(near_week and near_week * 604_800.0)
    assert [epoch.week for epoch in epochs_from(position(1000, stated) + Vp().ranges(0), decoder)] == [week]


def test_signal_strength_comes_from_the_position_message():
    strengths = epochs_from(Vp().run([0]))[0].observations["cn0_dbhz"]
    np.testing.assert_array_equal(strengths, [46] + [np.nan] * 4)


def test_both_range_messages_at_once_give_one_epoch_and_a_note():
    decoder = OncoreDecoder(WEEK * 604_800.0)
    data = b"".join(Vp(name=name).ranges(second) for second in range(3) for name in (b"Eg", b"Bg"))
    assert len(epochs_from(data, decoder)) == 3
    assert "turn @@Bg off" in decoder.facts.notes["ranges"]
