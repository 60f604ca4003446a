"""symcell simulate."""

import math
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click
import grpc
import numpy as np

from symcell.cli import options, refinement_options, terminal
from symcell.cli.connection import Connection, server_options
from symcell.cli.material_options import material_options
from symcell.cli.refinement_options import RefinementFlags
from symcell.client import Client, ServiceError, Simulation, wording
from symcell.client.analysis.convergence import MeshStudy
from symcell.client.analysis.drawn import mesh_drawing
from symcell.client.analysis.material_choice import ChosenMaterial, MaterialFlags, choose
from symcell.client.files.design import json_text, to_table
from symcell.client.files.drawings import UNITS_MM, Drawing, is_drawing, read_drawing
from symcell.client.files.meshes import series
from symcell.client.folders.lock import claimed
from symcell.client.folders.overwriting import refuse_overwrite
from symcell.client.meshes.simplices import Simplices
from symcell.v1.arrays import Floats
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
    type=click.IntRange(1, 1_000_000),
    default=10,
    metavar="N",
    show_default=True,
    help="Equal steps of strain.",
)
@material_options
@options.thickness(
    help="Solve a sheet of this thickness, in 3D.  [default: as FILE or the spec states]"
)
@click.option(
    "--held-flat/--no-held-flat",
    default=None,
    help="Whether plates or a backing keep the sheet in its plane.  [default: as the spec states]",
)
@refinement_options.options
@click.option(
    "--contact/--no-contact",
    default=True,
    help="Whether walls press on each other and on the platens, or pass through.  [default: on]",
)
@options.refinement(
    help="Mesh a drawing first with elements this many times shorter.  [default: 1]"
)
@options.drawing
@click.option(
    "--unit",
    type=click.Choice(list(UNITS_MM), case_sensitive=False),
    help="The unit of a drawing's coordinates.  [default: as it states]",
)
@options.kerf(help="The cut's width: a drawing's open lines are cuts this wide, as in kirigami.")
@click.option("--out", type=options.FOLDER, help="Write the fields there, as a ParaView series.")
@options.as_json
@options.force
@server_options
def simulate(
    path: Path,
    strain: float,
    increments: int,
    material: MaterialFlags,
    thickness: float | None,
    held_flat: bool | None,
    refining: RefinementFlags,
    contact: bool,
    refinement: float | None,
    out: Path | None,
    as_json: bool,
    force: bool,
    connection: Connection,
    **drawing_flags: Any,
) -> None:
    """Clamp the lowest edge of FILE, move its highest, and print the response.

    FILE is a drawing of the part's outline (.dxf or .svg), or a plane or a solid mesh, such as
    gmsh's .msh, Abaqus's .inp, .vtk, .vtu or .xdmf. The load is along y.

    The material, thickness and plane state are those of FILE, or of the design that it belongs to,
    unless flags give others. The exit status is 3 if refining the mesh does not settle the
    answer, or if a sheet buckles out of its plane.
    """
    check_strains("--strain", [strain])
    part = _read(path, refining, refinement, drawing_flags)
    terminal.file_notes(path, part.notes)
    choice = choose(material, path, part, terminal.note, thickness, held_flat)
    strains = strain * (np.arange(1, increments + 1) / increments)
    with claimed(out) if out else nullcontext():
        if out:
            refuse_overwrite([out / series.INDEX, *sorted(out.glob(series.FRAMES))], force)
        with connection.open(["simulation", *["geometry"] * isinstance(part, Drawing)]) as client:
            if isinstance(part, Drawing):
                part = _meshed(part, str(path), refinement or 1, client)
                terminal.file_notes(path, part.notes)
            problem = client, part, choice.material, strains, choice.sheet
            found = refining.solve(path, *problem, contact=contact, fields=bool(out))
        if out:
            terminal.note(f"Fields: {series.write_series(out, found.mesh, found.result)}")
    _warn(found.result, choice.material)
    (_print_json if as_json else _print)(found, choice)
    if buckled := found.out_of_plane:
        terminal.note(choice.sheet.buckling_message(buckled))
        terminal.note("From there on, the figures hold only while it is kept flat.")
    refinement_options.exit_unless_converged(found)
    if buckled:
        raise click.exceptions.Exit(terminal.NOT_REACHED)


def _meshed(drawing: Drawing, source: str, refinement: float, client: Client) -> Simplices:
    """Mesh a drawing on the server, or here if the server has no geometry service."""
    try:
        return mesh_drawing(drawing, source, refinement, client)
    except ServiceError as error:
        if error.code() is not grpc.StatusCode.UNIMPLEMENTED:
            raise
    with Connection(None, {}).open(["geometry"]) as local:
        return mesh_drawing(drawing, source, refinement, client, local)


def _read(
    path: Path, refining: RefinementFlags, refinement: float | None, flags: dict[str, Any]
) -> Simplices | Drawing:
    """`flags` are those that say how to read a drawing."""
    if not is_drawing(path):
        for name, value in ({"refinement": refinement} | flags).items():
            if value not in (None, ()):
                flag = "--layer" if name == "layers" else f"--{name}"
                raise InvalidInput(flag, "applies only to a drawing, .dxf or .svg")
        return refining.read(path, gripped=True)
    if refinement is not None:
        check_range("--refinement", refinement, 0.5, 8)
    try:
        return read_drawing(path, flags["layers"], flags["unit"], flags["tolerance"], flags["kerf"])
    except InvalidInput as error:
        if error.field in ("tolerance_mm", "kerf_mm"):
            raise InvalidInput(f"--{error.field.removesuffix('_mm')}", error.problem) from None
        raise


def _warn(result: Simulation, material: Material) -> None:
    if any(result.walls_cross):
        terminal.note(
            f"Warning: walls pass through each other from strain "
            f"{result.strain[result.walls_cross.index(True)]:g} on. Without contact, "
            "the response is not physical there."
        )
    if (strain := _untested_from(result, material)) is not None:
        terminal.note(
            f"Warning: from strain {strain:g} on, the solid is stretched beyond the "
            f"{material.tested_stretch:g} to which its material was tested, and up to "
            f"{result.peak_stretch.max():.3g}. The material's constants are extrapolated there."
        )


def _untested_from(result: Simulation, material: Material) -> float | None:
    beyond = result.strain[result.peak_stretch > (material.tested_stretch or math.inf)]
    return float(beyond[0]) if beyond.size else None


def _columns(found: MeshStudy) -> dict[str, Floats]:
    result = found.result
    names = (*_ARRAYS, "second_poisson") if result.second_poisson.size else _ARRAYS
    return {name: getattr(result, name) for name in names}


def _print_json(found: MeshStudy, choice: ChosenMaterial) -> None:
    result = found.result
    table = {name: values.tolist() for name, values in _columns(found).items()}
    table |= {
        "force_n": None if found.force_n is None else found.force_n.tolist(),
        "walls_cross": result.walls_cross,
        "critical_strain": result.critical_strain,
        "out_of_plane": (buckled := found.out_of_plane) and to_table(buckled),
        "dofs": result.dofs,
        "solid_dofs": found.solid and found.solid.dofs,
        "core_poisson": wording.core_ratios(result),
        "walls_touch": result.walls_touch,
        "first_contact_strain": result.first_contact_strain,
        "absorption": result.absorption and to_table(result.absorption),
        "snap_strains": list(map(float, result.snap_strains)),
        "untested_from_strain": _untested_from(result, choice.material),
    }
    print(json_text(table | choice.table() | refinement_options.table(found)), end="")


def _print(found: MeshStudy, choice: ChosenMaterial) -> None:
    result = found.result
    columns = {name.replace("stress", "stress_mpa"): v for name, v in _columns(found).items()}
    if core := wording.core_ratios(result):
        columns["core_poisson"] = result.core_poisson
    if found.force_n is not None:
        columns["force_n"] = found.force_n
    rows = zip(*columns.values(), strict=True)
    terminal.table([list(columns), *([f"{value:.6g}" for value in row] for row in rows)])
    if result.core_poisson.size and not core:
        terminal.say(f"{wording.NO_CORE_RATIO[0].upper()}{wording.NO_CORE_RATIO[1:]}.")
    if result.critical_strain is not None:
        terminal.say(f"Buckles at strain {result.critical_strain:.4g}.")
    for strain in result.snap_strains:
        terminal.say(f"Snaps through at strain {strain:.4g}.")
    if result.first_contact_strain is not None:
        terminal.say(f"Walls first touch at strain {result.first_contact_strain:.4g}.")
        if result.absorption:
            terminal.say(f"It {wording.absorption(result.absorption)}.")
        terminal.say(f"{wording.NO_FRICTION.capitalize()}.")
    terminal.say(*choice.lines(), refinement_options.line(found))
