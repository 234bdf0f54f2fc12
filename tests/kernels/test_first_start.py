"""Each start is a process of its own, with two small kernels in place of the solver."""

import json
import os
import subprocess
import sys
from functools import partial

import pytest

from attitude_daemon.kernels import signatures, workers
from tests.support import ROOT

KERNELS = """
from drivers.jit import kernel

FACTOR = {factor}

@kernel
def scaled(value):
    return FACTOR * value

@kernel
def outer(value):
    return scaled(value) + scaled(1)
"""
START = """
import contextlib, json, small
from attitude_daemon import kernels

told = []
kernels._tasks = lambda *_: []
kernels.compile_in_workers(None, lambda title: contextlib.nullcontext(told.append))
print(json.dumps([small.outer(2), bool(small.outer.stats.cache_misses), told]))
"""
BY_A_WORKER, FROM_THE_CACHE = [False, [1.0]], [False, []]


def start(folder, cache, factor=10):
    """The result, whether the process itself compiled, and what its progress bar was told; then its messages."""
    (folder / "small.py").write_text(KERNELS.format(factor=factor))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run([sys.executable, "-c", START], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


def test_an_empty_damaged_or_outdated_cache_costs_one_compilation_in_a_worker(tmp_path):
    cache = tmp_path / "cache"
    assert start(tmp_path, cache) == ([30, *BY_A_WORKER], "")
    assert start(tmp_path, cache) == ([30, *FROM_THE_CACHE], "")
    damages = [lambda data: b"", lambda data: data[:-500], lambda data: data[:900] + bytes(512) + data[1412:]]
    for file, damage in zip(sorted(cache.glob("*.kernel")), damages, strict=True):
        file.write_bytes(damage(file.read_bytes()))
    assert start(tmp_path, cache) == ([30, *BY_A_WORKER], "")
    assert start(tmp_path, cache, factor=20) == ([60, *BY_A_WORKER], "")


def test_with_a_cache_that_cannot_be_written_a_worker_still_compiles_and_the_folder_is_named(tmp_path):
    (tmp_path / "file").touch()
    result, messages = start(tmp_path, tmp_path / "file/cache")
    assert result == [30, *BY_A_WORKER]
    assert f"{tmp_path}/file/cache cannot be written" in messages


def test_a_worker_that_is_lost_holds_up_nothing():
    assert not workers.run([partial(os._exit, 1)])


@pytest.mark.parametrize(("cores", "available_mb", "count"), [(4, 750, 2), (4, 200, 1), (2, 8000, 2), (64, 99_000, 4)])
def test_workers_fit_the_cores_and_the_memory(tmp_path, monkeypatch, cores, available_mb, count):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(cores)))
    (tmp_path / "meminfo").write_text(f"MemFree:  1 kB\nMemAvailable:   {available_mb * 1024} kB\n")
    assert workers.worker_count(tmp_path / "meminfo") == count


def test_the_list_of_signatures_is_what_the_rehearsal_calls():
    command = [sys.executable, "-m", "tests.kernels.signatures"]
    called = json.loads(subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout)
    assert sorted(map(str, signatures.listed())) == sorted(map(str, called)), "run: make signatures"
    for description in (description for line in called for description in line[1:]):
        kind = signatures._type_of(description)
        assert signatures._type_of(signatures.describe(kind)) == kind
