"""symcell simulate."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click
import numpy as np

from symcell.cli import (
    options,
    refinement_options,
    setup_simulation,
    simulated_part,
    simulation_output,
    terminal,
    travel_options,
)
from symcell.cli.connection import Connection, server_options
from symcell.cli.material_options import material_options
from symcell.cli.refinement_options import RefinementFlags
from symcell.cli.travel_options import TravelFlags
from symcell.client.analysis.force_curve import ForceCurve
from symcell.client.analysis.material_choice import MaterialFlags, Setup, read_any_spec
from symcell.client.files.drawings import UNITS_MM
from symcell.client.files.meshes import series
from symcell.client.folders.lock import claimed
from symcell.client.folders.overwriting import refuse_overwrite
from symcell.v1.spec_pb2 import DesignSpec
from symcell.v1.specs import TOPS

_STRAIN_INCREMENTS = 10


@click.command()
@click.argument("path", metavar="DIR|FILE", type=click.Path(path_type=Path))
@click.option(
    "--setup",
    "setup_file",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="SPEC",
    help="Apply this spec's supports, loads and springs, in place of the grips.",
)
@travel_options.options
@material_options
@options.thickness(
    help="Solve a sheet of this thickness, in 3D.  [default: as FILE or the spec states]"
)
@click.option(
    "--held-flat/--no-held-flat",
    default=None,
    help="Whether plates or a backing keep the sheet in its plane.  [default: as the spec states]",
)
@click.option(
    "--top",
    type=click.Choice(TOPS, case_sensitive=False),
    help="The top plate is guided, may drift sideways, or may also tilt.  "
    "[default: as the design states, or else clamped]",
)
@refinement_options.options
@click.option(
    "--contact/--no-contact",
    default=None,
    help="Whether walls press on each other and on the platens, or pass through.  "
    "[default: as the design in DIR states, or else on]",
)
@options.refinement(
    help="Mesh a design or a drawing first with elements this many times shorter.  [default: 1]"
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
    setup_file: Path | None,
    asked: TravelFlags,
    reading: dict[str, Any],
    material: MaterialFlags,
    thickness: float | None,
    held_flat: bool | None,
    top: str | None,
    refining: RefinementFlags,
    contact: bool | None,
    refinement: float | None,
    out: Path | None,
    as_json: bool,
    force: bool,
    connection: Connection,
    **drawing_flags: Any,
) -> None:
    """Clamp the lowest edge of a part, move its highest, and print the response.

    The part is the design in DIR; or FILE, a drawing of its outline (.dxf or .svg), or a plane or a
    solid mesh, such as gmsh's .msh, Abaqus's .inp, .vtk, .vtu or .xdmf. The load is along y.

    --strain alone prints the stress and Poisson's ratio. Otherwise the answer is force against
    deflection, in N and mm, both positive in compression as in tension:

    \b
      symcell simulate pad --travel 12 --loading compression --csv pad.csv
      symcell simulate pad --compare test.csv

    With --setup, a plane part is held and loaded as SPEC says, in each of its load cases, and
    SPEC's objectives are measured. So is the design of a part, by its own spec.

    The material, thickness and plane state are those of SPEC, FILE or the design, unless flags give
    others. The exit status is 3 if refining the mesh does not settle the answer, or if a sheet
    buckles out of its plane.
    """
    given = None
    if setup_file:
        setup_simulation.refuse_flags(asked, reading, top, "--setup")
        given = Setup(str(setup_file), read_any_spec(setup_file, terminal.note))
    else:
        asked.check(reading, simulated_part.names_a_design(path))
    part = simulated_part.read(path, refining, refinement, drawing_flags, given and given.spec)
    choice = part.choose_material(material, thickness, held_flat, given)
    if spec := given.spec if given else part.own_setup:
        setup_simulation.refuse_flags(asked, reading, top, "the design of a part")
        spec.MergeFrom(DesignSpec(contact=contact))
        files = setup_simulation.Files(out, asked.csv, as_json, force)
        setup_simulation.run(part, spec, choice, refining, files, connection)
        return
    travel, plot = None, None
    if asked.strain is None or asked.compare or asked.csv or asked.plot:
        travel = asked.plan(part.size(choice.sheet), part.designed_travel(), reading)
        plot = simulation_output.check_files(asked, part, as_json, force)
        strains = travel.strains
    else:
        count = asked.increments or _STRAIN_INCREMENTS
        strains = asked.strain * (np.arange(1, count + 1) / count)
    setup = part.setup(top, contact)
    with claimed(out) if out else nullcontext():
        if out:
            refuse_overwrite([out / series.INDEX, *sorted(out.glob(series.FRAMES))], force)
        with connection.open(part.services) as client:
            problem = client, part.mesh(client), choice.material, strains, choice.sheet
            found = refining.solve(path, *problem, fields=bool(out), **setup)
        if out:
            terminal.note(f"Fields: {series.write_series(out, found.mesh, found.result)}")
    if travel:
        curve = ForceCurve(travel, found, ("--thickness ", "--held-flat"))
        simulation_output.show_curve(curve, choice, as_json)
        simulation_output.write_files(curve, choice, part, asked, plot)
    else:
        simulation_output.show_responses(found, choice, as_json)
    refinement_options.exit_unless_converged(found.not_converged)
    if found.out_of_plane:
        raise click.exceptions.Exit(terminal.NOT_REACHED)
