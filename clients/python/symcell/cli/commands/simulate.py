"""symcell simulate."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from symcell.cli import folder, options, terminal
from symcell.cli.connection import Connection, server_options
from symcell.cli.material_options import blamed, material_options
from symcell.cli.meshes import series
from symcell.cli.meshes.read import read_mesh
from symcell.cli.meshes.simplices import Simplices
from symcell.client import Simulation, wording
from symcell.client.files.design import json_text, to_table
from symcell.client.files.drawings import UNITS_MM, Drawing, is_drawing, read_drawing
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Material
from symcell.v1.specs import check_range, check_strains

_ARRAYS = ("strain", "stress", "poisson", "left_displacement", "right_displacement", "peak_stretch")


@click.command()
@click.argument("path", metavar="FILE", type=click.Path(path_type=Path))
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
@click.option(
    "--contact/--no-contact",
    default=True,
    help="Whether walls press on each other and on the platens, or pass through.  [default: on]",
)
@click.option(
    "--refinement",
    type=float,
    metavar="N",
    help="Mesh a drawing with elements this many times shorter.  [default: 1]",
)
@click.option(
    "--layer",
    "layers",
    multiple=True,
    metavar="NAME",
    help="Read only this layer of a drawing; repeat it for several.",
)
@click.option(
    "--unit",
    type=click.Choice(list(UNITS_MM), case_sensitive=False),
    help="The unit of a drawing's coordinates.  [default: as it states]",
)
@click.option(
    "--tolerance",
    type=float,
    metavar="MM",
    help="Join a drawing's lines across gaps this wide.  [default: 1/2000 of its diagonal]",
)
@click.option("--out", type=options.FOLDER, help="Write the fields there, as a ParaView series.")
@options.as_json
@options.force
@server_options
def simulate(
    path: Path,
    strain: float,
    increments: int,
    material: Material,
    contact: bool,
    refinement: float | None,
    out: Path | None,
    as_json: bool,
    force: bool,
    connection: Connection,
    **drawing_flags: Any,
) -> None:
    """Clamp the lowest edge of FILE, move its highest, and print the response.

    FILE is a drawing of the part's outline (.dxf or .svg), or a mesh of plane triangles, plane
    quadrilaterals or tetrahedra (gmsh .msh, Abaqus .inp, .vtk, .vtu or .xdmf). The load is along y.
    """
    check_strains("--strain", [strain])
    part = _read(path, refinement, **drawing_flags)
    _note(path, part.notes)
    with ExitStack() as stack:
        if out is not None:
            stack.enter_context(folder.claimed(out))
            earlier = folder.existing(out, [series.INDEX, series.FRAMES])
            folder.refuse_overwrite([] if force else earlier)
        with connection.open(["simulation"]) as client:
            if isinstance(part, Drawing):
                from symcell.cli.meshes.drawn import mesh_drawing  # the mesher is slow to import

                part = mesh_drawing(part, str(path), refinement or 1, client)
                _note(path, part.notes)
            try:
                result = client.simulate(
                    part.points,
                    part.cells,
                    strain,
                    increments,
                    material=material,
                    fields=out is not None,
                    locate_critical_strain=strain < 0,
                    contact=contact,
                )
            except InvalidInput as error:
                raise blamed(error, path) from None
        if out is not None:
            terminal.note(f"Fields: {series.write_series(out, part, result)}")
    _print(result, as_json)


def _read(
    path: Path,
    refinement: float | None,
    layers: tuple[str, ...],
    unit: str | None,
    tolerance: float | None,
) -> Simplices | Drawing:
    if not is_drawing(path):
        flags = {"refinement": refinement, "layer": layers, "unit": unit, "tolerance": tolerance}
        for name, value in flags.items():
            if value not in (None, ()):
                raise InvalidInput(f"--{name}", "applies only to a drawing, .dxf or .svg")
        return read_mesh(path)
    if refinement is not None:
        check_range("--refinement", refinement, 0.5, 8)
    try:
        return read_drawing(path, layers, unit, tolerance)
    except InvalidInput as error:
        if error.field == "tolerance_mm":
            raise InvalidInput("--tolerance", error.problem) from None
        raise


def _note(path: Path, notes: list[str]) -> None:
    for note in notes:
        terminal.note(f"{path.name}: {note}")


def _print(result: Simulation, as_json: bool) -> None:
    in_space = bool(result.second_poisson.size)
    arrays = (*_ARRAYS, "second_poisson") if in_space else _ARRAYS
    if any(result.walls_cross):
        why = "Contact is not modelled in 3D, so" if in_space else "Without contact,"
        terminal.note(
            f"Warning: walls pass through each other from strain "
            f"{result.strain[result.walls_cross.index(True)]:g} on. {why} "
            "the response is not physical there."
        )
    if as_json:
        table = {name: getattr(result, name).tolist() for name in arrays}
        table |= {
            "walls_cross": result.walls_cross,
            "critical_strain": result.critical_strain,
            "dofs": result.dofs,
            "core_poisson": result.core_poisson.tolist(),
            "walls_touch": result.walls_touch,
            "first_contact_strain": result.first_contact_strain,
            "absorption": result.absorption and to_table(result.absorption),
        }
        print(json_text(table | {"snap_strains": list(map(float, result.snap_strains))}), end="")
        return
    names = (*arrays, "core_poisson") if result.core_poisson.size else arrays
    header = ["strain", "stress_mpa", *names[2:]]
    rows = zip(*(getattr(result, name) for name in names), strict=True)
    terminal.table([header, *([f"{value:.6g}" for value in row] for row in rows)])
    if result.critical_strain is not None:
        terminal.say(f"Buckles at strain {result.critical_strain:.4g}.")
    for strain in result.snap_strains:
        terminal.say(f"Snaps through at strain {strain:.4g}.")
    if result.first_contact_strain is not None:
        terminal.say(f"Walls first touch at strain {result.first_contact_strain:.4g}.")
        if result.absorption:
            terminal.say(f"It {wording.absorption(result.absorption)}.")
        terminal.say(f"{wording.NO_FRICTION.capitalize()}.")
