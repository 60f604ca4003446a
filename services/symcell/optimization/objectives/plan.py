"""The load cases that a task needs, and how far each objective is from its target.

Every objective is a sum of squares of residuals that are linear in the responses:

    poisson         ν − target at each strain
    … both_sides    also each side's inward displacement over the top's, less target / 2
    stress_curve    (stress − target) / stress_scale at each strain
    stiffness       (C − target) / stress_scale for each of the six entries
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.objectives.lab import LoadCase, Responses, Solved
from symcell.optimization.objectives.task import Objective, Task

_UPPER_TRIANGLE = [0, 1, 2, 4, 5, 8]
_TENSION, _COMPRESSION, _GRADIENT, _STIFFNESS = range(4)


class _Row(NamedTuple):
    """residual = factor × response − target"""

    response: str
    factor: Floats | float
    target: Floats | float


class Goal(NamedTuple):
    """One objective, and where its values lie among the load cases' responses."""

    objective: Objective
    cases: range  # for the part as it is drawn, and then for any that are cut differently
    entries: list[int]
    rows: list[_Row]

    @property
    def case(self) -> int:
        return self.cases[0]

    @property
    def height(self) -> Floats | None:
        """For a curve: the unit direction in which a stiffer solid would move the residuals."""
        target = np.array([self.objective.stress] * len(self.cases))
        return target / np.linalg.norm(target) if target.size else None

    def pick(self, responses: Responses, name: str) -> Floats:
        """One of a load case's responses at this objective's strains; empty if it has none such."""
        return responses[name][self.entries] if name in responses else np.zeros(0)

    def residuals(self, solved: Sequence[Solved]) -> Floats:
        """One for each part, row and entry, [parts × rows, entries]."""
        pairs = product([solved[case].responses for case in self.cases], self.rows)
        return np.array([r.factor * self.pick(one, r.response) - r.target for one, r in pairs])

    def error(self, residuals: Floats) -> float:
        """What the tolerance bounds in the worst part: the largest residual, or RMS over peak."""
        if self.objective.kind == "poisson":
            return float(np.abs(residuals).max())
        return float(np.sqrt(np.mean(residuals**2, 1).max()) / np.abs(self.rows[0].target).max())

    def add_cotangent(self, by_residuals: Floats, cotangents: Sequence[Responses]) -> None:
        """Add a derivative with respect to the residuals to those with respect to the responses."""
        for (case, row), values in zip(product(self.cases, self.rows), by_residuals, strict=True):
            cotangents[case][row.response][self.entries] += row.factor * values


class Plan:
    """A task's load cases on its own domain or, with `bulk`, on its periodic cell."""

    def __init__(self, task: Task, least_increments: int = 1, bulk: bool = False) -> None:
        """`least_increments` adds evenly spaced strains, to draw the whole response."""
        periodic, own = bulk or task.domain == "cell", list(map(_path, task.objectives))
        paths, self.cases, self.goals = sorted(set(own)), [], []
        for offset, path in product(task.offsets_mm, paths):
            sharing = [o for o, its in zip(task.objectives, own, strict=True) if its == path]
            strains = _filled({s for one in sharing for s in one.strain}, least_increments)
            self.cases.append(LoadCase(strains, *path[1:3], offset))
        for objective, case in zip(task.objectives, map(paths.index, own), strict=True):
            entries = list(map(self.cases[case].strains.index, objective.strain)) or _UPPER_TRIANGLE
            rows = _rows(objective, None if periodic else task.size_mm)
            self.goals.append(
                Goal(objective, range(case, len(self.cases), len(paths)), entries, rows)
            )
        # The first buckling mode often doubles the period.
        self.cells = periodic * (2 if any(p[0] in (_COMPRESSION, _GRADIENT) for p in paths) else 1)
        """The periodic cells along each side of the mesh; 0 for a specimen."""


def stress_response(objective: Objective) -> str:
    return "stress" + (objective.component and f"_{objective.component}")


def responses_of(objective: Objective) -> list[str]:
    """The responses whose changes a result reports for this objective."""
    if objective.kind == "stiffness":
        return ["stiffness"]
    sides = ["left_displacement", "right_displacement"] * objective.both_sides
    return [stress_response(objective), *["poisson"] * (not objective.deformation_gradient), *sides]


def _rows(wanted: Objective, size_mm: float | None) -> list[_Row]:
    """A cell has no `size_mm`, and no sides."""
    if wanted.kind != "poisson":
        response = stress_response(wanted) if wanted.stress else "stiffness"
        target = np.array(wanted.stress or wanted.stiffness)
        return [_Row(response, 1 / wanted.stress_scale, target / wanted.stress_scale)]
    rows = [_Row("poisson", 1, wanted.target)]
    if wanted.both_sides and size_mm:
        per_top = 1 / (size_mm * np.array(wanted.strain))
        rows.append(_Row("left_displacement", per_top, wanted.target / 2))
        rows.append(_Row("right_displacement", -per_top, wanted.target / 2))
    return rows


def _path(objective: Objective) -> tuple[int, float | None, tuple[float, ...], float]:
    """Equal for objectives that can share a solve. It sorts tension first, and stiffness last."""
    if not objective.strain:
        return _STIFFNESS, None, (), 0
    if objective.deformation_gradient:
        return _GRADIENT, None, objective.deformation_gradient, objective.strain[-1]
    return _COMPRESSION if objective.strain[0] < 0 else _TENSION, objective.direction_degrees, (), 0


def _filled(strains: set[float], least: int) -> tuple[float, ...]:
    if 0 < len(strains) < least:
        even = max(strains, key=abs) * np.arange(1, least) / least
        strains |= {s for s in even.tolist() if not np.isclose(s, list(strains), 1e-6, 0).any()}
    return tuple(sorted(strains, key=abs))
