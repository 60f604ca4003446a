"""symcell homogenize."""

from pathlib import Path

import click
import numpy as np

from symcell.cli import options, plot_file, terminal
from symcell.cli.connection import Connection, server_options
from symcell.cli.report.stiffness import DEGREES, cleaned, stiffness_report
from symcell.client import Homogenized
from symcell.client.files.design import json_text, load_design
from symcell.v1.geometry_pb2 import TraceOutlineRequest
from symcell.v1.spec_pb2 import Design
from symcell.v1.specs import check_range, resolve


@click.command()
@click.argument("source", metavar="SPEC|DIR", shell_complete=options.complete_spec)
@click.option(
    "--refinement",
    type=float,
    metavar="N",
    help="Elements this many times shorter than the working mesh's.  [default: 5 or more]",
)
@plot_file.option
@options.as_json
@options.force
@server_options
def homogenize(
    source: str,
    refinement: float | None,
    out: Path | None,
    as_json: bool,
    force: bool,
    connection: Connection,
) -> None:
    """Print the small-strain stiffness of an endless pattern, and plot it by direction.

    The pattern is the reference shape of SPEC, or the design in DIR.
    """
    if refinement is not None:
        check_range("--refinement", refinement, 1, 100)
    design, page = _read(source)
    design.spec.CopyFrom(spec := resolve(design.spec))
    plot = plot_file.choose(out, page, as_json, force)
    with connection.open(["geometry", "simulation"]) as client:
        found = client.homogenize(design, refinement)
        if plot:
            trace = TraceOutlineRequest(design=design, skip_measures=True, cells=1)
            outline = client.geometry.TraceOutline(trace).outline
    if as_json:
        table = {name: getattr(found, name).tolist() for name in ("young", "poisson", "stiffness")}
        table |= {"shear": found.shear, "solid_fraction": found.solid_fraction}
        table |= {"plane": spec.material.plane, "dofs": found.simulation.dofs}
        print(json_text(table), end="")
    else:
        _print(design, found)
    if plot:
        plot.write(stiffness_report(design, found, outline))


def _read(source: str) -> tuple[Design, Path]:
    """The design, and its page's default path. A folder goes before a preset of the same name."""
    path = Path(source)
    if path.suffix.lower() == ".json" and not path.is_dir():
        return load_design(path), path.with_name("stiffness.html")
    preset = source.lower() in options.preset_files() and not (path / "design.json").exists()
    if path.is_dir() and not preset:
        return load_design(path), path / "stiffness.html"
    return Design(spec=options.read_spec(source)), Path(f"{path.stem}-stiffness.html")


def _print(design: Design, found: Homogenized) -> None:
    spec = design.spec
    terminal.say(
        f"The {'design' if design.theta else 'reference shape'} in {spec.group}, as a periodic "
        f"cell: solid fraction {found.solid_fraction:.4f}, plane {spec.material.plane}, "
        f"{found.simulation.dofs:,} unknowns."
    )
    axes = ("xx", "yy", "shear")
    rows = zip(axes, cleaned(found.stiffness), strict=True)
    print()
    terminal.table(
        [["stiffness, MPa", *axes], *([axis, *map("{:.5g}".format, row)] for axis, row in rows)]
    )
    print()
    terminal.table(
        [
            ["", "along x", "along y", "least", "greatest"],
            *(
                [name, *map("{:.5g}".format, (*own, np.min(every), np.max(every)))]
                for name, own, every in zip(
                    ("Young's modulus, MPa", "Poisson's ratio"),
                    (found.young, found.poisson),
                    found.along(DEGREES),
                    strict=True,
                )
            ),
        ]
    )
