"""Files as people save, pack and cut them."""

import codecs
import gzip
import re
import tracemalloc

import ncompress
import pytest

from drivers.errors import InputError
from drivers.files import read_chunks, read_ephemerides
from drivers.text import read_text
from tests.drivers.rinex.reading import capture, comparable, content, read, values
from tests.drivers.rinex.samples import VERSION_3

SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "CR LF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR CR LF": lambda text: text.replace("\n", "\r\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "Ctrl-Z": lambda text: text.encode() + b"\x1a",
    "zeros": lambda text: text.encode() + bytes(300),
}
EDITED = {
    "DOS code page": lambda text: text.encode("cp850"),
    "no last line end": lambda text: text.rstrip("\n").encode(),
    "blank lines around": lambda text: f"\n\n{text}\n\n".encode(),
    "trimmed": lambda text: re.sub(" +\n", "\n", text).encode(),
    "padded": lambda text: text.replace("\n", "   \n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip twice": lambda text: gzip.compress(gzip.compress(text.encode("utf-16"))),
    "gzip in members": lambda text: gzip.compress(text[:700].encode()) + gzip.compress(text[700:].encode()),
    ".Z": lambda text: ncompress.compress(text.encode()),
}


@pytest.mark.parametrize("form", SAVED | EDITED)
@pytest.mark.parametrize("name", [None, "14601736.18o", "14601736.18n", "AJAC3550.21D"])
def test_a_saved_file_reads_like_a_clean_one(name, form, tmp_path):
    text = capture(name).read_text() if name else VERSION_3
    if (name, form) == ("AJAC3550.21D", "no last line end"):
        # Hatanaka's format cannot show that such a line is whole, so its satellite is left out.
        text = text.rstrip("\n").rpartition("\n")[0] + "\n\n"
        (tmp_path / "SAVED.Txt").write_text(capture(name).read_text().rstrip("\n"))
    else:
        (tmp_path / "SAVED.Txt").write_bytes((SAVED | EDITED)[form](text))
    (tmp_path / "clean").write_text(text, "utf-8")
    assert comparable(read(tmp_path / "SAVED.Txt")) == comparable(read(tmp_path / "clean")) != []


@pytest.mark.parametrize("name", [None, "14601736.18o", "14601736.18n"])
def test_letter_case_does_not_matter(name, tmp_path):
    text = capture(name).read_text() if name else VERSION_3
    (tmp_path / "clean").write_text(text, "utf-8")
    (tmp_path / "lower").write_text(text.lower(), "utf-8")
    assert comparable(read(tmp_path / "lower")) == comparable(read(tmp_path / "clean"))


@pytest.mark.parametrize("form", SAVED)
def test_text_reads_like_clean_text(form, tmp_path):
    text = '# Troms\u00f8, 5\u00b0\nname = "aft"\n'
    (tmp_path / "text").write_bytes(SAVED[form](text))
    assert read_text(tmp_path / "text", 1000) == text


@pytest.mark.parametrize("pack", ["plain", "gzip", ".Z"])
@pytest.mark.parametrize("extension", ["rnx", "crx"])
def test_a_cut_file_gives_what_it_has(extension, pack, tmp_path):
    whole = capture(f"ACOR00ESP_R_20213550000_01D_30S_MO.{extension}")
    packed = EDITED.get(pack, str.encode)(whole.read_text())
    (tmp_path / "cut").write_bytes(packed[: len(packed) * 2 // 3])
    epochs = read(tmp_path / "cut")
    assert 12 < len(epochs) < 20
    assert values(epochs).items() <= values(read(whole)).items()


def test_a_folder_is_its_files_in_name_order(tmp_path):
    for name, data in {"2": gzip.compress(b"second"), "1": b"first ", ".hidden": b"!", "3": b""}.items():
        (tmp_path / name).write_bytes(data)
    fractions = [fraction for _, fraction in read_chunks(tmp_path)]
    assert content(tmp_path) == b"first second"
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


def test_binary_data_that_begins_like_a_byte_order_mark_is_left_alone(tmp_path):
    data = codecs.BOM_UTF16_LE + bytes(range(256)) * 8
    (tmp_path / "log").write_bytes(data)
    assert content(tmp_path / "log") == data


def test_a_file_that_unpacks_to_much_takes_little_memory(tmp_path):
    (tmp_path / "zeros.gz").write_bytes(gzip.compress(bytes(10_000_000)) * 5)
    tracemalloc.start()
    size = sum(len(data) for data, _ in read_chunks(tmp_path / "zeros.gz"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size == 50_000_000
    assert peak < 3_000_000


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (None, "no such file"),
        (b"", "no ephemeris found"),
        (b"PK\x03\x04", "must be unpacked first"),
        (VERSION_3.encode(), "a navigation file is needed"),
    ],
)
def test_a_useless_navigation_file_is_refused_by_name(data, words, tmp_path):
    if data is not None:
        (tmp_path / "brdc").write_bytes(data)
    with pytest.raises(InputError, match=f"brdc: .*{words}"):
        read_ephemerides(tmp_path / "brdc")


def test_text_past_its_limit_is_refused(tmp_path):
    (tmp_path / "long").write_text("x" * 11)
    with pytest.raises(InputError, match="limit of 10 bytes"):
        read_text(tmp_path / "long", 10)
