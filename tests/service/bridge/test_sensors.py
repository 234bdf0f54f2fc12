"""Reading a sensor's NMEA."""

import asyncio
import os
import socket
import time
from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from attitude_daemon.config.bridge import AID_SENTENCES, AidSettings, OutputSettings
from attitude_daemon.model.solution import AidReading
from attitude_daemon.service.bridge import Bridge
from attitude_daemon.service.bridge import ports as bridge_ports
from attitude_daemon.service.bridge.aid_sentences import Splitter, read_angles
from attitude_daemon.service.bridge.aids import Aids
from tests.outputs.states import FIXED
from tests.service.bridge.wires import bound, free_port, nmea, plugged_in, running, until, url

GYRO = nmea("HEHDT,274.1,T")
READING = AidReading(sensor="gyro", gps_s=1.4e9, heading_deg=274.1)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(bridge_ports, "_RETRY_S", 0.02)


def angles(data):
    return read_angles(*Splitter().feed(data))


def listening(source, bridge=None, **settings):
    readings = []
    settings = [AidSettings(source=source, name="gyro", **settings)]
    return Aids(settings, bridge or Bridge([]), readings.append, lambda: 1.4e9), readings


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("HEHDT,005.3,T", {"heading_deg": 5.3}),
        ("HEHDT,,T", {}),
        ("INTHS,360.0,A", {"heading_deg": 360}),
        *[(f"INTHS,12.0,{mode}", {}) for mode in ("E", "M", "S", "V", "")],
        ("TIROT,-30.0,A", {"rate_of_turn_deg_s": -0.5}),
        ("TIROT,-30.0,V", {}),
        ("YXXDR,C,19.5,C,AIR,A,-2.5,D,Pitch,A,20,D,M5_ROLL", {"pitch_deg": -2.5, "roll_deg": 20}),
        ("YXXDR,A,,D,PTCH,A,4,D,RUDDER", {}),
        ("PASHR,120000.000,123.45,T,-5.00,+2.50,,,,,1,0", {"heading_deg": 123.45, "roll_deg": -5, "pitch_deg": 2.5}),
        ("PASHR,120000.000,,T,+03.10,-00.40,+00.1", {"roll_deg": 3.1, "pitch_deg": -0.4}),
        ("PASHR,,,T,3.1,-0.4,,,,,0,0", {"roll_deg": 3.1, "pitch_deg": -0.4}),
        ("PASHR,ATT,120000.00,123.4,2.5,-5.0,0.001,0.01,0", {}),
    ],
)
def test_sentences_give_their_valid_angles(content, expected):
    assert angles(nmea(content)) == expected


@pytest.mark.parametrize(
    "data",
    [GYRO.replace(b"274", b"284"), *(nmea(f"HEHDT,{value},T") for value in ("361", "-1", "nan", "inf", "1.2.3"))],
)
def test_damaged_sentences_are_refused(data):
    with pytest.raises(ValueError):
        angles(data)


@given(st.lists(st.integers(0, 1200)))
def test_any_split_finds_the_same_sentences_among_rubbish(cuts):
    data = b"74.1,T*2F\r\n" + GYRO + b"\xff$\x00$HEHDT,1.0,T\r\n$" + b"A" * 999 + b"\\s:gyro*00\\" + GYRO.strip() + GYRO
    splitter, edges = Splitter(), [0, *sorted(cuts), 9999]
    found = [s.text for start, end in pairwise(edges) for s in splitter.feed(data[start:end])]
    assert found == [GYRO.strip()] * 3


@given(
    st.sampled_from([name if name == "PASHR" else f"HE{name}" for name in AID_SENTENCES]),
    st.lists(st.sampled_from(["", "A", "T", "D", "ROLL", "1", "-1e999", "12.5", "nan", "999999.9", " "]), max_size=13),
)
def test_no_fields_give_an_impossible_angle_or_another_exception(address, fields):
    with suppress(ValueError):
        assert all(abs(angle) <= 360 for angle in angles(nmea(",".join([address, *fields]))).values())


def test_a_serial_sensor_says_what_is_wrong_until_it_is_right(tmp_path):
    async def scenario():
        aids, readings = listening(str(tmp_path / "gyro"), sentences=("HDT",))
        async with running(aids.run()):
            await until(lambda: "no such device" in aids.status()[0].problem)
            with plugged_in(tmp_path / "gyro") as far:
                for data, problem in (
                    (b"", "open but silent"),
                    (b"\xf8\x80\x00" + GYRO.replace(b"274", b"284"), "check the baud rate"),
                    (nmea("TIROT,3.0,A"), "none of the chosen sentences"),
                    (nmea("HEHDT,,T"), "not valid"),
                ):
                    os.write(far, data)
                    await until(lambda problem=problem: problem in aids.status()[0].problem)
                os.write(far, GYRO)
                assert await until(lambda: readings) == [READING]
                assert aids.status()[0].ok and aids.status()[0].errors == 1

    asyncio.run(scenario())


def test_a_tcp_sensor_is_dialled_again():
    async def scenario():
        with bound(socket.SOCK_STREAM) as server:
            server.listen()
            aids, readings = listening(url(server))
            async with running(aids.run()), asyncio.timeout(30):
                for _ in range(2):
                    with (await asyncio.get_running_loop().sock_accept(server))[0] as connection:
                        connection.send(GYRO)
                await until(lambda: readings == [READING] * 2)

    asyncio.run(scenario())


def test_our_own_sentences_are_dropped_and_a_gyro_on_the_same_line_is_heard():
    async def scenario():
        port = free_port(socket.SOCK_DGRAM)
        bridge = Bridge([OutputSettings(target=f"udp://:{port}", sentences=AID_SENTENCES, talker="HE")])
        aids, readings = listening(f"udp://:{port}", bridge)
        async with running(aids.run(), bridge.run()):
            await until(lambda: bridge.publish(FIXED, time.monotonic()) or aids.status()[0].echoes >= 10)
            assert readings == [] and "our own output" in aids.status()[0].problem
            with bound() as gyro:
                gyro.sendto(GYRO, ("127.0.0.1", port))
            assert await until(lambda: readings) == [READING]

    asyncio.run(scenario())
