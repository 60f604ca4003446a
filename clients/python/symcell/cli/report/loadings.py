"""A report's section for each loading: its heading, and its charts with their targets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symcell.cli.report import stiffness
from symcell.cli.report.charts import Chart, Polar, Series, chart
from symcell.cli.report.pages import number
from symcell.v1.result_pb2 import ObjectiveResult, Outcome
from symcell.v1.simulation_pb2 import SolveResponse
from symcell.v1.spec_pb2 import Objective

Goals = Sequence[tuple[Objective, ObjectiveResult]]


class Section(NamedTuple):
    """A strained loading has charts, and a stiffness has polar plots."""

    heading: str
    charts: list[Chart]
    polars: list[Polar]


def sections(outcome: Outcome) -> list[Section]:
    """One for each of the outcome's loadings."""
    every = list(
        zip(outcome.design.spec.objective, outcome.result.verified.objectives, strict=True)
    )
    made = []
    for index, loading in enumerate(outcome.loadings):
        goals = [g for g, at in zip(every, outcome.objective_loadings, strict=True) if at == index]
        name = describe(goals[0][0])
        heading = name[0].upper() + name[1:]
        if loading.strain:
            made.append(Section(heading, _charts(goals, loading), []))
        else:
            targets = [stiffness.from_entries(list(wanted.stiffness)) for wanted, _ in goals]
            matrix = np.array(loading.responses.stiffness).reshape(3, 3)
            made.append(Section(heading, [], stiffness.polars(matrix, targets, "verified")))
    return made


def describe(objective: Objective) -> str:
    """How an objective's specimen or cell is loaded."""
    if not objective.strain:
        return "at small strain"
    if objective.deformation_gradient:
        return "deformed to F = [[{}, {}], [{}, {}]]".format(
            *map(number, objective.deformation_gradient)
        )
    text = "in tension" if objective.strain[0] > 0 else "in compression"
    if objective.HasField("direction_degrees"):
        degrees = objective.direction_degrees
        text += {0.0: " along x", 90.0: " along y"}.get(degrees, f" at {number(degrees)}° from x")
    return text


def _charts(goals: Goals, loading: SolveResponse) -> list[Chart]:
    strain, responses = list(loading.strain), loading.responses
    plots = {}
    if responses.poisson:
        plots["Poisson's ratio"] = [Series("verified", "line", strain, responses.poisson)]
    if responses.core_poisson:
        core = Series("central half", "third", strain, responses.core_poisson)
        plots["Poisson's ratio"].append(core)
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
        else:
            ratios = [wanted.target] * len(wanted.strain)
            plots["Poisson's ratio"].append(Series("target", "target", wanted.strain, ratios))
        for name, bulk in ((label, found.bulk_stress), ("Poisson's ratio", found.bulk_poisson)):
            if bulk:
                plots[name].append(Series("in bulk", "bulk", found.strain, bulk))
    charts = [chart("strain", label, series) for label, series in plots.items()]
    return sorted(charts, key=lambda one: all(s.style != "target" for s in one.series))
