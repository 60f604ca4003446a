"""Keeps an SQLite run database, which holds every spec and design, for its owner alone."""

import os
from contextlib import suppress
from pathlib import Path

from symcell.serving.settings import default_database

_SIDE_FILES = ("-wal", "-shm", "-journal")
"""SQLite gives these the database's mode when it creates them, but not afterwards."""
_IN_A_RESULT_FOLDER = ".symcell"


def create_private(path: Path) -> None:
    """Create the file with mode 0600 and its folders with 0700, or close what exists to others.

    A folder that exists is closed only if it is symcell's own, since any other has other uses.
    """
    path = Path(os.path.realpath(path))  # the side files lie beside a link's target
    for folder in reversed(path.parents):
        if not folder.exists():
            folder.mkdir(0o700, exist_ok=True)
    # It is never opened if it exists: closing it would release this process's locks on it.
    with suppress(FileExistsError):
        os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o600))
    files = [path, *(Path(f"{path}{ending}") for ending in _SIDE_FILES)]
    own = [file for file in files if file.is_file()]
    if path.parent.name == _IN_A_RESULT_FOLDER or path == default_database().resolve():
        own.append(path.parent)
    for one in own:
        with suppress(OSError):  # some file systems have no modes
            one.chmod(one.stat().st_mode & 0o700)
