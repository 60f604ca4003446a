"""Finds the result files that are missing or damaged, and writes them again from the run store."""

import csv
from pathlib import Path
from xml.parsers import expat

from symcell.cli import results, terminal
from symcell.cli.folder import Job
from symcell.client.files.contents import DESIGN_FILES
from symcell.client.files.design import load_design
from symcell.client.files.json_object import read_json
from symcell.client.messages import as_message
from symcell.v1.errors import InvalidInput
from symcell.v1.optimization_pb2 import FetchRunResponse
from symcell.v1.result_pb2 import Outcome, Result


def read_result(folder: Path) -> Result:
    """The folder's result.json."""
    path = folder / "result.json"
    return as_message(Result, read_json(path), str(path))


def unsound(folder: Path, job: Job) -> list[Path]:
    """The result files to write again. A whole picture, page, mesh or table may have been edited on
    purpose, so it only gets a note; the design and its verdict must be as they were written."""
    paths: list[Path] = []
    for path in (folder / name for name in DESIGN_FILES):
        unchanged = job.is_as_written(path)
        if unchanged:
            continue
        if not _is_whole(path) or (unchanged is False and path.suffix == ".json"):
            paths.append(path)
        elif unchanged is False:
            terminal.note(f"{path} has been changed, and is kept. Delete it to have it restored.")
    return paths


def restore(folder: Path, job: Job, paths: list[Path], fetched: FetchRunResponse) -> None:
    """Write `paths`, which come from `unsound`. What they held is moved, not deleted."""
    if paths and not _is_of(fetched.outcome, folder, [path.name for path in paths]):
        raise InvalidInput(
            "--out",
            f"{paths[0]} is missing or damaged, and cannot be restored: its run is no longer "
            "stored, and running it again gave another design; replace the folder with --force",
        )
    job.forget(paths)
    for path in paths:
        if path.exists():
            terminal.note(
                f"{path} was damaged. Restoring it; the old one is {job.set_aside(path)}."
            )
    results.write_results(folder, fetched.outcome, fetched.history)


def _is_of(outcome: Outcome, folder: Path, lost: list[str]) -> bool:
    """Whether the folder's remaining files belong to this outcome."""
    if "design.json" not in lost:
        return load_design(folder).theta == outcome.design.theta
    if "result.json" not in lost:
        old, new = read_result(folder), outcome.result
        return (old.steps, old.verified.dofs) == (new.steps, new.verified.dofs)
    return True


def _is_whole(path: Path) -> bool:
    """Whether a result file can be read to its proper end."""
    try:
        if path.name == "design.json":
            return load_design(path).HasField("spec")
        if path.name == "result.json":
            return read_result(path.parent).HasField("verified")
        content = path.read_bytes()
        if path.suffix in (".svg", ".vtu"):
            expat.ParserCreate().Parse(content, True)
            return True
        if b"\0" in content:  # what a crash leaves of blocks that never reached the disk
            return False
        if path.suffix == ".html":
            return content.rstrip().endswith(b"</html>")
        rows = list(csv.reader(content.decode().splitlines()))
        steps = read_result(path.parent).steps + 1
        return content.endswith(b"\n") and len(rows) > steps and len(set(map(len, rows))) == 1
    except (OSError, ValueError, LookupError, expat.ExpatError, csv.Error):
        return False
