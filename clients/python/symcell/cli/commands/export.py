"""symcell export."""

from pathlib import Path

import click

from symcell.cli import folder, options, results, terminal
from symcell.cli.connection import Connection, server_options
from symcell.client import Client
from symcell.client.export.mesh import WRITERS, Model
from symcell.client.export.profile import profile, profile_loops, with_rim
from symcell.client.export.stl import write_stl
from symcell.client.files.atomic import replacing
from symcell.client.files.design import load_design
from symcell.client.files.svg import cutting_svg, outline_loops
from symcell.client.files.tiling import tiled
from symcell.v1.arrays import Floats, decode
from symcell.v1.errors import InvalidInput
from symcell.v1.geometry_pb2 import CreateMeshRequest, TraceOutlineRequest
from symcell.v1.spec_pb2 import Design
from symcell.v1.specs import check_range, resolve

_OUTLINES = ("dxf", "svg", "stl")
_FORMATS = (*_OUTLINES, *WRITERS)
_THICKNESS_MM = 5.0
_REPEATS, _MOST_MESHED = 3, 4
# Each number's formats and range.
_NUMBERS = {
    "tabs": (_OUTLINES, 0, 1e6),
    "kerf": (_OUTLINES, 0, 1e6),
    "thickness": (("stl",), 1e-6, 1e6),
    "refinement": (tuple(WRITERS), 1, 8),
    "repeats": (_FORMATS, 1, 30),
}


@click.command()
@click.argument("source", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--format",
    "kind",
    type=click.Choice(_FORMATS, case_sensitive=False),
    help="Outlines (dxf, svg), a solid (stl), or a mesh for Abaqus, gmsh or ParaView.",
)
@click.option(
    "--out", type=click.Path(path_type=Path), help="The file, or its folder.  [default: in DIR]"
)
@click.option("--tabs", type=float, metavar="MM", help="Add solid pull tabs of this length.")
@click.option("--kerf", type=float, metavar="MM", help="The cut's width; the path moves by half.")
@click.option(
    "--thickness", type=float, metavar="MM", help=f"Of an STL.  [default: {_THICKNESS_MM:g}]"
)
@click.option(
    "--refinement",
    type=float,
    metavar="N",
    help="Elements this many times shorter than the working mesh's.  [default: as verified]",
)
@click.option(
    "--repeats",
    type=int,
    metavar="N",
    help=f"Of a periodic design: N x N cells.  [default: {_REPEATS}; 1 in a mesh]",
)
@options.force
@server_options
def export(
    source: Path,
    kind: str | None,
    out: Path | None,
    force: bool,
    connection: Connection,
    **numbers: float | None,
) -> None:
    """Write the design in DIR in mm, and print the file's path. Only its design.json is read."""
    kind = kind or (out.suffix[1:].lower() if out else None)
    if kind not in _FORMATS:
        raise InvalidInput("--format", f"is required; choose from {', '.join(_FORMATS)}")
    given = {name: value for name in _NUMBERS if (value := numbers[name]) is not None}
    for name, value in given.items():
        formats, low, high = _NUMBERS[name]
        if kind not in formats:
            raise InvalidInput(f"--{name}", f"applies only to {', '.join(formats)}")
        check_range(f"--{name}", value, low, high)
    design = load_design(source)
    design.spec.CopyFrom(spec := resolve(design.spec))
    if spec.domain == "cell" and given.get("tabs"):
        raise InvalidInput(
            "--tabs",
            "a periodic cell has no straight edge to grip; for a test piece, "
            'design with domain = "specimen"',
        )
    if "repeats" in given and spec.domain != "cell":
        raise InvalidInput("--repeats", 'applies only to a design with domain = "cell"')
    if kind in WRITERS:
        check_range("--repeats", given.get("repeats", 1), 1, _MOST_MESHED)
    path = _destination(source, out, kind, given)
    folder.refuse_overwrite([path] if path.exists() and not force else [])

    with connection.open(["geometry"]) as client:
        if kind in WRITERS:
            model = _model(client, design, given)
        else:
            loops = _loops(client, design, int(given.get("repeats", _REPEATS)))
            solid = profile(loops, given.get("tabs", 0), given.get("kerf", 0))
    folder.make(path.parent)
    with replacing(path) as partial:
        if kind in WRITERS:
            WRITERS[kind](partial, model)
        elif kind == "stl":
            write_stl(partial, solid, given.get("thickness", _THICKNESS_MM))
        elif kind == "svg":
            partial.write_bytes(cutting_svg(profile_loops(solid), spec.name).encode())
        else:
            from symcell.client.export.dxf import write_dxf  # ezdxf is slow to import

            write_dxf(partial, profile_loops(solid))
    terminal.say(str(path))


def _model(client: Client, design: Design, given: dict[str, float]) -> Model:
    request = CreateMeshRequest(
        design=design,
        refinement=given.get("refinement", design.spec.mesh.verify_refinement),
        cells=int(given.get("repeats", 0)),
    )
    meshed = client.geometry.CreateMesh(request).mesh
    lattice = decode(meshed.lattice) if meshed.cells else None
    if lattice is not None:
        first, second = (f"({x:.10g}, {y:.10g})" for x, y in lattice.round(12) + 0.0)
        terminal.note(f"The mesh repeats by {first} and {second} mm.")
    return Model.of(meshed.mesh, lattice, design.spec.material.plane)


def _loops(client: Client, design: Design, repeats: int) -> list[Floats]:
    spec, trace = design.spec, TraceOutlineRequest(design=design, skip_measures=True)
    outline = client.geometry.TraceOutline(trace).outline
    if spec.domain != "cell":
        return outline_loops(outline)
    lattice = decode(client.geometry.CreateMesh(CreateMeshRequest(design=design)).mesh.lattice)
    loops = tiled(outline, lattice, repeats, 1e-4 * spec.size_mm / spec.tiles)
    loops = with_rim(loops, spec.min_feature_mm)
    return [loop - loops[0].min(axis=0) for loop in loops]


def _destination(source: Path, out: Path | None, kind: str, given: dict[str, float]) -> Path:
    """By default the name tells the options, and is never that of a result file."""
    if out is not None and out.suffix and not out.is_dir():
        if out.suffix[1:].lower() in set(_FORMATS) - {kind}:
            raise InvalidInput("--out", f"ends in {out.suffix}, but the format is {kind}")
        return out
    name = "design" + "".join(f"-{flag}{value:g}" for flag, value in given.items()) + f".{kind}"
    if name in results.FILES:
        name = f"design-export.{kind}"
    return (out or (source if source.is_dir() else source.parent)) / name
