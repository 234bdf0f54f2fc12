"""Small files that unpack to far too much."""

import gzip
import tracemalloc

import ncompress
import pytest

from drivers.errors import InputError
from drivers.files import read_chunks, read_lines
from tests.drivers.rinex.reading import capture

MEGABYTE = gzip.compress(bytes(10**6))
BOMBS = {
    "gzip": lambda: MEGABYTE * 2000,
    "gzip twice": lambda: gzip.compress(MEGABYTE * 20_000),
    "empty members": lambda: gzip.compress(gzip.compress(b"") * 10**5),
    "padding": lambda: gzip.compress(MEGABYTE) + MEGABYTE * 20,
    ".Z": lambda: ncompress.compress(bytes(10**7)),
    ".Z in gzip": lambda: gzip.compress(ncompress.compress(bytes(10**7))),
    "Hatanaka in gzip": lambda: gzip.compress(capture("AJAC3550.21D").read_bytes() + b"\n" * 10**7),
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_bomb_is_refused_near_its_start_in_little_memory(name, tmp_path):
    (tmp_path / "bomb").write_bytes(BOMBS[name]())
    count = 0
    tracemalloc.start()
    with pytest.raises(InputError, match="bomb: unpacks to more than the limit of 1 MB"):
        for data, _ in read_chunks(tmp_path / "bomb", free_bytes=10**6):
            count += len(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count < 30e6 and peak < 40e6


def test_the_files_of_a_folder_share_one_limit(tmp_path):
    for number in range(100):
        (tmp_path / str(number)).write_bytes(MEGABYTE)
    with pytest.raises(InputError, match="limit of 64 MB"):
        sum(1 for _ in read_chunks(tmp_path))


def test_endless_empty_lines_are_refused(tmp_path):
    (tmp_path / "log").write_bytes(gzip.compress(gzip.compress(b"\n" * 10**6) * 1000))
    with pytest.raises(InputError, match="limit of 2 MB"):
        sum(1 for _ in read_lines(tmp_path / "log"))


def test_a_real_log_of_any_length_needs_nothing_for_free(tmp_path):
    text = capture("ACOR00ESP_R_20213550000_01D_30S_MO.crx").read_bytes()
    (tmp_path / "log").write_bytes(gzip.compress(text))
    assert sum(len(data) for data, _ in read_chunks(tmp_path / "log", free_bytes=0)) > 2 * len(text)
