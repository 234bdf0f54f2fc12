import csv
import errno
import os
import re
import shutil
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace

from attitude_daemon.config import RecordSettings, load_config
from attitude_daemon.pipeline import solve
from attitude_daemon.service.recording import archive, recorder
from attitude_daemon.service.recording.recorder import Recorder
from attitude_daemon.simulate import Scenario, Voyage
from drivers.detect import open_decoder
from drivers.files import read_chunks, read_ephemerides
from drivers.inertial.recorded import read_samples
from drivers.inertial.table import as_written
from drivers.records import Epoch
from drivers.rinex.write import NavigationWriter
from tests.drivers.inertial.damage import steady_samples
from tests.support import shared

STREAM = b"".join(b"%09d\n" % number for number in range(30_000))


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(recorder, "_WRITE_INTERVAL_S", 0.005)
    monkeypatch.setattr(recorder, "_CLOSE_TIMEOUT_S", 60)


@pytest.fixture(scope="module")
def ephemerides():
    return Voyage(Scenario(duration_s=1)).ephemerides[:4]


def config_in(folder, record="", names=("aft", "fore"), sources=("/dev/aft", "/dev/fore"), directory="log"):
    antennas = "".join(
        f"[[antenna]]\nname = '{name}'\nsource = '{source}'\nposition = [{index}, 0, 0]\n"
        for index, (name, source) in enumerate(zip(names, sources, strict=True))
    )
    (folder / "vessel.toml").write_text(f"{antennas}[record]\ndirectory = '{directory}'\n{record}\n")
    return load_config(folder / "vessel.toml")


def record(config, data=STREAM, ephemerides=(), names=None):
    taking = Recorder(config, lambda: list(ephemerides))
    for start in range(0, len(data), 1000):
        for name in names or config.names:
            taking.write(name, data[start : start + 1000])
    taking.close()
    return taking


def content(folder):
    return b"".join(data for data, _ in read_chunks(folder))


def size(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def until(condition, act=lambda: None):
    deadline_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s
        act()
        time.sleep(0.005)


def test_a_recording_holds_every_byte_over_restarts_and_a_config_to_replay_it(tmp_path):
    config = config_in(tmp_path, "[solver]\nsignals = ['G1']\n[mounting]\nheading_deg = 2.5\n[mqtt]\nhost = 'broker'")
    assert record(config, STREAM[:1234]).problem is None
    record(config, STREAM[1234:])
    replay = load_config(tmp_path / "log/vessel.toml")
    assert [content(antenna.source) for antenna in replay.antennas] == [STREAM, STREAM]
    assert (replay.names, replay.positions_m) == (config.names, config.positions_m)
    assert (replay.solver, replay.mounting) == (config.solver, config.mounting)
    assert (replay.record, replay.mqtt.host) == (None, None)


def test_the_cap_keeps_the_newest_of_all_antennas_with_their_ephemerides(tmp_path, ephemerides):
    assert record(config_in(tmp_path, "max_total_mb = 0.2"), ephemerides=ephemerides).problem is None
    assert 150_000 < size(tmp_path / "log") <= 200_000
    replay = load_config(tmp_path / "log/vessel.toml")
    aft, fore = (content(antenna.source) for antenna in replay.antennas)
    assert STREAM.endswith(aft) and STREAM.endswith(fore) and abs(len(aft) - len(fore)) <= 1000
    kept = read_ephemerides(*replay.ephemeris.files)
    assert sorted(one.satellite for one in kept) == sorted(one.satellite for one in ephemerides)


def test_ephemeris_files_stay_with_the_recording_while_parts_go(tmp_path, ephemerides):
    with NavigationWriter(tmp_path / "day.nav") as writer:
        writer.write(ephemerides[0])
    record(config_in(tmp_path, "max_total_mb = 0.2\n[ephemeris]\nfiles = ['day.nav']"), ephemerides=ephemerides[1:])
    (tmp_path / "day.nav").unlink()
    kept = read_ephemerides(*load_config(tmp_path / "log/vessel.toml").ephemeris.files)
    assert sorted(one.satellite for one in kept) == sorted(one.satellite for one in ephemerides)


def test_parts_end_by_time_and_keep_their_order_when_the_clock_goes_back(tmp_path, monkeypatch):
    dates = (time.gmtime(2e9 - 1e6 * step) for step in range(1000))
    monkeypatch.setattr(archive, "time", SimpleNamespace(gmtime=lambda: next(dates), strftime=time.strftime))
    taking = Recorder(config_in(tmp_path, "file_minutes = 0.001"), list)
    for word in (b"one ", b"two ", b"three"):
        time.sleep(0.07)
        taking.write("aft", word)
    taking.close()
    assert [path.read_bytes() for path in sorted((tmp_path / "log/aft").iterdir())][-3:] == [b"one ", b"two ", b"three"]


def test_data_reaches_the_disk_without_a_close(tmp_path, monkeypatch):
    synced = set()
    monkeypatch.setattr(recorder, "_SYNC_INTERVAL_S", 0.01)
    monkeypatch.setattr(os, "fsync", lambda file: synced.add((os.fstat(file).st_ino, os.fstat(file).st_size)))
    taking = Recorder(config_in(tmp_path), list)
    taking.write("aft", b"12345")
    until(lambda: any((path.stat().st_ino, 5) in synced for path in tmp_path.glob("log/aft/*.raw")))
    taking.close()


def test_nothing_of_the_users_is_overwritten_or_deleted(tmp_path):
    (tmp_path / "aft").mkdir()
    (tmp_path / "aft/notes.raw").write_text("mine")
    config = config_in(tmp_path, "max_total_mb = 0.05", directory=".")
    text = config.path.read_text()
    record(config, STREAM[:40_000])
    assert (config.path.read_text(), (tmp_path / "aft/notes.raw").read_text()) == (text, "mine")
    assert load_config(tmp_path / "recording.toml").names == config.names


def test_a_recording_that_is_being_played_is_not_recorded_over(tmp_path):
    record(config_in(tmp_path))
    taking = record(config_in(tmp_path, "max_total_mb = 0.05", sources=("log/aft", "log/fore")))
    assert "is a source" in taking.problem
    assert content(tmp_path / "log/aft") == STREAM


def test_the_config_of_earlier_antennas_is_kept(tmp_path):
    record(config_in(tmp_path), b"old")
    record(config_in(tmp_path, names=("port", "starboard")), b"new")
    assert load_config(tmp_path / "log/vessel-before-00000001.toml").names == ["aft", "fore"]
    assert load_config(tmp_path / "log/vessel.toml").names == ["port", "starboard"]


def test_any_name_stays_inside_the_directory_and_one_source_is_stored_once(tmp_path):
    config = config_in(tmp_path, names=("../up", "..", '~"å"'), sources=("/dev/a", "/dev/b", "/dev/b"))
    record(config, b"data", names=["../up", ".."])
    replay = load_config(tmp_path / "log/vessel.toml")
    assert {path.name for path in tmp_path.iterdir()} == {"vessel.toml", "log"}
    assert (replay.names, [antenna.input for antenna in replay.antennas]) == (config.names, [0, 0, 1])
    assert [content(source) for source in replay.sources] == [b"data", b"data"]


def test_a_full_disk_is_reported_and_recording_resumes_with_room(tmp_path, monkeypatch):
    def full(path, *arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    taking = Recorder(config_in(tmp_path), list)
    with monkeypatch.context() as disk:
        disk.setattr(Path, "open", full)
        until(lambda: taking.problem, lambda: taking.write("aft", b"lost"))
        assert taking.problem == f"cannot record in {tmp_path / 'log'}: the disk is full"
    until(lambda: not taking.problem, lambda: taking.write("aft", b"kept"))
    taking.write("aft", b"kept")
    taking.close()
    assert content(tmp_path / "log/aft").endswith(b"kept")


def test_a_filling_disk_costs_the_oldest_parts_but_none_in_vain(tmp_path, monkeypatch):
    def disk_with(room):
        free = lambda path: SimpleNamespace(total=1e6, free=20_000 + room - size(tmp_path / "log"))  # noqa: E731
        monkeypatch.setattr(shutil, "disk_usage", free)

    config = config_in(tmp_path, "max_total_mb = 0.4")
    disk_with(150_000)
    assert record(config).problem is None
    kept = content(tmp_path / "log/aft")
    assert STREAM.endswith(kept) and 40_000 < len(kept) < 75_000
    disk_with(-10_000)
    assert "the disk is full" in record(config).problem
    assert content(tmp_path / "log/aft") == kept


def test_a_hanging_disk_holds_up_nobody_and_bounds_the_memory(tmp_path, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(archive.Archive, "begin_part", lambda *arguments: released.wait(60))
    monkeypatch.setattr(recorder, "_CLOSE_TIMEOUT_S", 0.01)
    monkeypatch.setattr(archive.Archive, "append", lambda *arguments: None)
    taking = Recorder(config_in(tmp_path), list)
    for _ in range(100):
        taking.write("aft", STREAM)
    taking.close()
    assert "too slow" in taking.problem
    assert sum(len(entry[1]) for entry in list(taking._waiting) if entry) < 9e6
    released.set()


def test_a_directory_that_cannot_be_made_or_is_removed_is_tried_again(tmp_path):
    (tmp_path / "log").write_text("a file")
    taking = Recorder(config_in(tmp_path), list)
    until(lambda: taking.problem)
    (tmp_path / "log").unlink()
    until(lambda: not taking.problem)
    (tmp_path / "log").rename(tmp_path / "moved")
    until(lambda: list(tmp_path.glob("log/aft/*")), lambda: taking.write("aft", b"x"))
    taking.close()
    assert load_config(tmp_path / "log/vessel.toml").names == ["aft", "fore"]


def test_real_receivers_fix_although_the_part_with_their_ephemerides_is_gone(tmp_path):
    original = load_config(shared("recordings/novatel-1m7/vessel.toml"))
    streams = [content(source) for source in original.sources]
    known = [record for record in open_decoder().feed(streams[0]) if not isinstance(record, Epoch)]
    taking = Recorder(replace(original, record=RecordSettings(directory=tmp_path, max_total_mb=0.5)), lambda: known)
    for step in range(500):
        for name, stream in zip(original.names, streams, strict=True):
            taking.write(name, stream[len(stream) * step // 500 : len(stream) * (step + 1) // 500])
    taking.close()
    replay = load_config(tmp_path / "vessel.toml")
    assert all(
        isinstance(record, Epoch) for source in replay.sources for record in open_decoder().feed(content(source))
    )
    headings_deg = [solution.heading_deg for solution in solve(replay) if solution.valid]
    assert len(headings_deg) > 50 and headings_deg == pytest.approx([91.8] * len(headings_deg), abs=0.7)


def test_a_full_disk_names_the_file_that_could_not_grow(tmp_path, monkeypatch):
    taking = Recorder(config_in(tmp_path), list)
    until(lambda: list(tmp_path.glob("log/fore/*.raw")))
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(total=1e6, free=0))
    until(lambda: taking.problem, lambda: taking.write("aft", b"lost"))
    taking.close()
    assert re.fullmatch(r"cannot record in .*/log/aft/0+1-\w+\.raw: the disk is full", taking.problem)


def test_samples_replay_after_their_first_parts_are_deleted_and_a_power_cut(tmp_path):
    imu = "[vessel]\nreference = [1, 2, 3]\n[imu]\nsource = 'tty'\nposition = [0, 0, 1]\naxes = ['aft', 'up', 'port']"
    config, samples = config_in(tmp_path, f"max_total_mb = 0.1\n{imu}"), as_written(steady_samples(3000))
    for run in (samples[:2500], samples[2500:]):
        for newest in sorted(tmp_path.glob("log/imu.d/*"))[-1:]:
            newest.write_bytes(newest.read_bytes()[:-40] + bytes(4096))
        taking = Recorder(config, list)
        for batch in np.split(run, len(run) // 10):
            taking.write_inertial(batch)
        taking.close()
    replay = load_config(tmp_path / "log/vessel.toml")
    kept = np.concatenate(list(read_samples(replay.imu.source)))
    assert replay.motion == config.motion and 900 < len(kept) < 1500
    assert (kept == np.delete(samples, 2499)[-len(kept) :]).all()


def test_a_recording_of_the_first_release_replays():
    released = shared("released/d97b770")
    with open(released / "solution.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["status"] == "fixed"]
    headings_deg = {one.gps_tow_s: one.heading_deg for one in solve(load_config(released / "recording/vessel.toml"))}
    assert len(rows) > 20
    for row in rows[5:]:
        assert headings_deg[float(row["gps_tow_s"])] == pytest.approx(float(row["heading_deg"]), abs=0.2)
