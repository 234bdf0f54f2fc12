"""Real UM980 frames and the examples of Unicore's manual, beside pyunigps."""

import dataclasses
import math

import numpy as np
import pytest
from pyunigps import UNIReader

from drivers.gpstime import WEEK_S
from drivers.novatel.ranges import RANGECMP_BYTES
from drivers.records import HALF_CYCLE_DOUBT
from drivers.signals import satellite_name, wavelength_m
from drivers.unicore import logs
from tests.drivers.captures import by_signal, comparable, content, decode, ephemerides_of, epochs_of
from tests.drivers.frames import resealed
from tests.drivers.mutations import all_frames

OBSVM, NAVIGATION, NAVIGATION_TEXT, MANUAL = (
    f"captures/unicore/{name}" for name in ("um980_obsvm.bin", "um980_nav.bin", "um980_nav.asc", "manual_examples.asc")
)


def example(name):
    (line,) = (line for line in all_frames(content(MANUAL)) if line.startswith(b"#%sA," % name))
    return line


def in_binary(line):
    log = logs.from_ascii(line)
    return logs.frame(log.name, log.body, log.gps_s, log.leap_seconds)


def phase_less_code_m(epoch):
    seen = epoch.observations[np.isfinite(epoch.observations["phase_cycles"])]
    return [row["phase_cycles"] * wavelength_m(*row[["satellite", "band", "channel"]]) - row["code_m"] for row in seen]


def test_a_real_epoch_is_what_pyunigps_reads():
    (epoch,), decoder = decode(content(OBSVM))
    said = vars(UNIReader.parse(content(OBSVM)))
    assert (decoder.detected, decoder.facts.leap_seconds) == ("unicore", 18)
    assert (epoch.week, epoch.tow_s, epoch.antenna_input, len(epoch.observations)) == (2413, 7857, 0, 87)
    for number, row in enumerate(epoch.observations, 1):
        own = {name[:-3]: value for name, value in said.items() if name.endswith(f"_{number:02}")}
        letter = "GRSECJI"[own["gnss"]]
        assert satellite_name(row["satellite"]) == f"{letter}{own['prn'] - {'R': 37, 'J': 192}.get(letter, 0):02}"
        expected = own["psr"], -own["adr"] if own["cpsflag"] else math.nan, own["doppfreq"], own["cno"]
        found = row[["code_m", "phase_cycles", "doppler_hz", "cn0_dbhz"]].tolist()
        assert found == pytest.approx(expected, abs=1e-5, rel=0, nan_ok=True)
        assert row["flags"] == HALF_CYCLE_DOUBT * (own["cpsflag"] and own["locktime"] < 2)


def test_each_signal_has_the_wavelength_of_its_name():
    (epoch,) = decode(content(OBSVM))[0]
    assert np.abs(phase_less_code_m(epoch)).max() < 1.3
    assert {name[0] + name[-2:] for name in by_signal(epoch)} >= {"G5Q", "R2C", "E6C", "C7I", "C7D", "J1L"}


@pytest.mark.parametrize(("name", "antenna_input", "count"), [(b"OBSVMCMP", 0, 15), (b"OBSVHCMP", 1, 8)])
def test_compressed_records_of_both_antennas(name, antenna_input, count):
    (epoch,) = decode(example(name))[0]
    assert (epoch.antenna_input, len(epoch.observations)) == (antenna_input, count)
    assert np.abs(phase_less_code_m(epoch)).max() < 15
    assert comparable(decode(in_binary(example(name)))[0]) == comparable([epoch])
    said = vars(UNIReader.parse(in_binary(example(name))))
    for number, row in enumerate(epoch.observations, 1):
        # pyunigps reads Doppler without its sign.
        doppler_hz = (said[f"doppler_{number:02}"] + 2**19) % 2**20 - 2**19
        expected = said[f"psr_{number:02}"], doppler_hz, said[f"cno_{number:02}"]
        assert row[["code_m", "doppler_hz", "cn0_dbhz"]].tolist() == pytest.approx(expected, abs=0.004, rel=0)


def test_the_l2c_flag_parts_two_signals_of_one_type():
    assert {name[-2:] for name in by_signal(decode(example(b"OBSVMCMP"))[0][0])} == {"2S", "2W", "5Q"}


def test_an_ascii_epoch():
    rows = by_signal(decode(example(b"OBSVM"))[0][0])
    first = rows["G26 1C"][["code_m", "phase_cycles", "doppler_hz", "cn0_dbhz"]].tolist()
    assert first == pytest.approx((21720097.812, 114139892.254585, -2263.222, 42.7), abs=1e-4, rel=0)
    assert math.isnan(rows["G04 1C"]["phase_cycles"])  # it has a number, but no phase lock
    assert (len(rows), rows["J02 1C"]["code_m"]) == (18, 39461753.07)  # logged as GPS 34


def test_ephemerides_are_what_pyunigps_reads():
    beidou, glonass, galileo, _ = decode(content(NAVIGATION))[0]
    _, c, r, e, _ = map(UNIReader.parse, all_frames(content(NAVIGATION)))
    assert [satellite_name(one.satellite) for one in (beidou, glonass, galileo)] == ["C07", "R14", "E13"]
    assert (beidou.toe_gps_s, beidou.toc_gps_s) == (2419 * WEEK_S + 522_014,) * 2
    assert (beidou.sqrt_a, beidou.second_group_delay_s, beidou.af0_s) == (math.sqrt(c.a), c.tgd2, c.af0)
    assert (glonass.position_m, glonass.channel, glonass.clock_bias_s) == ((r.posx, r.posy, r.posz), -7, -r.taun)
    assert (galileo.toe_gps_s, galileo.sqrt_a, galileo.af0_s) == (2419 * WEEK_S + e.toe, e.roota, e.inavaf0)
    for ours, theirs in ((beidou, c), (galileo, e)):
        found = ours.mean_anomaly_rad, ours.node_rad, ours.perigee_rad, ours.node_rate_rad_s, ours.cis_rad
        assert found == (theirs.m0, theirs.omega0, theirs.omega, theirs.omegadot, theirs.cis)


def test_ascii_ephemerides_equal_the_binary_ones():
    gps, *from_text = decode(content(NAVIGATION_TEXT))[0]
    assert (gps.satellite, gps.toe_gps_s, gps.af0_s, gps.accuracy_m) == (6, 2419 * WEEK_S + 525_584, -6.0054613e-4, 2)
    for text, binary in zip(from_text, decode(content(NAVIGATION))[0][:2], strict=True):
        for field, value in dataclasses.asdict(binary).items():
            assert getattr(text, field) == pytest.approx(value, rel=0 if field.endswith("gps_s") else 1e-7), field


@pytest.mark.parametrize(
    ("log", "prn", "names"),
    [(b"GPSEPH", 35, ["J03"]), *((b"QZSSEPH", prn, ["J03"]) for prn in (3, 35, 195)), (b"QZSSEPH", 67, [])],
)
def test_qzss_under_each_numbering(log, prn, names):
    line = resealed(example(b"GPSEPH").replace(b"GPSEPH", log).replace(b";10,", b";%d," % prn))
    assert [satellite_name(one.satellite) for one in decode(line)[0]] == names


def test_any_glonass_health_but_zero_is_bad():
    line = example(b"GLOEPH")
    assert [decode(resealed(line.replace(b",31,4,", b",31,%d," % n)))[0][0].health for n in (0, 1, 4)] == [0, 1, 1]


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n", b"\r\r\n", b" \t \r\n"])
def test_the_manual_among_replies_and_novatel_logs_with_any_line_end(line_end):
    novatel = all_frames(content("captures/novatel-oem4/OnceEachAgain.ASC"))[0]
    lines = (content("captures/unicore/um980_replies.asc")[:35] + content(MANUAL) + novatel).splitlines()
    records, decoder = decode(b"\xef\xbb\xbf" + line_end.join(lines))
    assert (decoder.detected, decoder.facts.model, decoder.facts.frames) == ("unicore", "UM982", 12)
    assert (len(epochs_of(records)), len(ephemerides_of(records)), decoder.facts.bad_frames) == (4, 4, 0)


@pytest.mark.parametrize(("at", "value", "words"), [(9, 20, "does not know the time"), (8, 1, "BeiDou time")])
def test_epochs_that_are_not_in_gps_time_are_left_out_and_named(at, value, words):
    data = content(OBSVM)
    records, decoder = decode(resealed(data[:at] + bytes([value]) + data[at + 1 :]))
    assert records == []
    assert words in decoder.facts.notes["time"]


def test_damage_costs_only_its_frame():
    good, compressed = content(OBSVM), example(b"OBSVMCMP")
    damaged = (
        good[:500] + b"x" + good[501:],
        resealed(good[:-44] + good[-4:]),
        resealed(compressed.replace(b";15,", b";16,")),
        resealed(in_binary(compressed)[: -RANGECMP_BYTES // 2]),
        resealed(example(b"OBSVM").replace(b",52,181,", b",52,")),
        resealed(example(b"OBSVM").replace(b",4270,", b",1e999,")),
        resealed(example(b"GPSEPH").replace(b"2.656037435e+07", b"-1")),
    )
    records, decoder = decode(b"".join(damaged) + good)
    assert comparable(records) == comparable(decode(good)[0])
    assert decoder.facts.bad_frames >= len(damaged)  # false headers inside a broken frame count too
