"""symcell verify."""

import sys
from contextlib import nullcontext
from pathlib import Path

import click

from symcell.cli import options, terminal
from symcell.cli.connection import Connection, server_options
from symcell.cli.summaries import print_result
from symcell.client.files.contents import DESIGN_FILES
from symcell.client.files.design import load_design
from symcell.client.folders.design import write_results
from symcell.client.folders.lock import claimed
from symcell.client.folders.overwriting import check_free, make_way
from symcell.v1.errors import InvalidInput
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
    """Mesh the design in DIR afresh and measure it again. Only its design.json is read."""
    design = load_design(source)
    design.spec.CopyFrom(spec := as_sheet(design.spec, thickness, held_flat))
    if solid and not (spec.thickness_mm or spec.space_group):
        raise InvalidInput("--solid", "this design has no thickness_mm; give --thickness MM")
    if out and out.resolve() == (source if source.is_dir() else source.parent).resolve():
        raise InvalidInput("--out", "already holds the design itself; choose another folder")
    with claimed(out) if out else nullcontext():
        if out:
            check_free(out, DESIGN_FILES, force)
        terminal.note("Meshing and solving...")
        with connection.open(database=":memory:", run_slots=0) as client:
            outcome = client.verify(design, solid)
        if out:
            make_way(out, DESIGN_FILES, outcome.design, terminal.note)
            write_results(out, outcome)
    sys.exit(print_result(outcome.result, outcome.design.spec, out, as_json))
