"""`attitude convert`, judged by RTKLIB."""

import numpy as np
import pytest

from attitude_daemon.simulate import Scenario, Voyage
from attitude_daemon.simulate.novatel import NovatelEncoder
from tests.commissioning.commands import attitude
from tests.drivers.rinex.reading import capture, convbin, plain_values, read, rtklib_positions
from tests.support import shared


@pytest.mark.parametrize(
    ("name", "kind"),
    [("ubx/ubx_20080526.ubx", "ubx"), ("novatel-oem4/oemv_200911218.gps", "nov")],
)
def test_rtklib_finds_the_position_that_it_finds_from_its_own_conversion(name, kind, tmp_path, capsys):
    log = shared(f"captures/{name}")
    assert attitude(capsys, "convert", log, "--output", tmp_path / "out.obs")[0] == 0
    ours, theirs = rtklib_positions(tmp_path / "out.obs", tmp_path / "out.nav"), convbin(log, tmp_path, kind)
    theirs[1].write_text("".join(line for line in theirs[1].read_text().splitlines(True) if "IONOSPH" not in line))
    assert len(ours) > 10
    np.testing.assert_allclose(ours[-10:], rtklib_positions(*theirs)[-10:], rtol=0, atol=0.05)


def test_rtklib_fixes_the_baseline_from_two_converted_logs(tmp_path, capsys):
    for name in ("rcvr1", "rcvr2"):
        attitude(capsys, "convert", shared(f"recordings/novatel-1m7/{name}.dat"), "--output", tmp_path / f"{name}.obs")
    files = [tmp_path / name for name in ("rcvr2.obs", "rcvr1.obs", "rcvr1.nav")]
    east_m, north_m, _ = np.median(rtklib_positions(*files, options=("-p", "4", "-a")), axis=0)
    assert np.hypot(east_m, north_m) == pytest.approx(1.702, abs=0.01)
    assert np.degrees(np.arctan2(east_m, north_m)) == pytest.approx(91.8, abs=0.3)


def test_a_second_antenna_gets_its_own_file(tmp_path, capsys):
    voyage, encoders = (
        Voyage(Scenario(duration_s=1, clocks="common")),
        [NovatelEncoder(antenna_input=n) for n in (0, 1)],
    )
    pairs = [epochs for _, epochs in voyage.epochs()]
    (tmp_path / "log").write_bytes(b"".join(b"".join(map(NovatelEncoder.epoch, encoders, pair)) for pair in pairs))
    code, printed = attitude(capsys, "convert", tmp_path / "log", "--output", tmp_path / "out.obs")
    assert (code, "out_1.obs: 10 epochs" in printed) == (0, True)
    for name, sent in zip(("out.obs", "out_1.obs"), pairs[-1], strict=True):
        codes_m = (np.sort(epoch.observations["code_m"]) for epoch in (read(tmp_path / name)[-1], sent))
        np.testing.assert_allclose(*codes_m, rtol=0, atol=0.01)


def test_a_date_gives_rtcm_its_week(tmp_path, capsys):
    (tmp_path / "log").write_bytes(shared("captures/rtcm3/GMSD7_20121014.rtcm3").read_bytes()[:20_000])
    attitude(capsys, "convert", tmp_path / "log", "--output", tmp_path / "out.obs", "--date", "2012-10-14")
    assert "\n> 2012 10 13 23 59 " in (tmp_path / "out.obs").read_text()


def test_a_navigation_file_survives_a_log_without_ephemerides(tmp_path, capsys):
    (tmp_path / "out.nav").write_text("precious")
    code, printed = attitude(capsys, "convert", capture("AJAC3550.21D"), "--output", tmp_path / "out.obs")
    assert (code, (tmp_path / "out.nav").read_text(), "left as it was" in printed) == (0, "precious", True)
    assert len(plain_values((tmp_path / "out.obs").read_text())) == 564


@pytest.mark.parametrize(
    ("log", "output", "words"),
    [
        ("log.nav", "log.obs", "would overwrite"),
        ("log.obs", "log.obs", "would overwrite"),
        ("log", "out.obs", "holds no raw measurements"),
        ("log", "absent/out.obs", "cannot be written"),
        ("log", "out.nav", "expected the name of a plain observation file"),
    ],
)
def test_a_refusal_leaves_the_folder_as_it_was(log, output, words, tmp_path, capsys):
    (tmp_path / log).write_text("not a log")
    code, printed = attitude(capsys, "convert", tmp_path / log, "--output", tmp_path / output)
    assert (code, words in printed, printed.count("\n")) == (2, True, 1)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {log: "not a log"}
