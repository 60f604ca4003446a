"""symcell homogenize."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click

from symcell.cli import options, refinement_options, terminal
from symcell.cli.connection import Connection, server_options
from symcell.cli.material_options import material_options
from symcell.cli.plot_file import Output, output_options
from symcell.cli.refinement_options import RefinementFlags
from symcell.client import Client, Homogenized, shapes, wording
from symcell.client.analysis.material_choice import MaterialFlags, choose
from symcell.client.files.design import json_text, load_design
from symcell.client.files.meshes.read import is_mesh
from symcell.client.files.spec import preset_files
from symcell.client.files.tiling import sketched
from symcell.client.meshes.periods import translations_of
from symcell.client.reports.stiffness import stiffness_report, stiffness_tables
from symcell.v1.arrays import decode
from symcell.v1.errors import InvalidInput
from symcell.v1.geometry_pb2 import Outline
from symcell.v1.spec_pb2 import Design, Material
from symcell.v1.specs import check_range, group_of, resolve


class _Cell(NamedTuple):
    """A homogenised cell, and what is said about it."""

    found: Homogenized
    material: Material
    title: str
    subject: str
    lines: Sequence[str]  # for the summary
    keys: dict[str, Any]  # for --json
    outline: Outline | None = None
    sheet: str = ""  # describes a design with a thickness, in place of its plane state


@click.command()
@click.argument("source", metavar="SPEC|DIR|MESH", shell_complete=options.complete_spec)
@options.refinement(
    help="Elements this many times shorter than the working mesh's.  [default: 5 or more; 2 in 3D]"
)
@click.option(
    "--lattice",
    metavar="VECTORS",
    help='The translations that repeat a MESH, such as "20,0; 10,17.32".  '
    "[default: as the file states, or else its bounding box]",
)
@material_options
@refinement_options.options
@output_options
@server_options
def homogenize(
    source: str,
    refinement: float | None,
    lattice: str | None,
    material: MaterialFlags,
    refining: RefinementFlags,
    output: Output,
    connection: Connection,
) -> None:
    """Print the small-strain stiffness of an infinite pattern, and plot it by direction.

    The pattern is the reference shape of SPEC, the design in DIR, or a periodic MESH in 2D or 3D
    whose opposite sides are flat or have matching nodes. Only a MESH takes the material's flags,
    and is refined until its stiffness settles.
    """
    if is_mesh(path := Path(source)):
        if refinement is not None:
            problem = "does not apply to a mesh, which is refined as it needs"
            raise InvalidInput("--refinement", problem)
        mesh = refining.read(path, gripped=False)
        translations, notes = translations_of(mesh, lattice)
        choice = choose(material, path, mesh, terminal.note)
        plot = output.page(Path(f"{path.stem}-stiffness.html"))
        notes.append(f"opposite sides are tied where it repeats by {wording.vectors(translations)}")
        terminal.file_notes(path, mesh.notes + notes)
        with connection.open(["simulation"]) as client:
            study = refining.solve(path, client, mesh, choice.material, [], lattice=translations)
        lines = [*choice.lines(), refinement_options.line(study)]
        keys = choice.table() | refinement_options.table(study)
        found = Homogenized.of(study.result)
        _show(_Cell(found, choice.material, path.name, "The mesh", lines, keys), output, plot)
        return refinement_options.exit_unless_converged(study.not_converged)
    for flag in [*["--lattice"] * (lattice is not None), *refining.names, *material.names]:
        raise InvalidInput(flag, "applies only to a mesh; a spec or a design has its own")
    if refinement is not None:
        check_range("--refinement", refinement, 1, 100)
    design, page = _read(source)
    design.spec.CopyFrom(resolve(design.spec))
    plot = output.page(page)
    with connection.open(["geometry", "simulation"]) as client:
        _show(_of_design(client, design, refinement, bool(plot)), output, plot, bool(design.theta))


def _read(source: str) -> tuple[Design, Path]:
    """The design, and its page's default path. A folder goes before a preset of the same name."""
    path = Path(source)
    if path.suffix.lower() == ".json" and not path.is_dir():
        return load_design(path), path.with_name("stiffness.html")
    preset = source.lower() in preset_files() and not (path / "design.json").exists()
    if path.is_dir() and not preset:
        return load_design(path), path / "stiffness.html"
    return Design(spec=options.read_spec(source)), Path(f"{path.stem}-stiffness.html")


def _of_design(client: Client, design: Design, refinement: float | None, drawn: bool) -> _Cell:
    spec, found = design.spec, client.homogenize(design, refinement)
    outline = sketched(shapes.trace(client, design, cells=1), spec) if drawn else None
    what, group = "design" if design.theta else "reference shape", group_of(spec)
    title, subject = spec.name or f"A {group} {what}", f"The {what} in {group}"
    keys = {"thickness_mm": spec.thickness_mm} if spec.thickness_mm else {}
    sheet = wording.plane(spec) if spec.thickness_mm else ""
    return _Cell(found, spec.material, title, subject, [], keys, outline, sheet)


def _show(cell: _Cell, output: Output, plot: Path | None, is_export: bool = False) -> None:
    found = cell.found
    plane = cell.material.plane if len(found.young) == 2 else None
    state = cell.sheet or (f"plane {plane}" if plane else "three dimensions")
    if output.as_json:
        keys = {name: getattr(found, name).tolist() for name in ("young", "poisson", "stiffness")}
        keys |= {"shear": found.shear, "solid_fraction": found.solid_fraction, "plane": plane}
        keys |= cell.keys | {"dofs": found.simulation.dofs}
        print(json_text(keys | {"lattice": decode(found.mesh.lattice).tolist()}), end="")
    else:
        terminal.say(
            f"{cell.subject}, as a periodic cell: solid fraction {found.solid_fraction:.4f}, "
            f"{state}, {found.simulation.dofs:,} unknowns.",
            *cell.lines,
        )
        for table in stiffness_tables(found):
            print()
            terminal.table(table)
    if plot:
        about = f"{cell.subject}, as an infinite pattern at small strain"
        about += f" · {cell.material.model} · {state}"
        output.write(plot, stiffness_report(cell.title, about, found, cell.outline), is_export)
