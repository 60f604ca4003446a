"""Users' files as bytes and text, whatever saved them."""

import codecs
from pathlib import Path

from symcell.v1.errors import InvalidInput

MEGABYTE = 1_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content, refused before it is read if it holds more than `limit` bytes."""
    try:
        if path.is_dir():
            raise InvalidInput(str(path), "is a folder, not a file")
        too_large = path.stat().st_size > limit
        if not too_large:
            with path.open("rb") as file:
                content = file.read(limit + 1)  # a pipe reports no size
            too_large = len(content) > limit
    except OSError as error:
        raise InvalidInput(str(path), f"cannot be read: {error.strerror}") from None
    if too_large:
        raise InvalidInput(str(path), f"is too large; the limit is {limit / MEGABYTE:g} MB")
    if not content.strip():
        raise InvalidInput(str(path), "is empty")
    return content


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's pattern of zero bytes, gives away."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:200:2], content[1:200:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def decode(content: bytes, source: str, encoding: str | None = None) -> tuple[str, bool]:
    """Text with "\\n" line ends, and whether its encoding was a guess (Windows-1252)."""
    encoding = marked_encoding(content) or encoding
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InvalidInput("encoding", f"{encoding!r} is not a text encoding") from None
    except UnicodeError:
        if encoding:
            raise InvalidInput(source, f"is not valid {encoding} text") from None
        text, guessed = content.decode("cp1252", errors="replace"), True
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS programs end a file with Ctrl-Z
    if "\0" in text:
        raise InvalidInput(source, "is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n"), guessed


def read_text(path: Path, limit: int) -> str:
    """A text file of at most `limit` bytes."""
    return decode(read_bytes(path, limit), str(path))[0]
