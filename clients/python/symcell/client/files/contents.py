"""Which of a result folder's files are symcell's, and whose work they are."""

import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from symcell.client.files.text import read_json
from symcell.v1.errors import InvalidInput
from symcell.v1.specs import GROUP_NAMES

STATE = ".symcell"
JOB = f"{STATE}/job.json"
NEXT_JOB = f"{STATE}/next.json"
"""The record of a job that has yet to make its first step."""
DESIGN_FILES = (
    "result.json", "design.json", "design.vtu", "design.svg", "report.html", "history.csv",
)  # fmt: skip
"""result.json is first, so a folder that is being cleared never looks complete."""
SWEEP_FILES = ("sweep.csv", "sweep.html")

_MEMBER = re.compile(rf"({'|'.join(GROUP_NAMES)})-seed[0-9]+")


def member_name(group: str, seed: int) -> str:
    """The folder of one start, in its sweep's folder."""
    return f"{group.replace('/', '_')}-seed{seed}"


def job_of(folder: Path) -> dict[str, Any] | None:
    """The record of the job that has written to the folder, if any. A damaged one is empty."""
    if not os.path.exists(folder / JOB):  # as when its owner keeps it from other users
        return None
    try:
        job = read_json(folder / JOB)
    except InvalidInput:
        return {}
    if job.get("stage") == "new":  # release 0.1.0 recorded a job here before it had started
        return None
    return job if isinstance(job.get("request"), dict) else {}


def holds(folder: Path, command: str) -> bool:
    """Whether the folder holds the output of a "design" or of a "sweep", finished or not."""
    signs = SWEEP_FILES if command == "sweep" else DESIGN_FILES[:2]
    job = job_of(folder) or {}
    return command in job.get("request", {}) or all((folder / name).exists() for name in signs)


def is_member(folder: Path) -> bool:
    """Whether this is where a sweep in the folder above keeps one of its starts."""
    named = _MEMBER.fullmatch(folder.name)
    return bool(named) and job_of(folder) is None and holds(folder.parent, "sweep")


def members(folder: Path) -> list[Path]:
    """The folders of a sweep's starts."""
    return [path for path in sorted(folder.glob("*-seed*")) if path.is_dir() and is_member(path)]


def check_finished(folder: Path) -> None:
    """Refuse a folder, or a sweep's member, whose job has not written all its results."""
    owner = folder.parent if is_member(folder) else folder
    job = job_of(owner)
    unfinished = job.get("stage") == "writing" if job else os.path.exists(owner / NEXT_JOB)
    if unfinished:
        raise InvalidInput(
            str(folder),
            "has no design yet, because its run is unfinished. If the run was interrupted, "
            "the command that started it resumes it; leave out --force"
            + ". `symcell verify DIR --out OTHER` writes its best design so far"
            * bool(job and "design" in job["request"]),
        )


def earlier_output(folder: Path, names: Collection[str]) -> list[Path]:
    """The files to remove before writing files and members' folders with these `names`.

    They include the whole of another kind's output, since a folder holds one design or one sweep.
    """
    files = [*DESIGN_FILES * holds(folder, "design"), *SWEEP_FILES * holds(folder, "sweep")]
    taken = [path for path in sorted(folder.iterdir()) if path.name in names]
    paths = [folder / name for name in files] + taken
    for member in members(folder) + [path for path in taken if _MEMBER.fullmatch(path.name)]:
        paths += [member / name for name in DESIGN_FILES]
    return [path for path in dict.fromkeys(paths) if path.is_file()]


def check_nesting(folder: Path, names: Collection[str], field: str) -> None:
    """Refuse to let a sweep and another command share a member's folder, even by force."""
    if is_member(real := folder.resolve()):
        problem = f"{folder} belongs to the sweep in {real.parent}"
        raise InvalidInput(field, f"{problem}; choose another folder")
    for path in sorted(folder.glob("*-seed*")):
        if path.name in names and job_of(path) is not None:
            problem = f"{path} holds a run of its own, where the sweep would put one of its starts"
            raise InvalidInput(field, f"{problem}; move it, or choose another folder")


def obstacle(folder: Path, names: Collection[str]) -> str:
    """What new output with these `names` would replace, as a clause; empty if nothing."""
    job = job_of(folder)
    if job and job.get("stage") == "writing":
        return f"{folder} holds the unfinished work of `symcell {next(iter(job['request']), '')}`"
    if paths := earlier_output(folder, names):
        return f"{paths[0]} already exists"
    return "" if job is None else f"{folder} holds a stored run"
