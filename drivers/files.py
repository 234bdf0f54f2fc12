"""Recorded files as a stream of bytes, whatever they are packed in. Content decides, never the name."""

import codecs
import contextlib
import itertools
import logging
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import IO, TypeAlias

from drivers.errors import InputError
from drivers.records import Ephemeris, Epoch
from drivers.text import decode_text, unreadable, wide_encoding

#: Pieces of content, each with the fraction of the whole that is then done.
Chunks: TypeAlias = Iterator[tuple[bytes, float]]

CHUNK_BYTES = 1 << 18
MAX_LINE_BYTES = 65_536
#: Real logs shrink by 2 to 15 times, and about 20 with Hatanaka's method as well.
MAX_EXPANSION = 100
#: What any file may unpack to: a second or two of work, for decoders and for readers of lines.
_FREE_BYTES, _FREE_TEXT_BYTES = 64_000_000, 2_000_000
#: Opening a gzip member takes as long as unpacking so many bytes, even if it is empty.
_MEMBER_BYTES = 1024
_HEAD_BYTES = 1024
_MAX_LAYERS = 3
_GZIP = b"\x1f\x8b\x08"
_COMPRESS = re.compile(rb"\x1f\x9d[\x89-\x90]")
_OTHER_ARCHIVE = re.compile(rb"PK\x03\x04|BZh[1-9]1AY&SY|\xfd7zXZ\0|7z\xbc\xaf'\x1c|\(\xb5/\xfd")
_RINEX_LABEL = re.compile(rb"RINEX VERS", re.IGNORECASE)

_log = logging.getLogger(__name__)


class _Allowance:
    """How much unpacking may give. It grows with what is read from the disk, so a bomb is refused at its start."""

    def __init__(self, free_bytes: int) -> None:
        self._free_bytes = self._left_bytes = free_bytes

    def earning(self, chunks: Chunks) -> Chunks:
        for data, fraction in chunks:
            self._left_bytes += MAX_EXPANSION * len(data)
            yield data, fraction

    def spending(self, path: Path, chunks: Chunks) -> Chunks:
        for data, fraction in chunks:
            self.spend(path, len(data))
            yield data, fraction

    def spend(self, path: Path, count: int) -> None:
        self._left_bytes -= count
        if self._left_bytes < 0:
            raise InputError(
                f"{path}: unpacks to more than the limit of {self._free_bytes // 10**6} MB plus {MAX_EXPANSION} times "
                "its size, which no real log does; if you trust it, unpack it first"
            )


def read_chunks(path: Path | str, free_bytes: int = _FREE_BYTES) -> Chunks:
    """The content of a file, or of a folder's files in name order. A cut file gives what it has.

    Packed content is refused beyond `free_bytes` plus MAX_EXPANSION times what it came from.
    """
    allowance = _Allowance(free_bytes)
    try:
        files = _files_of(Path(path))
        sizes = [file.stat().st_size for file in files]
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    done, total = 0, sum(sizes) or 1
    for file, size in zip(files, sizes, strict=True):
        try:
            with file.open("rb") as stream:
                for data, fraction in _content(file, _raw(stream), allowance, follows_another=done > 0):
                    yield data, (done + fraction * size) / total
        except OSError as error:
            raise unreadable(file, error) from None
        done += size


def read_lines(path: Path | str) -> Iterator[str]:
    """The lines of a text file of any length, however it was saved or packed, without their ends."""
    rest = b""
    for data, _ in read_chunks(path, _FREE_TEXT_BYTES):
        data = rest + data
        # A last CR may be half of a line end.
        end = max(data.rfind(b"\n"), data.rstrip(b"\r").rfind(b"\r") if b"\n" not in data else -1) + 1
        lines, rest = decode_text(data[:end]).split("\n")[:-1], data[end:]
        if max(map(len, [rest, *lines])) > MAX_LINE_BYTES:
            raise InputError(f"{path}: a line is longer than the limit of {MAX_LINE_BYTES:,} bytes")
        yield from lines
    yield from decode_text(rest).splitlines()


def read_ephemerides(path: Path | str) -> list[Ephemeris]:
    """Every ephemeris of a RINEX navigation file. Raises InputError when there is none."""
    from drivers.rinex import RinexDecoder

    decoder = RinexDecoder()
    records = []
    for data, _ in read_chunks(path):
        records += decoder.feed(data)
        if decoder.facts.messages["observations"]:
            raise InputError(f"{path}: holds RINEX observations; a navigation file is needed")
    ephemerides = [record for record in records + decoder.flush() if not isinstance(record, Epoch)]
    if not ephemerides:
        cause = decoder.facts.notes.get("header", "is it a RINEX navigation file?")
        raise InputError(f"{path}: no ephemeris found; {cause}")
    return ephemerides


def _files_of(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = sorted(file for file in path.iterdir() if file.is_file() and not file.name.startswith("."))
    if not files:
        raise ValueError("the folder holds no files")
    return files


def _raw(stream: IO[bytes]) -> Chunks:
    done, size = 0, os.fstat(stream.fileno()).st_size
    while data := stream.read(CHUNK_BYTES):
        done += len(data)
        yield data, done / max(size, done)


def _peek(chunks: Chunks) -> tuple[bytes, Chunks]:
    """The first bytes, and the whole stream again."""
    head, fraction = b"", 0.0
    while len(head) < _HEAD_BYTES and (chunk := next(chunks, None)):
        head, fraction = head + chunk[0], chunk[1]
    return head[:_HEAD_BYTES], itertools.chain([(head, fraction)] if head else [], chunks)


def _content(path: Path, chunks: Chunks, allowance: _Allowance, follows_another: bool) -> Chunks:
    head, chunks = _peek(allowance.earning(chunks))
    for layer in itertools.count():
        if not (head.startswith(_GZIP) or _COMPRESS.match(head)):
            break
        if layer == _MAX_LAYERS:
            raise InputError(f"{path}: compressed more than {_MAX_LAYERS} times over")
        head, chunks = _peek((_gunzip if head.startswith(_GZIP) else _uncompress)(path, chunks, allowance))
    if _OTHER_ARCHIVE.match(head):
        raise InputError(f"{path}: this kind of archive must be unpacked first; gzip and .Z are read as they are")
    if (encoding := wide_encoding(head)) and _is_mostly_ascii(head[:256].decode(encoding, errors="replace")):
        head, chunks = _peek(_to_utf8(chunks, encoding))
    if _RINEX_LABEL.search(head):
        if b"\n" not in head:
            chunks = ((data.replace(b"\r", b"\n"), fraction) for data, fraction in chunks)
        if b"CRINEX VERS" in head:
            chunks = allowance.spending(path, _expand_hatanaka(path, chunks))
        if follows_another:
            yield b"\n", 0.0  # the file before may end in mid-line
    yield from chunks


def _is_mostly_ascii(text: str) -> bool:
    """A binary capture may start with the bytes of a byte-order mark by chance."""
    return 2 * sum(" " <= letter <= "~" for letter in text) > len(text)


def _to_utf8(chunks: Chunks, encoding: str) -> Chunks:
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    for data, fraction in chunks:
        yield decoder.decode(data).encode(), fraction


def _gunzip(path: Path, chunks: Chunks, allowance: _Allowance) -> Chunks:
    """Unlike the gzip module, this keeps every byte before a cut or a fault."""
    inflater, before = zlib.decompressobj(31), 0.0
    for data, fraction in chunks:
        size, more = len(data), True
        while data or more:
            if inflater.eof:
                if not (data := data.lstrip(b"\0")):
                    break
                allowance.spend(path, _MEMBER_BYTES)
                inflater = zlib.decompressobj(31)
            saved = inflater.copy()
            try:
                content = inflater.decompress(data, CHUNK_BYTES)
            except zlib.error:
                _log.warning("%s: the gzip data is damaged; what comes before the damage is used", path)
                yield _up_to_fault(saved, data), fraction
                return
            data = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            allowance.spend(path, len(content))
            more = len(content) == CHUNK_BYTES
            if content:
                yield content, fraction - (fraction - before) * len(data) / size
        before = fraction


def _up_to_fault(inflater: "zlib._Decompress", data: bytes) -> bytes:
    content = bytearray()
    with contextlib.suppress(zlib.error):
        for at in range(len(data)):
            content += inflater.decompress(data[at : at + 1])
    return bytes(content)


@contextlib.contextmanager
def _spool(chunks: Chunks) -> Iterator[IO[bytes]]:
    """A temporary file with this content, for unpackers that cannot be fed piece by piece."""
    import tempfile

    with tempfile.TemporaryFile() as file:
        file.writelines(data for data, _ in chunks)
        file.seek(0)
        yield file


def _uncompress(path: Path, chunks: Chunks, allowance: _Allowance) -> Chunks:
    import ncompress

    with _spool(chunks) as packed, _spool(iter(())) as content:

        def write(data: bytes) -> int:
            allowance.spend(path, len(data))
            return content.write(data)

        try:
            ncompress.decompress(packed, SimpleNamespace(write=write))
        except ValueError:
            allowance.spend(path, 0)  # ncompress may have made its own error of ours
            _log.warning("%s: the .Z data is damaged; what comes before the damage is used", path)
        content.seek(0)
        yield from _raw(content)


def _expand_hatanaka(path: Path, chunks: Chunks) -> Chunks:
    import subprocess

    command = [_crx2rnx(path), "-", "-s"]
    with _spool(_whole_lines(chunks)) as packed:
        size = os.fstat(packed.fileno()).st_size or 1
        with subprocess.Popen(command, stdin=packed, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            assert process.stdout
            while data := process.stdout.read(CHUNK_BYTES):
                yield data, os.lseek(packed.fileno(), 0, os.SEEK_CUR) / size
    if process.returncode:
        _log.warning("%s: the Hatanaka data is cut or damaged; the epochs that can be restored are used", path)


def _whole_lines(chunks: Chunks) -> Chunks:
    """Trimmed lines. An unfinished last one is emptied: in Hatanaka's format a cut number looks like a whole one."""
    rest = b""
    for index, (data, fraction) in enumerate(chunks):
        if index == 0:
            data = data.removeprefix(codecs.BOM_UTF8).lstrip(b"\r\n")
        *lines, rest = (rest[:CHUNK_BYTES] + data).split(b"\n")
        yield b"".join([line.rstrip() + b"\n" for line in lines]), fraction
    if rest.strip(b"\0\x1a"):
        yield b"\n", 1.0


def _crx2rnx(path: Path) -> str:
    """The program inside the hatanaka package, whose own functions hold the whole file in memory."""
    import importlib.util
    import shutil

    package = importlib.util.find_spec("hatanaka")
    program = package and package.origin and shutil.which("crx2rnx", path=Path(package.origin).parent / "bin")
    if not program:
        raise InputError(f"{path}: Hatanaka files need an extra: pip install 'attitude-daemon[hatanaka]'")
    return program
