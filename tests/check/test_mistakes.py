"""Each mistake of an installation gets its true cause from `attitude check`."""

import random
import re
import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest

from attitude_daemon.check import starter
from attitude_daemon.check.foreign import what_it_is
from attitude_daemon.check.signs import opposite_signs
from attitude_daemon.simulate import Motion, Scenario
from drivers.detect import open_decoder
from drivers.records import HALF_CYCLE_DOUBT, Epoch
from tests.check.recordings import in_unit, negating, record, swapped
from tests.check.report import check
from tests.commissioning.commands import attitude
from tests.support import shared

SHORT = Scenario(duration_s=20, rate_hz=1)


def problems(config):
    report = check(config)
    found = [line.split(None, 1)[1] for line in report.text.splitlines() if line.startswith("  problem")]
    assert report.code == bool(found)
    return found


def test_sound_positions_are_tried_and_pass(tmp_path):
    report = check(record(tmp_path, SHORT)[1])
    assert report.code == 0 and report.sections["Trial"].startswith("ok the positions fit the signals")


@pytest.mark.parametrize(("unit", "unit_m"), [("feet", 0.3048), ("centimetres", 0.01), ("inches", 0.0254)])
def test_positions_in_another_unit(tmp_path, unit, unit_m):
    pair = Scenario(duration_s=20, rate_hz=1, positions_m=((0, 0, 0), (0.8, 0, 0)))
    (problem,) = problems(record(tmp_path, in_unit(pair, unit_m))[1])
    assert f"right in {unit}" in problem and float(re.search(r"measures (\S+)", problem)[1]) == pytest.approx(
        0.8, abs=0.01
    )


def test_swapped_cables_stop_check_and_align(tmp_path, capsys):
    _, config = record(tmp_path, swapped(replace(SHORT, positions_m=((0, 0, 0), (2, 0, 0), (0.5, 1, 0))), 0, 1))
    (problem,) = problems(config)
    assert "antenna1 and antenna2 are swapped" in problem
    code, printed = attitude(capsys, "align", "--config", config, "--output", "-", "--heading", 0)
    assert code == 1 and problem in printed


def test_align_says_when_it_would_hide_two_swapped_cables(tmp_path, capsys):
    still = replace(SHORT, motion=Motion(speed_m_s=0, turn_rate_deg_s=0, heading_deg=30, roll_deg=0, pitch_deg=0))
    voyage, config = record(tmp_path, swapped(still, 0, 1))
    heading_deg = voyage.attitude_deg(voyage.start_gps_s)[0]
    code, printed = attitude(capsys, "align", "--config", config, "--output", "-", "--heading", heading_deg)
    assert code == 0 and "note: the array points aft: if cables are swapped" in printed


@pytest.mark.parametrize("as_rinex", [False, True])
def test_one_receiver_under_two_antennas(tmp_path, capsys, as_rinex):
    _, config = record(tmp_path, SHORT)
    shutil.copy(tmp_path / "antenna1.ubx", tmp_path / "antenna2.ubx")
    if as_rinex:
        attitude(capsys, "convert", tmp_path / "antenna1.ubx", "--output", tmp_path / "antenna2.ubx", "--force")
    (problem,) = problems(config)
    assert "antenna1 and antenna2 have the very same measurements" in problem
    code, printed = attitude(capsys, "survey", "--config", config, "--output", "-")
    assert code == 1 and problem in printed


def test_one_source_written_twice(tmp_path):
    _, config = record(tmp_path, SHORT)
    config.write_text(config.read_text().replace("antenna2.ubx", "antenna1.ubx"))
    (problem,) = problems(config)
    assert "it has the same source as antenna1: give each receiver its own" in problem


def test_a_steep_pair_blames_the_mounting_unless_a_sensor_gives_the_roll(tmp_path):
    _, config = record(tmp_path, Scenario(duration_s=5, rate_hz=1, positions_m=((0, 0, 0), (0.4, 0, -1.2))))
    (problem,) = problems(config)
    assert "mounted 72 degrees from level, so each degree of roll turns the heading by 3.0" in problem
    config.write_text(config.read_text() + '[[aid]]\nsource = "udp://127.0.0.1:10110"\n')
    assert problems(config) == []


def test_unresolved_half_cycles_are_not_called_missing_phase(tmp_path):
    def alter(antenna, epochs):
        for epoch in epochs if antenna else ():
            epoch.observations["flags"] |= HALF_CYCLE_DOUBT
        return epochs

    assert "but the half cycle is resolved on only 0" in problems(record(tmp_path, SHORT, alter)[1])[0]


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ("antenna1.txt", "is a plain file"),
        (".", "is a folder"),
        ("out.nmea", "is a plain file"),
        ("plotter", "is no device"),
        ("/dev/ttyX9", "plugged"),
    ],
)
def test_an_output_aimed_at_no_device(tmp_path, target, words):
    _, config = record(tmp_path, Scenario(duration_s=3, rate_hz=1))
    (tmp_path / "antenna1.txt").touch()
    config.write_text(config.read_text() + f'[[output]]\ntarget = "{target}"\n')
    (problem,) = problems(config)
    assert problem.startswith("output 1: ") and words in problem


def test_nmea_2000_without_its_extra(tmp_path, monkeypatch):
    monkeypatch.setattr("attitude_daemon.outputs.targets.find_spec", lambda name: None)
    _, config = record(tmp_path, Scenario(duration_s=3, rate_hz=1))
    config.write_text(config.read_text() + '[[output]]\nformat = "nmea2000"\ntarget = "socketcan://can0"\n')
    (problem,) = problems(config)
    assert "pip install 'attitude-daemon[nmea2000]'" in problem


@pytest.mark.parametrize(
    ("column", "line"),
    [
        ("phase_cycles", "problem the carrier phase on E1, G1 has the opposite sign"),
        ("doppler_hz", "warning the Doppler on E1, G1 has the opposite sign"),
    ],
)
def test_an_opposite_sign_is_named_once_for_each_receiver(tmp_path, column, line):
    report = check(record(tmp_path, Scenario(duration_s=2), negating(column))[1])
    assert line in report.sections["antenna1"] and report.text.count("opposite sign") == 2


def test_no_other_command_is_misled_by_opposite_phase(tmp_path, capsys):
    _, config = record(tmp_path, SHORT, negating("phase_cycles"))
    turns = "".join(f"[[window]]\nstart = {n * 6}\nend = {n * 6 + 4}\nazimuth_deg = {n * 60}\n" for n in range(3))
    (tmp_path / "plan.toml").write_text(turns)
    for words in (("survey", "--output", "-"), ("rotate", "--plan", tmp_path / "plan.toml")):
        code, printed = attitude(capsys, *words, "--config", config)
        assert code == 1 and "has the opposite sign" in printed


def test_real_receivers_signs():
    def signs(name):
        records = open_decoder("auto", 1.4e9).feed(shared(f"captures/{name}").read_bytes())
        return opposite_signs([one for one in records if isinstance(one, Epoch)][-50:])

    assert signs("ubx/ubx_20080526.ubx") == signs("novatel-oem4/oemv_200911218.gps") == ([], [])
    assert signs("rtcm3/ublox-zed-f9t-rtcm3.log") == ([], ["E1", "E7", "G1", "G2", "R1", "R2"])


MANGLINGS = {
    "each byte 255 comes twice": lambda data: data.replace(b"\xff", b"\xff\xff"),
    "a zero follows each byte 13": lambda data: data.replace(b"\r", b"\r\0"),
    "telnet": lambda data: b"\xff\xfb\x01\xff\xfb\x03" + data.replace(b"\xff", b"\xff\xff"),
    "line ends were put into": lambda data: data.replace(b"\n", b"\r\n"),
    "saved as text": lambda data: data.decode(errors="replace").encode(),
    "without its eighth bit": lambda data: bytes(byte & 127 for byte in data),
    "hex dump": lambda data: data.hex(" ").encode(),
    "gpsd": lambda data: b'{"class":"VERSION","release":"3.22"}\r\n',
    "all zeros": lambda data: bytes(len(data)),
}


@pytest.mark.parametrize("words", MANGLINGS)
def test_a_mangled_stream_is_named(tmp_path, words):
    _, config = record(tmp_path, SHORT)
    log = tmp_path / "antenna2.ubx"
    log.write_bytes(MANGLINGS[words](log.read_bytes()))
    assert words in check(config).sections["antenna2"]


def test_sound_streams_and_noise_get_no_name():
    logs = ("ubx/ubx_20080526.ubx", "novatel-oem4/oemv_200911218.gps", "rtcm3/GMSD7_20121014.rtcm3")
    streams = [shared(f"captures/{name}").read_bytes() for name in logs]
    streams += [random.Random(seed).randbytes(65_536) for seed in range(40)]
    assert {what_it_is(data[:size]) for data in streams for size in (500, 4000, None)} == {None}


@pytest.mark.parametrize(("vendor", "second"), [(0x152A, "/dev/ttyACM2"), (0x0403, "/dev/ttyACM1")])
def test_the_starter_takes_one_port_of_a_receiver_but_all_of_an_adapter(monkeypatch, vendor, second):
    known = {"vid": vendor, "pid": 1, "serial_number": None, "interface": None, "description": "GNSS"}
    places = enumerate(("1-1:1.2", "1-1:1.4", "1-2:1.2", "1-2:1.4"))
    ports = [SimpleNamespace(device=f"/dev/ttyACM{number}", location=place, **known) for number, place in places]
    monkeypatch.setattr(starter, "comports", lambda: ports)
    text = starter.starter_config(starter.serial_ports())
    assert '"/dev/ttyACM0"' in text and f'"{second}"' in text
