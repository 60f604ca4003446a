"""What `symcell simulate` prints and writes."""

from pathlib import Path
from typing import Any

import numpy as np

from symcell.cli import refinement_options, terminal
from symcell.cli.plot_file import Output
from symcell.cli.simulated_part import Part
from symcell.cli.travel_options import TravelFlags
from symcell.client import wording
from symcell.client.analysis import remarks
from symcell.client.analysis.convergence import MeshStudy
from symcell.client.analysis.force_curve import ForceCurve
from symcell.client.analysis.material_choice import ChosenMaterial
from symcell.client.files.design import json_text, to_table
from symcell.client.folders.overwriting import make_folder, record_export, refuse_overwrite
from symcell.client.reports.force import PICTURES, force_page, write_picture
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Design

_ARRAYS = ("strain", "stress", "poisson", "left_displacement", "right_displacement", "peak_stretch")


def show_responses(found: MeshStudy, choice: ChosenMaterial, as_json: bool) -> None:
    """Print the stress and the other responses at each strain."""
    result = found.result
    terminal.warn(remarks.warnings(result))
    if as_json:
        print(json_text(_table(found, choice)), end="")
    else:
        columns = {name.replace("stress", "stress_mpa"): v for name, v in _columns(found).items()}
        if core := wording.core_ratios(result):
            columns["core_poisson"] = result.core_poisson
        if found.force_n is not None:
            columns["force_n"] = found.force_n
        _print_columns(columns)
        if result.core_poisson.size and not core:
            terminal.say(f"{wording.capitalized(wording.NO_CORE_RATIO)}.")
        terminal.say(*remarks.events(result, found.mesh.extents[1]), *_model_lines(found, choice))
    if buckled := found.out_of_plane:
        terminal.note(choice.sheet.buckling_message(buckled))
        terminal.note("From there on, the figures hold only while it is kept flat.")


def show_curve(curve: ForceCurve, choice: ChosenMaterial, as_json: bool) -> None:
    """Print force against deflection, and how a test compares."""
    if as_json:
        own = {"loading": curve.loading, "out_of_plane_mm": curve.out_of_plane_mm}
        compared = curve.comparison and {
            name: value.tolist() if isinstance(value, np.ndarray) else value
            for name, value in curve.comparison._asdict().items()
        }
        more = {"curve": own | curve.columns(), "comparison": compared}
        print(json_text(_table(curve.study, choice) | more), end="")
    else:
        _print_columns(curve.columns())
        terminal.say(*curve.lines(), *_model_lines(curve.study, choice))
    terminal.warn(curve.warnings)


def check_files(asked: TravelFlags, part: Part, as_json: bool, force: bool) -> Path | None:
    """Refuse the curve's files before the solve, if they are in the way. Returns the plot's."""
    taken = [path for path in (part.path, asked.compare) if path]
    for flag, path in ("--csv", asked.csv), ("--plot", asked.plot):
        if path:
            if flag == "--plot" and path.suffix.lower() not in (".html", ".htm", *PICTURES):
                raise InvalidInput(flag, f"must end in .html, {', '.join(PICTURES)}")
            check_file(path, flag, taken, force)
            taken.append(path)
    default = Path(f"{part.path.stem}-force.html")
    if isinstance(part.shape, Design):
        default = part.path.with_name("force.html")
    return asked.plot or Output(None, as_json, force).page(default, "--plot")


def check_file(path: Path, flag: str, taken: list[Path], force: bool) -> None:
    """Refuse an output file that is one of `taken` or is in the way, and make its folder."""
    if path.resolve() in map(Path.resolve, taken):
        raise InvalidInput(flag, f"{path} is another file of this command; rename it")
    refuse_overwrite([path], force, flag)
    make_folder(path.parent, flag)


def write_files(
    curve: ForceCurve, choice: ChosenMaterial, part: Part, asked: TravelFlags, plot: Path | None
) -> None:
    """Write the table and the plot, which `check_files` has allowed."""
    if asked.csv:
        terminal.note(f"Table: {curve.to_csv(asked.csv, force=True)}")
    if plot and plot.suffix.lower() in PICTURES:
        write_picture(plot, curve.chart())
        terminal.note(f"Plot: {plot}")
    elif plot:
        lines = [*curve.lines(), *_model_lines(curve.study, choice)]
        page = force_page(part.title, curve.chart(), lines, curve.warnings, curve.columns())
        Output(asked.plot, False, True).write(plot, page, flag="--plot")
    for path in (asked.csv, plot) if isinstance(part.shape, Design) else ():
        if path and path.exists():  # the default page may have been impossible to write
            record_export(path)


def _model_lines(found: MeshStudy, choice: ChosenMaterial) -> list[str]:
    return [*choice.lines(), refinement_options.line(found)]


def _print_columns(columns: dict[str, Any]) -> None:
    rows = zip(*columns.values(), strict=True)
    cells = (["-" if value is None else f"{value:.6g}" for value in row] for row in rows)
    terminal.table([list(columns), *cells])


def _columns(found: MeshStudy) -> dict[str, Floats]:
    result = found.result
    names = (*_ARRAYS, "second_poisson") if result.second_poisson.size else _ARRAYS
    return {name: getattr(result, name) for name in names}


def _table(found: MeshStudy, choice: ChosenMaterial) -> dict[str, Any]:
    result = found.result
    table = {name: values.tolist() for name, values in _columns(found).items()}
    table |= {
        "force_n": None if found.force_n is None else found.force_n.tolist(),
        "top": result.problem.top or "clamped",
        "drift": result.drift.tolist(),
        "tilt": result.tilt.tolist(),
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
        "untested_from_strain": remarks.untested_from(result),
    }
    return table | choice.table() | refinement_options.table(found)
