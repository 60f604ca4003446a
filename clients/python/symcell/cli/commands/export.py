"""symcell export."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import click

from symcell.cli import options, terminal
from symcell.cli.connection import Connection, server_options
from symcell.cli.unfinished import fetch_best
from symcell.client.export import writing
from symcell.client.export.request import (
    FORMATS,
    NUMBERS,
    REPEATS,
    destination,
    export_request,
    files_written,
)
from symcell.client.files.design import load_design, load_result, result_path
from symcell.client.folders.job import unfinished_run
from symcell.client.folders.overwriting import refuse_overwrite
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Design

_FLAGS = {
    name: f"--{name}" for name in ("format", "fill", "unit", "tolerance", "repeats", "up", *NUMBERS)
}
_FLAGS |= {"layers": "--layer", "tolerance_mm": "--tolerance", "kerf_mm": "--kerf"}
_FLAGS |= {"held_flat": "--held-flat", "allow_miss": "--allow-miss", "path": "--out"}
_FLAGS["drain_at"] = "--drain-at"


@click.command()
@click.argument("source", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--format",
    "kind",
    type=click.Choice(FORMATS, case_sensitive=False),
    help="Outlines (dxf, svg), a solid (stl, 3mf), or a mesh for Abaqus, gmsh or ParaView.",
)
@click.option(
    "--out", type=click.Path(path_type=Path), help="The file, or its folder.  [default: in DIR]"
)
@click.option("--tabs", type=float, metavar="MM", help="Add solid pull tabs of this length.")
@options.kerf(help="The cut's width. Paths move by half of it; with --fill, open lines are cuts.")
@options.thickness(
    help="The sheet's thickness. If it is not the design's, the design is verified again.  "
    "[default: the spec's thickness_mm]"
)
@options.held_flat
@click.option("--allow-miss", is_flag=True, help="Export a design that misses its target.")
@options.refinement(
    help="Elements this many times shorter than the working mesh's.  [default: as verified]"
)
@click.option(
    "--repeats",
    metavar="N",
    help="N cells along each edge of a periodic design; in 3D also NxMxK, as in 10x10x15.  "
    f"[default: {REPEATS}; 1 in a mesh]",
)
@click.option(
    "--fill",
    type=click.Path(path_type=Path),
    metavar="PART",
    help="Fill this part with the design's pattern: a DXF or SVG, or in 3D an STL, 3MF or STEP.",
)
@click.option(
    "--skin", type=float, metavar="MM", help="With --fill in 3D: a solid skin this thick."
)
@click.option(
    "--drain",
    type=float,
    metavar="MM",
    help="With --skin: the width of the holes that drain it; 0 for none.  [default: a cell]",
)
@click.option(
    "--drain-at",
    multiple=True,
    metavar="X,Y,Z",
    help="With --skin: drill where the surface is nearest to this point; repeat it for several.  "
    "[default: at the bottom and the top]",
)
@click.option(
    "--up", metavar="AXIS", help="In 3D: the build direction, such as y or -x.  [default: z]"
)
@click.option(
    "--margin",
    type=float,
    metavar="MM",
    help="With --fill: the solid band along every edge; 0 lets pores break through.  "
    "[default: 0.15 tiles, or twice min_feature_mm if that is more]",
)
@options.layers
@options.tolerance(
    help=f"{options.JOINING} In 3D: how far triangles may stray from a wall.  "
    "[default: 0.05 mm, within 0.25% to 1% of a cell]"
)
@click.option(
    "--unit", metavar="UNIT", help="With --fill: a drawing's or an STL's unit, such as mm or in."
)
@click.option(
    "--simulate/--no-simulate",
    default=True,
    help="Print a filled sheet's or a 3D block's own response beside the design's.  [default: on]",
)
@options.force
@server_options
def export(
    source: Path,
    kind: str | None,
    out: Path | None,
    force: bool,
    connection: Connection,
    **choices: Any,
) -> None:
    """Write the design in DIR in mm, and print the file's path.

    What is to be cut or printed must have reached its target, at the thickness that it will have.
    If the run in DIR is unfinished, this verifies its best design so far, and writes that.
    A part's inp has its supports and loads, in one file for each load case.
    """
    run = unfinished_run(source)
    design = Design(spec=run.spec) if run else load_design(source)
    try:
        request = export_request(design, out, kind, **choices)
        path = destination(source, out, request)
        refuse_overwrite(paths := files_written(path, request), force)
        stored = None
        if run:  # its spec was enough to check the options before this long step
            best = fetch_best(source, run, connection).outcome
            request, stored = export_request(best.design, out, kind, **choices), best.result
        else:
            with suppress(InvalidInput):  # result.json is missing, damaged or another design's
                stored = load_result(result_path(source), request.design)
        services = writing.services_needed(request, stored)
        with connection.open(services, database=":memory:") as client:
            print_paths = partial(terminal.say, *map(str, paths))
            writing.export(client, request, stored, path, terminal.note, print_paths)
    except InvalidInput as error:  # the client names an option as Python does, without the dashes
        if error.field not in _FLAGS:
            raise
        raise InvalidInput(_FLAGS[error.field], error.problem) from None
