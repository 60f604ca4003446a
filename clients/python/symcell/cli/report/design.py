"""report.html: one design, from its reference shape to its verified response."""

from collections.abc import Sequence
from typing import Any

from symcell.cli.meshes.write import mesh_arrays
from symcell.cli.report import animation
from symcell.cli.report.charts import Chart, Series, chart
from symcell.cli.report.pages import render, shape
from symcell.cli.spec_text import spec_toml
from symcell.v1.result_pb2 import Outcome, Step
from symcell.v1.simulation_pb2 import SolveResponse
from symcell.v1.spec_pb2 import DesignSpec

_MAX_SNAPSHOTS = 40


def design_report(outcome: Outcome, history: Sequence[Step]) -> str:
    """The page, with its pictures, data and script inside it."""
    spec = outcome.design.spec
    # A very large specimen comes without fields, and gets only its charts.
    animated = [one for one in outcome.loadings if one.HasField("fields")]
    packed = animation.pack(*mesh_arrays(outcome.mesh), animated)
    frames = iter(packed["loadings"])
    loadings = [
        (one, next(frames) if one.HasField("fields") else None, _response_charts(spec, one))
        for one in outcome.loadings
    ]
    steps = _snapshots(outcome, history)
    return render(
        "design.html",
        spec=spec,
        spec_text=spec_toml(spec),
        result=outcome.result,
        objectives=list(zip(spec.objective, outcome.result.verified.objectives, strict=True)),
        before=shape(outcome.reference_outline),
        after=shape(outcome.outline),
        loadings=loadings,
        loss=_loss_chart(history) if history else None,
        data={"steps": steps, **packed},
    )


def _response_charts(spec: DesignSpec, loading: SolveResponse) -> list[Chart]:
    strain, responses = list(loading.strain), loading.responses
    stress = [Series("verified", "line", [0, *strain], [0, *responses.stress])]
    poisson = [Series("verified", "line", strain, responses.poisson)]
    for objective in spec.objective:
        if objective.strain and objective.strain[0] * strain[0] > 0:
            if objective.stress:
                stress.append(Series("target", "target", objective.strain, objective.stress))
            elif objective.kind == "poisson":
                wanted = [objective.target] * len(objective.strain)
                poisson.append(Series("target", "target", objective.strain, wanted))
    charts = [chart("strain", "Poisson's ratio", poisson), chart("strain", "stress, MPa", stress)]
    return sorted(charts, key=lambda one: len(one.series) == 1)  # those with a target first


def _loss_chart(history: Sequence[Step]) -> Chart:
    def series(label: str, style: str, steps: Sequence[Step]) -> Series:
        return Series(label, style, [step.step for step in steps], [step.loss for step in steps])

    return chart(
        "step",
        "loss",
        [
            series("on the working mesh", "line", history),
            series("remeshed", "marks", [step for step in history if step.remeshed]),
        ],
        by_step=True,
    )


def _snapshots(outcome: Outcome, history: Sequence[Step]) -> list[dict[str, Any]]:
    losses = {step.step: step.loss for step in history}
    snapshots = list(outcome.snapshots)
    stride = len(snapshots) // _MAX_SNAPSHOTS + 1
    return [
        {"step": one.step, "loss": losses.get(one.step), "path": shape(one.outline)["path"]}
        for one in snapshots[:-1:stride] + snapshots[-1:]
    ]
