"""No command replaces a file that is not its own kind of output, and `-` is standard output to all."""

import pytest

from attitude_daemon.cli import main
from attitude_daemon.simulate import Scenario
from tests.check.recordings import record
from tests.support import shared

COMMANDS = {
    "out.csv": ["solve", "--config", "vessel.toml"],
    "out.obs": ["convert", "antenna1.ubx"],
    "out.pdf": ["report", "released/d97b770/solution.csv"],
    "out.toml": ["align", "--config", "vessel.toml", "--reference", "own.csv"],
}
STARTS = {"out.csv": b"time_utc,", "out.obs": b"     3.04", "out.pdf": b"\x89PNG", "out.toml": b"[[antenna]]"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, capsysbinary):
    monkeypatch.chdir(tmp_path)
    record(tmp_path, Scenario(duration_s=12, rate_hz=1))
    (tmp_path / "released").symlink_to(shared("released"))
    run(capsysbinary, "solve", "--config", "vessel.toml", "--output", "own.csv")


def run(capture, *words):
    with pytest.raises(SystemExit) as exit_:
        main(words)
    return exit_.value.code, *capture.readouterr()


@pytest.mark.parametrize("name", COMMANDS)
def test_only_its_own_kind_is_replaced_without_force(name, tmp_path, capsysbinary):
    words, log = (*COMMANDS[name], "--output", name), (tmp_path / "antenna2.ubx").read_bytes()
    (tmp_path / name).write_bytes(log)
    code, _, error = run(capsysbinary, *words)
    assert (code, (tmp_path / name).read_bytes()) == (2, log) and f"{name} exists and is not".encode() in error
    assert run(capsysbinary, *words, "--force")[0] == run(capsysbinary, *words)[0] == 0
    assert (tmp_path / name).read_bytes() != log


@pytest.mark.parametrize("name", COMMANDS)
def test_a_dash_is_standard_output(name, tmp_path, capsysbinary):
    before = set(tmp_path.iterdir())
    code, output, _ = run(capsysbinary, *COMMANDS[name], "--output", "-")
    assert code == 0 and output.lstrip(b"\n").startswith(STARTS[name]) and set(tmp_path.iterdir()) == before
    assert b"wrote" not in output and b" epochs" not in output


@pytest.mark.parametrize("name", ["out.csv", "out.obs", "out.toml"])
def test_a_full_disk_names_the_file(name, capsysbinary):
    assert run(capsysbinary, *COMMANDS[name], "--output", "/dev/full")[::2] == (
        1,
        b"attitude: /dev/full: No space left on device\n",
    )


@pytest.mark.parametrize(("name", "capture"), [("out.nav", "07590920.05n"), ("out.obs", "07590920.05o")])
def test_convert_spares_rinex_files_that_it_did_not_write(name, capture, tmp_path, capsysbinary):
    (tmp_path / name).write_bytes(content := shared(f"captures/rinex/{capture}").read_bytes())
    assert run(capsysbinary, "convert", "antenna1.ubx", "--output", "out.obs")[0] == 2
    assert [path.read_bytes() for path in tmp_path.glob("*out.*")] == [content]
