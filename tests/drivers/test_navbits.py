"""Real ephemerides, sent again as bits by the simulator, and real bits with damage."""

import dataclasses
import math
import struct
import subprocess

import pytest

from attitude_daemon.simulate import navigation
from attitude_daemon.simulate.ubx import UbxEncoder
from drivers import navbits
from drivers.checksums import crc24q
from drivers.records import GlonassEphemeris
from drivers.signals import is_beidou_geostationary, satellite_name
from drivers.ubx import UbxDecoder
from tests.drivers import frames
from tests.drivers.captures import comparable, content, decode, decoded, ephemerides_of, frames_of, named
from tests.support import program

WEEK_S = 604_800
KINDS = ("G", "J", "E", "C", "geostationary", "R")


def kind_of(ephemeris):
    if is_beidou_geostationary(ephemeris.satellite):
        return "geostationary"
    return "fnav" if getattr(ephemeris, "data_sources", 0) & 2 else satellite_name(ephemeris.satellite)[0]


def example(kind):
    return next(ephemeris for ephemeris in ephemerides_of(decoded(named("20221213"))) if kind_of(ephemeris) == kind)


def clock(gps_s):
    week, tow_s = divmod(int(gps_s), WEEK_S)
    return frames.rawx(tow_s, week=week)


def broadcast(ephemeris, gps_s):
    """The ephemeris as RXM-SFRBX frames sent at this time."""
    encoder = UbxEncoder()
    encoder.epoch(decode(clock(gps_s))[0][0])
    return frames_of(encoder.ephemeris(ephemeris), UbxDecoder)


def received(*data):
    return ephemerides_of(decode(*data)[0])


def assert_same(ephemeris, other):
    for field, value in dataclasses.asdict(other).items():
        assert getattr(ephemeris, field) == pytest.approx(value, rel=1e-11, abs=0), field


def convbin_reads(data, folder):
    (folder / "log").write_bytes(data)
    subprocess.run(
        [program("convbin"), "-r", "ubx", "-n", "out.nav", "log"], cwd=folder, check=True, capture_output=True
    )
    return decode((folder / "out.nav").read_bytes())[0][0]


@pytest.mark.parametrize("kind", KINDS)
def test_bits_give_the_ephemeris_back(kind):
    sent = example(kind)
    (ephemeris,) = received(clock(sent.toe_gps_s), *broadcast(sent, sent.toe_gps_s))
    assert_same(ephemeris, sent)


def test_convbin_reads_d2_as_we_do(tmp_path):
    sent = example("geostationary")
    data = clock(sent.toe_gps_s) + b"".join(broadcast(sent, sent.toe_gps_s))
    assert_same(received(data)[0], convbin_reads(data, tmp_path))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("toe_s", "sent_s"), [(0, -600), (-3600, 300)])
@pytest.mark.parametrize("dated_first", [True, False])
def test_a_toe_across_the_end_of_the_week(kind, toe_s, sent_s, dated_first):
    week_s = 2048 * WEEK_S  # a 1024-week era ends too
    toe_gps_s = week_s + toe_s + {"C": 14, "geostationary": 14, "R": 18}.get(kind, 0)
    times = {"toe_gps_s": toe_gps_s} | ({} if kind == "R" else {"toc_gps_s": toe_gps_s})
    sent = dataclasses.replace(example(kind), **times)
    parts = [clock(week_s + sent_s), b"".join(broadcast(sent, week_s + sent_s))]
    (ephemeris,) = received(*(parts if dated_first else parts[::-1]))
    assert_same(ephemeris, sent)


@pytest.mark.parametrize("kind", KINDS)
def test_parts_of_two_issues_are_never_joined(kind):
    old = example(kind)
    start_s = old.toe_gps_s
    if isinstance(old, GlonassEphemeris):
        new = dataclasses.replace(old, toe_gps_s=start_s + 1800, position_m=old.position_m[::-1])
    else:
        new = dataclasses.replace(old, issue=old.issue ^ 1, clock_issue=old.clock_issue ^ 1, crs_m=0.0, af0_s=0.0)
    first, second = broadcast(old, start_s), broadcast(new, start_s + 30)
    assert received(clock(start_s), *first[:-2], clock(start_s + 30), *second[-2:]) == []
    (ephemeris,) = received(clock(start_s), *first[:-2], clock(start_s + 30), *second)
    assert_same(ephemeris, new)


@pytest.mark.parametrize("kind", ["G", "E"])
def test_an_issue_number_that_recurs_hours_later_is_another_issue(kind):
    sent = example(kind)
    start_s, later_s = sent.toe_gps_s, sent.toe_gps_s + 43_200
    assert (
        received(clock(start_s), *broadcast(sent, start_s)[:-2], clock(later_s), *broadcast(sent, later_s)[-2:]) == []
    )


@pytest.mark.parametrize(("kind", "health"), [("G", 63), ("E", 0o701), ("C", 1), ("geostationary", 1), ("R", 1)])
def test_health(kind, health):
    sent = dataclasses.replace(example(kind), health=health)
    assert received(clock(sent.toe_gps_s), *broadcast(sent, sent.toe_gps_s))[0].health == health


@pytest.mark.parametrize(("gnss", "signal", "words"), [(0, 0, 10), (5, 0, 10), (2, 1, 3), (3, 0, 10), (6, 0, 2)])
def test_any_flipped_bit_of_a_real_message_is_caught(gnss, signal, words):
    real = frames_of(content(named("20230919")), UbxDecoder)
    frame = next(f for f in real if f[2:4] == frames.SFRBX and (f[6], f[8]) == (gnss, signal))
    # The first word's opening bits have no parity of their own, or say that the message is of another kind.
    bits = [32 * word + bit for word in range(1, words) for bit in range(30)]
    payload = int.from_bytes(frame[14:-2], "little")
    damaged = [
        frames.ubx(frames.SFRBX, frame[6:14] + (payload ^ 1 << bit).to_bytes(len(frame) - 16, "little")) for bit in bits
    ]
    assert decode(frame, *damaged)[1].facts.bad_frames == len(bits)


@pytest.mark.parametrize("is_blanked", [True, False])
def test_parity_may_also_be_blanked_or_left_as_sent(is_blanked):
    sent, data = example("G"), b""
    for frame in broadcast(sent, sent.toe_gps_s):
        words = [0]
        for word in struct.unpack("<10I", frame[14:-2]):
            words.append(word & ~63 if is_blanked else word ^ 63 * (words[-1] & 1))
        data += frames.ubx(frames.SFRBX, frame[6:14] + struct.pack("<10I", *words[1:]))
    assert_same(received(data)[0], sent)


def test_a_glonass_satellite_of_unknown_slot_names_itself():
    sent = example("R")
    unnamed = [
        frames.ubx(frames.SFRBX, frame[6:7] + b"\xff" + frame[8:-2]) for frame in broadcast(sent, sent.toe_gps_s)
    ]
    assert received(clock(sent.toe_gps_s), *unnamed)[0].satellite == sent.satellite


def test_a_real_receiver_that_never_tells_the_time():
    ephemerides = received(content("captures/ubx/ublox-ned-m8t-sbfrx3.log"))
    assert len(ephemerides) == 33
    assert all(ephemeris.sqrt_a == pytest.approx(5153.6, abs=0.5) for ephemeris in ephemerides)


def test_an_era_guessed_wrong_is_put_right_by_the_first_epoch():
    sent = example("G")
    old_gps_s = sent.toe_gps_s - 1024 * WEEK_S
    assert received(*broadcast(sent, sent.toe_gps_s), clock(old_gps_s))[-1].toe_gps_s == old_gps_s


def test_subframes_of_two_issues_in_one_log_are_refused():
    sent = example("G")
    other = navigation.lnav_subframes(dataclasses.replace(sent, issue=sent.issue ^ 1))
    with pytest.raises(ValueError, match="different issues"):
        navbits.lnav_ephemeris(sent.satellite, b"".join(navigation.lnav_subframes(sent)[:2] + other[2:]), None)


def fnav_pages(e):
    """Pages 1 to 4, each in 256 bits. No capture has them, and RTKLIB 2.4.3 does not read them."""
    week, tow_s = divmod(e.toe_gps_s, WEEK_S)
    issue, time, angle = (e.issue, 10, 1), [(week - 1024, 12, 1), (tow_s, 20, 1)], math.pi * 2**-31
    rate, harmonic = math.pi * 2**-43, 2**-29
    clock_terms = [(e.toc_gps_s % WEEK_S, 14, 60), (e.af0_s, 31, 2**-34), (e.af1, 21, 2**-46), (e.af2_per_s, 6, 2**-59)]
    pages = (
        [
            (e.satellite % 64, 6, 1),
            issue,
            *clock_terms,
            (107, 8, 1),
            (0, 41, 1),
            (e.group_delay_s, 10, 2**-32),
            (0, 2, 1),
            *time,
        ],
        [
            issue,
            (e.mean_anomaly_rad, 32, angle),
            (e.node_rate_rad_s, 24, rate),
            (e.eccentricity, 32, 2**-33),
            (e.sqrt_a, 32, 2**-19),
            (e.node_rad, 32, angle),
            (e.inclination_rate_rad_s, 14, rate),
            *time,
        ],
        [
            issue,
            (e.inclination_rad, 32, angle),
            (e.perigee_rad, 32, angle),
            (e.mean_motion_offset_rad_s, 16, rate),
            (e.cuc_rad, 16, harmonic),
            (e.cus_rad, 16, harmonic),
            (e.crc_m, 16, 2**-5),
            (e.crs_m, 16, 2**-5),
            (tow_s, 14, 60),
            *time,
        ],
        [issue, (e.cic_rad, 16, harmonic), (e.cis_rad, 16, harmonic)],
    )
    for number, fields in enumerate(pages, 1):
        text = "".join(
            f"{round(value / step) % 2**width:0{width}b}" for value, width, step in [(number, 6, 1), *fields]
        )
        bits = int(text.ljust(214, "0"), 2)
        page = (bits << 24 | crc24q(bits.to_bytes(27))) << 18
        yield struct.pack("<8I", *struct.unpack(">8I", page.to_bytes(32)))


def test_fnav_in_ubx_and_sbf():
    sent = dataclasses.replace(example("fnav"), accuracy_m=3.12)
    prn, (week, tow_s) = sent.satellite % 64, divmod(int(sent.toe_gps_s), WEEK_S)
    ubx = [frames.ubx(frames.SFRBX, bytes([2, prn, 3, 0, 8, 0, 2, 0]) + page) for page in fnav_pages(sent)]
    sbf = [frames.sbf(4022, bytes([70 + prn, 1, 0, 20, 0, 0]) + page, 1000 * tow_s, week) for page in fnav_pages(sent)]
    assert comparable(received(*ubx)) == comparable(received(*sbf))
    assert_same(received(*ubx)[0], sent)


@pytest.mark.parametrize(
    ("kind", "number", "svid_offset"), [("G", 4017, 0), ("J", 4066, 180), ("C", 4047, 140), ("R", 4026, 37)]
)
def test_sbf_raw_blocks(kind, number, svid_offset):
    sent = example(kind)
    week, tow_s = divmod(int(sent.toe_gps_s), WEEK_S)
    head, blocks = bytes([sent.satellite % 64 + svid_offset, 1, 0, 0, getattr(sent, "channel", 0) + 8, 0]), []
    for frame in broadcast(sent, sent.toe_gps_s):
        words = frame[14:-2]
        if kind == "C":  # without the two spare bits of each word
            bits = int("".join(f"{word:030b}" for word in struct.unpack("<10I", words)), 2) << 20
            words = struct.pack("<10I", *struct.unpack(">10I", bits.to_bytes(40)))
        blocks.append(frames.sbf(number, head + words, 1000 * tow_s, week))
    assert_same(received(*blocks)[0], sent)
