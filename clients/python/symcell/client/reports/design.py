"""report.html: one design, from its needs and its verified response to how it was found."""

import base64
from collections.abc import Sequence
from itertools import groupby, zip_longest
from typing import Any

from symcell.client import wording
from symcell.client.files.meshes.write import Model
from symcell.client.files.setup_picture import setup_picture
from symcell.client.files.spec_text import spec_toml
from symcell.client.files.tiling import lattice_of, pictured, repeats_drawn
from symcell.client.homogenized import entries
from symcell.client.reports import animation, loadings
from symcell.client.reports.charts import Chart, Series
from symcell.client.reports.marks import marks
from symcell.client.reports.needs import needs
from symcell.client.reports.pages import render, shape, signed
from symcell.client.reports.tables import columns
from symcell.numerics import voigt
from symcell.v1.arrays import decode
from symcell.v1.parts import Part
from symcell.v1.result_pb2 import Outcome, Step
from symcell.v1.spec_pb2 import DesignSpec
from symcell.v1.verdicts import goal_index

_MAX_SNAPSHOTS = 40


def design_report(outcome: Outcome, history: Sequence[Step]) -> str:
    """The page, with its pictures, data and script inside it."""
    spec, verified = outcome.design.spec, outcome.result.verified
    # A stiffness has no fields. Nor has a very large specimen, which gets only its charts.
    animated = [one for one in outcome.loadings if one.HasField("fields")]
    model = Model.of(outcome.mesh, lattice_of(outcome), spec)
    if spec.space_group:
        repeats, cell = 0, decode(outcome.outline.surface.cell)
        packed = animation.pack_solid(model, animated, cell)
    else:
        repeats = repeats_drawn(outcome.outline) if model.ties else 1
        cases = zip(outcome.cases, outcome.loadings, strict=False)  # only a part has any
        drawn = [marks(model, case, one) for case, one in cases if one.HasField("fields")]
        packed = animation.pack(model, animated, repeats, drawn)
    frames = iter(packed["loadings"])
    played = [next(frames) if one.HasField("fields") else None for one in outcome.loadings]
    sections = list(zip_longest(loadings.sections(outcome), played))
    for section, shown in sections:
        if shown:
            stops = (section.stops[increment] for increment in shown.pop("increments"))
            shown["stops"] = [(0, "unloaded"), *((x, signed(text)) for x, text in stops)]
    objectives = [
        (wanted, wording.shown(wanted, found))
        for wanted, found in zip(spec.objective, verified.objectives, strict=True)
    ]
    snapshots = list(outcome.snapshots)
    snapshots = snapshots[: -1 : len(snapshots) // _MAX_SNAPSHOTS + 1] + snapshots[-1:]
    # A cell's edge moves with its pores, so the pictures share a frame that holds them all.
    outlines = [
        pictured(outcome, outcome.reference_outline, outcome.reference_lattice),
        pictured(outcome),
        *(pictured(outcome, one.outline, one.lattice) for one in snapshots),
    ]
    before, after, *shapes = (shape(one, outlines) for one in outlines)
    if goal_index(spec) is not None:
        history = []  # the loss leaves out the goal, so it says nothing of such a run's progress
    # In a search, the snapshots count the chosen start's own steps.
    steps = {} if outcome.result.entrants else {step.step: step for step in history}
    runners_up = (shape(outline, pixels=400) for outline in outcome.runners_up)
    return render(
        "design.html",
        spec=spec,
        spec_text=spec_toml(spec),
        result=outcome.result,
        needs=needs(verified, spec),
        objectives=objectives,
        notes=[list(wording.objective_notes(found)) for _, found in objectives],
        columns=lambda wanted, found: columns(spec, wanted, found),
        entries=lambda values: entries(voigt.square(values)),
        cells_drawn=repeats * verified.cells,
        runners_up=list(zip(outcome.result.entrants[1:], runners_up, strict=False)),
        setup=_setup_address(spec) if spec.outline else "",
        before=before,
        after=after,
        sections=sections,
        loss=_loss_chart(history, spec.domain) if history else None,
        data={
            "steps": [
                _frame(one.step, steps.get(one.step), picture["path"], spec.domain)
                for one, picture in zip(snapshots, shapes, strict=True)
            ],
            **packed,
        },
    )


def _setup_address(spec: DesignSpec) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(setup_picture(Part(spec))).decode()


def _loss_chart(history: Sequence[Step], domain: str) -> Chart:
    def series(label: str, style: str, steps: Sequence[Step]) -> Series:
        return Series(label, style, [step.step for step in steps], [step.loss for step in steps])

    stages = [
        series("on the cell", "second", list(steps))
        if on_cell
        else series(f"on the {domain}", "line", list(steps))
        for on_cell, steps in groupby(history, lambda step: step.on_cell and domain != "cell")
    ]
    remeshed = series("remeshed", "marks", [step for step in history if step.remeshed])
    return Chart("step", "loss", [*stages, remeshed], by_step=True)


def _frame(number: int, step: Step | None, path: str, domain: str) -> dict[str, Any]:
    on_cell = step is not None and step.on_cell and domain != "cell"
    return {"step": number, "loss": step and step.loss, "onCell": on_cell, "path": path}
