"""The routine that writes every file."""

import os
import signal
import subprocess
import sys

import pytest

from drivers.errors import InputError
from drivers.writing import CONFIG, draft_of, open_text, write_file

OLD, NEW = "[[antenna]]\nname = 'old'\n", "[[antenna]]\nname = 'new'\n"
_HALFWAY = """
import sys
from drivers.writing import draft_of
with draft_of(sys.argv[1]) as draft:
    draft.write_text("half")
    print(flush=True)
    sys.stdin.read()
"""


def halfway(path):
    process = subprocess.Popen([sys.executable, "-c", _HALFWAY, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    process.stdout.readline()
    return process


@pytest.mark.parametrize("earlier", [b"", OLD.encode(), OLD.encode("utf-16"), b"#\n" * 40_000 + OLD.encode()], ids=len)
def test_a_file_of_its_own_kind_is_replaced(tmp_path, earlier):
    (tmp_path / "a").write_bytes(earlier)
    write_file(tmp_path / "a", NEW, CONFIG)
    assert [path.read_text() for path in tmp_path.iterdir()] == [NEW]


@pytest.mark.parametrize(
    ("earlier", "read", "words"), [("a log", [], "is not a config.*--force"), (OLD, ["a"], "input")]
)
def test_another_kind_or_an_input_needs_force(tmp_path, earlier, read, words):
    path, inputs = tmp_path / "a", [tmp_path / name for name in read]
    path.write_text(earlier)
    with pytest.raises(InputError, match=words):
        write_file(path, NEW, CONFIG, inputs)
    assert path.read_text() == earlier
    write_file(path, NEW, CONFIG, inputs, force=True)
    assert path.read_text() == NEW


def test_links_modes_and_every_earlier_version_stay(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text(OLD)
    real.chmod(0o640)
    link.symlink_to(real)
    copies = [write_file(link, text, CONFIG, keep_copy=True) for text in (NEW, NEW, NEW + "#")]
    assert link.is_symlink() and real.read_text() == NEW + "#"
    assert [copy and copy.read_text() for copy in copies] == [OLD, None, NEW]
    assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == {0o640}


def test_streams_are_written_to_and_stay(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    for path in ("-", "pipe", os.devnull):
        write_file(path, "one ", CONFIG)
        with open_text(path, CONFIG) as file:
            file.write("two")
    assert (capsys.readouterr().out, os.read(reader, 99), os.listdir()) == ("one two", b"one two", ["pipe"])
    os.close(reader)


def test_a_full_disk_names_the_file_and_keeps_the_old_one(tmp_path):
    (tmp_path / "a").write_text(OLD)
    with (
        pytest.raises(OSError, match="No space") as caught,
        draft_of(tmp_path / "a"),
        open("/dev/full", "wb", 0) as full,
    ):
        full.write(b"x")
    assert caught.value.filename == str(tmp_path / "a")
    assert [path.read_text() for path in tmp_path.iterdir()] == [OLD]


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_no_draft(tmp_path, stop):
    (tmp_path / "a").write_text(OLD)
    with halfway(tmp_path / "a") as process:
        process.send_signal(stop)
        assert process.wait() == -stop
    assert [path.read_text() for path in tmp_path.iterdir()] == [OLD]


def test_the_next_writer_clears_a_dead_writers_draft_but_not_a_live_one(tmp_path):
    with halfway(tmp_path / "a") as process:
        write_file(tmp_path / "a", OLD)
        assert len(os.listdir(tmp_path)) == 2
        process.kill()
    write_file(tmp_path / "a", NEW)
    assert os.listdir(tmp_path) == ["a"]
