"""Real captures, and what we build ourselves, against RTKLIB's convbin."""

import dataclasses
import struct

import numpy as np
import pytest

from attitude_daemon.simulate import Scenario, Voyage
from attitude_daemon.simulate.novatel import NovatelEncoder
from drivers.novatel import NovatelDecoder
from drivers.records import HALF_CYCLE_DOUBT, SLIP
from drivers.signals import GLONASS, SATELLITES_PER_SYSTEM, satellite_name, wavelength_m
from tests.drivers.captures import by_signal, ephemerides_of, epochs_of
from tests.drivers.novatel.frames import assert_same_measurements, bits, decode, oem3, through_convbin
from tests.support import shared

OEM3 = "captures/novatel-oem3/oem3_20090410.gps"
OEMV = "captures/novatel-oem4/oemv_200911218.gps"
OEM7 = "captures/novatel-oem7/20230819-061342qlnav.nov"
IN_2009_GPS_S = 1526 * 604_800.0


def both(name, folder):
    data = shared(name).read_bytes()
    return decode(data, NovatelDecoder(IN_2009_GPS_S)), through_convbin(data, folder, "oem3" if name == OEM3 else "nov")


def as_convbin_has_it(epoch):
    """It drops GLONASS signals of unknown parity, and a phase too wide for RINEX."""
    rows = epoch.observations.copy()
    rows["phase_cycles"][rows["phase_cycles"] > 1e9] = np.nan
    dropped = (rows["satellite"] // SATELLITES_PER_SYSTEM == GLONASS) & (rows["flags"] & HALF_CYCLE_DOUBT != 0)
    return dataclasses.replace(epoch, observations=rows[~dropped])


def assert_same_orbits(ours, theirs, rtol=1e-11, unlike=()):
    ours = {(orbit.satellite, orbit.toe_gps_s): orbit for orbit in ours}
    for expected in theirs:
        found = ours[expected.satellite, expected.toe_gps_s]
        # RINEX rounds the accuracy to its own classes, and Galileo's sources tell how RTKLIB came by the orbit.
        for field in {field.name for field in dataclasses.fields(expected)} - {"accuracy_m", "data_sources", *unlike}:
            np.testing.assert_allclose(
                getattr(found, field),
                getattr(expected, field),
                rtol,
                err_msg=f"{satellite_name(found.satellite)} {field}",
            )


@pytest.mark.parametrize(
    ("name", "count"),
    [
        (OEMV, 46),
        (OEM7, 30),
        ("captures/novatel-oem4/OnceEachAgain.GPS", 2),
        ("recordings/novatel-1m7/rcvr1.dat", 545),
        ("recordings/novatel-1m7/rcvr2.dat", 594),
    ],
)
def test_measurements(name, count, tmp_path):
    ours, theirs = map(epochs_of, both(name, tmp_path))
    assert len(ours) == len(theirs) == count
    for our_epoch, their_epoch in zip(ours, theirs, strict=True):
        assert_same_measurements(as_convbin_has_it(our_epoch), their_epoch)


def test_oem3_measurements(tmp_path):
    ours, theirs = map(epochs_of, both(OEM3, tmp_path))
    assert (len(ours), len(theirs)) == (7, 6)
    for our_epoch, their_epoch in zip(ours[-6:], theirs, strict=True):
        assert_same_measurements(our_epoch, their_epoch)


@pytest.mark.parametrize(("name", "systems"), [(OEM3, "G"), (OEMV, "GR"), (OEM7, "CEGIJR")])
def test_ephemerides(name, systems, tmp_path):
    ours, theirs = map(ephemerides_of, both(name, tmp_path))
    assert {satellite_name(orbit.satellite)[0] for orbit in theirs} == set(systems)
    assert_same_orbits(ours, theirs)


def test_slips_and_doubts_are_where_convbin_finds_them(tmp_path):
    ours, theirs = map(epochs_of, both(OEM7, tmp_path))
    ours, theirs = phase_flags(map(as_convbin_has_it, ours)), phase_flags(theirs)
    assert ours.keys() == theirs.keys()
    first_s = {name: tow_s for tow_s, name in sorted(ours, reverse=True)}
    later = [(tow_s, name) for tow_s, name in ours if tow_s > first_s[name]]
    assert any(theirs[key] & SLIP for key in later)
    for tow_s, name in later:
        # We also restart an arc when its parity becomes known.
        was_doubted = ours.get((tow_s - 1, name), 0) & HALF_CYCLE_DOUBT
        resolved = was_doubted and not ours[tow_s, name] & HALF_CYCLE_DOUBT
        assert ours[tow_s, name] == theirs[tow_s, name] | (SLIP if resolved else 0), (tow_s, name)


def phase_flags(epochs):
    rows = {(epoch.tow_s, name): row for epoch in epochs for name, row in by_signal(epoch).items()}
    return {key: int(row["flags"]) for key, row in rows.items() if np.isfinite(row["phase_cycles"])}


@pytest.mark.parametrize("name", [OEM7, OEMV, "recordings/novatel-1m7/rcvr1.dat"])
def test_glonass_channels_make_phase_follow_code(name):
    epochs = epochs_of(decode(shared(name).read_bytes()))
    first, last = by_signal(epochs[0]), by_signal(epochs[-1])
    slipped = {signal for epoch in epochs for signal, row in by_signal(epoch).items() if row["flags"]}
    ratios = {}
    for signal, row in last.items():
        if row["satellite"] // SATELLITES_PER_SYSTEM == GLONASS and signal in first.keys() - slipped:
            advance_m, cycles = (row[field] - first[signal][field] for field in ("code_m", "phase_cycles"))
            if abs(advance_m) > 15_000:
                ratios[signal] = cycles * wavelength_m(row["satellite"], row["band"], row["channel"]) / advance_m
    assert ratios
    assert ratios == pytest.approx(dict.fromkeys(ratios, 1.0), abs=1.7e-4)  # half a channel


def test_rged_made_from_real_rgeb(tmp_path):
    real = epochs_of(decode(shared(OEM3).read_bytes(), NovatelDecoder(IN_2009_GPS_S)))[-1]
    records = b"".join(
        bits(
            *((row["satellite"], 6), (25, 5), (3200, 21), (-(row["phase_cycles"] % 2**23) * 256, 32)),
            *((round(row["code_m"] * 128) >> 32, 4), (row["doppler_hz"] * 256, 28), (row["code_m"] * 128, 32), (0, 8)),
            (0xE04 | (3 << 20 if row["band"] == 2 else 0), 24),
        )
        for row in real.observations
    )
    frame = oem3(
        65, struct.pack("<HHII", len(real.observations), real.week % 1024, round(real.tow_s * 100), 0) + records
    )
    (ours,) = decode(frame, NovatelDecoder(IN_2009_GPS_S))
    assert_same_measurements(ours, real, code_m=1 / 256, phase_cycles=1 / 512, doppler_hz=1 / 512)
    assert_same_measurements(ours, through_convbin(frame, tmp_path, "oem3")[0])


@pytest.mark.parametrize("log", ["RANGE", "RANGECMP"])
def test_convbin_and_we_read_what_the_simulator_meant(log, tmp_path):
    voyage = Voyage(Scenario(seed=4, duration_s=5, rate_hz=2, signals=NovatelEncoder.signals, flagged_slips_per_min=5))
    sent, encoder = [epochs[0] for _, epochs in voyage.epochs()], NovatelEncoder(log)
    data = b"".join([*map(encoder.epoch, sent), *map(encoder.ephemeris, voyage.ephemerides)])
    ours, theirs = decode(data), through_convbin(data, tmp_path)
    for meant, our_epoch, their_epoch in zip(sent, epochs_of(ours), epochs_of(theirs), strict=True):
        assert_same_measurements(our_epoch, their_epoch)
        for field, tolerance in (
            ("code_m", 1 / 256),
            ("phase_cycles", 1 / 512),
            ("doppler_hz", 1 / 400),
            ("channel", 0),
        ):
            np.testing.assert_allclose(our_epoch.observations[field], meant.observations[field], rtol=0, atol=tolerance)
    flags = [
        np.concatenate([epoch.observations["flags"] for epoch in epochs[1:]]) for epochs in (sent, epochs_of(ours))
    ]
    assert flags[0].any()
    np.testing.assert_array_equal(*flags)
    assert len(ephemerides_of(ours)) == len(voyage.ephemerides)
    assert {satellite_name(orbit.satellite)[0] for orbit in ephemerides_of(theirs)} == set("GREC")
    assert_same_orbits(ephemerides_of(ours), ephemerides_of(theirs))
    assert_same_orbits(ephemerides_of(ours), voyage.ephemerides, unlike={"clock_issue"})
