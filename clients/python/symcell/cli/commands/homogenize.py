"""symcell homogenize."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from symcell.cli import options, plot_file, refinement_options, terminal
from symcell.cli.connection import Connection, server_options
from symcell.cli.material_choice import choose
from symcell.cli.material_options import MaterialFlags, blamed, material_options
from symcell.client import Client, Homogenized, wording
from symcell.client.analysis.settling import Settled, solve_until_settled
from symcell.client.files.design import json_text, load_design
from symcell.client.files.meshes.read import is_mesh, read_mesh
from symcell.client.files.tiling import sketched
from symcell.client.homogenized import on_axes
from symcell.client.meshes.boundary import pitch
from symcell.client.meshes.periods import translations_of
from symcell.client.meshes.rounding import rounded
from symcell.client.meshes.simplices import Simplices
from symcell.client.reports.stiffness import AXES, DEGREES, PAIRS, cleaned, stiffness_report
from symcell.numerics import voigt
from symcell.v1.arrays import Floats, decode
from symcell.v1.errors import InvalidInput
from symcell.v1.geometry_pb2 import Outline, TraceOutlineRequest
from symcell.v1.spec_pb2 import Design, Material
from symcell.v1.specs import check_range, group_of, resolve


class _Cell(NamedTuple):
    """A homogenised cell, and what to call it."""

    found: Homogenized
    material: Material
    title: str
    subject: str
    outline: Outline | None = None
    settled: Settled | None = None  # of a mesh


@click.command()
@click.argument("source", metavar="SPEC|DIR|MESH", shell_complete=options.complete_spec)
@click.option(
    "--refinement",
    type=float,
    metavar="N",
    help="Elements this many times shorter than the working mesh's.  [default: 5 or more; 2 in 3D]",
)
@click.option(
    "--lattice",
    metavar="VECTORS",
    help='The translations that repeat a MESH, such as "20,0; 10,17.32".  '
    "[default: as the file states, or else its bounding box]",
)
@material_options
@refinement_options.options
@plot_file.option
@options.as_json
@options.force
@server_options
def homogenize(
    source: str,
    refinement: float | None,
    lattice: str | None,
    material: MaterialFlags,
    refine: bool,
    straight_walls: bool,
    max_unknowns: int | None,
    out: Path | None,
    as_json: bool,
    force: bool,
    connection: Connection,
) -> None:
    """Print the small-strain stiffness of an endless pattern, and plot it by direction.

    The pattern is the reference shape of SPEC, the design in DIR, or a periodic MESH in 2D or 3D
    whose opposite sides are flat or have matching nodes. Only a MESH takes the material's flags,
    and is refined until its stiffness settles.
    """
    choice = None
    if is_mesh(path := Path(source)):
        if refinement is not None:
            raise InvalidInput(
                "--refinement", "does not apply to a mesh, which is refined as it needs"
            )
        mesh = read_mesh(path, gripped=False)
        mesh = rounded(mesh) if refine and not straight_walls else mesh
        translations, notes = translations_of(mesh, lattice)
        mesh = replace(mesh, notes=mesh.notes + notes)
        spacing = pitch(mesh.points, mesh.cells) if mesh.dimension == 2 else None
        choice = choose(material, path, mesh.stated, spacing)
        plot = plot_file.choose(out, Path(f"{path.stem}-stiffness.html"), as_json, force)
        with connection.open(["simulation"]) as client:
            cell = _of_mesh(client, path, mesh, translations, choice.material, refine, max_unknowns)
    else:
        given = {
            "--lattice": lattice is not None,
            "--no-refine": not refine,
            "--straight-walls": straight_walls,
            "--max-unknowns": max_unknowns,
        }
        for flag in [*filter(given.get, given), *material.names]:
            raise InvalidInput(flag, "applies only to a mesh; a spec or a design has its own")
        if refinement is not None:
            check_range("--refinement", refinement, 1, 100)
        design, page = _read(source)
        design.spec.CopyFrom(resolve(design.spec))
        if plot := plot_file.choose(out, page, as_json, force):
            plot = replace(plot, of_a_design=bool(design.theta))
        with connection.open(["geometry", "simulation"]) as client:
            cell = _of_design(client, design, refinement, bool(plot))
    plane = cell.material.plane if len(cell.found.young) == 2 else None
    state = f"plane {plane}" if plane else "three dimensions"
    lines, more = [], {}
    if not choice and design.spec.thickness_mm:
        state, more = wording.plane(design.spec), {"thickness_mm": design.spec.thickness_mm}
    if choice and cell.settled:
        lines = [*choice.lines(), refinement_options.line(cell.settled)]
        more = choice.table() | refinement_options.table(cell.settled)
    if as_json:
        _print_json(cell.found, {"plane": plane} | more)
    else:
        terminal.say(
            f"{cell.subject}, as a periodic cell: solid fraction {cell.found.solid_fraction:.4f}, "
            f"{state}, {cell.found.simulation.dofs:,} unknowns."
        )
        for line in lines:
            terminal.say(line)
        _print(cell.found)
    if plot:
        about = f"{cell.subject}, as an endless pattern at small strain"
        about += f" · {cell.material.model} · {state}"
        plot.write(stiffness_report(cell.title, about, cell.found, cell.outline))
    if cell.settled:
        refinement_options.exit_unless_settled(cell.settled)


def _read(source: str) -> tuple[Design, Path]:
    """The design, and its page's default path. A folder goes before a preset of the same name."""
    path = Path(source)
    if path.suffix.lower() == ".json" and not path.is_dir():
        return load_design(path), path.with_name("stiffness.html")
    preset = source.lower() in options.preset_files() and not (path / "design.json").exists()
    if path.is_dir() and not preset:
        return load_design(path), path / "stiffness.html"
    return Design(spec=options.read_spec(source)), Path(f"{path.stem}-stiffness.html")


def _of_design(client: Client, design: Design, refinement: float | None, drawn: bool) -> _Cell:
    spec, outline = design.spec, None
    found = client.homogenize(design, refinement)
    if drawn:
        trace = TraceOutlineRequest(design=design, skip_measures=True, cells=1)
        outline = sketched(client.geometry.TraceOutline(trace), spec)
    what, group = "design" if design.theta else "reference shape", group_of(spec)
    title = spec.name or f"A {group} {what}"
    return _Cell(found, spec.material, title, f"The {what} in {group}", outline)


def _of_mesh(
    client: Client,
    path: Path,
    mesh: Simplices,
    lattice: Floats,
    material: Material,
    refine: bool,
    max_unknowns: int | None,
) -> _Cell:
    repeats = f"by {wording.vectors(lattice.tolist())}"
    for note in *mesh.notes, f"opposite sides are tied where it repeats {repeats}":
        terminal.note(f"{path.name}: {note}")
    try:
        solved = solve_until_settled(
            client,
            mesh,
            material,
            [],
            lattice=lattice,
            refine=refine,
            max_unknowns=max_unknowns,
            note=terminal.note,
        )
    except InvalidInput as error:
        if not error.field.endswith("lattice"):
            raise blamed(error, path) from None
        raise InvalidInput(
            str(path),
            f"does not repeat {repeats} (the lattice: {error.problem}). Give its translations "
            "with --lattice, and mesh curved sides alike",
        ) from None
    return _Cell(Homogenized.of(solved.result), material, path.name, "The mesh", settled=solved)


def _print_json(found: Homogenized, more: dict[str, Any]) -> None:
    table = {name: getattr(found, name).tolist() for name in ("young", "poisson", "stiffness")}
    table |= {"shear": found.shear, "solid_fraction": found.solid_fraction}
    table |= more | {"dofs": found.simulation.dofs}
    print(json_text(table | {"lattice": decode(found.mesh.lattice).tolist()}), end="")


def _print(found: Homogenized) -> None:
    def row(name: str, *values: float) -> list[str]:
        return [name, *map("{:.5g}".format, values)]

    size, modulus = len(found.young), "Young's modulus, MPa"
    rows = zip(AXES[size], cleaned(found.stiffness), strict=True)
    tables = [[["stiffness, MPa", *AXES[size]], *(row(axis, *values) for axis, values in rows)]]
    head = ["", *(f"along {axis}" for axis in "xyz"[:size]), "least", "greatest"]
    if size == 2:
        young, poisson = found.along(DEGREES)
        ratios = row("Poisson's ratio", *found.poisson, poisson.min(), poisson.max())
        tables.append([head, row(modulus, *found.young, young.min(), young.max()), ratios])
    else:
        young, shears = voigt.young(found.stiffness, voigt.directions(3)), on_axes(found.stiffness)
        tables += [
            [head, row(modulus, *found.young, np.min(young), np.max(young))],
            [["pull, across", *PAIRS[3]], row("Poisson's ratio", *found.poisson)],
            [["", *AXES[3][3:]], row("shear modulus, MPa", *shears[2])],
        ]
    for table in tables:
        print()
        terminal.table(table)
