"""Chooses SQLite's journal to suit the folder that the database is in.

The write-ahead log is the faster, but needs memory that is shared through a file. On a network or
shared folder that fails, or worse, seems to work. The rollback journal needs only file locks.
"""

import re
import sqlite3
import sys
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

BUSY_SECONDS = 30

_LOCAL = {
    "ext2", "ext3", "ext4", "xfs", "btrfs", "bcachefs", "zfs", "f2fs", "tmpfs", "overlay",
    "apfs", "hfs", "ntfs", "refs",
}  # fmt: skip
_NO_SHARED_MEMORY = ("SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_PROTOCOL", "SQLITE_READONLY_CANT")


def is_busy(error: sqlite3.Error) -> bool:
    """Whether an error means only that another connection holds a lock."""
    return getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_LOCKED"))


def is_local(path: Path) -> bool:
    """Whether the file is on a kind of file system that is known to be this machine's own."""
    path = path.resolve()
    above = {len(Path(point).parts): kind for point, kind in mounts() if path.is_relative_to(point)}
    return bool(above) and above[max(above)].lower() in _LOCAL


def mounts() -> list[tuple[str, str]]:
    """Each mount point, and the kind of its file system."""
    if sys.platform != "linux":
        import psutil

        return [
            (disk.mountpoint, "remote" if "remote" in disk.opts else disk.fstype)
            for disk in psutil.disk_partitions(all=True)
        ]
    try:
        lines = Path("/proc/self/mounts").read_text(errors="surrogateescape").splitlines()
    except OSError:
        return []
    return [
        (re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), point), kind)
        for _, point, kind, *_ in map(str.split, lines)
    ]


def choose(connect: Callable[[], sqlite3.Connection], local: bool) -> bool:
    """Set the file's journal, and return whether that is the write-ahead log."""
    try:
        with closing(connect()) as driver:
            return _set(driver, "WAL" if local else "DELETE") == "wal"
    except sqlite3.OperationalError as error:
        if not error.sqlite_errorname.startswith(_NO_SHARED_MEMORY):
            raise
    with closing(connect()) as driver:
        # A connection that has the file to itself can fold its log in without shared memory.
        driver.execute("PRAGMA locking_mode = EXCLUSIVE")
        return _set(driver, "DELETE") == "wal"


def _set(driver: sqlite3.Connection, mode: str) -> str:
    deadline = time.monotonic() + BUSY_SECONDS
    while True:  # this pragma ignores the busy timeout, when two processes open a new file
        try:
            (found,) = driver.execute(f"PRAGMA journal_mode = {mode}").fetchone()
            driver.execute("PRAGMA schema_version").fetchone()  # the first read maps the memory
            return str(found)
        except sqlite3.OperationalError as error:
            if not is_busy(error) or time.monotonic() > deadline:
                raise
            if driver.execute("PRAGMA journal_mode").fetchone() == ("wal",):
                return "wal"  # another process is using the log, so it stays
            time.sleep(0.01)
