"""Checksums at the end of stored machine code, which would crash or miscompute if damaged."""

import hashlib
import logging
import uuid
from pathlib import Path

log = logging.getLogger(__name__)

_LENGTH = hashlib.sha256().digest_size


def appended(data: bytes) -> bytes:
    """The data, followed by its checksum."""
    return data + hashlib.sha256(data).digest()


def verified(stored: bytes) -> bytes | None:
    """The data before the checksum, or None if the two do not match."""
    data = stored[:-_LENGTH]
    return data if hashlib.sha256(data).digest() == stored[-_LENGTH:] else None


def append_to(path: Path) -> None:
    """Give a file a checksum if it has none. Another process may be reading it."""
    if verified(data := path.read_bytes()) is None:
        partial = path.with_name(f"{uuid.uuid4().hex[:16]}.tmp")
        try:
            partial.write_bytes(appended(data))
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def discard(path: Path) -> None:
    """Remove a compiled program that does not match its checksum."""
    log.info("compiling again, since %s does not match its checksum", path.resolve())
    path.unlink(missing_ok=True)
