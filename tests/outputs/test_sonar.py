"""The sonars' formats against their makers' examples, and their timing in a seaway."""

import io
import math
import struct
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from attitude_daemon.model.motion import Kinematics
from attitude_daemon.outputs.sonar import KmbStream, UntimedStream
from attitude_daemon.outputs.sonar.frames import em3000, kmb, tss1
from tests.outputs.states import DARK, FIXED, fixed, settings_of

BELOW = fixed(heave_m=-0.25, heave_sd_m=0.04, hdop=0.8)
NOON = datetime(2026, 1, 31, 12, tzinfo=UTC)


def through_pykmall(frame):
    from KMALL.kmall import kmall

    reader = kmall(None)
    reader.FID = io.BytesIO(frame)
    return reader.read_KMbinary()


def test_tss1_to_the_byte():
    assert tss1(BELOW) == b":000000 -0025F-0500  0250\r\n"
    assert tss1(fixed(heave_m=1.234, roll_deg=4.32, pitch_deg=-6.8)) == b":000000  0123F 0429 -0680\r\n"


def test_tss1_has_its_own_roll_and_em3000_and_kmb_the_euler_angle():
    steep = fixed(roll_deg=20.0, pitch_deg=10.0)
    assert tss1(steep)[14:19] == b" 1968" and struct.unpack_from("<h", em3000(steep), 2) == (2000,)
    assert through_pykmall(kmb(steep, Kinematics()))["roll_deg"] == 20


def test_tss1_marks_a_missing_heave_as_unsettled_and_is_silent_without_both_tilts():
    assert tss1(FIXED)[8:14] == b" 0000f" and tss1(fixed(status="coasting", heave_m=-0.001))[8:14] == b" 0000U"
    assert tss1(fixed(roll_deg=None)) is tss1(fixed(pitch_deg=None)) is None


def test_em3000_to_the_byte():
    assert em3000(BELOW) == bytes.fromhex("90 90 0C FE FA 00 E7 FF 39 30")
    assert em3000(fixed(heave_m=0.0, heading_deg=359.996))[8:] == bytes(2)
    assert em3000(fixed(heave_m=0.0, heading_deg=359.99))[8:] == (35_999).to_bytes(2, "little")


def test_em3000_is_usable_only_with_all_four_values():
    assert em3000(fixed(heave_m=0.0, status="coasting"))[0] == 0x91
    for changes in (
        {"heave_m": None},
        {"heave_m": 10.0},
        {"roll_deg": None},
        {"pitch_deg": None},
        {"heading_deg": None},
    ):
        assert em3000(fixed(**{"heave_m": 0.0} | changes))[0] == 0x9A


def test_pykmall_reads_every_field_of_km_binary():
    moving = Kinematics(
        roll_rate_deg_s=3.0, pitch_rate_deg_s=-1.0, velocity_ned_m_s=(-2.5, 4.3, 0.2), acceleration_ned_m_s2=(1, 2, 3)
    )
    frame = kmb(BELOW, moving)
    read = through_pykmall(frame)
    assert (len(frame), read.pop("dgmType"), read.pop("datetime")) == (132, "#KMB", NOON)
    assert list(read.values()) == pytest.approx(
        [
            *(132, 1, NOON.timestamp(), 0, NOON.timestamp(), 0b110_0000, -33.85, 151.2125, 27.3),
            *(-5, 2.5, 123.45, 0.25, 3, -1, -0.5, -2.5, 4.3, 0.2, 1.6, 1.6, 3.2, 0.2, 0.2, 0.1, 0.04, 1, 2, 3),
        ],
        rel=1e-7,
    )
    assert (read["heave_m"], read["rollRate"], read["headingError_deg"]) == pytest.approx((0.25, 3, 0.1))


@pytest.mark.parametrize(
    ("solution", "status"),
    [
        (FIXED, 0b111_1000),
        (fixed(heave_m=0.0, roll_deg=None), 0b111_0010),
        (fixed(status="coasting", latitude_deg=None, longitude_deg=None), 0b110 << 16 | 0b111_1001),
        (DARK, 0b111_1111),
    ],
)
def test_km_binary_marks_each_thing_that_is_not_valid(solution, status):
    assert through_pykmall(kmb(solution, Kinematics()))["status"] == status


def truth(t, size):
    """Roll, pitch and heave."""
    return size * np.array([10 * np.sin(t), 3 * np.sin(1.3 * t + 1), np.sin(0.8 * t)])


def sail(output, epoch_hz, size=1.0, noise_deg=0.1, sd_deg=None):
    """Times and frames of the last 20 s of a minute, with solutions that come 50 ms late."""
    rng, heard, now_s = np.random.default_rng(1), [], 0.0
    for t in np.arange(0, 60, 1 / epoch_hz).tolist():
        while (now_s := max(output.due_s, now_s)) < t + 0.05:
            heard += [(now_s, frame) for frame in output.take(now_s)]
        roll, pitch, heave = (truth(t, size) + rng.normal(0, [noise_deg, noise_deg, 0.003])).tolist()
        time = {"gps_tow_s": t, "time_utc": (NOON + timedelta(seconds=t)).isoformat()}
        sds = dict.fromkeys(("roll_sd_deg", "pitch_sd_deg"), sd_deg or 1.4 * noise_deg) | {"heave_sd_m": 0.04}
        output.update(fixed(roll_deg=roll, pitch_deg=pitch, heave_m=heave, **time, **sds), t)
        now_s = t + 0.05
        heard += [(now_s, frame) for frame in output.take(now_s)]
    return [(t, frame) for t, frame in heard if t > 40]


def em3000_errors(heard, size):
    times_s, frames = zip(*[(t, frame) for t, frame in heard if frame[0] == 0x90], strict=True)
    return np.array([struct.unpack_from("<3h", frame, 2) for frame in frames]) / 100 - truth(np.array(times_s), size).T


def test_an_untimed_format_tells_of_the_moment_of_sending_at_its_full_rate():
    output = UntimedStream(settings_of(format="em3000", rate_hz=100))
    errors = em3000_errors(sail(output, 10), 1.0)
    assert len(errors) == pytest.approx(2000, abs=10) and output.warning is None
    assert (np.sqrt(np.mean(errors**2, axis=0)) < [0.22, 0.2, 0.012]).all()  # held as they are: 0.75, 0.3 and 0.06


def test_a_smooth_roll_with_a_large_stated_deviation_is_not_smoothed_into_lag():
    heard = sail(UntimedStream(settings_of(format="em3000", rate_hz=20)), 10, noise_deg=0.005, sd_deg=2.0)
    assert len(heard) > 390 and abs(em3000_errors(heard, 1.0)[:, 0]).max() < 0.15


def test_slow_epochs_serve_in_a_calm_and_in_a_seaway_are_marked_where_they_cannot_tell():
    output = UntimedStream(settings_of(format="em3000", rate_hz=20))
    assert len(em3000_errors(sail(output, 1, size=0.01, noise_deg=0.05), 0.01)) > 370 and output.warning is None
    output = UntimedStream(settings_of(format="em3000", rate_hz=20))
    heard = sail(output, 1)
    assert all(abs(em3000_errors([one], 1.0)[0, 0]) < 1.5 for one in heard if one[1][0] == 0x90)
    assert len(heard) > 370 and "raise the receivers' rate_hz" in output.warning


@pytest.mark.parametrize("rate_hz", [5, 10, 50])
def test_km_binary_keeps_its_rate_and_each_frame_holds_at_its_own_time(rate_hz):
    frames = [frame for _, frame in sail(KmbStream(settings_of(format="kmb", rate_hz=rate_hz)), 10)]
    seconds, nanoseconds, _, _, _, _, rolls_deg = np.array([struct.unpack_from("<3I2d2f", one, 8) for one in frames]).T
    times_s = seconds - NOON.timestamp() + nanoseconds / 1e9
    assert len(frames) == pytest.approx(20 * rate_hz, rel=0.03) and np.diff(times_s).min() > 0.9 / rate_hz
    assert np.std(rolls_deg - truth(times_s, 1.0)[0]) < 0.16


def test_a_frame_between_epochs_moves_the_position_too():
    read = through_pykmall(kmb(fixed(course_deg=0.0, speed_m_s=10.0), Kinematics(), later_s=0.5))
    assert math.radians(read["latitude_deg"] + 33.85) * 6_355_000 == pytest.approx(5, abs=0.05)


def test_an_array_that_cannot_see_roll_is_told_why_the_sonar_gets_nothing():
    output = UntimedStream(settings_of(format="tss1"))
    output.update(fixed(roll_deg=None), 0.0)
    assert output.take(0.0) == [] and "three antennas, an [imu]" in output.warning
