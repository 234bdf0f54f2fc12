import subprocess
import sys

import pytest

from drivers.detect import open_decoder
from drivers.errors import InputError
from drivers.records import SLIP
from tests.drivers import frames
from tests.drivers.captures import CAPTURES, comparable, content, decode, decoded, epochs_of, named

NEAR_GPS_S = frames.WEEK * 604_800


def ubx(second):
    return frames.rawx(second, frames.rawx_signal(number=5))


def rtcm(second):
    return frames.msm4(1074, 1000 * second)


def sbf(second):
    return frames.meas_epoch(1000 * second, frames.sbf_satellite(svid=9))


def heard(data):
    """Each epoch's second, its satellite, which tells the protocol, and its flags."""
    epochs = decode(data, near_gps_s=NEAR_GPS_S)[0]
    return [(epoch.tow_s, *epoch.observations[["satellite", "flags"]][0].tolist()) for epoch in epochs]


@pytest.mark.parametrize("name", CAPTURES)
def test_detection_loses_nothing(name):
    data, protocol = content(name)[:100_000], CAPTURES[name][0]
    records, decoder = decode(data)
    assert decoder.detected == protocol
    assert records
    assert comparable(records) == comparable(decode(data, protocol=protocol)[0])


@pytest.mark.parametrize("part", ["20230919", "log_0000", "oemv_", "20221213"])
def test_a_start_in_mid_frame_after_prompts_and_nmea(part):
    data = content(named(part))
    epochs = epochs_of(decode(b"\r\n<OK\r\n[COM1]$R: setSBFOutput\r\nCOM1>" + frames.GGA + data[20_001:])[0])
    whole = epochs_of(decoded(named(part)))
    assert len(epochs) > len(whole) / 2
    assert [epoch.gps_s for epoch in epochs] == [epoch.gps_s for epoch in whole[-len(epochs) :]]


def test_nmea_alone_is_named_until_more_is_heard():
    decoder = open_decoder()
    decoder.feed(b"noise")
    assert decoder.detected is None
    decoder.feed(frames.GGA * 5)
    assert decoder.detected == "nmea"
    assert "no raw measurements" in decoder.facts.notes["raw"]
    decoder.feed((frames.ubx(b"\x01\x07", bytes(92)) + frames.GGA) * 3)
    assert decoder.detected == "ubx"
    assert "RXM-RAWX" in decoder.facts.notes["raw"]
    decoder.feed(ubx(1) + frames.GGA * 50)
    assert decoder.facts.notes == {}


def test_another_receiver_is_followed_and_its_first_phase_is_a_slip():
    data = ubx(1) + ubx(2)[:30] + sbf(3) + sbf(4) + rtcm(5) + rtcm(6) + rtcm(7) + ubx(8)
    assert heard(data) == [(1, 5, 0), (3, 9, SLIP), (4, 9, 0), (6, 1, SLIP), (7, 1, 0), (8, 5, SLIP)]


def test_rtcm_beside_the_makers_measurements_is_left_out_even_across_their_gaps():
    data = b"".join(rtcm(second) + (b"" if 4 < second < 30 else ubx(second)) for second in range(1, 32))
    assert heard(data) == [(1, 1, 0), (2, 5, SLIP), (3, 5, 0), (4, 5, 0), (30, 5, 0), (31, 5, 0)]


def test_rtcm_takes_over_when_the_makers_measurements_stop_for_good():
    data = ubx(1) + rtcm(1) + ubx(2) + b"".join(rtcm(second) for second in range(2, 64))
    assert heard(data) == [(1, 5, 0), (2, 5, 0), (62, 1, SLIP), (63, 1, 0)]


def test_the_facts_describe_the_receiver_whose_epochs_pass():
    base = frames.rtcm((1033 << 12).to_bytes(3) + b"\0\0\0\4BASE\0\x0277")
    assert decode(base + rtcm(1))[1].facts.serial_number == "77"
    facts = decode(base + rtcm(1) + ubx(1) + base + ubx(2))[1].facts
    assert (facts.model, facts.serial_number, facts.notes) == (None, None, {})


def test_another_receiver_without_raw_data_is_named():
    decoder = decode(ubx(1) + frames.sbf(4007, bytes(80)) * 100)[1]
    assert decoder.detected == "sbf"
    assert "MeasEpoch" in decoder.facts.notes["raw"]


def test_undated_rtcm_beside_ubx_positions_asks_for_a_date():
    position = frames.ubx(b"\x01\x07", bytes(92))
    assert list(decode(b"".join(position + rtcm(second) for second in range(9)))[1].facts.notes) == ["time"]


def test_a_named_protocol_hears_no_other():
    records, decoder = decode(sbf(1), protocol="ubx")
    assert (records, decoder.detected, decoder.facts.skipped_bytes) == ([], None, len(sbf(1)))


@pytest.mark.parametrize("size", [1, 7, 65, 100_000])
@pytest.mark.parametrize("before", [b"", b"\xef\xbb\xbf", b"\r\n\r\n", b"sent by mail\n" * 40])
def test_rinex_is_found_in_chunks_of_any_size(size, before):
    clean = content("captures/rinex/14601736.18o")
    data = before + clean
    records, decoder = decode(*(data[at : at + size] for at in range(0, len(data), size)))
    assert (decoder.detected, len(records)) == ("rinex", 3)
    assert comparable(records) == comparable(decode(clean, protocol="rinex")[0])


def test_the_rinex_label_in_a_binary_stream_is_only_text():
    assert len(decode(ubx(1) + b"\n" + b" " * 60 + b"RINEX VERSION / TYPE\n" + ubx(2))[0]) == 2


def test_an_unknown_protocol_is_refused():
    with pytest.raises(InputError, match="protocol: 'sirf' is not one of auto, ubx"):
        open_decoder("sirf")


def test_the_list_of_protocols_costs_no_compiler():
    code = "import sys, drivers.detect; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
