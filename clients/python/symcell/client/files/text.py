"""Users' files as bytes, text or JSON, whatever saved them."""

import json
import os
from codecs import BOM_UTF8
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from pathlib import Path
from typing import Any

from symcell.v1.errors import InvalidInput

MEGABYTE = 1_000_000
MAX_DESIGN_BYTES, MAX_MESH_BYTES = 50 * MEGABYTE, 200 * MEGABYTE

_WIDE = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]


def located(folder: Path, file: str) -> Path:
    """The file that a spec in `folder` names, with either kind of slash."""
    if "\0" in file:
        raise InvalidInput("file", "is not a file name")
    path = folder / os.path.expanduser(file)  # Path's own method raises on a name such as ~old.csv
    return path if os.path.exists(path) else folder / os.path.expanduser(file.replace("\\", "/"))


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


def read_text(path: Path) -> str:
    """The text of one of a result folder's files."""
    return decode(read_bytes(path, MAX_DESIGN_BYTES), str(path))[0]


def read_json(path: Path) -> dict[str, Any]:
    """Read a file that must hold one JSON object."""
    text = read_text(path)
    try:
        table = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidInput(str(path), f"is not valid JSON: {error}") from None
    if not isinstance(table, dict):
        raise InvalidInput(str(path), "must hold a JSON object")
    return table


def tidied(text: bytes) -> bytes:
    """Text without carriage returns, blank lines, tabs, or spaces at the ends of lines."""
    lines = (line.strip() for line in text.replace(b"\t", b" ").splitlines())
    return b"\n".join(filter(None, lines)) + b"\n"


@contextmanager
def parsing(source: str, kind: str) -> Iterator[None]:
    """Blame the file for any error, since other libraries' parsers raise anything on a bad one."""
    try:
        yield
    except InvalidInput:
        raise
    except (Exception, SystemExit) as error:
        detail = f" ({' '.join(str(error).split())[:150]})" if str(error) else ""
        problem = f"cannot be read as {kind}; it may be damaged or cut short{detail}"
        raise InvalidInput(source, problem) from None
