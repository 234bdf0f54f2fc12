"""Our data against bytes known beforehand, and against those of a real Furuno SCX-20."""

import math
import struct
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from attitude_daemon.outputs.earth import Earth
from attitude_daemon.outputs.nmea2000.device import Device
from attitude_daemon.outputs.nmea2000.stream import BusStream
from tests.outputs.opinions import through_node
from tests.outputs.states import DARK, FIXED, fixed, settings_of
from tests.outputs.test_timing import listen
from tests.support import shared


@pytest.fixture(scope="module")
def earth():
    return Earth(magnetic=True, geoid=True)


def bus_stream(earth=None, **settings):
    return BusStream(settings_of(format="nmea2000", target="socketcan://can0", **settings), earth or Earth())


def sent(solution, earth=None, **settings):
    output = bus_stream(earth, **settings)
    output.update(solution, 0.0)
    return {message.pgn: message for message in output.take(0.0)}


def test_data_to_the_byte():
    place = {"latitude_deg": 50.5, "longitude_deg": -4.25, "course_deg": math.degrees(2.1), "speed_m_s": 6.17}
    messages = sent(fixed(heave_m=-0.25, rate_of_turn_deg_s=-0.5, time_utc="2026-01-01T12:00:00.000Z", **place))
    assert {pgn: messages[pgn].data[1:].hex(" ") for pgn in (127250, 127257, 127252, 129026, 126992)} == {
        127250: "2a 54 ff 7f ff 7f fc",
        127257: "2a 54 b4 01 97 fc ff",
        127252: "e7 ff ff ff ff ff ff",
        129026: "fc 08 52 69 02 ff ff",
        126992: "f0 e6 4f 00 cc bf 19",
    }
    assert messages[129025].data.hex(" ") == "40 b0 19 1e 60 80 77 fd"
    assert struct.unpack("<xi3x", messages[127251].data)[0] * 3.125e-8 == pytest.approx(math.radians(-0.5), abs=1e-6)
    assert len({messages[pgn].data[0] for pgn in (127250, 127251, 127257, 127252)}) == 1


@pytest.mark.parametrize("solution", [DARK, fixed(status="searching", latitude_deg=None, longitude_deg=None)])
def test_what_is_not_valid_is_not_available(solution, earth):
    data = {pgn: message.data[1:].hex() for pgn, message in sent(solution, earth).items()}
    assert (data[127250], data[127251], data[127257]) == ("ffffff7fff7ffc", "ffffff7fffffff", "ff7fff7fff7fff")
    assert data[127252][:4] == "ff7f" and data[126992][2:] == "ff" * 6 and data[129029][60:62] == "00"


def test_a_magnetic_heading_and_the_sign_of_heave_are_settings(earth):
    messages = sent(fixed(heave_m=0.25), earth, heading_reference="magnetic", heave_positive="down")
    heading, variation, reference = struct.unpack("<xH2xhB", messages[127250].data)
    assert (heading + variation, reference) == (pytest.approx(21546, abs=1), 0xFD) and 2200 < variation < 2270
    assert messages[127252].data[1:3].hex() == "e7ff"
    polar = fixed(latitude_deg=-64.0, longitude_deg=135.0)
    assert sent(polar, earth, heading_reference="magnetic")[127250].data[1:3].hex() == "ffff"
    assert set(sent(FIXED, pgns=(127250, 129025))) == {127250, 129025}


@given(st.floats(0, 360, exclude_max=True) | st.sampled_from([180, 359.996]), st.floats(-180, 180), st.floats(0, 1e4))
def test_any_state_stays_in_range(heading_deg, roll_deg, large):
    far = {"speed_m_s": large, "heave_m": large, "hdop": large, "height_m": large, "rate_of_turn_deg_s": large / 50}
    messages = sent(fixed(heading_deg=heading_deg, roll_deg=roll_deg, **far))
    (heading,), (yaw, roll) = (
        struct.unpack("<xH5x", messages[127250].data),
        struct.unpack("<xh2xhx", messages[127257].data),
    )
    assert heading < 62_832 and max(abs(yaw), abs(roll)) <= 31_415
    for steps, angle_deg in ((heading, heading_deg), (yaw, heading_deg), (roll, roll_deg)):
        assert abs(math.remainder(math.degrees(steps / 1e4) - angle_deg, 360)) < 0.01


def test_each_goes_at_its_usual_rate_and_none_outlives_the_solutions():
    heard = listen(bus_stream(), [count / 10 for count in range(200)], 25)
    rates_hz = {pgn: sum(one.pgn == pgn and t < 20 for t, one in heard) / 20 for pgn in settings_of().pgns}
    usual_hz = dict.fromkeys(rates_hz, 10) | {129026: 4, 129029: 1, 126992: 1, 127258: 1}
    assert rates_hz == pytest.approx(usual_hz, abs=0.11)
    assert {one.data[1:3].hex() for t, one in heard if t > 20.6 and one.pgn == 127250} == {"ffff"}


def test_given_a_real_compasses_state_we_send_what_it_sent(earth):
    log = shared("captures/n2k/scx20-setting-tool-start.raw").read_bytes().splitlines(keepends=True)
    pgns = (*settings_of().pgns, 60928, 126993)
    lines = {int(line.split(b",")[2]): line for line in reversed(log) if line.split(b",")[3] == b"52"}
    real = {
        pgn: (int(line.split(b",")[1]), bytes.fromhex(b"".join(line.split(b",")[6:]).decode()))
        for pgn, line in lines.items()
    }
    read = {
        one["pgn"]: one["fields"] for one in through_node("canboat.js", [lines[pgn] for pgn in pgns if pgn in lines])
    }
    days, ticks = struct.unpack_from("<HI", real[129029][1], 1)
    angles = read[127250] | read[127257] | read[129026]
    state = fixed(
        time_utc=datetime.fromtimestamp(86_400 * days + ticks / 1e4, UTC).isoformat(),
        **{f"{ours}_deg": math.degrees(angles[theirs]) for ours, theirs in _ANGLES.items()},
        **{ours: read[129029][theirs] for ours, theirs in _GNSS.items()},
        rate_of_turn_deg_s=math.degrees(read[127251]["rate"]),
        speed_m_s=angles["sog"],
    )
    ours = sent(state, earth)
    assert {pgn: (one.priority, len(one.data)) for pgn, one in ours.items() if pgn != 127252} == {
        pgn: (real[pgn][0], len(real[pgn][1])) for pgn in ours if pgn != 127252
    }
    # From byte 1, since it sends no sequence number.
    same = {127250: (1, 5), 127257: (3, 8), 129026: (1, 8), 126992: (1, 4), 129029: (1, 7)}
    for pgn, (start, end) in same.items():
        assert ours[pgn].data[start:end] == real[pgn][1][start:end], pgn
    # Its variation is of an older model, and its geoid of another grid.
    near = {
        127250: ("<5xhB", [60, 0]),
        127251: ("<xi3x", [20]),
        127257: ("<xh5x", [1]),
        129025: ("<ii", [1000, 1000]),
        127258: ("<4xh2x", [60]),
        129029: ("<7x3qxBBh2xiB", [1e9, 1e9, 1, 0, 0, 0, 200, 0]),
    }
    for pgn, (layout, limits) in near.items():
        pairs = zip(struct.unpack(layout, ours[pgn].data), struct.unpack(layout, real[pgn][1]), limits, strict=True)
        assert [(one, other) for one, other, limit in pairs if abs(one - other) > limit] == [], pgn
    device = Device(0x4364, 52, (), None)
    claim, *_, heartbeat = device.take(0.0) + device.take(1.0)
    assert (claim.priority, claim.data[:2], claim.data[4:]) == (real[60928][0], b"\x64\x43", real[60928][1][4:])
    assert (heartbeat.priority, heartbeat.data[:2]) == (real[126993][0], real[126993][1][:2])


_ANGLES = {"heading": "heading", "pitch": "pitch", "roll": "roll", "course": "cog"}
_GNSS = {
    **{"latitude_deg": "latitude", "longitude_deg": "longitude", "height_m": "altitude"},
    **{"satellites": "numberOfSvs", "hdop": "hdop"},
}
