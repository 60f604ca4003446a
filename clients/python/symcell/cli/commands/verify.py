"""symcell verify."""

import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

import click

from symcell.cli import options, terminal
from symcell.cli.connection import Connection, server_options
from symcell.cli.summaries import print_result
from symcell.cli.unfinished import fetch_best
from symcell.client.files.contents import DESIGN_FILES
from symcell.client.files.design import load_design
from symcell.client.folders.design import write_results
from symcell.client.folders.job import unfinished_run
from symcell.client.folders.lock import claimed
from symcell.client.folders.overwriting import check_free, make_way
from symcell.v1.errors import InvalidInput
from symcell.v1.result_pb2 import Step
from symcell.v1.spec_pb2 import Design
from symcell.v1.specs import as_sheet


@click.command()
@click.argument("source", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--out", type=options.FOLDER, help="Write the result files to this other folder.")
@click.option(
    "--solid",
    is_flag=True,
    help="Solve a sheet in 3D on finer meshes than usual, and let it buckle out of its plane.",
)
@options.thickness(help="In place of the spec's thickness_mm.")
@options.held_flat
@options.as_json
@options.force
@server_options
def verify(
    source: Path,
    out: Path | None,
    solid: bool,
    thickness: float | None,
    held_flat: bool,
    as_json: bool,
    force: bool,
    connection: Connection,
) -> None:
    """Mesh the design in DIR afresh and measure it again. Only its design.json is read.

    If the run in DIR is unfinished, this takes its best design so far.
    """
    run = unfinished_run(source)
    design = Design(spec=run.spec) if run else load_design(source)
    spec = as_sheet(design.spec, thickness, held_flat)
    if solid and not (spec.thickness_mm or spec.space_group):
        raise InvalidInput("--solid", "this design has no thickness_mm; give --thickness MM")
    if out:
        options.refuse_own_folder(out, source)
    with claimed(out) if out else nullcontext():
        if out:
            check_free(out, DESIGN_FILES, force)
        history: Sequence[Step] = ()
        if run:
            fetched = fetch_best(source, run, connection)
            outcome, history, design = fetched.outcome, fetched.history, fetched.outcome.design
        if not run or solid or spec != run.spec:
            terminal.note("Meshing and solving...")
            design.spec.CopyFrom(as_sheet(design.spec, thickness, held_flat))
            with connection.open(database=":memory:", run_slots=0) as client:
                outcome = client.verify(design, solid)
        if out:
            make_way(out, DESIGN_FILES, outcome.design, terminal.note)
            write_results(out, outcome, history)
    sys.exit(print_result(outcome, out, as_json))
