"""The flags of a command that prints its result, and also writes a page of plots."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import click

from symcell.cli import options, terminal
from symcell.client.files.atomic import write_text
from symcell.client.folders.overwriting import make_folder, record_export, refuse_overwrite
from symcell.v1.errors import InvalidInput

_MARK = b'<meta name="generator" content="symcell">'


class Output(NamedTuple):
    """The values of --out, --json and --force."""

    out: Path | None
    as_json: bool
    force: bool

    def page(self, default: Path, flag: str = "--out") -> Path | None:
        """The page's path; None for --json without --out. Our own default page may be replaced."""
        path, out = default, self.out
        if out is None and self.as_json:
            return None
        if out is not None:
            path = out / default.name if out.is_dir() or not out.suffix else out
        if path.suffix.lower() not in (".html", ".htm"):
            raise InvalidInput(flag, f"ends in {path.suffix}, but the plots are an .html page")
        refuse_overwrite([path], self.force or (out is None and _is_ours(path)), flag)
        return path

    def write(self, path: Path, page: str, is_export: bool = False, flag: str = "--out") -> None:
        """Write the page. A failure is only a note, unless the user chose the path.

        A page that `is_export` of a design is moved aside when that design is replaced.
        """
        try:
            make_folder(path.parent, flag)
            write_text(path, page)
            if is_export:
                record_export(path)
        except (OSError, InvalidInput) as error:
            if self.out:
                raise
            terminal.note(f"No plot: {error}. {flag} names another place.")
        else:
            terminal.note(f"Plot: {path}")


def output_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the three flags, and pass them on as `output`."""
    flagged = options.as_json(options.force(options.grouped(command, "output", Output)))
    text = "The page of plots (.html), or its folder."
    return click.option("--out", type=click.Path(path_type=Path), help=text)(flagged)


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as page:
        return _MARK in page.read(500)
