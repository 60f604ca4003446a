"""symcell init."""

import os
import queue
import sys
import threading
from contextlib import suppress
from pathlib import Path

import click
from click.core import ParameterSource

from symcell.cli import options, terminal
from symcell.client.files.atomic import write_text
from symcell.client.files.job_specs import JOBS, LATTICE, job_spec
from symcell.client.files.spec_text import THICKNESS_MM, commented_lattice, commented_spec
from symcell.client.folders.overwriting import make_folder
from symcell.v1 import space_groups
from symcell.v1.errors import InvalidInput
from symcell.v1.specs import AUTO, DOMAINS, PART, TOP_KEYS, check_range, group_name

_PATIENCE_SECONDS = 30
"""How long to wait for an answer: a script started from a terminal never gives one."""


@click.command()
@click.argument(
    "path",
    metavar="[FILE]",
    default="spec.toml",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
)
@click.option(
    "--for",
    "job",
    type=click.Choice(list(JOBS), case_sensitive=False),
    help="Write a short spec for this job, which has its own default domain and thickness.",
)
@click.option("--group", default=AUTO, show_default=True, help="A wallpaper group, or auto.")
@click.option("--space-group", metavar="NAME", help="For a lattice in 3D: a space group, or auto.")
@click.option(
    "--domain",
    type=click.Choice(DOMAINS, case_sensitive=False),
    default=DOMAINS[0],
    show_default=True,
    help="A square between two grips, one cell of the infinite pattern, or your own outline.",
)
@options.thickness(
    help=f"The sheet's thickness. Unless given it is asked for at a terminal, or {THICKNESS_MM:g}."
)
@options.force
def init(
    path: Path,
    job: str | None,
    group: str,
    space_group: str | None,
    domain: str,
    thickness: float | None,
    force: bool,
) -> None:
    """Write a spec for one job, or one with the usual keys, their defaults and their meanings.

    FILE is spec.toml unless given, and - prints it.
    """
    group = group_name(group, "--group", or_auto=True)
    if thickness is not None:
        _checked(thickness)
    if space_group is not None:
        space_group = _space_group(space_group, group, thickness)
    if job := job or (PART if domain == PART else None):  # a part has no default spec
        text = job_spec(job, _form(job, space_group, domain), space_group or group, thickness)
    else:  # a sheet's text waits for its thickness
        text = commented_lattice(space_group) if space_group else ""
    if str(path) == "-":
        print(text or commented_spec(group, domain, thickness or THICKNESS_MM), end="")
        return
    if path.exists() and not force:
        raise InvalidInput(
            str(path), "already exists; name another file, or replace it with --force"
        )
    if thickness is None and not text and _attended():
        thickness = _ask_thickness()
    make_folder(path.parent)
    write_text(path, text or commented_spec(group, domain, thickness or THICKNESS_MM))
    terminal.say(str(path))
    if thickness is None and not text:
        terminal.note(f"It is for a sheet {THICKNESS_MM:g} mm thick. Set thickness_mm to your own.")
    terminal.note(f"Edit it, and then run: symcell design {path}")


def _space_group(name: str, group: str, thickness: float | None) -> str:
    if group != AUTO or thickness is not None:
        raise InvalidInput("--group" if group != AUTO else "--thickness", "is for the plane only")
    auto = name.strip().lower() == AUTO
    return AUTO if auto else space_groups.name_of(name, "--space-group")


def _form(job: str, space_group: str | None, domain: str) -> str:
    """The form of a job that the flags ask for, or else its first."""
    forms = JOBS[job]
    if space_group:
        flag, form = "--space-group", LATTICE
    elif click.get_current_context().get_parameter_source("domain") is ParameterSource.DEFAULT:
        return forms[0]
    else:
        flag, form = "--domain", domain
    if form not in forms:
        raise InvalidInput(flag, f"--for {job} designs a {' or a '.join(forms)}, and not a {form}")
    return form


def _checked(thickness: float) -> float:
    _, low, high = TOP_KEYS["thickness_mm"]
    return check_range("--thickness", thickness, low, high)


def _attended() -> bool:
    """Whether every stream is a terminal, and reading it would not stop a background job."""
    if not all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout, sys.stderr)):
        return False
    with suppress(AttributeError, OSError):  # Windows, or a terminal with no job control
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    return True


def _ask_thickness() -> float | None:
    while True:
        question = f"The sheet's thickness in mm (Enter for {THICKNESS_MM:g}): "
        print(question, end="", file=sys.stderr, flush=True)
        if not (answer := _answer().strip()):
            return None
        try:
            return _checked(float(answer.lower().removesuffix("mm").replace(",", ".")))
        except (ValueError, InvalidInput):
            terminal.note("Give a number of millimetres above 0, such as 2.4.")


def _answer() -> str:
    """A line from the terminal, or nothing if none comes. A thread waits, as Windows needs."""
    lines: queue.Queue[bytes] = queue.Queue()
    # sys.stdin's own read would hold a lock that Python needs in order to exit.
    descriptor = sys.stdin.fileno()
    threading.Thread(target=lambda: lines.put(os.read(descriptor, 200)), daemon=True).start()
    try:
        return lines.get(timeout=_PATIENCE_SECONDS).decode(errors="replace")
    except queue.Empty:
        terminal.note("")
        return ""
