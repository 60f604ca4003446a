"""The load cases that a task needs, and where each objective's responses lie among them."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.objectives.base import Experiment, Objective, Responses
from symcell.optimization.problem.model import LoadCase, Solved
from symcell.optimization.problem.task import Task


class Criterion(NamedTuple):
    """One objective in a plan."""

    objective: Objective
    cases: range  # for the part as it is drawn, and then for any that are cut differently
    entries: list[int] | slice  # its strains among those cases'

    @property
    def case(self) -> int:
        return self.cases[0]

    def own(self, responses: Responses) -> Responses:
        """A load case's responses at this objective's strains."""
        return {name: values[self.entries] for name, values in responses.items()}

    def reaches(self, strain: float) -> bool:
        """Whether this objective's loading goes as far as that strain."""
        return abs(strain) <= max(map(abs, self.objective.strains), default=0)

    def of_part(self, responses: Responses) -> Floats:
        """The residuals of one part, [rows, entries]."""
        return self.objective.residuals(self.own(responses))

    def add_cotangent(
        self, solved: Sequence[Solved], by_residuals: Floats, cotangents: Sequence[Responses]
    ) -> None:
        """Add a derivative with respect to the residuals to those with respect to the responses."""
        for case, by_part in zip(self.cases, np.split(by_residuals, len(self.cases)), strict=True):
            for name, values in self.objective.vjp(self.own(solved[case].responses), by_part):
                cotangents[case][name][self.entries] += values


class Plan:
    """A task's load cases on its own domain or, with `bulk`, on its periodic cell."""

    def __init__(self, task: Task, least_increments: int = 1, bulk: bool = False) -> None:
        """`least_increments` adds evenly spaced strains, to draw the whole response."""
        wanted = [one.experiment for one in task.objectives]
        paths, merged = sorted(set(map(_path, wanted))), []
        for path in paths:
            sharing = [one for one in wanted if _path(one) == path]
            asked = {s for one in wanted[: task.asked] if _path(one) == path for s in one.strains}
            every = {strain for one in sharing for strain in one.strains}
            stops = [one.stop_stress for one in sharing]
            strains = _filled(every, least_increments * (len(asked) < least_increments))
            merged.append(sharing[0]._replace(strains=strains, stop_stress=all(stops) * max(stops)))
        self.cases = [
            LoadCase(experiment, offset, task.max_stretch, task.margins)
            for offset, experiment in product(task.offsets_mm, merged)
        ]
        self.criteria = []
        for objective, experiment in zip(task.objectives, wanted, strict=True):
            index = paths.index(_path(experiment))
            entries = list(map(merged[index].strains.index, experiment.strains))
            cases = range(index, len(self.cases), len(paths))
            self.criteria.append(Criterion(objective, cases, entries or slice(None)))
        self.asked = self.criteria[: task.asked]
        # The first buckling mode often doubles the period.
        doubled = any(one.may_buckle for one in merged) and not task.is_3d
        self.cells = (bulk or task.spec.domain == "cell") * (2 if doubled else 1)
        """The periodic cells along each side of the mesh; 0 for a specimen."""

    def residuals(self, solved: Sequence[Solved]) -> list[Floats]:
        """Each objective's residuals, [parts × rows, entries]."""
        return [
            np.vstack([one.of_part(solved[case].responses) for case in one.cases])
            for one in self.criteria
        ]


def _path(experiment: Experiment) -> tuple:
    """Equal for experiments that can share a solve. It sorts tension first, and stiffness last."""
    strains, degrees, direction, gradient, _ = experiment
    if not strains:
        return (3,)
    return (2, gradient, strains[-1]) if gradient else (int(strains[0] < 0), degrees, direction)


def _filled(strains: set[float], least: int) -> tuple[float, ...]:
    if strains and least:
        even = max(strains, key=abs) * np.arange(1, least) / least
        strains |= {s for s in even.tolist() if not np.isclose(s, list(strains), 1e-6, 0).any()}
    return tuple(sorted(strains, key=abs))
