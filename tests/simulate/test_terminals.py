"""Receivers on pseudo-terminals, seen from a serial port."""

import math
import os
import time

import pytest
import serial
from pyubx2 import POLL, UBXMessage

from attitude_daemon.simulate import Scenario, Voyage
from attitude_daemon.simulate.terminals import Fleet
from drivers.errors import InputError
from drivers.records import Epoch
from drivers.ubx import UbxDecoder
from tests.service.harness import wait_for

ENDLESS = Scenario(duration_s=math.inf, signals=["G1"])


def heard(port, kind=Epoch):
    decoder = UbxDecoder()
    return wait_for(lambda: [one for one in decoder.feed(port.read(4096)) if isinstance(one, kind)], kind.__name__)


def let_pass(fleet, seconds):
    until_s = fleet.elapsed_s + seconds
    wait_for(lambda: fleet.elapsed_s > until_s, "the voyage to go on")


def opened(receiver, baud=115_200):
    return serial.Serial(str(receiver.path), baud, timeout=0.02)


def test_a_receiver_can_be_silenced_unplugged_and_brought_back(tmp_path):
    with Fleet(Voyage(ENDLESS), tmp_path, speed=5) as fleet, opened(receiver := fleet.receivers[0]) as port:
        heard(port, type(fleet.voyage.ephemerides[0]))
        receiver.silence()
        let_pass(fleet, 0.5)
        port.reset_input_buffer()
        let_pass(fleet, 0.5)
        assert port.read(100) == b""
        receiver.resume()
        before = heard(port)[-1]
        receiver.unplug()
        assert not receiver.path.exists()
        with pytest.raises(serial.SerialException):
            heard(port)
        receiver.plug()
        with opened(receiver) as again:
            assert heard(again)[0].gps_s > before.gps_s
    assert not os.listdir(tmp_path)


def test_a_voyage_keeps_its_pace_and_ends_though_nobody_reads(tmp_path):
    sent, started_s = [], time.monotonic()
    with Fleet(Voyage(Scenario(duration_s=40)), tmp_path, speed=100, on_sent=sent.append) as fleet:
        assert fleet.wait(60)
    assert len(sent) == 400
    assert time.monotonic() - started_s > 0.39


def test_a_throttled_line_carries_no_more_than_its_rate(tmp_path):
    with Fleet(Voyage(ENDLESS), tmp_path, speed=5) as fleet, opened(fleet.receivers[0]) as port:
        started_s = time.monotonic()
        fleet.receivers[0].throttle(9600)
        port.reset_input_buffer()
        let_pass(fleet, 2)
        assert 0 < len(port.read(100_000)) < 1100 * (time.monotonic() - started_s)


def test_a_factory_receiver_sends_only_replies(tmp_path):
    with Fleet(Voyage(ENDLESS), tmp_path, speed=5, set_up=False) as fleet, opened(fleet.receivers[0], 38_400) as port:
        let_pass(fleet, 1)
        assert port.read(100) == b""
        port.write(UBXMessage("MON", "MON-VER", POLL).serialize())
        assert b"ZED-F9P" in wait_for(lambda: port.read(4096), "the reply")


def test_a_fault_in_the_playing_thread_is_raised(tmp_path):
    with pytest.raises(ZeroDivisionError), Fleet(Voyage(ENDLESS), tmp_path, on_sent=lambda _: 1 / 0) as fleet:
        fleet.wait(60)


def test_a_protocol_that_no_simulated_receiver_speaks_is_named(tmp_path):
    with pytest.raises(InputError, match="'rinex' is not one of"):
        Fleet(Voyage(ENDLESS), tmp_path, "rinex")


def test_an_m8t_from_the_factory_sends_nmea_and_tracks_no_galileo(tmp_path):
    voyage = Voyage(Scenario(duration_s=math.inf, signals=["G1", "E1"]))
    with Fleet(voyage, tmp_path, speed=5, models=["ubx-m8"] * 2) as fleet, opened(fleet.receivers[0]) as port:
        assert set(heard(port)[0].observations["satellite"] // 64) == {0}
        wait_for(lambda: b"$GPGSV" in port.read(4096), "a sentence")
