"""Users' files as bytes and text, whatever saved them."""

from codecs import BOM_UTF8
from math import inf
from pathlib import Path

from symcell.v1.errors import InvalidInput

MEGABYTE = 1_000_000

_WIDE = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]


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


def decode(content: bytes, source: str, encoding: str | None = None) -> tuple[str, bool]:
    """Text with "\\n" line ends, and whether its encoding was a guess (Windows-1252).

    `encoding` is for text that has no byte-order mark and is not UTF-16.
    """
    from charset_normalizer import from_bytes

    # The library chooses only among Unicode's encodings. A table has too few words for it to
    # rank code pages, and it would take some UTF-8 for one.
    wide = b"\0" in content[:200].rstrip(b"\0")
    found = from_bytes(content, cp_isolation=_WIDE if wide else ["utf_8"], threshold=inf).best()
    if content.startswith(BOM_UTF8):
        encoding = "utf-8"
    elif found and (wide or not encoding):
        encoding = found.encoding
    try:
        text = content.decode(encoding or "cp1252", "strict" if encoding else "backslashreplace")
    except LookupError:
        raise InvalidInput("encoding", f"{encoding!r} is not a text encoding") from None
    except UnicodeError:
        raise InvalidInput(source, f"is not valid {encoding} text") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS programs end a file with Ctrl-Z
    if "\0" in text:
        raise InvalidInput(source, "is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n"), not encoding


def read_text(path: Path, limit: int) -> str:
    """A text file of at most `limit` bytes."""
    return decode(read_bytes(path, limit), str(path))[0]
