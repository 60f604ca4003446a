"""A report's section for each loading: its heading, and its charts with their targets."""

import math
from collections.abc import Sequence

from symcell.client import wording
from symcell.client.reports import stiffness
from symcell.client.reports.charts import Chart, Polar, Series
from symcell.client.reports.pages import number
from symcell.numerics import voigt
from symcell.v1.result_pb2 import ObjectiveResult, Outcome
from symcell.v1.simulation_pb2 import SolveResponse
from symcell.v1.spec_pb2 import Objective

Goals = Sequence[tuple[Objective, ObjectiveResult]]
Charts = Sequence[Chart | Polar]


def sections(outcome: Outcome) -> list[tuple[str, Charts]]:
    """A heading and charts for each loading. A 3D lattice always gets plots of its stiffness."""
    spec, verified = outcome.design.spec, outcome.result.verified
    every = list(zip(spec.objective, verified.objectives, strict=True))
    made: list[tuple[str, Charts]] = []
    for index, loading in enumerate(outcome.loadings):
        goals = [g for g, at in zip(every, outcome.objective_loadings, strict=True) if at == index]
        name = describe(goals[0][0])
        heading = name[0].upper() + name[1:]
        if loading.strain:
            made.append((heading, _charts(goals, loading)))
        else:
            targets = [voigt.square(wanted.stiffness) for wanted, _ in goals if wanted.stiffness]
            matrix = voigt.square(loading.responses.stiffness)
            made.append((heading, stiffness.polars(matrix, targets, "verified")))
    if (own := verified.stiffness) and all(one.strain for one in outcome.loadings):
        made.append(("At small strain", stiffness.polars(voigt.square(own), [], "verified")))
    return made


def describe(objective: Objective) -> str:
    """How an objective's specimen or cell is loaded."""
    if not objective.strain:
        return "at small strain"
    if objective.deformation_gradient:
        values = list(map(number, objective.deformation_gradient))
        side = math.isqrt(len(values))
        rows = (", ".join(values[start : start + side]) for start in range(0, len(values), side))
        return f"deformed to F = [[{'], ['.join(rows)}]]"
    text = "in tension" if objective.strain[0] > 0 else "in compression"
    if objective.direction:
        text += f" along ({', '.join(map(number, objective.direction))})"
    elif objective.HasField("direction_degrees"):
        degrees = objective.direction_degrees
        text += {0.0: " along x", 90.0: " along y"}.get(degrees, f" at {number(degrees)}° from x")
    return text


def _charts(goals: Goals, loading: SolveResponse) -> list[Chart]:
    strain, responses = list(loading.strain), loading.responses
    plots = {}
    if responses.poisson:
        plots["Poisson's ratio"] = [Series("verified", "line", strain, responses.poisson)]
    if responses.second_poisson:
        other = Series("the other way across", "third", strain, responses.second_poisson)
        plots["Poisson's ratio"].append(other)
    if core := wording.core_ratios(responses):
        plots["Poisson's ratio"].append(Series("central half", "third", strain, core))
    for wanted, found in goals:
        part = wanted.component
        stress = getattr(responses, f"stress_{part}" if part else "stress")
        label = f"stress {part}, MPa" if part else "stress, MPa"
        plots.setdefault(label, [Series("verified", "line", [0, *strain], [0, *stress])])
        if crushed := found.crush.strain:
            plots[label].append(
                Series("crushed further", "third", [0, *crushed], [0, *found.crush.stress])
            )
        if wanted.stress:
            plots[label].append(Series("target", "target", wanted.strain, wanted.stress))
        if ratios := wording.ratio_targets(wanted, found):
            plots["Poisson's ratio"].append(Series("target", "target", wanted.strain, ratios))
        for name, bulk in ((label, found.bulk_stress), ("Poisson's ratio", found.bulk_poisson)):
            if bulk:
                plots[name].append(Series("in bulk", "bulk", found.strain, bulk))
    charts = [Chart("strain", label, series) for label, series in plots.items()]
    return sorted(charts, key=lambda one: all(s.style != "target" for s in one.series))
