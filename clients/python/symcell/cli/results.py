"""A design's result files, and its summary."""

import csv
import io
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from pathlib import Path

from symcell.cli import terminal
from symcell.client import wording
from symcell.client.files.atomic import replacing, write_text
from symcell.client.files.design import design_json, result_json
from symcell.client.files.meshes.write import Model, write_vtu
from symcell.client.files.picture import design_svg
from symcell.client.files.tiling import lattice_of
from symcell.client.homogenized import on_axes
from symcell.client.reports.design import design_report
from symcell.client.reports.stiffness import entries
from symcell.numerics import voigt
from symcell.v1 import verdicts
from symcell.v1.result_pb2 import Outcome, Result, Step
from symcell.v1.spec_pb2 import DesignSpec, Objective


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """CSV in which a spreadsheet takes no text for a formula."""

    def safe(cell: object) -> object:
        if not isinstance(cell, str):
            return cell
        text = terminal.printable(cell)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(safe, row) for row in rows)
    return buffer.getvalue()


def write_history(folder: Path, history: Sequence[Step]) -> None:
    """history.csv: Step's fields, with truth values as 0 and 1 and a column for each error."""
    names = [field.name for field in Step.DESCRIPTOR.fields if field.name != "errors"]
    errors = max((len(step.errors) for step in history), default=0)
    rows: list[list[object]] = [[*names, *(f"error_{i}" for i in range(errors))]]
    for step in history:
        values = (getattr(step, name) for name in names)
        rows.append([*(int(v) if isinstance(v, bool) else v for v in values), *step.errors])
    write_text(folder / "history.csv", csv_text(rows))


def write_results(folder: Path, outcome: Outcome, history: Sequence[Step] = ()) -> None:
    """Write the files that are missing. result.json comes last, and marks a complete folder."""

    def missing(name: str) -> bool:
        return not (folder / name).exists()

    folder.mkdir(exist_ok=True)
    if missing("design.json"):
        write_text(folder / "design.json", design_json(outcome.design))
    if missing("history.csv") and history:
        write_history(folder, history)
    if missing("design.svg"):
        write_text(folder / "design.svg", design_svg(outcome))
    if missing("design.vtu"):
        with replacing(folder / "design.vtu") as partial:
            write_vtu(partial, Model.of(outcome.mesh, lattice_of(outcome)))
    if missing("report.html"):
        write_text(folder / "report.html", design_report(outcome, history))
    if missing("result.json"):
        write_text(folder / "result.json", result_json(outcome.result))


def summarise(
    result: Result, folder: Path | None, as_json: bool = False, spec: DesignSpec | None = None
) -> int:
    """Print the verdict and the verified numbers, and return the exit status that they earn.

    With the resolved `spec`, the summary also says what was modelled, and gives the tolerances.
    """
    if as_json:
        print(result_json(result), end="")
    else:
        for line in _summary(result, spec):
            terminal.say(line)
        if folder is not None:
            terminal.say(f"Report: {folder / 'report.html'}")
    if spec and verdicts.needs_newer_checks(result, spec):
        terminal.note(
            "That verdict is from an earlier release, which checked less, and may not stand. "
            "`symcell verify` on the design's folder gives today's."
        )
        return terminal.NOT_REACHED
    return terminal.DONE if result.reached else terminal.NOT_REACHED


def _summary(result: Result, spec: DesignSpec | None) -> Iterable[str]:
    verified = result.verified
    verdict = "Target reached" if result.reached else "Target not reached"
    steps = f" after {result.steps} steps" if result.steps else ""
    count, in_space = verified.cells, bool(verified.stiffness)
    block = " x ".join([str(count)] * (2 + in_space))
    cells = {0: "", 1: "one periodic cell, "}.get(count, f"{block} periodic cells, ")
    model = f", as {wording.plane(spec)}" if spec else ""
    meshes = f" (the finest of {len(verified.mesh_dofs)} meshes)" if verified.mesh_dofs else ""
    if verified.solid_dofs:
        meshes += f", and as a solid on {verified.solid_dofs[-1]:,}"
    yield (
        f"{verdict} in {result.group}{steps}{model}. "
        f"Verified on {cells}{verified.dofs:,} unknowns{meshes}:"
    )
    for index, one in enumerate(verified.objectives):
        wanted = spec.objective[index] if spec else Objective()
        against = f" against {wanted.tolerance:g}" if spec else ""
        state = f"{wording.error(one, verified)}{against}, {'met' if one.met else 'missed'}"
        if one.strain:
            state += f"; at strain {one.strain[-1]:g}, {_response(one.poisson, one.stress, wanted)}"
        if one.force_n:
            state += f" ({one.force_n[-1]:.4g} N)"
        if one.HasField("critical_strain"):
            state += f"; buckles at {one.critical_strain:.3g}"
        yield f"  {one.kind}: {state}"
        if one.second_poisson:
            yield f"    the other way across: Poisson's ratio {one.second_poisson[-1]:.4f}"
        if wording.core_ratios(one):
            yield f"    in the central half: Poisson's ratio {one.core_poisson[-1]:.4f}"
        if one.bulk_stress:
            bulk = _response(one.bulk_poisson, one.bulk_stress, Objective())
            yield f"    in bulk, with no rim or grips: {bulk}"
        if wanted.stress[1:]:
            rows = zip(one.strain, one.stress, wanted.stress, strict=True)
            yield from (f"    at {e:g}: {s:.4g} MPa (target {t:.4g})" for e, s, t in rows)
        if one.stiffness and not in_space:
            yield from (f"    {line}" for line in _stiffness(one.stiffness, wanted.stiffness))
        notes = *wording.crush_notes(one), *wording.objective_notes(one)
        yield from (f"    {line}" for line in notes)
    if in_space:
        target = (
            next((one.stiffness for one in spec.objective if one.stiffness), ()) if spec else ()
        )
        yield from (f"  {line}" for line in _stiffness(verified.stiffness, target))
    yield (
        f"  solid fraction {verified.solid_fraction:.4f}, thinnest {wording.ligament(verified)} "
        f"{verified.min_ligament_mm:.3g} mm, narrowest gap {verified.min_gap_mm:.3g} mm, "
        f"{wording.peak_stretch(verified)}"
    )
    notes = wording.flatness(verified, spec) if spec else "", *wording.part_notes(verified)
    yield from (f"  {line}" for line in notes if line)
    if result.entrants[1:]:
        chosen, *others = map(wording.pattern, result.entrants)
        yield f"  chose {chosen} out of {1 + len(others)}; next came {'; '.join(others[:3])}"
    yield from result.limits
    yield from (f"Warning: {warning}" for warning in result.warnings)


def _response(poisson: Sequence[float], stress: Sequence[float], wanted: Objective) -> str:
    """At the last strain, with whichever target the objective has."""
    target = f" (target {wanted.target:g})" * wanted.HasField("target")
    ratio = f"Poisson's ratio {poisson[-1]:.4f}{target} and " if poisson else ""
    target = f" (target {wanted.stress[-1]:.4g})" if wanted.stress else ""
    return f"{ratio}stress {stress[-1]:.4g} MPa{target}"


def _stiffness(values: Sequence[float], target: Sequence[float]) -> Iterable[str]:
    matrix = voigt.square(values)
    young, poisson, _ = on_axes(matrix)
    ratios = wording.listed([f"{value:.4f}" for value in poisson])
    shown = [
        f"{name} {value:.4g}" + ("" if wanted is None else f" (target {wanted:.4g})")
        for (name, value), wanted in zip_longest(entries(matrix), target)
        if value or wanted or len(young) == 2
    ]
    yield ", ".join(shown) + " MPa"
    yield (
        f"along {wording.listed('xyz'[: len(young)])}: Young's modulus "
        f"{wording.listed([f'{value:.4g}' for value in young])} MPa, Poisson's ratio {ratios}"
        + " (xy, xz, yx, yz, zx, zy)"
        * (len(young) == 3)
    )
