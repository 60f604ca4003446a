"""An --out folder: guarded against overwriting and a second writer, and able to resume its job."""

import contextlib
import shutil
import sys
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from symcell.client.files.atomic import PARTIAL_PREFIX, write_text
from symcell.client.files.design import json_text, read_json
from symcell.v1.errors import InvalidInput

STATE = ".symcell"
_JOB_FILES = ("job.json", "runs.db*")


def database(folder: Path) -> Path:
    """Where a run that is computed here keeps its checkpoints."""
    return folder / STATE / "runs.db"


def existing(folder: Path, patterns: Sequence[str]) -> list[Path]:
    """The files that a command would replace."""
    return [path for pattern in patterns for path in sorted(folder.glob(pattern))]


def refuse_overwrite(paths: Sequence[Path], why: str = "") -> None:
    """Stop if there are any."""
    if paths:
        raise InvalidInput(
            "--out",
            f"{paths[0]} already exists{why}; choose another --out, or replace it with --force",
        )


def _remove(folder: Path, patterns: Sequence[str]) -> None:
    for path in existing(folder, patterns):
        path.unlink()
        if path.parent != folder and not any(path.parent.iterdir()):
            path.parent.rmdir()


def clear(folder: Path, patterns: Sequence[str]) -> None:
    """Remove earlier output, and the folder's tie to the job that wrote it."""
    _remove(folder, [*patterns, f"{STATE}/job.json"])


def make(folder: Path) -> None:
    """Create a folder for output."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InvalidInput("--out", f"cannot create {folder}: {error.strerror}") from None


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Create the folder and lock it. One that is still empty at the end is removed again."""
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        (folder / STATE).mkdir(parents=True, exist_ok=True)
        lock = (folder / STATE / "lock").open("w")
    except OSError as error:
        raise InvalidInput("--out", f"cannot write to {folder}: {error.strerror}") from None
    with lock:
        _lock(lock.fileno(), folder)
        for partial in folder.glob(f"{PARTIAL_PREFIX}*"):  # left by a killed command
            partial.unlink()
        try:
            yield
        finally:
            if [path.name for path in (folder / STATE).glob("*")] == ["lock"]:
                shutil.rmtree(folder / STATE, ignore_errors=True)
                for path in made:
                    with contextlib.suppress(OSError):
                        path.rmdir()


def _lock(descriptor: int, folder: Path) -> None:
    """The system drops the lock when its process ends, however that happens."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise InvalidInput("--out", f"another symcell command is writing to {folder}") from None
    except OSError:
        pass  # some network file systems have no locks


class Job:
    """The run or sweep that a folder belongs to. The same request finds the same job again.

    Its stage is "new" until it has something to write, then "writing", and at last "done". With
    --force, earlier files stay until it leaves "new", so a spec that is refused costs nothing.
    """

    def __init__(
        self, folder: Path, request: dict[str, Any], patterns: Sequence[str], force: bool
    ) -> None:
        self._folder, self._patterns = folder, patterns
        self._path = folder / STATE / "job.json"
        self._state = read_json(self._path) if self._path.exists() and not force else {}
        self.resumed = self._state.get("request") == request
        if self.resumed:
            return
        if not force:
            other = ", from another spec or seed" if self._state else ""
            refuse_overwrite(existing(folder, patterns), other)
            if self._state.get("stage") == "writing" and set(self._state["request"]) != set(
                request
            ):
                refuse_overwrite([folder], ", with another command's unfinished work")
        _remove(folder / STATE, _JOB_FILES)
        self._state = {"request": request, "request_id": uuid.uuid4().hex}
        self._enter("new")

    @property
    def request_id(self) -> str:
        return str(self._state["request_id"])

    @property
    def done(self) -> bool:
        return bool(self._state["stage"] == "done")

    def begin_writing(self) -> None:
        """Remove what an earlier job left."""
        if self._state["stage"] == "new":
            _remove(self._folder, self._patterns)
            self._enter("writing")

    def finish(self) -> None:
        """Every file is written."""
        self._enter("done")

    def refused(self) -> None:
        """The request was bad input. Unless it had made progress before, leave no trace of it."""
        if self._state["stage"] == "new":
            _remove(self._folder / STATE, _JOB_FILES)

    def _enter(self, stage: str) -> None:
        self._state["stage"] = stage
        write_text(self._path, json_text(self._state))
