"""Text as editors and spreadsheets save it."""

import codecs
from pathlib import Path

from drivers.errors import InputError

#: Enough of a file's start for `wide_encoding`.
SNIFF_BYTES = 16

# UTF-32 comes first, since its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN_TEXT = frozenset(b"\t\n\r" + bytes(range(32, 127)) + bytes(range(160, 256)))


class MissingFile(InputError):
    """A file that is not there, or not yet: its disk may still be mounting."""


def wide_encoding(start: bytes) -> str | None:
    """The UTF-16 or UTF-32 codec of text that begins so, with a byte-order mark or without; else None."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    start = start[:SNIFF_BYTES]
    for letters, zeros, encoding in ((start[::2], start[1::2], "utf-16-le"), (start[1::2], start[::2], "utf-16-be")):
        if len(zeros) >= 2 and not any(zeros) and _LATIN_TEXT.issuperset(letters):
            return encoding
    return None


def decode_text(content: bytes) -> str:
    """Text with LF line ends. What is not Unicode is taken as Windows-1252, which leaves all ASCII right."""
    if encoding := wide_encoding(content):
        text = content.decode(encoding, errors="replace")
    else:
        content = content.removeprefix(codecs.BOM_UTF8)
        try:
            text = content.decode()
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a\x00")  # DOS ends a file with Ctrl-Z, a power cut with zeros


def read_text(path: Path | str, limit_bytes: int) -> str:
    """A whole file as `decode_text` gives it. Raises InputError when it is unreadable or too long."""
    try:
        with open(path, "rb") as file:
            content = file.read(limit_bytes + 1)
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    if len(content) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes:,} bytes")
    return decode_text(content)


def unreadable(path: Path | str, error: Exception) -> InputError:
    """The user's message for a file that cannot be opened or read."""
    cause = getattr(error, "strerror", None) or str(error)
    kind = MissingFile if isinstance(error, FileNotFoundError) else InputError
    return kind(f"{path}: {cause[:1].lower()}{cause[1:]}")
