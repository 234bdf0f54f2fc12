"""What we send, against answers known beforehand and through parsers that others wrote."""

import json
import math
import subprocess
from datetime import date, time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from attitude_daemon.config.bridge import SENTENCE_BYTES, SIGNALK_BYTES
from tests.outputs.states import DARK, EVERY_SENTENCE, FIXED, SEARCHING, fixed, lines, stream
from tests.support import program

SIGNALK = Path(__file__).parents[1] / "signalk"


def parsed(solution, **settings):
    messages = map(NMEAReader.parse, lines(solution, sentences=EVERY_SENTENCE, **settings))
    return {message.identity.removeprefix("GN"): message for message in messages}


def values(delta):
    return {
        item["path"].removeprefix("navigation."): item["value"] for item in json.loads(delta)["updates"][0]["values"]
    }


def signalk(solution):
    return values(*lines(solution, format="signalk"))


def run_on(sent, *command):
    done = subprocess.run(command, input=b"".join(sent), capture_output=True, timeout=60)
    assert done.returncode == 0, done.stderr.decode()
    return [json.loads(line) for line in done.stdout.splitlines()]


def through_signalk(sent):
    if not (SIGNALK / "node_modules").is_dir():
        pytest.skip("Signal K's parser is absent: npm install --no-package-lock --prefix tests/signalk")
    return run_on(sent, program("node"), SIGNALK / "check.js")


def test_attitude_sentences_to_the_byte():
    assert lines(FIXED, sentences=("HDT", "THS", "ROT", "XDR", "PASHR")) == [
        b"$GNHDT,123.45,T*1A\r\n",
        b"$GNTHS,123.45,A*18\r\n",
        b"$GNROT,-30.0,A*31\r\n",
        b"$GNXDR,A,2.50,D,PTCH,A,-5.00,D,ROLL*7A\r\n",
        b"$PASHR,120000.000,123.45,T,-5.00,+2.50,,0.200,0.200,0.100,1,0*08\r\n",
    ]


def test_pynmeagps_reads_position_and_time():
    gga, rmc, vtg, zda = map(parsed(FIXED).get, ("GGA", "RMC", "VTG", "ZDA"))
    assert (gga.lat, gga.lon, gga.quality, gga.numSV, gga.alt + gga.sep) == (-33.85, 151.2125, 1, 14, 27.3)
    assert (rmc.status, rmc.date, rmc.time, rmc.spd, rmc.cog) == ("A", date(2026, 1, 31), time(12), 9.72, 120)
    assert (vtg.cogt, vtg.sogn, vtg.sogk, vtg.posMode) == (120, 9.72, 18, "A")
    assert (zda.year, zda.month, zda.day, zda.time) == (2026, 1, 31, time(12))


def test_without_a_heading_hdt_is_silent_and_the_rest_say_invalid():
    sent = parsed(DARK)
    assert not {"HDT", "XDR"} & set(sent)
    assert sent["THS"].payload == sent["ROT"].payload == ["", "V"]
    assert sent["PASHR"].serialize() == b"$PASHR,120000.000,,T,,,,,,,0,0*3D\r\n"
    assert (sent["GGA"].quality, sent["RMC"].status, sent["RMC"].posMode, sent["VTG"].posMode) == (0, "V", "N", "N")


def test_an_empty_hdt_is_an_option():
    assert lines(SEARCHING, sentences=("HDT",)) == []
    assert lines(SEARCHING, sentences=("HDT",), empty_hdt=True) == [b"$GNHDT,,T*05\r\n"]


def test_angles_of_an_invalid_solution_never_leave():
    sent = parsed(fixed(status="searching"))
    assert "HDT" not in sent and sent["PASHR"].trueHdg == "" and sent["GGA"].quality == 1
    assert set(signalk(fixed(status="searching"))) == {"position", "speedOverGround", "courseOverGroundTrue"}


def test_coasting_is_marked_where_it_can_be():
    sent = parsed(fixed(status="coasting"))
    assert (sent["HDT"].headingT, sent["THS"].mi) == (123.45, "E")


def test_heel_to_starboard_is_positive_roll_everywhere():
    heeled = fixed(roll_deg=20.0)
    sent = parsed(heeled)
    assert (sent["XDR"].tdrid_02, sent["XDR"].data_02, sent["PASHR"].roll) == ("ROLL", 20, 20)
    assert signalk(heeled)["attitude"]["roll"] == pytest.approx(math.radians(20), abs=1e-6)


def test_just_short_of_north_is_sent_as_zero():
    north = fixed(heading_deg=359.996, course_deg=359.996)
    sent = parsed(north)
    for name, field in (("HDT", 0), ("THS", 0), ("PASHR", 1), ("VTG", 0), ("RMC", 7)):
        assert sent[name].payload[field] == "0.00"
    assert signalk(north)["headingTrue"] == 0


def test_rounding_carries_into_degrees_and_into_the_date():
    sent = parsed(fixed(time_utc="2026-12-31T23:59:59.998Z", latitude_deg=9.99999999, longitude_deg=-0.99999999))
    assert sent["RMC"].payload[:6] == ["000000.00", "A", "1000.00000", "N", "00100.00000", "W"]
    assert (sent["RMC"].date, sent["ZDA"].year) == (date(2027, 1, 1), 2027)


def test_an_axis_that_is_not_measured_is_left_out():
    across = fixed(pitch_deg=None, pitch_sd_deg=None)
    sent = parsed(across)
    assert sent["XDR"].payload == ["A", "-5.00", "D", "ROLL"]
    assert (sent["PASHR"].pitch, sent["PASHR"].pitchAcc) == ("", "")
    assert set(signalk(across)["attitude"]) == {"roll", "yaw"}


def test_signalk_is_told_of_a_loss_and_then_left_alone():
    output, sent = stream(format="signalk"), []
    for second, solution in enumerate([DARK, FIXED, *[DARK] * 5]):
        output.update(solution, second)
        sent.append([values(delta) for delta in output.take(second)])
    assert sent[0] == sent[-1] == []
    assert sent[2] == [dict.fromkeys(sent[1][0])]


def test_the_sizes_behind_the_baud_check_are_the_longest():
    longest = fixed(
        **{"heading_deg": 359.99, "course_deg": 359.99, "pitch_deg": -89.99, "roll_deg": -179.99},
        **{"heading_sd_deg": 9.9, "pitch_sd_deg": 9.9, "roll_sd_deg": 9.9, "rate_of_turn_deg_s": -99.9},
        **{"latitude_deg": -33.12345678, "longitude_deg": -151.12345678, "height_m": -430.5, "speed_m_s": 99.999},
    )
    for name, size in SENTENCE_BYTES.items():
        assert size - 4 <= len(*lines(longest, sentences=(name,))) <= size <= 82, name
    assert SIGNALK_BYTES - 20 <= len(*lines(longest, format="signalk")) <= SIGNALK_BYTES


@given(st.floats(0, 360, exclude_max=True), st.floats(-180, 180), st.floats(-90, 90), st.floats(-180, 180))
def test_any_state_comes_back_through_pynmeagps(heading, roll, latitude, longitude):
    sent = parsed(fixed(heading_deg=heading, roll_deg=roll, latitude_deg=latitude, longitude_deg=longitude))
    assert 0 <= sent["HDT"].headingT < 360 and abs(math.remainder(sent["HDT"].headingT - heading, 360)) < 0.00501
    assert sent["PASHR"].roll == pytest.approx(roll, abs=0.00501) and "-0.00" not in sent["PASHR"].payload
    assert (sent["GGA"].lat, sent["GGA"].lon) == pytest.approx((latitude, longitude), abs=1e-7)


def test_gpsd_reads_our_sentences():
    states = [fixed(time_utc=f"2026-01-31T12:00:0{second}.000Z") for second in range(4)]
    sent = [line for state in states for line in lines(state, sentences=EVERY_SENTENCE)]
    reports = {}
    for report in run_on(sent, program("gpsdecode"), "--json"):
        reports.setdefault(report["class"], {}).update(report)
    assert reports["ATT"]["heading"] == 123.45  # gpsd 3.22 reports no tilt from XDR or PASHR
    place = [reports["TPV"][key] for key in ("lat", "lon", "altHAE", "track", "speed")]
    assert place == pytest.approx([-33.85, 151.2125, 27.3, 120, 5], abs=0.001)
    assert reports["TPV"]["time"] == "2026-01-31T12:00:03.000Z"


def test_signalk_reads_our_sentences_as_the_values_of_our_deltas():
    read = {}
    for result in through_signalk(lines(FIXED, sentences=("HDT", "ROT", "GGA", "RMC", "VTG", "ZDA"))):
        read |= result["values"]
    ours = signalk(FIXED)
    for path in set(ours) - {"attitude"}:
        assert read[f"navigation.{path}"] == pytest.approx(ours[path], rel=2e-4), path
    assert read["navigation.datetime"] == FIXED.time_utc


def test_signalk_schema_accepts_our_deltas():
    output, sent = stream(format="signalk"), []
    for second, solution in enumerate([FIXED, fixed(roll_deg=None), SEARCHING, DARK]):
        output.update(solution, second)
        sent += output.take(second)
    misspelt = sent[0].replace(b"headingTrue", b"headingTru")
    *ours, wrong = through_signalk([*sent, misspelt])
    assert [result["objections"] for result in ours] == [[]] * 4
    assert wrong["objections"]
