import dataclasses
import math
import struct

import pytest

from drivers.records import HALF_CYCLE_DOUBT, SLIP
from drivers.sbf import SbfDecoder
from tests.drivers.captures import by_signal, content, decode, ephemerides_of, frames_of, named
from tests.drivers.frames import WEEK, meas_epoch, resealed, sbf, sbf_satellite, sbf_signal


def flags(*data):
    return [int(flag) for epoch in decode(*data)[0] for flag in epoch.observations["flags"]]


def test_the_second_antenna_in_either_kind_of_sub_block():
    shared = sbf_satellite(sbf_signal(3), sbf_signal(0, antenna=1, code_mm=1500), svid=5)
    main, second = decode(meas_epoch(1000, shared, sbf_satellite(sbf_signal(3, antenna=1), svid=6, antenna=1)))[0]
    assert (main.antenna_input, list(by_signal(main))) == (0, ["G05 1C", "G05 2L"])
    assert (second.antenna_input, list(by_signal(second))) == (1, ["G05 1C", "G06 1C", "G06 2L"])
    assert second.observations[0]["code_m"] == 21_000_001.5
    assert second.observations[0]["phase_cycles"] == pytest.approx(21_000_001.5 * 1575.42 / 299.792458 + 0.5, abs=1e-6)


def test_each_antenna_has_its_own_locks_and_a_blind_one_gives_empty_epochs():
    data = [
        meas_epoch(1000 * lock_s, sbf_satellite(), sbf_satellite(antenna=1, lock_s=9 - lock_s)) for lock_s in (1, 2)
    ]
    assert flags(*data) == [0, 0, 0, SLIP]
    assert [len(epoch.observations) for epoch in decode(*data, meas_epoch(3000, sbf_satellite()))[0][-2:]] == [1, 0]


def test_a_signal_that_moves_between_the_kinds_of_sub_block_has_not_slipped():
    assert flags(meas_epoch(1000, sbf_satellite(signal=3)), meas_epoch(2000, sbf_satellite(sbf_signal(3)))) == [0, 0, 0]


def test_whole_seconds_of_lock_at_10_hz_are_no_slips():
    data = (meas_epoch(100 * tenth, sbf_satellite(lock_s=tenth // 10)) for tenth in range(10, 40))
    assert set(flags(*data)) == {0}


def test_half_cycles_and_clock_jumps():
    states = (4, 255), (0, 255), (0, 255), (0, 0)
    data = (meas_epoch(1000 * at, sbf_satellite(info=info), jumps=jumps) for at, (info, jumps) in enumerate(states))
    assert flags(*data) == [HALF_CYCLE_DOUBT, SLIP, 0, SLIP]


def test_a_new_week_is_no_slip():
    assert flags(meas_epoch(604_799_000, sbf_satellite()), meas_epoch(0, sbf_satellite(), week=WEEK + 1)) == [0, 0]


def test_signal_numbers_past_31_and_unknown_satellites():
    satellites = (
        sbf_satellite(svid=141, signal=31, info=2 << 3),
        sbf_satellite(svid=62, signal=8),
        sbf_satellite(svid=0),
    )
    assert list(by_signal(decode(meas_epoch(0, *satellites, sbf_satellite(signal=17)))[0][0])) == ["C01 7D"]


def test_a_missing_code_takes_its_offsets_with_it():
    observations = decode(meas_epoch(0, sbf_satellite(sbf_signal(3), code_mm=0)))[0][0].observations
    assert [math.isnan(value) for value in (*observations["code_m"], *observations["phase_cycles"])] == [True] * 4


@pytest.mark.parametrize(
    ("block", "words"),
    [
        (meas_epoch(1000, sbf_satellite(), week=0xFFFF), "week"),
        (meas_epoch(0xFFFFFFFF, sbf_satellite()), "week"),
        (meas_epoch(1000, sbf_satellite(), flags=0x80), "scrambles"),
        (sbf(4109, bytes(20)) * 5, "MeasEpoch"),
        (sbf(4007, bytes(80)) * 5, "MeasEpoch"),
    ],
)
def test_what_cannot_be_used_is_explained(block, words):
    records, decoder = decode(block)
    assert records == []
    assert words in "".join(decoder.facts.notes.values())


@pytest.mark.parametrize(
    "block",
    [
        *(meas_epoch(1000, sbf_satellite(), sbf_satellite(svid=6), count=count) for count in (0, 1, 3, 255)),
        meas_epoch(1000, sbf_satellite(sbf_signal(3))[:-12]),
        sbf(4027, bytes([1, 0, 0, 0, 0, 0]) + sbf_satellite()),
        sbf(4027, b""),
        sbf(5891, b"\5" + bytes(20)),
        resealed(b"$@\0\0\xbb\x0f\0\0"),
    ],
)
def test_content_that_contradicts_itself_costs_only_its_block(block):
    records, decoder = decode(block + meas_epoch(2000, sbf_satellite()))
    assert ([epoch.tow_s for epoch in records], decoder.facts.bad_frames) == ([2], 1)


def test_real_raw_bits_pass_their_checks_and_agree_with_the_receivers_own_decoding():
    def blocks(*numbers):
        return [block for block in everything if int.from_bytes(block[4:6], "little") & 0x1FFF in numbers]

    everything = frames_of(content(named("log_0000")), SbfDecoder)
    raw, decoder = decode(*blocks(4017, 4023, 4026, 4047))
    assert (decoder.facts.frames, decoder.facts.bad_frames, len(raw)) == (310, 0, 9)
    own = [dataclasses.astuple(ephemeris) for ephemeris in decode(*blocks(4002))[0]]
    for ephemeris in raw:
        assert pytest.approx(dataclasses.astuple(ephemeris), rel=1e-7, abs=0) in own


def test_a_glonass_position_that_would_overflow_is_a_bad_block():
    block = next(f for f in frames_of(content(named("log_0000")), SbfDecoder) if f[4] == 4004 % 256)
    records, decoder = decode(block, resealed(block[:16] + struct.pack("<d", -1e308) + block[24:]))
    assert (len(records), decoder.facts.bad_frames) == (1, 1)


def test_a_capture_of_all_blocks():
    records, decoder = decode(content("captures/sbf/all_blocks_0000.sbf"))
    facts = decoder.facts
    assert (facts.model, facts.serial_number, facts.leap_seconds, facts.bad_frames) == ("mosaic-H", "3695604", 18, 0)
    assert len(ephemerides_of(records)) == 45
    assert all(abs(ephemeris.toe_gps_s - (2367 * 604_800 + 395_280)) < 86_400 for ephemeris in ephemerides_of(records))
