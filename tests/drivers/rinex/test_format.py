"""The corners of the format that the real files do not reach, and damage."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.records import HALF_CYCLE_DOUBT, SLIP, Epoch
from drivers.rinex import RinexDecoder, warm_up
from drivers.rinex.write import NavigationWriter, ObservationWriter
from tests.drivers.rinex.reading import capture, comparable, content, decode, read
from tests.drivers.rinex.samples import G05, G07, START_TOW_S, TYPES, VERSION_3, epoch, fields, header

REAL = [
    *("14601736.18o", "AJAC3550.21O", "ACOR00ESP_R_20213550000_01D_30S_MO.rnx"),
    *("14601736.18n", "amel0010.21g", "KMS300DNK_R_20221591000_01H_MN.rnx.gz"),
]


def epochs_of(*texts):
    return decode("".join(texts).encode())[0]


def satellites(epochs):
    return [item.observations["satellite"].tolist() for item in epochs]


def test_time_and_values():
    warm_up()
    (found,) = epochs_of(header(3.04, TYPES), epoch(1.0000123, G05))
    assert (found.week, found.tow_s) == (2320, START_TOW_S + 1.0000123)
    assert found.observations.tolist() == [(20437584.735, 107400233.901, -39.609, 47.25, 5, 1, ord("C"), 0, 0)]


@pytest.mark.parametrize(("system", "lag_s"), [("GPS", 0), ("GAL", 0), ("BDT", 14), ("GLO", 18)])
def test_other_time_scales_become_gps_time(system, lag_s):
    (found,) = epochs_of(header(3.04, TYPES, (f"{'':48}{system}", "TIME OF FIRST OBS")), epoch(0, G05))
    assert found.tow_s == START_TOW_S + lag_s


def test_scale_factors():
    (found,) = epochs_of(header(3.04, TYPES, ("G   10   1 L1C", "SYS / SCALE FACTOR")), epoch(0, G05))
    assert found.observations[["code_m", "phase_cycles"]].tolist() == [(20437584.735, 10740023.3901)]


@pytest.mark.parametrize(("version", "code", "band"), [(3.02, "I", 2), (3.02, "X", 2), (3.04, "I", 2), (3.04, "P", 1)])
def test_beidou_b1i_is_band_2_in_every_version(version, code, band):
    types = (f"C    2 C1{code} L1{code}", "SYS / # / OBS TYPES")
    (found,) = epochs_of(header(version, types), epoch(0, "C11" + fields(2e7, 1e8)))
    assert found.observations["band"].tolist() == [band]


def test_lock_flags_reach_the_next_phase():
    phases = [(1e8, 2), (None, 1), 1e8, (1e8, 4)]
    body = [epoch(second, "G05" + fields(2e7, phase)) for second, phase in enumerate(phases)]
    found = epochs_of(header(3.04, TYPES), *body, epoch(9, G05, flag=1))
    assert [item.observations["flags"][0] for item in found] == [HALF_CYCLE_DOUBT, 0, SLIP, 0, SLIP]


def test_an_event_may_change_the_columns():
    event = f">{'':30}4  1\n{'G    2 L1C C1C':60}SYS / # / OBS TYPES\n"
    found = epochs_of(header(3.04, TYPES), epoch(0, G05), event, epoch(1, "G05" + fields(1e8, 2e7)))
    assert [item.observations["code_m"][0] for item in found] == [20437584.735, 2e7]


def test_files_may_follow_one_another():
    navigation = capture("amel0010.21g").read_text()
    kinds = [isinstance(record, Epoch) for record in epochs_of(VERSION_3, navigation, VERSION_3)]
    assert kinds == [True] * 3 + [False] * 6 + [True] * 3


@pytest.mark.parametrize(
    "bad", [G05[:27], G05.replace("437", "4x7"), G05.replace("  2", " 2", 1), G05 + " " * 5000 + "1"]
)
def test_a_bad_line_loses_only_itself(bad):
    records, facts = decode((header(3.04, TYPES) + epoch(0, bad, G07) + epoch(1, G05, G07)).encode())
    assert (satellites(records), facts.bad_frames) == ([[7], [5, 7]], 1)


def test_lines_after_a_lost_epoch_line_join_no_other_epoch():
    text = header(3.04, TYPES) + epoch(0, G05) + epoch(1, G07).replace("2024", "2#24") + epoch(2, G05)
    assert satellites(epochs_of(text)) == [[5], [5]]


def test_a_lost_line_of_version_2_shifts_no_value_to_another_satellite():
    lines = capture("07590920.05o").read_bytes().splitlines(keepends=True)
    assert comparable(decode(*lines[:20], *lines[21:44])[0]) == comparable(decode(*lines[:44])[0])[1:]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (header(5.0, TYPES), "supported versions"),
        (header(3.04), "no observation types"),
        (header(3.04, ("G  200 C1C", TYPES[1])), "128 is the limit"),
        (header(3.04, kind="METEOROLOGICAL DATA"), "neither observations nor navigation"),
    ],
)
def test_an_unusable_header_is_named(text, words):
    records, facts = decode((text + epoch(0, G05)).encode())
    assert records == []
    assert words in facts.notes["header"]


@pytest.mark.parametrize("name", REAL)
@given(cuts=st.lists(st.integers(0, 14_000), max_size=30))
def test_any_split_reads_alike(name, cuts):
    text, cuts = content(capture(name))[:14_000], sorted(cuts)
    pieces = [text[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
    assert comparable(decode(*pieces)[0]) == comparable(decode(text)[0]) != []


@pytest.mark.parametrize("name", REAL)
@given(edits=st.lists(st.tuples(st.integers(0, 14_000), st.integers(0, 90), st.binary(max_size=6)), max_size=12))
def test_a_good_file_is_read_after_any_damage(name, edits):
    text = bytearray(content(capture(name))[:14_000])
    for at, size, replacement in edits:
        text[at % len(text) : at % len(text) + size] = replacement
    records, _ = decode(bytes(text), b"\n", VERSION_3.encode())
    assert comparable(records[-3:]) == comparable(epochs_of(VERSION_3))


@pytest.mark.parametrize("name", REAL)
@given(share=st.floats(0, 1))
def test_a_cut_file_gives_no_wrong_value(name, share):
    text = content(capture(name))[:14_000].rpartition(b"\n")[0]
    whole = comparable(decode(content(capture(name))[:20_000])[0])
    for got, expected in zip(comparable(decode(text[: int(share * len(text))])[0]), whole, strict=False):
        if isinstance(got, tuple):
            assert got[1].items() <= expected[1].items()
        else:
            assert got == expected


@pytest.mark.parametrize("piece", [epoch(0, G05, G07) * 300, "x" * 50_000, f"{'       C1C':60}{TYPES[1]}\n" * 20])
def test_memory_stays_flat(piece):
    decoder, data = RinexDecoder(), piece.encode()
    decoder.feed(VERSION_3.encode() + data)
    tracemalloc.start()
    for _ in range(60):
        decoder.feed(data)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 200_000


def written(epochs, folder):
    with ObservationWriter(folder / "out.obs", marker="\u00e5\n" * 50) as writer:
        for item in epochs:
            writer.write(item)
    assert max(map(len, (folder / "out.obs").read_text("ascii").split(">")[0].splitlines())) <= 80
    return read(folder / "out.obs")


@given(st.lists(st.integers(-999_999_999_999, 9_999_999_999_999).filter(bool), min_size=2, max_size=2))
def test_any_value_that_fits_is_written_exactly(tmp_path, thousandths):
    item = epochs_of(VERSION_3)[0]
    item.observations["doppler_hz"] = np.array(thousandths) / 1000
    assert comparable(written([item], tmp_path)) == comparable([item])


def test_a_phase_that_outgrows_its_field_wraps_with_a_slip(tmp_path):
    epochs = epochs_of(VERSION_3)
    for item, phase in zip(epochs, (-999_999_999.5, -1_000_000_000.25, -1_000_000_001.0), strict=True):
        item.observations["phase_cycles"][0] = phase
    found = [item.observations[["phase_cycles", "flags"]][0].item() for item in written(epochs, tmp_path)]
    assert found == [(-999_999_999.5, 0), (-0.25, SLIP), (-1.0, 0)]


def test_a_tag_that_rounds_up_moves_to_the_next_week(tmp_path):
    (found,) = written([replace(epochs_of(VERSION_3)[0], tow_s=604_799.99999999)], tmp_path)
    assert (found.week, found.tow_s) == (2321, 0.0)


def test_repeated_and_senseless_ephemerides_are_not_written(tmp_path):
    ephemerides = read(capture("14601736.18n"))
    with NavigationWriter(tmp_path / "out.nav") as writer:
        for ephemeris in [*ephemerides, *ephemerides, replace(ephemerides[0], sqrt_a=np.nan)]:
            writer.write(ephemeris)
    assert read(tmp_path / "out.nav") == ephemerides
