"""One writer at a time for a result folder."""

import contextlib
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from symcell.client.files.atomic import remove_partials
from symcell.client.files.contents import STATE, members
from symcell.v1.errors import InvalidInput


@contextlib.contextmanager
def claimed(folder: Path, field: str = "--out") -> Iterator[None]:
    """Create the folder and lock it. One that is still empty at the end is removed again.

    `field` names the argument that gave the folder, for errors.
    """
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / STATE).mkdir(0o700, exist_ok=True)
        lock = (folder / STATE / "lock").open("w")
    except OSError as error:
        raise InvalidInput(field, f"cannot write to {folder}: {error.strerror}") from None
    with lock:
        if not _lock(lock.fileno()):
            raise InvalidInput(field, f"another symcell command is writing to {folder}")
        with contextlib.suppress(OSError):  # some file systems have no modes
            (folder / STATE).chmod(0o700)  # release 0.1.0 left it open to other users
        for written in folder, folder / STATE, *members(folder):
            remove_partials(written)
        try:
            yield
        finally:
            if [path.name for path in (folder / STATE).glob("*")] == ["lock"]:
                shutil.rmtree(folder / STATE, ignore_errors=True)
                for path in made:
                    with contextlib.suppress(OSError):
                        path.rmdir()


def _lock(descriptor: int) -> bool:
    """Lock a file, unless another process has. The system unlocks it however the process ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # some network file systems have no locks
    return True
