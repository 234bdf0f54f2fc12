"""Saturday midnight, when an ephemeris may state the week in which it was sent."""

import struct

import pytest

from drivers.gpstime import WEEK_S
from drivers.novatel.layouts import LAYOUTS, MESSAGE_IDS
from drivers.rtcm import RtcmDecoder
from drivers.sbf import SbfDecoder
from drivers.unicore import ephemerides as unicore
from drivers.unicore.logs import frame as unicore_frame
from tests.drivers import frames
from tests.drivers.captures import content, decode, ephemerides_of, epochs_of, frames_of, named
from tests.drivers.novatel.frames import binary

#: By the stream's own message 1013.
MIDNIGHT_GPS_S = 2010 * WEEK_S
GLONASS, BEIDOU, GALILEO = {1020}, {1042}, {1045, 1046}


@pytest.fixture(scope="module")
def real():
    return frames_of(content("captures/rtcm3/week-rollover-STR24.rtcm3.gz"), RtcmDecoder)


@pytest.mark.parametrize("left_out", [set(), GLONASS, GLONASS | BEIDOU, GLONASS | BEIDOU | GALILEO])
@pytest.mark.parametrize("hint_gps_s", [None, MIDNIGHT_GPS_S - 40_000])
def test_a_real_rtcm_stream_keeps_its_date_whichever_ephemerides_it_has(real, left_out, hint_gps_s):
    kept = [frame for frame in real if frames.rtcm_number(frame) not in left_out | {1084, 1094, 1114, 1124}]
    records = decode(*kept, near_gps_s=hint_gps_s)[0]
    assert [epoch.gps_s - MIDNIGHT_GPS_S for epoch in epochs_of(records)] == list(range(-590, 543))
    first_epoch = records.index(epochs_of(records)[0])
    # Those that a rough hint has misplaced come again, before the first epoch.
    latest = {ephemeris.satellite: ephemeris for ephemeris in records[:first_epoch]}
    ephemerides = [*latest.values(), *ephemerides_of(records[first_epoch:])]
    assert max(abs(ephemeris.toe_gps_s - MIDNIGHT_GPS_S) for ephemeris in ephemerides) <= 3 * 3600


@pytest.mark.parametrize("share", [0.3, 0.53, 0.6, 0.8])
def test_it_may_be_joined_before_or_after_midnight(real, share):
    epochs = epochs_of(decode(*real[int(share * len(real)) :][:900])[0])
    assert len(epochs) > 100
    assert all(abs(epoch.gps_s - MIDNIGHT_GPS_S) < 600 for epoch in epochs)


def beidou_block(week, toe_s, now_gps_s):
    blocks = frames_of(content(named("log_0000")), SbfDecoder)
    block = bytearray(next(one for one in blocks if int.from_bytes(one[4:6], "little") & 8191 == 4081))
    struct.pack_into("<IH", block, 8, now_gps_s % WEEK_S * 1000, now_gps_s // WEEK_S)
    for offset, code, value in ((32, "I", toe_s), (88, "I", toe_s), (138, "H", week - 1356)):
        struct.pack_into(f"<{code}", block, offset, value)
    return frames.resealed(bytes(block))


def beidou_novatel(week, toe_s, now_gps_s):
    body = LAYOUTS["BDSEPHEMERIS"].pack({"prn": 20, "week": week - 1356, "toe_s": toe_s, "toc_s": toe_s})
    return binary(MESSAGE_IDS["BDSEPHEMERIS"], body, now_gps_s % WEEK_S, now_gps_s // WEEK_S)


def beidou_unicore(week, toe_s, now_gps_s):
    body = unicore.LAYOUTS["BDSEPH"].pack({"prn": 20, "week": week, "toe_s": toe_s, "toc_s": toe_s})
    return unicore_frame("BDSEPH", body, now_gps_s, 18)


@pytest.mark.parametrize("build", [beidou_block, beidou_novatel, beidou_unicore])
@pytest.mark.parametrize("week", [2299, 2300])
@pytest.mark.parametrize(("toe_s", "now_s"), [(0, -600), (-3600, 60)])
def test_other_makes_ephemerides_are_dated_alike_under_either_week(build, week, toe_s, now_s):
    (ephemeris,) = decode(build(week, toe_s % WEEK_S, 2300 * WEEK_S + now_s))[0]
    assert ephemeris.toe_gps_s == ephemeris.toc_gps_s == 2300 * WEEK_S + toe_s + 14
