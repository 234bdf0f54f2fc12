"""Real captures of models without carrier phase, and navigation data made of real subframes."""

import re

import numpy as np
import pytest

from attitude_daemon.simulate import Scenario, Voyage
from attitude_daemon.simulate.oncore import OncoreEncoder
from drivers.detect import open_decoder
from drivers.oncore import OncoreDecoder
from tests.drivers.captures import ephemerides_of, epochs_of
from tests.drivers.novatel.frames import decode, through_convbin
from tests.drivers.novatel.test_convbin import OEMV, assert_same_orbits
from tests.drivers.oncore.vp import Vp, oncore_frame
from tests.support import shared


@pytest.mark.parametrize(
    ("name", "counts", "leap_seconds", "words"),
    [
        ("binary", {"As": 11, "At": 11, "Aw": 11, "Ay": 11, "Bb": 2, "Bo": 12, "Ea": 12, "En": 12}, 18, "only a VP"),
        (
            "binary-pos-hold",
            {"As": 11, "At": 11, "Aw": 11, "Ay": 11, "Bb": 2, "Bo": 12, "Ea": 11, "En": 11},
            18,
            "only a VP",
        ),
        (
            "binary-no-utc-offset",
            {"As": 14, "At": 13, "Aw": 13, "Ay": 13, "Bo": 14, "Ea": 14, "En": 14},
            None,
            "only a VP",
        ),
        ("m12", {"As": 10, "Aw": 10, "Ay": 10, "Bb": 9, "Bo": 9, "Gd": 10, "Ha": 10}, 18, "no carrier phase"),
    ],
)
def test_real_captures_are_framed_and_their_lack_of_phase_is_named(name, counts, leap_seconds, words):
    decoder = open_decoder()
    assert decode(shared(f"captures/oncore/oncore-{name}.log").read_bytes(), decoder) == []
    assert decoder.detected == "oncore"
    assert decoder.facts.messages == {f"@@{message}": count for message, count in counts.items()}
    assert decoder.facts.leap_seconds == leap_seconds
    assert words in decoder.facts.notes["raw"]


def test_a_real_date_of_2000_means_2020():
    captures = (path.read_bytes() for path in sorted(shared("captures/oncore").iterdir()))
    data = next(data for data in captures if b"@@Ea\x08\x19\x07\xd0" in data)  # 2000-08-25, a Friday in week 1076
    (epoch,) = decode(data + Vp(start_s=5 * 86_400).ranges(0), OncoreDecoder())
    assert epoch.week == 1076 + 1024


def as_bf(name, prn, subframes):
    return oncore_frame(name + bytes([prn]) + b"".join(subframe[6:] for subframe in subframes))


def as_bl(prn, subframes, valid_words=10):
    parts = (bytes([1, prn, valid_words << 4 | number, 0]) + subframe for number, subframe in enumerate(subframes, 1))
    return b"".join(oncore_frame(b"Bl" + part) for part in parts)


def real_subframes():
    """By PRN, from a NovAtel's RAWEPHEM logs."""
    logs = re.findall(rb"\xaa\x44\x12\x1c\x29\x00.{22}(.{102})", shared(OEMV).read_bytes(), re.DOTALL)
    return {body[0]: [body[start : start + 30] for start in (12, 42, 72)] for body in logs}


@pytest.mark.parametrize("name", [b"Bf", b"Bi", b"Bl"])
def test_navigation_data_gives_the_orbits_of_convbin(name, tmp_path):
    data = b"".join(as_bl(*item) if name == b"Bl" else as_bf(name, *item) for item in real_subframes().items())
    ours = decode(data, OncoreDecoder(1562 * 604_800.0))
    theirs = [
        orbit for orbit in ephemerides_of(through_convbin(shared(OEMV).read_bytes(), tmp_path)) if orbit.satellite < 64
    ]
    assert len(ours) == len(theirs) == 9
    assert_same_orbits(ours, theirs)


def test_incomplete_navigation_data_is_not_used():
    (prn, subframes), (_, others), *_ = real_subframes().items()
    decoder = OncoreDecoder()
    data = as_bl(prn, subframes, valid_words=9) + as_bf(b"Bf", prn, [bytes(30)] * 3)
    assert decode(data + as_bf(b"Bf", prn, subframes[:2] + others[2:]), decoder) == []
    assert decoder.facts.bad_frames == 1


def test_an_ephemeris_dates_the_ranges():
    data = Vp(start_s=515_000).ranges(0) + as_bf(b"Bf", *next(iter(real_subframes().items())))
    assert [epoch.week % 1024 for epoch in epochs_of(decode(data, OncoreDecoder()))] == [1562 % 1024]


def test_identity():
    text = b"\r\nCOPYRIGHT 1991-1996 MOTOROLA INC.\r\nMODEL #    B4121P1115 \r\nSERIAL #   SSG0123456\r\n"
    decoder = OncoreDecoder()
    decoder.feed(oncore_frame(b"Cj" + text.ljust(287)))
    assert (decoder.facts.model, decoder.facts.serial_number) == ("B4121P1115", "SSG0123456")


def test_the_simulator_sends_whole_seconds_and_keeps_the_slips_between_them():
    voyage = Voyage(Scenario(seed=2, duration_s=20, rate_hz=5, satellites=8, signals=("G1",), flagged_slips_per_min=4))
    sent, encoder = [epochs[0] for _, epochs in voyage.epochs()], OncoreEncoder()
    epochs = decode(b"".join(map(encoder.epoch, sent)), OncoreDecoder())
    assert [epoch.gps_s for epoch in epochs] == pytest.approx([epoch.gps_s for epoch in sent[::5]], abs=0.00051)
    flags = np.array([epoch.observations["flags"] for epoch in sent[1:-4]]).reshape(19, 5, 8).max(axis=1)
    assert flags.any()
    assert [np.sort(epoch.observations, order="satellite")["flags"].tolist() for epoch in epochs[1:]] == flags.tolist()
