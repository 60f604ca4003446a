"""The record of a folder's run or sweep, by which the same command resumes it."""

import contextlib
import hashlib
import itertools
import re
import uuid
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from symcell.client.files.atomic import write_text
from symcell.client.files.contents import JOB, NEXT_JOB, STATE, job_of
from symcell.client.files.design import json_text, upgraded_request
from symcell.client.files.text import read_json
from symcell.client.folders.overwriting import check_free, remove_earlier
from symcell.client.wording import Note
from symcell.v1.errors import InvalidInput

_FIRST_DATABASE = "runs.db"
_DATABASE = re.compile(r"runs(-[0-9]+)?\.db")


class Job:
    """The run or sweep that a folder belongs to. The same request finds the same job again.

    Its stage is "new" until it has made a step, then "writing", and at last "done". A new job has
    a record and a database of its own, and touches nothing else in the folder. So a spec that is
    refused, or a run that is aborted before its first step, costs nothing even with --force.
    """

    def __init__(
        self, folder: Path, request: dict[str, Any], names: Collection[str], force: bool, note: Note
    ) -> None:
        """`names` are those of the files and folders that the job will write."""
        self.folder, self._names, self._forced, self.note = folder, names, force, note
        started = job_of(folder) is not None
        self._state = _read(folder / JOB) if started and not force else {}
        self.resumed = self._state.get("request") == request
        if not self.resumed:
            other = self._state.get("request", {}).keys() == request.keys()
            check_free(folder, names, force, ", from another spec or seed" * other)
        if not started and (folder / JOB).exists():
            (folder / JOB).replace(folder / NEXT_JOB)
        waiting = _read_or_empty(folder / NEXT_JOB)
        if waiting.get("request_id") == _read_or_empty(folder / JOB).get("request_id"):
            waiting = {}  # it has become the folder's job, and only its first record is left
        if not self.resumed and waiting.get("request") == request:
            self._state, self.resumed = waiting, True
            return
        _discard(folder, waiting)
        if not self.resumed:
            identity = {"request_id": uuid.uuid4().hex, "database": _unused_database(folder)}
            self._state = {"request": request, **identity}
            self._enter("new")

    @property
    def request_id(self) -> str:
        return str(self._state["request_id"])

    @property
    def database(self) -> Path:
        """Where the job keeps its checkpoints, if it is computed here."""
        return _database(self.folder, self._state)

    @property
    def done(self) -> bool:
        return bool(self._state["stage"] == "done")

    @contextlib.contextmanager
    def working(self, remote: bool, what: str) -> Iterator[None]:
        """If the work in this block stops, say how to go on. `what` is "run" or "sweep"."""
        try:
            yield
        except KeyboardInterrupt:
            starts_again = self._forced and self._state["stage"] != "new"
            same = "The same command" + " without --force" * starts_again
            self.note(
                f"The {what} goes on at the server. {same} follows it again, "
                "and `symcell runs cancel` stops it."
                if remote
                else f"Interrupted. {same} resumes the {what}."
            )
            raise
        except Exception as error:
            fault = _database_fault(self.database)
            if self._state["stage"] == "new" and (fault or isinstance(error, InvalidInput)):
                _discard(self.folder, self._state)
            if fault:
                raise _damaged(self.database, fault) from None
            raise

    def begin_writing(self) -> None:
        """Remove the folder's earlier output, and make this the folder's job."""
        if self._state["stage"] != "new":
            return
        replaces_a_job = (self.folder / JOB).exists()
        remove_earlier(self.folder, self._names, self.note)
        self._enter("writing")
        (self.folder / NEXT_JOB).unlink()
        for path in sorted((self.folder / STATE).glob("runs*.db")) if replaces_a_job else ():
            if _DATABASE.fullmatch(path.name) and path != self.database:
                _remove_database(path)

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
        place = self.folder / STATE / "damaged" / f"{uuid.uuid4().hex[:8]}-{path.name}"
        place.parent.mkdir(exist_ok=True)
        return path.rename(place)

    @property
    def _files(self) -> dict[str, str | None]:
        return self._state.setdefault("files", {})

    def _name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def _enter(self, stage: str) -> None:
        self._state["stage"] = stage
        write_text(self.folder / (NEXT_JOB if stage == "new" else JOB), json_text(self._state))


def database(folder: Path) -> Path:
    """Where the folder's job keeps its checkpoints, if it was computed here."""
    return _database(folder, _read_or_empty(folder / JOB))


def _database(folder: Path, state: dict[str, Any]) -> Path:
    return folder / STATE / str(state.get("database", _FIRST_DATABASE))


def _unused_database(folder: Path) -> str:
    names = itertools.chain([_FIRST_DATABASE], (f"runs-{n}.db" for n in itertools.count(2)))
    return next(name for name in names if not any((folder / STATE).glob(f"{name}*")))


def _remove_database(path: Path) -> None:
    for ending in "-wal", "-shm", "-journal", "":
        Path(f"{path}{ending}").unlink(missing_ok=True)


def _discard(folder: Path, waiting: dict[str, Any]) -> None:
    """Forget the job that had yet to make a step, if there is one."""
    if waiting:
        _remove_database(_database(folder, waiting))
    (folder / NEXT_JOB).unlink(missing_ok=True)


def _read_or_empty(path: Path) -> dict[str, Any]:
    try:
        return _read(path)
    except InvalidInput:
        return {}


def _read(path: Path) -> dict[str, Any]:
    try:
        state = read_json(path)
    except InvalidInput as error:
        raise _damaged(path, f"it {error.problem}") from None
    kinds = {"request": dict, "request_id": str, "stage": str, "files": dict}
    if not all(isinstance(({"files": {}} | state).get(key), kind) for key, kind in kinds.items()):
        raise _damaged(path, "it does not describe a run")
    if not _DATABASE.fullmatch(str(state.get("database", _FIRST_DATABASE))):
        raise _damaged(path, "it does not name a run database")
    try:
        return state | {"request": upgraded_request(state["request"])}
    except InvalidInput as error:
        raise _damaged(path, str(error)) from None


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


def _digest(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
