"""A design's folder: writes its result files, and restores those that are missing or damaged."""

import csv
from collections.abc import Collection, Sequence
from pathlib import Path
from xml.parsers import expat

from symcell.client.files.atomic import replacing, write_text
from symcell.client.files.contents import DESIGN_FILES, check_nesting, obstacle
from symcell.client.files.design import (
    design_json,
    load_design,
    read_result,
    result_json,
    write_history,
)
from symcell.client.files.meshes.write import Model, write_vtu
from symcell.client.files.picture import design_svg
from symcell.client.files.tiling import lattice_of
from symcell.client.folders.job import Job
from symcell.client.folders.lock import claimed
from symcell.client.folders.overwriting import is_in, make_way, move_exports_aside
from symcell.client.reports.design import design_report
from symcell.client.wording import Note
from symcell.v1 import verdicts
from symcell.v1.errors import InvalidInput
from symcell.v1.optimization_pb2 import FetchRunResponse
from symcell.v1.result_pb2 import Outcome, Step


def write_results(
    folder: Path,
    outcome: Outcome,
    history: Sequence[Step] = (),
    names: Collection[str] = DESIGN_FILES,
) -> None:
    """Write those of `names` that are missing. result.json is last, and marks a complete folder."""

    def missing(name: str) -> bool:
        return name in names and not (folder / name).exists()

    folder.mkdir(exist_ok=True)
    if missing("design.json"):
        write_text(folder / "design.json", design_json(outcome.design))
    if missing("history.csv") and history:
        write_history(folder / "history.csv", history)
    if missing("design.svg"):
        write_text(folder / "design.svg", design_svg(outcome))
    if missing("design.vtu"):
        with replacing(folder / "design.vtu") as partial:
            write_vtu(partial, Model.of(outcome.mesh, lattice_of(outcome)))
    if missing("report.html"):
        write_text(folder / "report.html", design_report(outcome, history))
    if missing("result.json"):
        write_text(folder / "result.json", result_json(outcome.result))


def save(folder: Path, outcome: Outcome, history: Sequence[Step], force: bool, note: Note) -> None:
    """Write the files that an outcome has the data for. Without `force`, nothing is replaced."""
    design = outcome.design
    texts = {"result.json": result_json(outcome.result), "design.json": design_json(design)}
    texts["design.svg"] = design_svg(outcome)
    names = [*texts, *["history.csv"] * bool(history)]
    if outcome.HasField("reference_outline") and verdicts.is_current(outcome.result, design):
        names += ["design.vtu", "report.html"]
    with claimed(folder, "folder"):
        if is_there := is_in(folder, design):
            stored = (path for name in texts if (path := folder / name).exists())
            changed = [path for path in stored if path.read_bytes() != texts[path.name].encode()]
            problem = f"{changed[0]} already exists" if changed else ""
        else:
            check_nesting(folder, names, "folder")
            problem = obstacle(folder, names)
        if problem and not force:
            raise InvalidInput("folder", f"{problem}; choose another folder, or pass force=True")
        if force or not is_there:
            make_way(folder, names, design, note)
        write_results(folder, outcome, history, names)


def record_steps(job: Job, history: Sequence[Step]) -> None:
    """Keep history.csv up to date while the job's run goes on."""
    if not job.done:
        job.begin_writing()
        write_history(job.folder / "history.csv", history)


def complete(job: Job, damaged: list[Path], fetched: FetchRunResponse) -> None:
    """Write a finished run's files. If the job was done before, only restore the `damaged` ones."""
    folder, paths = job.folder, [job.folder / name for name in DESIGN_FILES]
    job.begin_writing()
    if not job.done:  # an interrupted command, or one with less time, may have left its own files
        if not is_in(folder, fetched.outcome.design):
            move_exports_aside(folder, [folder], job.note)
        job.forget(paths)
        for path in paths:
            path.unlink(missing_ok=True)
    restore(folder, job, damaged, fetched)
    job.remember(paths)
    job.finish()


def damaged_files(folder: Path, job: Job) -> list[Path]:
    """The result files that are missing or damaged, and so must be written again.

    design.json and result.json must match their checksums. The user may have edited any other file
    on purpose, so one that is changed but still readable is kept, with a note.
    """
    paths: list[Path] = []
    for path in (folder / name for name in DESIGN_FILES):
        unchanged = job.is_as_written(path)
        if unchanged:
            continue
        if not _is_whole(path) or (unchanged is False and path.suffix == ".json"):
            paths.append(path)
        elif unchanged is False:
            job.note(f"{path} has been changed, and is kept. Delete it to have it restored.")
    return paths


def restore(folder: Path, job: Job, paths: list[Path], fetched: FetchRunResponse) -> None:
    """Write `paths`, which come from `damaged_files`. What they held is moved, not deleted."""
    if paths and not _is_of(fetched.outcome, folder, [path.name for path in paths]):
        raise InvalidInput(
            "--out",
            f"{paths[0]} is missing or damaged, and cannot be restored: its run is no longer "
            "stored, and running it again gave another design; replace the folder with --force",
        )
    job.forget(paths)
    for path in paths:
        if path.exists():
            job.note(f"{path} was damaged. Restoring it; the old one is {job.set_aside(path)}.")
    write_results(folder, fetched.outcome, fetched.history)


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
