"""Against NovAtel's own library: compressed ranges, ASCII logs, and the ephemeris logs of which no capture exists."""

import dataclasses

import novatel_edie
import pytest
from novatel_edie import oem

from drivers.novatel import NovatelDecoder
from drivers.signals import satellite_from_name, satellite_name
from tests.drivers.captures import by_signal, ephemerides_of, epochs_of
from tests.drivers.novatel.frames import assert_same_measurements, decode
from tests.support import shared

COMPRESSED = "captures/novatel-oem7/edie_rangecmp_logs.asc"
RANGECMP5_WEEK = 2307
OEM7 = "captures/novatel-oem7/20230819-061342qlnav.nov"
#: EDIE's names for a Keplerian orbit's fields; some logs use the second.
NAMES = {
    **{"m0": "mean_anomaly_rad", "delta_n": "mean_motion_offset_rad_s", "ecc": "eccentricity", "i0": "inclination_rad"},
    **{"i_dot": "inclination_rate_rad_s", "omega0": "node_rad", "omega": "perigee_rad", "omega_dot": "node_rate_rad_s"},
    **{"cuc": "cuc_rad", "cus": "cus_rad", "crc": "crc_m", "crs": "crs_m", "cic": "cic_rad", "cis": "cis_rad"},
    **{"af0": "af0_s", "af1": "af1", "af2": "af2_per_s"},
}

novatel_edie.disable_internal_logging()


def messages(name, expand=False):
    parser = oem.FileParser(str(shared(name)))
    parser.decompress_range_cmp = expand
    return [message for message in parser if isinstance(message, oem.Message)]


def in_binary(message):
    return message.to_binary().message


def in_ascii(message):
    return message.to_ascii().message


def assert_alike(found, expected, rel):
    for field, value in dataclasses.asdict(expected).items():
        tolerance = 0 if field.endswith("gps_s") else rel
        assert getattr(found, field) == pytest.approx(value, rel=tolerance, abs=1e-20), field


@pytest.mark.parametrize("form", ["as published", "binary"])
def test_compressed_logs_give_the_published_ranges(form):
    data = shared(COMPRESSED).read_bytes() if form == "as published" else b"".join(map(in_binary, messages(COMPRESSED)))
    decoder = NovatelDecoder()
    ours = decode(data, decoder)
    expected = decode(shared("captures/novatel-oem7/edie_rangecmp_expected_range.asc").read_bytes())
    assert decoder.facts.messages == {"RANGECMP": 3, "RANGECMP2": 3, "RANGECMP4": 9, "RANGECMP5": 1}
    ours = [epoch for epoch in ours if epoch.week != RANGECMP5_WEEK]  # none was published for it
    for our_epoch, their_epoch in zip(ours, expected, strict=True):
        assert_same_measurements(our_epoch, their_epoch, phase_cycles=2e-6, doppler_hz=0.001)
        theirs = by_signal(their_epoch)
        for name, row in by_signal(our_epoch).items():
            assert row["cn0_dbhz"] == pytest.approx(theirs[name]["cn0_dbhz"], abs=0.051)


@pytest.mark.parametrize("form", [in_ascii, in_binary])
def test_rangecmp5_is_what_edie_expands_it_to(form):
    packed, expanded = (
        next(message for message in messages(COMPRESSED, expand) if message.header.week == RANGECMP5_WEEK)
        for expand in (False, True)
    )
    (ours,), (theirs,) = decode(form(packed)), decode(in_binary(expanded))
    assert (packed.name, len(ours.observations)) == ("RANGECMP5", 70)
    assert_same_measurements(ours, theirs, phase_cycles=2e-6, doppler_hz=0.001)
    assert ours.observations["flags"].tolist() == theirs.observations["flags"].tolist()


@pytest.mark.parametrize("name", [OEM7, "recordings/novatel-1m7/rcvr1.dat"])
def test_ranges_are_those_that_edie_reads(name):
    ours = epochs_of(decode(shared(name).read_bytes()))
    theirs = [message for message in messages(name, expand=True) if message.name == "RANGE"]
    for epoch, message in list(zip(ours, theirs, strict=True))[::10]:
        assert (epoch.week, epoch.tow_s) == (message.header.week, message.header.milliseconds / 1000)
        expected = [(row.psr, -row.adr, row.dop) for row in message.obs]
        found = epoch.observations[["code_m", "phase_cycles", "doppler_hz"]].tolist()
        assert found == [pytest.approx(row, abs=1e-3) for row in expected]


def test_real_ascii_logs_match_the_binary_ones_of_the_same_receiver():
    text, raw = (decode(shared(f"captures/novatel-oem4/OnceEachAgain.{kind}").read_bytes()) for kind in ("ASC", "GPS"))
    assert (len(epochs_of(text)), len(ephemerides_of(text))) == (2, 38)
    for from_text, from_raw in zip(epochs_of(text), epochs_of(raw), strict=True):
        assert_same_measurements(from_text, from_raw, doppler_hz=0.001)
    for from_text, from_raw in zip(ephemerides_of(text), ephemerides_of(raw), strict=True):
        assert_alike(from_text, from_raw, rel=1e-5)


def test_every_oem7_log_reads_alike_as_ascii():
    raw, text = decode(shared(OEM7).read_bytes()), decode(b"".join(map(in_ascii, messages(OEM7))))
    assert len(ephemerides_of(text)) == 68
    for from_text, from_raw in zip(epochs_of(text), epochs_of(raw), strict=True):
        assert from_text.observations.tobytes() == from_raw.observations.tobytes()
    for from_text, from_raw in zip(ephemerides_of(text), ephemerides_of(raw), strict=True):
        assert_alike(from_text, from_raw, rel=0.03)  # group delays are printed to two digits


@pytest.mark.parametrize("name", ["captures/novatel-oem4/PropakWithGlonass.GPS", "recordings/novatel-1m7/rcvr2.dat"])
def test_gpsephem_is_what_edie_reads(name):
    theirs = [message for message in messages(name) if message.name == "GPSEPHEM"]
    assert theirs
    for orbit, message in zip(ephemerides_of(decode(shared(name).read_bytes())), theirs, strict=True):
        fields = message.to_dict()
        assert {key: getattr(orbit, ours) for key, ours in NAMES.items()} == {key: fields[key] for key in NAMES}
        assert (orbit.sqrt_a**2, orbit.group_delay_s) == (pytest.approx(fields["a"], abs=1e-6), fields["tgd"])
        assert orbit.toe_gps_s == pytest.approx(fields["wn"] * 604_800 + fields["toe"], abs=0)


def real_orbit(letter):
    orbits = ephemerides_of(decode(shared(OEM7).read_bytes()))
    return next(orbit for orbit in orbits if satellite_name(orbit.satellite)[0] == letter)


def built(log, orbit, **fields):
    """A log that EDIE lays out, sent at the orbit's reference time."""
    week, tow_s = divmod(int(orbit.toe_gps_s), 604_800)
    header = oem.Header(time_status=200, week=week, milliseconds=1000.0 * tow_s)
    fields |= {key: getattr(orbit, ours) for key, ours in NAMES.items()}
    return getattr(oem.messages, log)(header=header, toe=tow_s, toc=int(orbit.toc_gps_s) % 604_800, **fields)


@pytest.mark.parametrize(("form", "rel"), [(in_binary, 1e-15), (in_ascii, 1e-3)])
def test_ephemeris_logs_without_a_capture(form, rel):
    galileo, qzss = real_orbit("E"), real_orbit("J")
    common = {"sat_id": galileo.satellite % 64, "io_dnav": galileo.issue, "sisa": 107, "root_a": galileo.sqrt_a}
    common["e1_e5a_bgd"] = galileo.group_delay_s
    inav = built(
        "GALINAVEPHEMERIS", galileo, **common, e1_e5b_bgd=galileo.second_group_delay_s, e1b_dvs=1, e5b_health=2
    )
    fnav = built("GALFNAVEPHEMERIS", galileo, **common, e5a_health=3)
    week = int(qzss.toe_gps_s // 604_800)
    qzss_log = built(
        *("QZSSEPHEMERIS", qzss),
        **{"satellite_id": 192 + qzss.satellite % 64, "wn": week, "zwn": week, "a": qzss.sqrt_a**2},
        **{"iode1": qzss.issue, "iode2": qzss.issue, "iodc": qzss.clock_issue, "health7": qzss.health},
        **{"tgd": qzss.group_delay_s, "eph_var": qzss.accuracy_m**2},
    )
    expected = [
        dataclasses.replace(galileo, health=0b100_000_001),
        dataclasses.replace(galileo, health=0b000_110_000, data_sources=258, second_group_delay_s=0.0),
        qzss,
    ]
    for found, orbit in zip(decode(b"".join(map(form, (inav, fnav, qzss_log)))), expected, strict=True):
        assert_alike(found, orbit, rel)


@pytest.mark.parametrize("form", [in_binary, in_ascii])
def test_qzssrawephem_made_of_real_subframes(form):
    subframes = {
        message.sub_frame_id: message.raw_sub_frame_data
        for message in messages(OEM7)
        if message.name == "QZSSRAWSUBFRAME" and message.satellite_id == 194
    }
    parts = {f"subframe{number}": subframes[number] for number in (1, 2, 3)}
    (found,) = decode(form(oem.messages.QZSSRAWEPHEM(satellite_id=194, week=2275, **parts)))
    assert found.satellite == satellite_from_name("J02")
    assert found in ephemerides_of(decode(shared(OEM7).read_bytes()))


def test_galephemeris_takes_the_clock_that_was_received():
    message = next(message for message in messages(OEM7) if message.name == "GALEPHEMERIS")
    message.fnav_received, message.inav_received, message.fnav_af0, message.fnavt0c = True, False, 1e-4, message.t0e
    (orbit,) = decode(in_binary(message))
    assert (orbit.af0_s, orbit.data_sources) == (1e-4, 258)
    message.fnav_received = False
    assert decode(in_binary(message)) == []


@pytest.mark.parametrize("form", [in_binary, in_ascii])
def test_model_serial_number_and_leap_seconds(form):
    version = next(m for m in messages("captures/novatel-oem4/PropakWithGlonass.GPS") if m.name == "VERSION")
    decoder = NovatelDecoder()
    decode(form(version) + form(oem.messages.IONUTC(delta_tls=19, delta_tlsf=19)), decoder)
    assert (decoder.facts.model, decoder.facts.serial_number, decoder.facts.leap_seconds) == (
        "OEMV3G",
        "DAB06210079",
        19,
    )


@pytest.mark.parametrize("week", [2300, 2301])
def test_an_orbit_sent_on_saturday_night_is_for_the_next_week(week):
    log = oem.messages.GPSEPHEM(satellite_id=1, tow=598_000.0, wn=week, zwn=2300, toe=0.0, toc=0.0, a=2.656e7)
    (orbit,) = decode(in_binary(log))
    assert orbit.toe_gps_s == orbit.toc_gps_s == 2301 * 604_800
