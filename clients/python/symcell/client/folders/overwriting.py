"""Makes way for new output in a result folder. Only symcell's own result files are removed."""

import contextlib
import itertools
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from symcell.client.files import contents
from symcell.client.files.atomic import write_text
from symcell.client.files.contents import DESIGN_FILES, JOB, STATE
from symcell.client.files.design import json_text, load_design
from symcell.client.wording import Note
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Design

_REMEDY = "choose another {}, or replace it with --force"
_ASIDE = "exports-of-earlier-design"
_EXPORTS = f"{STATE}/exports"
_DEFAULT_NAMES = re.compile(
    r"design(-.+)?\.(dxf|svg|stl|3mf|inp|msh|vtu)|(design-)?stiffness\.html", re.DOTALL
)
"""The names that `export` and `homogenize` give unless they are told one."""


def refuse_overwrite(paths: Iterable[Path], force: bool, flag: str = "--out") -> None:
    """Without `force`, refuse to go on if any of these files exists. `flag` names another."""
    for path in paths:
        if path.exists() and not force:
            raise InvalidInput(flag, f"{path} already exists; {_REMEDY.format(flag)}")


def check_free(folder: Path, names: Collection[str], force: bool, why: str = "") -> None:
    """Refuse to put a design or a sweep, with these files and folders, where other work is."""
    contents.check_nesting(folder, names, "--out")
    if not force and (problem := contents.obstacle(folder, names)):
        raise InvalidInput("--out", f"{problem}{why}; {_REMEDY.format('--out')}")


def make_folder(folder: Path, field: str = "--out") -> None:
    """Create a folder for output. `field` names the argument that gave it, for errors."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InvalidInput(field, f"cannot create {folder}: {error.strerror}") from None


def record_export(path: Path) -> None:
    """Note that a file in a design's folder was made from a design, whatever its name."""
    if path.with_name("design.json").exists() or contents.holds(path.parent, "design"):
        (path.parent / STATE).mkdir(0o700, exist_ok=True)
        (path.parent / _EXPORTS).mkdir(exist_ok=True)
        (path.parent / _EXPORTS / path.name).touch()


def move_exports_aside(folder: Path, designs: Collection[Path], note: Note) -> None:
    """Move the exports in these design folders to a new folder in `folder`, and say so."""
    exports = [
        path
        for design in designs
        for path in sorted(design.iterdir())
        if path.name not in DESIGN_FILES
        and path.is_file()
        and (_DEFAULT_NAMES.fullmatch(path.name) or (design / _EXPORTS / path.name).exists())
    ]
    if not exports:
        return
    places = (folder / f"{_ASIDE}-{number}" for number in itertools.count(1))
    aside = next(place for place in places if not place.exists())
    names = [path.relative_to(folder) for path in exports]
    for path, name in zip(exports, names, strict=True):
        (aside / name).parent.mkdir(parents=True, exist_ok=True)
        path.rename(aside / name)
        (path.parent / _EXPORTS / path.name).unlink(missing_ok=True)
    note(f"Moved the exports of an earlier design to {aside}: {', '.join(map(str, names))}.")


def remove_earlier(folder: Path, names: Collection[str], note: Note) -> None:
    """Remove the output that files with these `names` replace, and move its exports aside."""
    paths = contents.earlier_output(folder, names)
    members = sorted({*contents.members(folder), *(path.parent for path in paths)} - {folder})
    of_a_design = "design.json" in names or contents.holds(folder, "design")
    move_exports_aside(folder, [folder] * of_a_design + members, note)
    for path in paths:
        path.unlink()
    for member in members:
        for emptied in member / _EXPORTS, member / STATE, member:
            with contextlib.suppress(OSError):  # it still holds files of the user's
                emptied.rmdir()


def make_way(folder: Path, names: Collection[str], design: Design | None, note: Note) -> None:
    """Clear the folder for results that were fetched or verified, and not computed by its job.

    If `design` is there already, only the files in `names` go. A run that the folder stores is
    kept, but is no longer taken for the source of the folder's files.
    """
    if design is not None and is_in(folder, design):
        for name in names:
            (folder / name).unlink(missing_ok=True)
        return
    remove_earlier(folder, names, note)
    if (job := contents.job_of(folder)) and any((folder / STATE).glob("runs*.db")):
        write_text(folder / JOB, json_text(job | {"request": {}, "stage": "done", "files": {}}))
    else:
        (folder / JOB).unlink(missing_ok=True)


def is_in(folder: Path, design: Design) -> bool:
    """Whether the folder's design.json holds this design."""
    try:
        return load_design(folder) == design
    except InvalidInput:
        return False
