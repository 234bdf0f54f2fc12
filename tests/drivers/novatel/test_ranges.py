"""Slips, roll-overs, the second antenna and bad frames, in every range log."""

import math
import struct

import pytest

from drivers.detect import open_decoder
from drivers.novatel import NovatelDecoder
from drivers.records import HALF_CYCLE_DOUBT, SLIP
from tests.drivers.captures import by_signal
from tests.drivers.novatel.frames import (
    CODE,
    HALF_ADDED,
    L1_M,
    LOCKED,
    PARITY,
    PHASE,
    ascii_log,
    binary,
    decode,
    oem3,
    range_log,
    rangecmp2_log,
    rangecmp4_log,
    rangecmp_log,
)

every_log = pytest.mark.parametrize("log", [range_log, rangecmp_log, rangecmp2_log, rangecmp4_log])


def column(field, *frames):
    return [epoch.observations[field].item() for epoch in decode(b"".join(frames))]


@every_log
def test_a_lock_time_that_starts_again_is_a_slip(log):
    locks_s = [100, 101, 0.5, 1.5, 2.5]
    assert column("flags", *(log(1000 + at, lock_s) for at, lock_s in enumerate(locks_s))) == [0, 0, SLIP, 0, 0]


@every_log
def test_a_slip_during_a_gap_shows_though_the_lock_time_has_grown(log):
    assert column("flags", log(1000, 5), log(1060, 40), log(1120, 100)) == [0, SLIP, 0]


@every_log
def test_a_saturated_lock_time_is_no_slip(log):
    assert column("flags", *(log(1000 + at, 3e6 + at) for at in (0, 0.05, 0.1, 1, 30))) == [0] * 5


@every_log
def test_slips_in_a_row_at_20_hz(log):
    assert column("flags", log(1000, 100), log(1000.05, 0), log(1000.1, 0)) == [0, SLIP, SLIP]


@every_log
def test_parity_and_the_added_half_cycle_restart_the_arc(log):
    statuses = [LOCKED & ~PARITY, LOCKED & ~PARITY, LOCKED, LOCKED | HALF_ADDED, LOCKED | HALF_ADDED]
    flags = column("flags", *(log(1000 + at, 100 + at, status) for at, status in enumerate(statuses)))
    assert flags == [HALF_CYCLE_DOUBT, HALF_CYCLE_DOUBT, SLIP, SLIP, 0]


@every_log
def test_unlocked_phase_is_missing_and_its_return_is_a_slip(log):
    frames = log(1000, 100), log(1001, 101, LOCKED & ~PHASE), log(1002, 102)
    assert [math.isnan(phase) for phase in column("phase_cycles", *frames)] == [False, True, False]
    assert column("flags", *frames)[2] == SLIP


@every_log
def test_a_new_week_is_no_slip(log):
    assert column("flags", log(604_799, 100, week=2300), log(0, 101, week=2301)) == [0, 0]


@every_log
def test_each_antenna_has_its_own_locks(log):
    # Source 2 is what an OEMV writes for its only antenna.
    frames = [log(1000, 100, source=2), log(1000, 3, source=1), log(1001, 101, source=0), log(1001, 0.5, source=1)]
    found = [(epoch.antenna_input, epoch.observations["flags"].item()) for epoch in decode(b"".join(frames))]
    assert found == [(0, 0), (1, 0), (0, 0), (1, SLIP)]


@every_log
@pytest.mark.parametrize("header", [{"week": 0}, {"time_status": 20}])
def test_epochs_without_a_time_are_left_out_with_a_note(log, header):
    decoder = NovatelDecoder()
    assert decoder.feed(log(**header)) == []
    assert "does not know the time" in decoder.facts.notes["time"]
    assert len(decoder.feed(log())) == 1
    assert (decoder.facts.notes, decoder.facts.bad_frames) == ({}, 0)


@every_log
@pytest.mark.parametrize("count", [0, 2, 10**8])
def test_a_wrong_count_loses_only_its_frame(log, count):
    decoder = NovatelDecoder()
    epochs = decode(log(1000, 100) + log(1001, 101, count=count) + log(1002, 102), decoder)
    assert [(epoch.tow_s, epoch.observations["flags"].item()) for epoch in epochs] == [(1000, 0), (1002, 0)]
    assert decoder.facts.bad_frames == 1


@pytest.mark.parametrize(
    "frame",
    [
        rangecmp2_log(signals=2),
        binary(2050, struct.pack("<I", 14) + b"\x01\x00" + b"\xff" * 12),
        binary(43, b""),
        range_log(tow_s=604_800),
        oem3(32, struct.pack("<IdII", 500, 1000.0, 2, 0) + bytes(44)),
        oem3(32, struct.pack("<IdII", 500, math.nan, 1, 0) + bytes(44)),
        oem3(65, struct.pack("<HHII", 2, 500, 1000, 0) + bytes(20)),
        ascii_log(b"RANGEA,COM1,0,50.0,FINE,2300,9.000,0,0,0;2,5,0,21e6,0.1,-1e8,0.01,-50,45,100,00001c04"),
        ascii_log(b"RANGEA,COM1,0,50.0,FINE,2300,9.000,0,0,0;1,5,0,21e6,0.1,-1e8,0.01,1e99,45,100,00001c04"),
        ascii_log(b"RANGECMPA,COM1,0,50.0,FINE,2300,9.000,0,0,0;1,041c"),
        ascii_log(b"GPSEPHEMA,COM1,0,50.0,SATTIME,2300,9.000,0,0,0;1,2,3"),
    ],
    ids=lambda frame: frame[:12].hex(),
)
def test_content_that_contradicts_itself_is_a_bad_frame(frame):
    decoder = NovatelDecoder()
    assert [epoch.tow_s for epoch in decode(frame + range_log(), decoder)] == [1000]
    assert decoder.facts.bad_frames == 1


def test_code_needs_its_lock():
    assert math.isnan(*column("code_m", range_log(status=LOCKED & ~CODE)))


@pytest.mark.parametrize(("system", "prn", "names"), [(0, 33, []), (1, 0, []), (7, 5, []), (2, 133, ["S33 1C"])])
def test_signals_that_rinex_cannot_name_are_left_out(system, prn, names):
    assert list(by_signal(*decode(range_log(status=LOCKED | system << 16, prn=prn)))) == names


def test_rangecmp_phase_runs_on_through_its_roll_over():
    codes_m = [13 * 2**23 * L1_M + 700 * (step - 1.5) for step in range(4)]
    frames = [rangecmp_log(1000 + at, 100 + at, code_m=code_m) for at, code_m in enumerate(codes_m)]
    assert column("phase_cycles", *frames) == pytest.approx([code_m / L1_M for code_m in codes_m], abs=0.002)


def test_rangecmp_phase_half_a_roll_over_from_the_code_does_not_flip():
    leads = [2**22 - 1, 2**22 + 1, 2**22 - 1, 2**22 + 2]
    frames = [rangecmp_log(1000 + at, 100 + at, lead_cycles=lead) for at, lead in enumerate(leads)]
    assert column("phase_cycles", *frames) == pytest.approx([21e6 / L1_M + lead for lead in leads], abs=0.002)
    assert column("flags", *frames) == [0] * 4


def test_one_epoch_in_two_logs_comes_once():
    assert column("flags", range_log(1000, 100), rangecmp_log(1000, 100), rangecmp_log(1001, 101)) == [0, 0]


def test_logs_that_disagree_on_the_roll_overs_make_a_slip():
    frames = range_log(1000, 100, lead_cycles=7e6), rangecmp_log(1001, 101, lead_cycles=7e6)
    assert column("flags", *frames) == [0, SLIP]


def test_rangecmp4_differences_add_to_the_moving_reference():
    _, epoch = decode(rangecmp4_log(1000) + rangecmp4_log(1000.25, steps=(-20, 30, 40)))
    found = epoch.observations[["code_m", "phase_cycles", "doppler_hz"]].item()
    assert found == pytest.approx((21e6 + 2.5 - 0.01, (21e6 + 2.5 + 0.003) / L1_M, -10.004 / L1_M), abs=1e-6)


@pytest.mark.parametrize(
    "before",
    [b"", rangecmp4_log(1000, reference_id=1), rangecmp4_log(999), rangecmp4_log(1000, source=1)],
    ids=["none", "another ID", "a second older with the same ID", "the other antenna's"],
)
def test_rangecmp4_differences_without_their_reference_give_no_epoch(before):
    assert 1000.5 not in [epoch.tow_s for epoch in decode(before + rangecmp4_log(1000.5))]


def test_the_second_antenna_in_ascii():
    line = ascii_log(b"RANGEA_1,COM1,0,50.0,FINE,2300,9.000,0,0,0;1,5,0,21e6,0.1,-1e8,0.01,-50,45,100,00001c04")
    (epoch,) = decode(line.rstrip())
    assert (epoch.antenna_input, epoch.observations["phase_cycles"].item()) == (1, 1e8)


@pytest.mark.parametrize(
    ("stated", "near_week", "weeks"), [(502, 1500, [1526]), (502, 2600, [2550]), (0, 2300, []), (0, 2048, [2048])]
)
def test_oem3_weeks_are_modulo_1024(stated, near_week, weeks):
    frame = oem3(32, struct.pack("<IdII", stated, 1000.0, 0, 0))
    assert [epoch.week for epoch in decode(frame, NovatelDecoder(near_week * 604_800.0))] == weeks


def test_prompts_replies_nmea_and_false_headers_cost_no_frame():
    clutter = [
        range_log()[17:],
        b"\r\n<OK\r\n[COM1]",
        b"$GPHDT,75.5664,T*36\r\n",
        b"\xaa\x44\x12\x1c\x2b\x00\x00\x20\xff\x70",
        b"#RANGEA,COM1,",
        binary(43, b"\x01\x00\x00\x00OK", source=0x80),
    ]
    decoder = open_decoder()
    for at, noise in enumerate(clutter):
        assert [epoch.tow_s for epoch in decoder.feed(noise + range_log(1000 + at, 100 + at))] == [1000 + at]
    assert decoder.detected == "novatel"


@pytest.mark.parametrize(
    ("message_id", "words"),
    [(42, "LOG RANGECMPB ONTIME 1"), (1734, "RANGECMP3 cannot be read"), (2537, "RANGECMP5 cannot be read")],
)
def test_a_receiver_without_readable_ranges_is_told_what_to_log(message_id, words):
    decoder = NovatelDecoder()
    decoder.feed(binary(message_id, bytes(72)) * 10)
    assert words in decoder.facts.notes["raw"]
    decoder.feed(range_log() + binary(message_id, bytes(72)))
    assert decoder.facts.notes == {}


def test_abbreviated_ascii_is_named():
    decoder = open_decoder()
    assert decoder.feed(b"<RANGE COM1 0 54.0 FINESTEERING 2300 9.000 02000020 5103 16809\r\n<     0\r\n[COM1]") == []
    assert decoder.facts.notes == {"raw": "abbreviated ASCII cannot be read: log RANGECMPB instead"}
