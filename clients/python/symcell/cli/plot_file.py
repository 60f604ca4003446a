"""Where a command that prints its result also puts a page of plots."""

from dataclasses import dataclass
from pathlib import Path

import click

from symcell.cli import terminal
from symcell.client.files.atomic import write_text
from symcell.client.folders.overwriting import make_folder, record_export, refuse_overwrite
from symcell.v1.errors import InvalidInput

_MARK = b'<meta name="generator" content="symcell">'

option = click.option(
    "--out", type=click.Path(path_type=Path), help="The page of plots (.html), or its folder."
)


@dataclass(frozen=True)
class PlotFile:
    """A page's path, and whether the user chose it."""

    path: Path
    chosen: bool
    of_a_design: bool = False  # if so, it gives way with that design, as an export does

    def write(self, page: str) -> None:
        """Write the page. A failure is only a note, unless the user chose the path."""
        try:
            make_folder(self.path.parent)
            write_text(self.path, page)
            if self.of_a_design:
                record_export(self.path)
        except (OSError, InvalidInput) as error:
            if self.chosen:
                raise
            terminal.note(f"No plot: {error}. --out names another place.")
        else:
            terminal.note(f"Plot: {self.path}")


def choose(out: Path | None, default: Path, as_json: bool, force: bool) -> PlotFile | None:
    """Where to write the plots; None for --json without --out. Our own default page is replaced."""
    if out is None and as_json:
        return None
    path = default if out is None else out / default.name if out.is_dir() or not out.suffix else out
    if path.suffix.lower() not in (".html", ".htm"):
        raise InvalidInput("--out", f"ends in {path.suffix}, but the plots are an .html page")
    refuse_overwrite([path], force or (out is None and _is_ours(path)))
    return PlotFile(path, out is not None)


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as page:
        return _MARK in page.read(500)
