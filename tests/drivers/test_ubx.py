import math
import struct

import pytest

from drivers.records import HALF_CYCLE_DOUBT, SLIP
from drivers.signals import UNKNOWN_CHANNEL
from tests.drivers import frames
from tests.drivers.captures import by_signal, content, decode, decoded, epochs_of, named
from tests.drivers.frames import WEEK, rawx, rawx_signal


def flags(*data):
    return [int(flag) for epoch in decode(*data)[0] for flag in epoch.observations["flags"]]


@pytest.mark.parametrize(
    ("locks_ms", "expected"),
    [
        ({1: 1000, 2: 2000, 3: 3000}, [0, 0, 0]),
        ({1: 64_500, 2: 64_500, 200: 64_500}, [0, 0, 0]),
        ({1: 5000, 2: 0, 3: 1000}, [0, SLIP, 0]),
        ({1: 5000, 2: 4000}, [0, SLIP]),
        ({1: 5000, 31: 20_000}, [0, SLIP]),  # grown, but by less than the gap
        ({1: 0, 1.01: 0}, [SLIP, SLIP]),
        ({9: 64_500, 1: 64_500}, [0, SLIP]),  # time ran backwards
    ],
)
def test_lock_times(locks_ms, expected):
    assert flags(*(rawx(tow_s, rawx_signal(lock_ms=lock_ms)) for tow_s, lock_ms in locks_ms.items())) == expected


def test_half_cycles():
    data = (rawx(second, rawx_signal(tracking=tracking)) for second, tracking in enumerate((3, 3, 7, 7, 15, 15, 7)))
    assert flags(*data) == [HALF_CYCLE_DOUBT, HALF_CYCLE_DOUBT, SLIP, 0, SLIP, 0, SLIP]


def test_a_slip_while_the_phase_is_invalid_is_remembered():
    states = (7, 64_500), (1, 10_000), (7, 11_000), (7, 12_000)
    data = (
        rawx(second, rawx_signal(tracking=state, lock_ms=lock_ms)) for second, (state, lock_ms) in enumerate(states)
    )
    assert flags(*data) == [0, 0, SLIP, 0]


def test_a_clock_reset_reaches_signals_that_were_absent_from_its_epoch():
    both = rawx_signal(number=1), rawx_signal(number=2)
    assert flags(rawx(1, *both), rawx(2, both[0], status=3), rawx(3, *both)) == [0, 0, SLIP, 0, SLIP]


def test_a_new_week_is_no_slip():
    data = [rawx(tow_s, rawx_signal(), week=week) for week, tow_s in ((WEEK, 604_799), (WEEK, 604_800), (WEEK + 1, 1))]
    assert [(epoch.week, epoch.tow_s) for epoch in decode(*data)[0]] == [(WEEK, 604_799), (WEEK + 1, 0), (WEEK + 1, 1)]
    assert flags(*data) == [0, 0, 0]


def test_a_time_a_hair_before_the_week_stays_a_time_of_week():
    (epoch,) = decode(rawx(-1e-20, rawx_signal()))[0]
    assert (epoch.week, epoch.tow_s) == (WEEK, 0)


def test_week_0_is_left_out_with_a_note():
    records, decoder = decode(rawx(1, rawx_signal(), week=0))
    assert (records, decoder.facts.leap_seconds, decoder.facts.bad_frames) == ([], None, 0)
    assert "week" in decoder.facts.notes["time"]
    cold_start, decoder = decode(content(named("coldstart"))[:1_000_000])
    assert {epoch.week for epoch in epochs_of(cold_start)} == {2363}
    assert decoder.facts.notes == {}


@pytest.mark.parametrize(("status", "leap_s"), [(0, None), (1, 19)])
def test_leap_seconds_count_once_the_receiver_is_sure(status, leap_s):
    assert decode(rawx(1, status=status, leap_s=19))[1].facts.leap_seconds == leap_s


@pytest.mark.parametrize(
    "frame",
    [
        *(rawx(1, rawx_signal(), rawx_signal(number=6), count=count) for count in (0, 1, 3, 255)),
        *(rawx(tow_s, rawx_signal()) for tow_s in (math.nan, math.inf, -5, 1e9)),
        frames.ubx(frames.RAWX, b""),
        frames.ubx(b"\x02\x10", struct.pack("<ihBx", 1000, WEEK, 2) + bytes(24)),
        frames.ubx(frames.SFRBX, bytes([0, 1, 0, 0, 10, 0, 2, 0]) + bytes(36)),
        frames.ubx(b"\x02\x11", bytes(41)),
    ],
)
def test_content_that_contradicts_itself_costs_only_its_frame(frame):
    records, decoder = decode(frame + rawx(2, rawx_signal()))
    assert ([epoch.tow_s for epoch in records], decoder.facts.bad_frames) == ([2], 1)


def test_unknown_and_repeated_signals_are_left_out():
    odd = [{"gnss": 4}, {"gnss": 9}, {"gnss": 6, "number": 255}, {"number": 0}, {"signal": 1}, {"signal": 200}, {}]
    known = [{}, {"gnss": 1, "number": 123}, {"gnss": 6, "signal": 2}, {"gnss": 6, "number": 6, "frequency": 255}]
    (epoch,) = decode(rawx(1, *(rawx_signal(**fields) for fields in known + odd)))[0]
    channels = {name: observation["channel"] for name, observation in by_signal(epoch).items()}
    assert channels == {"G05 1C": 0, "S23 1C": 0, "R05 2C": -7, "R06 1C": UNKNOWN_CHANNEL}


@pytest.mark.parametrize(
    "fields", [{"tracking": 0}, {"phase": -0.5, "code_m": 0}, {"phase": math.inf, "code_m": 1e300}]
)
def test_invalid_measurements_are_nan(fields):
    (observation,) = decode(rawx(1, rawx_signal(**fields)))[0][0].observations
    assert math.isnan(observation["code_m"])
    assert math.isnan(observation["phase_cycles"])


def test_geostationary_beidou_phase_is_brought_in_line_with_other_makes():
    (epoch,) = decode(rawx(1, *(rawx_signal(3, number, phase=1e8) for number in (5, 6, 58, 59))))[0]
    assert list(epoch.observations["phase_cycles"] - 1e8) == [0.5, 0, 0, 0.5]


def test_an_old_receivers_loss_of_lock_is_a_slip():
    assert sum((epoch.observations["flags"] & SLIP).sum() for epoch in epochs_of(decoded(named("2008")))) == 5


def test_model_and_serial_number():
    version = frames.ubx(b"\x0a\x04", bytes(40) + b"MOD=ZED-F9P".ljust(30, b"\0"))
    facts = decode(version + frames.ubx(b"\x27\x03", b"\1\0\0\0\xab\xcd\1\2\3"))[1].facts
    assert (facts.model, facts.serial_number) == ("ZED-F9P", "ABCD010203")
