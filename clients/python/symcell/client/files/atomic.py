"""Files that are whole or absent, even after a crash."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_PARTIAL = re.compile(
    r"\.partial-symcell-[0-9a-f]{32}(\.[^.]*)?"
    r"|\.partial-[0-9]+\.(json|csv|html|pvd|toml|dxf|svg|stl|3mf|inp|msh|vtu)"  # release 0.1.0's
)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path to write to, which takes the place of `path` if the block succeeds."""
    # The name ends as the target's does, because some writers choose their format by it.
    partial = path.with_name(f".partial-symcell-{uuid.uuid4().hex}{path.suffix}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        # A failed write names no file, and the temporary one would mean nothing to a user.
        if error.errno is None or str(error.filename or partial) != str(partial):
            raise
        raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def remove_partials(folder: Path) -> None:
    """Remove the temporary files that a killed writer left in this folder, and no others."""
    for path in folder.glob(".partial-*"):
        if _PARTIAL.fullmatch(path.name) and path.is_file():
            path.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as partial:
        partial.write_bytes(text.encode())
