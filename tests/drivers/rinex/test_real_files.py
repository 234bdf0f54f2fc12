"""Real files, against a plain reading of the format and against RTKLIB."""

from collections import Counter

import numpy as np
import pytest

from drivers.files import read_ephemerides
from drivers.records import Epoch
from drivers.rinex.write import NavigationWriter, ObservationWriter
from drivers.signals import satellite_name
from tests.drivers.rinex.reading import capture, content, convbin, decode, plain_values, read, rtklib_positions, values
from tests.support import shared

ACOR, KMS = "ACOR00ESP_R_20213550000_01D_30S_MO", "KMS300DNK_R_20221591000_01H"


@pytest.mark.parametrize(
    ("name", "epochs"), [(f"{ACOR}.rnx", 25), (f"{KMS}_30S_MO.crx", 19), ("P43300USA_R_20190012056_17M_15S_MO.crx", 70)]
)
def test_versions_3_and_4_give_every_value(name, epochs):
    text = content(capture(name))
    records, facts = decode(text)
    assert (len(records), facts.bad_frames, facts.notes) == (epochs, 0, {})
    assert values(records) == plain_values(text.decode())


@pytest.mark.parametrize(
    ("name", "epochs"), [("07590920.05o", 120), ("AJAC3550.21O", 2), ("ac660270.18o.Z", 23), ("14601736.18o", 3)]
)
def test_version_2_gives_what_convbin_gives(name, epochs, tmp_path):
    (tmp_path / "in.obs").write_bytes(content(capture(name)))
    records = read(capture(name))
    ours, theirs = values(records), plain_values(convbin(tmp_path / "in.obs", tmp_path)[0].read_text())
    assert len(records) == epochs
    assert ours.items() <= theirs.items()
    # convbin flags a signal's first phase as slipped, and keeps a band's second code, which has no phase of its own.
    left_out = {satellite[0] + kind for _, satellite, kind in theirs.keys() - ours.keys() if kind[0] != "F"}
    assert left_out <= {"RC1P", "RC2C"}


@pytest.mark.parametrize(("packed", "plain"), [("AJAC3550.21D", "AJAC3550.21O"), (f"{ACOR}.crx", f"{ACOR}.rnx")])
def test_hatanaka_gives_the_published_plain_file(packed, plain):
    assert values(read(capture(packed))) == values(read(capture(plain))) != {}


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("07590920.05n", {"G": 162}),
        ("14601736.18n", {"G": 7}),
        ("cbw10010.21n.gz", {"G": 187}),
        ("amel0010.21g", {"R": 6}),
        (f"{KMS}_MN.rnx.gz", {"G": 30, "R": 24, "E": 108, "C": 36, "J": 1}),
    ],
)
def test_every_ephemeris_is_found(name, counts):
    assert Counter(satellite_name(item.satellite)[0] for item in read_ephemerides(capture(name))) == counts


def rewritten(observations, navigation, folder):
    with ObservationWriter(folder / "ours.obs") as epochs, NavigationWriter(folder / "ours.nav") as ephemerides:
        for record in read(observations) + read(navigation):
            (epochs if isinstance(record, Epoch) else ephemerides).write(record)
    return folder / "ours.obs", folder / "ours.nav"


def test_rtklib_finds_the_same_positions_from_our_copy_of_version_2(tmp_path):
    originals = capture("07590920.05o"), tmp_path / "orbits.nav"
    lines = capture("07590920.05n").read_text().splitlines(keepends=True)
    originals[1].write_text("".join(line for line in lines if not line.startswith("ION ", 60)))
    expected = rtklib_positions(*originals)
    assert len(expected) > 100
    np.testing.assert_allclose(rtklib_positions(*rewritten(*originals, tmp_path)), expected, rtol=0, atol=0.002)


def test_rtklib_finds_the_station_from_our_copy_of_version_4_with_each_system(tmp_path):
    observations = capture(f"{KMS}_30S_MO.crx")
    line = next(line for line in content(observations).decode().splitlines() if "APPROX POSITION" in line)
    files = rewritten(observations, capture(f"{KMS}_MN.rnx.gz"), tmp_path)
    for system in "GREC":
        errors_m = rtklib_positions(*files, systems=system) - np.array(line.split()[:3], float)
        assert len(errors_m) > 15, system
        assert np.linalg.norm(errors_m.mean(axis=0)) < 25, system  # without an ionosphere or troposphere model
        assert np.linalg.norm(errors_m.std(axis=0)) < 5, system


def test_writing_and_reading_again_changes_nothing(tmp_path):
    originals = capture(f"{ACOR}.rnx"), shared("recordings/mosaic-1m/base.nav")
    observations, navigation = rewritten(*originals, tmp_path)
    assert plain_values(observations.read_text()) == plain_values(originals[0].read_text())
    assert read(navigation) == read(originals[1])
    channels = [
        {(row["satellite"], row["channel"]) for row in read(file)[0].observations}
        for file in (observations, originals[0])
    ]
    assert channels[0] == channels[1]
