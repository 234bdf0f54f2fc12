"""The sensors' protocols, on real bytes where there are any."""

import gzip
import math
import re
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyubx2 import UBXReader

from attitude_daemon.simulate.inertial_wire import ENCODERS
from drivers.checksums import crc16_ccitt
from drivers.inertial import ublox, xsens
from drivers.inertial.decoder import PROTOCOLS, InertialDecoder
from drivers.inertial.vectornav import VectorNav
from tests.drivers.inertial.damage import check_decoder, damaged, seeds
from tests.support import shared

RATE, FORCE = (0.1, -0.2, 0.3), (0.5, -1.5, 9.8)


def capture(name):
    return shared(f"captures/inertial/{name}").read_bytes()


def decoded(data):
    decoder = InertialDecoder()
    return decoder.feed(data), decoder


def vectornav_frame(content):
    return b"\xfa" + content + crc16_ccitt(content).to_bytes(2, "big")


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_real_xsens_frames_give_what_another_decoder_found(number):
    golden = gzip.decompress(capture(f"xsens_{number}.golden.gz")).decode()
    readings, decoder = decoded(capture(f"xsens_{number}.bin"))
    assert (decoder.detected, len(readings), decoder.facts.bad_frames) == ("xsens", 96, 0)
    for title, field in (("Acceleration", "force_m_s2"), ("RateOfTurn", "rate_rad_s")):
        expected = re.findall(title + r"\(\w+\):\s+X:(\S+)\s+Y:(\S+)\s+Z:(\S+)", golden)
        assert np.array([getattr(one, field) for one in readings]) == pytest.approx(np.array(expected, float), rel=1e-6)
    # The frames of its own receiver, whose times step back, are not among them.
    assert np.diff([one.counter_s for one in readings]) == pytest.approx(0.01)


def test_a_real_xsens_tells_utc():
    first = decoded(capture("xsens_2.bin"))[0][0]
    assert divmod(first.gps_s, 604_800) == pytest.approx((2037, 13 * 3600 + 47 * 60 + 25.2362 + 18), abs=1e-4)


def test_the_increments_of_a_real_xsens_stand_in_for_its_rates():
    data = capture("xsens_4.bin")
    frames = [frame for frame in xsens.Xsens().frames(data) if b"\x80\x23\x18" in frame]
    bodies = [re.sub(rb"[\x40\x80]\x23\x18.{24}", b"", frame[4:-1], flags=re.DOTALL) for frame in frames]
    readings = decoded(b"".join(xsens.frame_of(xsens.MT_DATA2, body) for body in bodies))[0]
    assert len(readings) == 95
    for reading, plain in zip(readings, decoded(data)[0][1:], strict=True):
        assert reading.rate_rad_s == pytest.approx(plain.rate_rad_s, abs=1e-4)
        assert reading.force_m_s2 == pytest.approx(plain.force_m_s2, abs=1e-2)


def test_a_real_m8u_at_rest_feels_gravity_at_100_hz():
    readings, decoder = decoded(capture("ublox-neo-m8u.log"))
    raw = readings[-290:]  # an ESF-MEAS may come first
    assert decoder.detected == "ubx" and len(readings) <= 291
    assert np.mean([one.force_m_s2[2] for one in raw]) == pytest.approx(10.03, abs=0.01)
    assert np.degrees(np.abs([one.rate_rad_s for one in raw]).mean(axis=0)).max() == pytest.approx(0.7, abs=0.1)
    assert np.diff([one.counter_s for one in raw]) == pytest.approx(0.01, abs=0.002)


@pytest.mark.parametrize("name", ["ublox-neo-m8l.log", "pygpsdata-ESF.log"])
def test_real_esf_meas_gives_the_words_that_pyubx2_finds(name):
    protocol, compared = ublox.Ublox(), 0
    for frame in protocol.frames(capture(name)):
        for reading in protocol.read(frame):
            theirs = vars(UBXReader.parse(frame))
            words = {theirs[key]: theirs[key.replace("Type", "Field")] for key in theirs if key.startswith("dataType")}
            counts = [round(math.degrees(rate) * 4096) % 2**24 for rate in reading.rate_rad_s]
            assert counts == [words[14], words[13], words[5]]
            assert math.hypot(*reading.force_m_s2) == pytest.approx(9.8, abs=4)  # a moving vehicle
            compared += 1
    assert compared >= 4


@pytest.mark.parametrize("protocol", ENCODERS)
def test_each_protocol_is_detected_and_loses_no_sample(protocol):
    readings, decoder = decoded(b"noise" + b"".join(ENCODERS[protocol](step / 100, RATE, FORCE) for step in range(20)))
    assert (decoder.detected, len(readings)) == (protocol, 20)
    assert (*readings[-1].rate_rad_s, *readings[-1].force_m_s2) == pytest.approx(RATE + FORCE, abs=3e-3)


@pytest.mark.parametrize("protocol", ["xsens", "witmotion"])
def test_saturation_is_flagged(protocol):
    values = [(RATE, FORCE), ((0, 0, -40), FORCE), (RATE, (170, 0, 0)), (RATE, FORCE)]
    data = b"".join(ENCODERS[protocol](step / 100, *value) for step, value in enumerate(values))
    assert [one.saturated for one in decoded(data)[0]] == [False, True, True, False]


def test_a_witmotion_rate_is_not_joined_to_an_earlier_force():
    sample = ENCODERS["witmotion"](0, RATE, FORCE)
    assert len(decoded(sample * 3 + sample[11:] + sample)[0]) == 4


def test_vectornav_prefers_values_without_its_own_bias_estimate():
    common = struct.pack("<Q3f3f3f", 1_400_000_000_250_000_000, 1, 2, 3, 4, 5, 6, 7, 8, 9)
    imu = struct.pack("<3f3ff", *FORCE, *RATE, 20)
    (reading,) = VectorNav().feed(vectornav_frame(struct.pack("<BHH", 0x05, 0x012A, 0x001C) + common + imu))
    assert (*reading.rate_rad_s, *reading.force_m_s2) == pytest.approx(RATE + FORCE)
    assert reading.gps_s == reading.counter_s == pytest.approx(1_400_000_000.25, abs=1e-6)


def test_a_vectornav_without_raw_samples_is_recognised():
    readings, decoder = decoded(bytes.fromhex("FA 01 08 00 93 50 2E 42 83 3E F1 3F 48 B5 04 BB 92 88") * 3)
    assert (readings, decoder.detected) == ([], "vectornav")


def test_a_value_that_is_not_finite_is_a_bad_frame():
    protocol = VectorNav()
    assert protocol.feed(ENCODERS["vectornav"](1, (math.nan, 0, 0), FORCE)) == []
    assert protocol.facts.bad_frames == 1


def test_commands_are_those_of_the_makers():
    assert PROTOCOLS["xsens"]().commands(100)[::2] == [bytes.fromhex("FAFF3000D1"), bytes.fromhex("FAFF1000F1")]
    assert PROTOCOLS["witmotion"]().commands(100)[-2:] == [bytes.fromhex("FFAA6988B5"), bytes.fromhex("FFAA030900")]
    unit = VectorNav()
    unit.facts.model = "VN-200T"
    assert unit.commands(100) == [b"$VNWRG,06,0*6C\r\n", b"$VNWRG,75,1,8,05,0003,000C*24\r\n"]
    sensor = ublox.Ublox()
    sent = [UBXReader.parse(frame, msgmode=1) for frame in sensor.commands(100) + sensor.baud_commands(230_400)]
    assert sent[0].CFG_SFCORE_USE_SF == 0 and (sent[1].msgClass, sent[1].msgID) == (0x10, 3)
    assert sent[2].CFG_UART1_BAUDRATE == sent[3].baudRate == 230_400
    assert UBXReader.parse(sensor.probe, msgmode=2).identity == "MON-VER"


def test_a_receivers_stream_is_no_inertial_sensor():
    data = gzip.decompress(capture("walk/gnss_1730.ubx.gz"))[:300_000]
    assert decoded(data + np.random.default_rng(1).bytes(300_000))[1].detected is None


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sampled_from(sorted(PROTOCOLS)), st.randoms(use_true_random=False))
def test_damage_never_raises_and_chunking_changes_nothing(protocol, random):
    check_decoder(protocol, damaged(protocol, seeds(protocol), random), random)
