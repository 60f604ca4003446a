"""`symcell simulate` with a spec's supports, loads and springs in place of the grips."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import click

from symcell.cli import curve_options, refinement_options, simulation_output, terminal
from symcell.cli.connection import Connection
from symcell.cli.refinement_options import RefinementFlags
from symcell.cli.simulated_part import Part
from symcell.cli.travel_options import TravelFlags
from symcell.client.analysis.applied import applied_spec
from symcell.client.analysis.material_choice import ChosenMaterial
from symcell.client.analysis.part_solving import solve_part
from symcell.client.analysis.part_study import LoadCase, PartStudy, is_only_measured
from symcell.client.files.atomic import write_text
from symcell.client.files.design import csv_text, json_text
from symcell.client.files.meshes import series
from symcell.client.folders.lock import claimed
from symcell.client.folders.overwriting import make_folder, refuse_overwrite
from symcell.client.folders.setup import PICTURE, write_setup
from symcell.v1 import parts, specs
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec


class Files(NamedTuple):
    """The flags that say what to print and to write."""

    out: Path | None
    csv: Path | None
    as_json: bool
    force: bool


def refuse_flags(asked: TravelFlags, reading: dict[str, Any], top: str | None, why: str) -> None:
    """Refuse the flags of the test between two plates. `why` names what takes its place."""
    given = asked._asdict() | {"csv": None, "top": top} | reading
    for name, value in given.items():
        if value is not None:
            flag = curve_options.flag(name) if name in reading else f"--{name}"
            raise InvalidInput(flag, f"cannot go with {why}, whose spec says how it is loaded")


def run(
    part: Part,
    setup: DesignSpec,
    choice: ChosenMaterial,
    refining: RefinementFlags,
    files: Files,
    connection: Connection,
) -> None:
    """Draw the set-up, check it, solve each case, and print and write the response."""
    spec = applied_spec(setup, part.solid(), choice, str(part.path), terminal.note)
    folders = _field_folders(files.out, spec)
    with claimed(files.out) if files.out else nullcontext():
        for folder in folders:
            frames = sorted(folder.glob(series.FRAMES))
            refuse_overwrite([folder / series.INDEX, *frames], files.force)
        if files.csv:
            simulation_output.check_file(files.csv, "--csv", [part.path], files.force)
        _draw(spec, part, files)
        (placed := parts.Part(spec)).check()
        with connection.open(database=":memory:", run_slots=0) as client:
            mesh, limit = part.mesh(client, placed), refining.max_unknowns
            found = solve_part(client, spec, mesh, refining.refine, limit, terminal.note)
        for folder, case in zip(folders, found.cases, strict=False):
            if case.result.displacement is None:
                terminal.warn([f"The mesh is too large for the fields{_of(case)} to be written."])
                continue
            make_folder(folder)
            by_load = replace(case.result, strain=case.load_factor)
            terminal.note(f"Fields{_of(case)}: {series.write_series(folder, found.mesh, by_load)}")
    if files.csv:
        write_text(files.csv, csv_text(_rows(found.cases)))
        terminal.note(f"Table: {files.csv}")
    if files.as_json:
        print(json_text(found.table() | choice.table()), end="")
    else:
        terminal.say(*_summary(found), *choice.lines(), _mesh_line(found))
    result = found.outcome.result
    crossing = (case for case in found.cases if any(case.result.walls_cross))
    terminal.warn(f"Walls pass through each other under the load{_of(one)}." for one in crossing)
    terminal.warn([*result.warnings, *result.limits])
    refinement_options.exit_unless_converged(found.not_converged)
    if result.verified.HasField("out_of_plane"):
        raise click.exceptions.Exit(terminal.NOT_REACHED)


def _field_folders(out: Path | None, spec: DesignSpec) -> list[Path]:
    """Several cases have a folder each. It is numbered, since a case's name may be any text."""
    count = len(specs.cases(spec))
    if out is None or count == 1:
        return [out] if out else []
    return [out / f"case-{number}" for number in range(1, count + 1)]


def _draw(spec: DesignSpec, part: Part, files: Files) -> None:
    if files.out:
        write_setup(files.out / PICTURE, spec, files.force, terminal.note)
    elif not files.as_json:
        with suppress(OSError):  # nobody asked for a file here, and the folder may be read-only
            write_setup(Path(f"{part.path.stem}-{PICTURE}"), spec, files.force, terminal.note)


def _of(case: LoadCase) -> str:
    return f" of case {case.name!r}" * bool(case.name)


def _rows(cases: list[LoadCase]) -> list[list[object]]:
    rows: list[list[object]] = [["case", *cases[0].columns()]]
    for case in cases:
        columns = (values or () for values in case.columns().values())
        rows += [[case.name, *row] for row in zip_longest(*columns)]
    return rows


def _summary(found: PartStudy) -> list[str]:
    lines = []
    for case in found.cases:
        facts = []
        if case.force_n is not None and case.deflection_mm is not None:
            facts.append(f"{case.force_n[-1]:.4g} N at {case.deflection_mm[-1]:.4g} mm")
        if case.largest_displacement_mm is not None:
            facts.append(f"the largest displacement is {case.largest_displacement_mm[-1]:.4g} mm")
        if case.buckles_at is not None:
            facts.append(f"it buckles at {case.buckles_at:.0%} of the load")
        lines += [f"Response{_of(case)}: {'; '.join(facts)}."] * bool(facts)
    for index, wanted in enumerate(found.outcome.design.spec.objective):
        one = found.objectives[index]
        if is_only_measured(wanted):
            values = ", ".join(f"{value:.4g}" for value in one.displacement_mm)
            text = f"{wanted.kind} in {wanted.axis}: {values} mm"
        else:
            text = f"{one.label}: {one.value:.4g} {one.unit}".strip() + f" ({one.requirement})"
        lines.append(f"objective[{index}], {text}.")
    return lines


def _mesh_line(found: PartStudy) -> str:
    size = f"{found.cases[0].result.dofs:,} unknowns"
    if found.mesh_error is None:
        return f"Solved on the mesh as given, of {size}; its error is not estimated."
    mesh = f"the last of {found.meshes} meshes" if found.meshes > 1 else "one mesh"
    return f"Mesh error: {found.mesh_error:.2%}, on {mesh}, of {size}."
