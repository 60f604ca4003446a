"""One writer at a time for a result folder."""

import contextlib
import errno
import shutil
from collections.abc import Iterator
from pathlib import Path

import filelock

from symcell.client.files.atomic import remove_partials
from symcell.client.files.contents import STATE, members
from symcell.v1.errors import InvalidInput

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)
"""What a network file system without locks answers. A folder there is written all the same."""


@contextlib.contextmanager
def claimed(folder: Path, field: str = "--out") -> Iterator[None]:
    """Create the folder and lock it. One that is still empty at the end is removed again.

    `field` names the argument that gave the folder, for errors.
    """
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    # A soft lock could outlive a command that is killed, and keep the next from resuming.
    lock = filelock.FileLock(folder / STATE / "lock", blocking=False, fallback_to_soft=False)
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / STATE).mkdir(0o700, exist_ok=True)
            stack.enter_context(lock)
        except filelock.Timeout:
            raise InvalidInput(field, f"another symcell command is writing to {folder}") from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise InvalidInput(field, f"cannot write to {folder}: {error.strerror}") from None
        with contextlib.suppress(OSError):  # some file systems have no modes
            (folder / STATE).chmod(0o700)  # release 0.1.0 left it open to other users
        for written in folder, folder / STATE, *members(folder):
            remove_partials(written)
        try:
            yield
        finally:
            if {path.name for path in (folder / STATE).glob("*")} <= {"lock"}:
                shutil.rmtree(folder / STATE, ignore_errors=True)
                for path in made:
                    with contextlib.suppress(OSError):
                        path.rmdir()
