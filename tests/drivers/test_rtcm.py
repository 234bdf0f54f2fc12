import math

import numpy as np
import pytest

from attitude_daemon.config import load_config
from attitude_daemon.pipeline import solve
from drivers.detect import open_decoder
from drivers.records import HALF_CYCLE_DOUBT, SLIP
from drivers.rtcm import RtcmDecoder
from drivers.rtcm.decoder import MOST_UNDATED_FRAMES
from tests.drivers.captures import by_signal, content, decode, decoded, ephemerides_of, epochs_of, frames_of, named
from tests.drivers.frames import WEEK, msm4, rtcm, rtcm_number, rtcm_with
from tests.support import shared

WEEK_S = 604_800
NEAR_GPS_S = WEEK * WEEK_S


def read(*frames):
    return epochs_of(decode(*frames, near_gps_s=NEAR_GPS_S)[0])


def real(part, *numbers):
    return [frame for frame in frames_of(content(named(part)), RtcmDecoder) if rtcm_number(frame) in numbers]


def glonass_time(tow_s, leap_s=18, weekday=None):
    day, second = divmod((tow_s - leap_s + 10_800) % WEEK_S, 86_400)
    return (day if weekday is None else weekday) << 27 | 1000 * second


def test_a_real_week_crossing_with_beidou_tagged_in_gps_time():
    epochs = epochs_of(decoded(named("GMSD7")))
    assert (epochs[0].week, epochs[0].tow_s, epochs[-1].week, len(epochs)) == (1709, 604_784, 1710, 257)
    assert set(np.diff([epoch.gps_s for epoch in epochs])) == {1}
    assert all({name[0] for name in by_signal(epoch)} == set("GRJC") for epoch in epochs)


@pytest.mark.parametrize("tow_s", [-3, 0, 13, 14, 75_617, 75_618])
@pytest.mark.parametrize("weekday", [None, 7])
def test_each_time_scale_joins_one_epoch_around_its_own_midnight(tow_s, weekday):
    beidou = msm4(1124, 1000 * ((tow_s - 14) % WEEK_S), more=True)
    glonass = msm4(1084, glonass_time(tow_s, weekday=weekday), more=True)
    (epoch,) = read(beidou, glonass, msm4(1074, 1000 * (tow_s % WEEK_S)))
    assert (epoch.gps_s, len(epoch.observations)) == (NEAR_GPS_S + tow_s, 3)


def test_a_leap_second_that_our_table_lacks_is_learnt():
    records, decoder = decode(msm4(1074, 50_000, more=True), msm4(1084, glonass_time(50, 19)), near_gps_s=NEAR_GPS_S)
    assert ([len(epoch.observations) for epoch in records], decoder.facts.leap_seconds) == ([2], 19)


def test_lost_frames_do_not_join_two_epochs():
    epochs = read(msm4(1074, 50_000, more=True), msm4(1084, glonass_time(51)))
    assert [(epoch.tow_s, list(by_signal(epoch))) for epoch in epochs] == [(50, ["G01 1C"]), (51, ["R01 1C"])]


@pytest.mark.parametrize(("more", "lessons"), [((True, False), 0), ((False, False), 1), ((True, True), 4)])
def test_an_epoch_comes_with_its_last_message_whatever_the_sender_flags(more, lessons):
    decoder = open_decoder(near_gps_s=NEAR_GPS_S)
    for second in range(7):
        early = decoder.feed(msm4(1074, 1000 * second, more[0]))
        epochs = decoder.feed(msm4(1094, 1000 * second, more[1]))
        if second >= lessons:
            assert (early, [(epoch.tow_s, len(epoch.observations)) for epoch in epochs]) == ([], [(second, 2)])


def test_measurements_wait_for_a_date_and_say_so():
    decoder = open_decoder()
    assert decoder.feed(msm4(1074, 1000)) == []
    assert "no date" in decoder.facts.notes["time"]
    decoder.near_gps_s = NEAR_GPS_S - 2 * 86_400
    assert [epoch.gps_s - NEAR_GPS_S for epoch in decoder.feed(msm4(1074, 2000))] == [1, 2]
    assert decoder.facts.notes == {}


def test_the_wait_is_bounded():
    decoder = open_decoder()
    decoder.feed(b"".join(msm4(1074, 1000 * second) for second in range(MOST_UNDATED_FRAMES + 10)))
    decoder.near_gps_s = NEAR_GPS_S
    assert len(decoder.flush()) == MOST_UNDATED_FRAMES


def test_the_date_runs_on_for_weeks_without_ephemerides():
    epochs = read(*(msm4(1074, day % 7 * 86_400_000) for day in range(20)))
    assert [epoch.gps_s - NEAR_GPS_S for epoch in epochs] == [86_400 * day for day in range(20)]


@pytest.mark.parametrize("number", [1019, 1041, 1042, 1044, 1045, 1046])
def test_any_ephemeris_dates_the_stream(number):
    epochs = epochs_of(decode(*real("20221213", 1077)[:1], *real("20221213", number))[0])
    assert [epoch.week for epoch in epochs] == [2240]


def test_a_glonass_ephemeris_dates_the_stream_if_it_states_its_four_year_cycle():
    assert epochs_of(decode(*real("NTRIP", 1077), *real("NTRIP", 1020))[0])[0].week == 2305
    assert decode(*real("20221213", 1077)[:1], *real("20221213", 1020))[0] == []


@pytest.mark.parametrize("weeks_off", [-200, -1, 1, 30])
def test_the_streams_own_date_wins_over_a_wrong_hint(weeks_off):
    records = decode(*real("20221213", 1019)[:2], real("20221213", 1077)[0], near_gps_s=(2240.3 + weeks_off) * WEEK_S)[
        0
    ]
    assert records[-1].week == 2240


def test_one_stale_ephemeris_does_not_move_the_week():
    fresh, measurements = real("20221213", 1019), real("20221213", 1077)
    stale = rtcm_with(fresh[0], 18, 10, 2237 % 1024)
    records = decode(fresh[0], measurements[0], stale, measurements[1], fresh[1], stale, measurements[2])[0]
    assert [epoch.week for epoch in epochs_of(records)] == [2240] * 3


def test_yesterdays_glonass_ephemeris_is_not_taken_for_todays():
    frame = real("20221213", 1020)[0]
    day = int.from_bytes(frame[3:-3]) >> 360 - 279 & 0x7FF
    today, stale = ephemerides_of(decode(frame, rtcm_with(frame, 268, 11, day - 1), near_gps_s=2240.3 * WEEK_S)[0])
    assert today.toe_gps_s - stale.toe_gps_s == 86_400


def test_msm4_takes_the_glonass_channel_from_the_ephemeris():
    ephemeris = rtcm_with(rtcm_with(real("20221213", 1020)[0], 12, 6, 1), 18, 5, 8)
    data = msm4(1084, glonass_time(176_970)), ephemeris, msm4(1084, glonass_time(176_971))
    before, after = (epoch.observations[0] for epoch in epochs_of(decode(*data, near_gps_s=2240.3 * WEEK_S)[0]))
    assert math.isnan(before["phase_cycles"])
    assert (after["channel"], after["phase_cycles"]) == (
        1,
        pytest.approx((70.5 + 200 * 2**-29) * 1_602_562.5, abs=1e-6),
    )


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ([{"lock": 6}, {"lock": 6}, {"lock": 7}], [0, 0, 0]),
        ([{"lock": 15}, {"lock": 14}], [0, SLIP]),
        ([{"lock": 2}, {"lock": 4}], [0, SLIP]),  # half a second at most
        ([{"half": 1}, {"half": 0}, {"half": 0}], [HALF_CYCLE_DOUBT, SLIP, 0]),
        ([{"station": 1}, {"station": 2}], [0, SLIP]),
    ],
)
def test_slips(fields, expected):
    epochs = read(*(msm4(1074, 1000 * second, **own) for second, own in enumerate(fields)))
    assert [epoch.observations["flags"][0] for epoch in epochs] == expected


def test_of_two_levels_the_finer_counts():
    (epoch,) = epochs_of(decoded(named("NTRIP")))
    assert np.isfinite(epoch.observations["doppler_hz"]).all()
    assert len(by_signal(epoch)) == len(epoch.observations)


@pytest.mark.parametrize(
    "frame",
    [
        rtcm_with(msm4(1074, 0), 74, 1, 1),  # a satellite too many
        rtcm_with(msm4(1074, 0), 169, 1, 0),  # a cell too few
        rtcm_with(msm4(1074, 0), 73, 96, 2**96 - 1),
        rtcm(msm4(1074, 0)[3:-4]),
        rtcm(msm4(1074, 0)[3:5]),
        msm4(1074, 1000 * WEEK_S),
        rtcm((1019 << 4).to_bytes(2) + bytes(30)),
        rtcm((1033 << 4).to_bytes(2) + b"\0\xff"),
    ],
)
def test_content_that_contradicts_itself_costs_only_its_frame(frame):
    records, decoder = decode(frame + rtcm(b"") + msm4(1074, 2000), near_gps_s=NEAR_GPS_S)
    assert ([epoch.tow_s for epoch in records], decoder.facts.bad_frames) == ([2], 1)


def test_older_observation_messages_alone_are_told_what_to_send():
    assert "MSM7" in decode(*real("NTRIP", 1004) * 5)[1].facts.notes["raw"]


def test_model_and_serial_number():
    facts = decode(*real("f9r", 1033))[1].facts
    assert (facts.model, facts.serial_number) == ("LEICA GR30", "1706862")


def test_a_real_msm7_stream_and_a_real_ubx_stream_give_the_heading(tmp_path):
    """The base of this recording sends RTCM too. Its reference heading is 313.5 degrees."""
    folder = shared("recordings/m8p-33cm")
    (tmp_path / "vessel.toml").write_text(
        f'[[antenna]]\nname = "a"\nsource = "{folder}/base.ubx.gz"\nposition = [0, 0, 0]\nprotocol = "rtcm"\n'
        f'[[antenna]]\nname = "b"\nsource = "{folder}/rover.ubx.gz"\nposition = [0.33, 0, 0]\n'
    )
    headings_deg = [s.heading_deg for s in solve(load_config(tmp_path / "vessel.toml")) if s.status == "fixed"]
    assert len(headings_deg) > 600
    assert 0.33 * np.radians(np.abs(np.array(headings_deg) - 313.5)).max() < 0.06
