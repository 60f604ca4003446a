"""symcell simulate."""

from contextlib import ExitStack
from pathlib import Path

import click

from symcell.cli import folder, options, terminal
from symcell.cli.connection import Connection, server_options
from symcell.cli.material_options import material_options
from symcell.cli.meshes import series
from symcell.cli.meshes.read import read_mesh
from symcell.client import Simulation
from symcell.client.files.design import json_text
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Material
from symcell.v1.specs import check_strains

_ARRAYS = ("strain", "stress", "poisson", "left_displacement", "right_displacement", "peak_stretch")


@click.command()
@click.argument("path", metavar="MESH", type=click.Path(path_type=Path))
@click.option(
    "--strain",
    type=float,
    required=True,
    metavar="E",
    help="The last engineering strain: 0.1 is 10% tension, -0.1 is compression.",
)
@click.option(
    "--increments",
    type=click.IntRange(min=1),
    default=10,
    metavar="N",
    show_default=True,
    help="Equal steps of strain.",
)
@material_options
@click.option("--out", type=options.FOLDER, help="Write the fields there, as a ParaView series.")
@options.as_json
@options.force
@server_options
def simulate(
    path: Path,
    strain: float,
    increments: int,
    material: Material,
    out: Path | None,
    as_json: bool,
    force: bool,
    connection: Connection,
) -> None:
    """Clamp the lowest edge of MESH, move its highest, and print the response.

    MESH holds plane triangles or quadrilaterals: gmsh .msh, Abaqus .inp, .vtk, .vtu or .xdmf.
    """
    check_strains("--strain", [strain])
    mesh = read_mesh(path)
    for note in mesh.notes:
        terminal.note(f"{path.name}: {note}")
    with ExitStack() as stack:
        if out is not None:
            stack.enter_context(folder.claimed(out))
            earlier = folder.existing(out, [series.INDEX, series.FRAMES])
            folder.refuse_overwrite([] if force else earlier)
        with connection.open(["simulation"]) as client:
            try:
                result = client.simulate(
                    mesh.points,
                    mesh.cells,
                    strain,
                    increments,
                    material=material,
                    fields=out is not None,
                    locate_critical_strain=strain < 0,
                )
            except InvalidInput as error:
                if "mesh" not in error.field:
                    raise
                raise InvalidInput(str(path), str(error).removeprefix("problem.")) from None
        if out is not None:
            terminal.note(f"Fields: {series.write_series(out, mesh, result)}")
    _print(result, as_json)


def _print(result: Simulation, as_json: bool) -> None:
    if any(result.walls_cross):
        terminal.note(
            f"Warning: walls pass through each other from strain "
            f"{result.strain[result.walls_cross.index(True)]:g} on. Contact is not "
            "modelled, so the response is not physical there."
        )
    if as_json:
        table = {name: getattr(result, name).tolist() for name in _ARRAYS}
        table |= {
            "walls_cross": result.walls_cross,
            "critical_strain": result.critical_strain,
            "dofs": result.dofs,
        }
        print(json_text(table | {"snap_strains": list(map(float, result.snap_strains))}), end="")
        return
    header = ["strain", "stress_mpa", *_ARRAYS[2:]]
    rows = zip(*(getattr(result, name) for name in _ARRAYS), strict=True)
    terminal.table([header, *([f"{value:.6g}" for value in row] for row in rows)])
    if result.critical_strain is not None:
        terminal.say(f"Buckles at strain {result.critical_strain:.4g}.")
    for strain in result.snap_strains:
        terminal.say(f"Snaps through at strain {strain:.4g}.")
