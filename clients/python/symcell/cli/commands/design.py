"""symcell design."""

import sys
from pathlib import Path
from typing import Any

import click

from symcell.cli import options, terminal
from symcell.cli.connection import Connection, server_options
from symcell.cli.designing import design_into
from symcell.cli.summaries import print_result
from symcell.client.files.contents import DESIGN_FILES
from symcell.client.files.design import load_design, to_table
from symcell.client.folders.job import Job
from symcell.client.folders.lock import claimed
from symcell.client.folders.setup import PICTURE, write_setup
from symcell.v1 import slips, starting, verdicts
from symcell.v1.spec_pb2 import Design
from symcell.v1.specs import resolve
from symcell.v1.time_limits import without_limit


@click.command()
@options.spec
@click.option("--out", type=options.FOLDER, help="The result folder.  [default: the spec's name]")
@click.option(
    "--from",
    "origin",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Keep the pattern of the design in DIR, and start from its shape. SPEC needs no group.",
)
@click.option("--seed", type=int, metavar="N", help="Replaces the spec's.")
@options.max_steps
@options.time_limit
@options.as_json
@options.force
@server_options
def design(
    source: str,
    out: Path | None,
    origin: Path | None,
    as_json: bool,
    force: bool,
    connection: Connection,
    **overrides: float | None,
) -> None:
    """Find the pore pattern that meets SPEC, a TOML file or a preset's name.

    After an interruption, the same command with the same --out resumes the run, and `symcell
    verify` and `symcell export` take its best design so far.
    """
    spec, out = options.read_spec(source, **overrides), out or Path(Path(source).stem)
    start = None
    if origin:
        start = load_design(origin)
        options.refuse_own_folder(out, origin)
    resolved = starting.spec_from(start.spec, spec) if start else resolve(spec)
    request: dict[str, Any] = {"design": to_table(without_limit(resolved))}
    request |= {"from": verdicts.digest(Design(theta=start.theta))} if start else {}
    with claimed(out):
        job = Job(out, request, DESIGN_FILES, force, terminal.note)
        with job.working(bool(connection.server)):
            write_setup(out / PICTURE, resolved, force, terminal.note)
            slips.refuse(resolved)
        outcome = design_into(job, connection, spec, start)
    if verdicts.needs_newer_checks(outcome.result, resolved):
        terminal.note("Its verdict is from an earlier release, so it is verified again...")
        with connection.open(database=":memory:", run_slots=0) as client:
            outcome = client.verify(outcome.design)
        terminal.note(f"{out} keeps its files; `symcell verify {out} --out DIR` writes new ones.")
        sys.exit(print_result(outcome, None, as_json))
    sys.exit(print_result(outcome, out, as_json))
