"""An --out folder: guarded against overwriting and a second writer, and able to resume its job."""

import contextlib
import hashlib
import shutil
import sys
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from symcell.client.files.atomic import PARTIAL_PREFIX, write_text
from symcell.client.files.design import json_text, read_json, upgraded_request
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
    """Refuse to go on if `paths`, the files that would be replaced, is not empty."""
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
    """Lock the folder's lock file, or refuse. The system unlocks it however the process ends."""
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


@contextlib.contextmanager
def explaining_damage(folder: Path) -> Iterator[None]:
    """If the block fails and the folder's run database is damaged, say that, and what to do."""
    try:
        yield
    except Exception:
        if fault := _database_fault(database(folder)):
            raise _damaged(database(folder), fault) from None
        raise


def _database_fault(path: Path) -> str | None:
    import sqlite3

    if not path.is_file():
        return None
    try:
        with contextlib.closing(sqlite3.connect(path)) as connection:
            (verdict,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
    except sqlite3.OperationalError:  # locked or out of reach, which says nothing of its content
        return None
    except sqlite3.DatabaseError as error:
        return str(error)
    return None if verdict == "ok" else "it fails SQLite's integrity check"


def _damaged(path: Path, fault: str) -> InvalidInput:
    remedy = "--force starts again and replaces the result files; another --out keeps them"
    return InvalidInput("--out", f"{path} is damaged ({fault}). {remedy}")


def _read_job(path: Path) -> dict[str, Any]:
    try:
        state = read_json(path)
    except InvalidInput as error:
        raise _damaged(path, f"it {error.problem}") from None
    kinds = {"request": dict, "request_id": str, "stage": str, "files": dict}
    if not all(isinstance(({"files": {}} | state).get(key), kind) for key, kind in kinds.items()):
        raise _damaged(path, "it does not describe a run")
    try:
        return state | {"request": upgraded_request(state["request"])}
    except InvalidInput as error:
        raise _damaged(path, str(error)) from None


def _digest(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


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
        self._state = _read_job(self._path) if self._path.exists() and not force else {}
        self.resumed = self._state.get("request") == request
        if self.resumed:
            return
        if not force:
            other = ", from another spec or seed" if self._state else ""
            refuse_overwrite(existing(folder, patterns), other)
            unfinished = self._state.get("stage") == "writing"
            if unfinished and self._state["request"].keys() != request.keys():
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
        """Record that every result file has been written."""
        self._enter("done")

    def remember(self, paths: Sequence[Path]) -> None:
        """Record a checksum for each of these files that has none yet."""
        for path in paths:
            if self._name(path) not in self._files:
                self._files[self._name(path)] = _digest(path)
        self._enter(self._state["stage"])

    def forget(self, paths: Sequence[Path]) -> None:
        """Drop the checksums of files that are about to be written again."""
        for path in paths:
            self._files.pop(self._name(path), None)

    def is_as_written(self, path: Path) -> bool | None:
        """Whether a file matches its checksum; None if it has none, as from release 0.1.0."""
        recorded = self._files.get(self._name(path))
        return None if recorded is None else recorded == _digest(path)

    def set_aside(self, path: Path) -> Path:
        """Move a damaged file out of the way, and return where it is now."""
        place = self._folder / STATE / "damaged" / f"{uuid.uuid4().hex[:8]}-{path.name}"
        place.parent.mkdir(exist_ok=True)
        return path.rename(place)

    @property
    def _files(self) -> dict[str, str | None]:
        return self._state.setdefault("files", {})

    def _name(self, path: Path) -> str:
        return path.relative_to(self._folder).as_posix()

    def refused(self) -> None:
        """Forget a request that was refused as bad input, unless it had made progress before."""
        if self._state["stage"] == "new":
            _remove(self._folder / STATE, _JOB_FILES)

    def _enter(self, stage: str) -> None:
        self._state["stage"] = stage
        write_text(self._path, json_text(self._state))
