"""Users' files as bytes and text, whatever saved them."""

import math
from pathlib import Path

from symcell.v1.errors import InvalidInput

MEGABYTE = 1_000_000

_WIDE = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_GUESSED = ["cp1252", "latin_1"]  # the second has a character for every byte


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


def _detected(content: bytes) -> str:
    """The encoding of a byte-order mark, or else the one that gives the most ASCII.

    Tables and drawings have too few words for the library to rank encodings by language.
    """
    from charset_normalizer import CharsetMatch, from_bytes

    def rank(match: CharsetMatch) -> tuple[bool, float, bool]:
        plain = str(match).encode("ascii", "ignore").replace(b"\0", b"")
        return match.bom, len(plain) / max(len(str(match)), 1), match.encoding != "latin_1"

    known = ["utf_8", *_WIDE, *_GUESSED]
    matches = from_bytes(
        content, cp_isolation=known, threshold=math.inf, preemptive_behaviour=False
    )
    best = max(matches, key=rank)
    return "utf_8_sig" if best.bom and best.encoding == "utf_8" else best.encoding


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's pattern of zero bytes, gives away."""
    end = next((n for n in range(200, 4000, 4) if content[n - 1 : n].isascii()), 200)
    found = _detected(content[:end])  # which ends between two characters
    return found if found in ("utf_8_sig", *_WIDE) else None


def decode(content: bytes, source: str, encoding: str | None = None) -> tuple[str, bool]:
    """Text with "\\n" line ends, and whether its encoding was a guess (Windows-1252)."""
    given = marked_encoding(content) or encoding
    encoding = given or _detected(content)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InvalidInput("encoding", f"{encoding!r} is not a text encoding") from None
    except UnicodeError:
        raise InvalidInput(source, f"is not valid {encoding} text") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS programs end a file with Ctrl-Z
    if "\0" in text:
        raise InvalidInput(source, "is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n"), not given and encoding in _GUESSED


def read_text(path: Path, limit: int) -> str:
    """A text file of at most `limit` bytes."""
    return decode(read_bytes(path, limit), str(path))[0]
