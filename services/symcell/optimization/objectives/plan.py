"""The load cases that a task needs, and how far each objective is from its target.

Every objective is a sum of squares of residuals that are linear in the responses:

    poisson         ν − target at each strain
    … both_sides    also each side's inward displacement over the top's, less target / 2
    core_poisson    how far the core's ν falls short of its share of the target, if it does
    stress_curve    (stress − target) / stress_scale at each strain
    level           how far stress / level comes within a tolerance of its band's edge, if it does
    stiffness       (C − target) / stress_scale for each of the six entries
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.objectives.lab import LoadCase, Responses, Solved
from symcell.optimization.objectives.task import (
    CORE,
    CORE_SHARE,
    LEVEL,
    Objective,
    Task,
    level_band,
)

_UPPER_TRIANGLE = [0, 1, 2, 4, 5, 8]
_MODES, _NOISE = 3, 1e-3
_HOPELESS = 1.3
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

    def directions(self, residuals: Floats) -> list[Floats]:
        """Orthonormal ones, in which the residuals are worth a gradient each.

        Of a long curve, they are its height, tilt and bend. The parts as cut move together.
        """
        if self.objective.kind == LEVEL:
            return [residuals / np.linalg.norm(residuals)] if residuals.any() else []
        rows, count = len(self.rows), len(self.entries)
        target, basis = self.rows[0].target * np.ones(count), np.eye(count)
        if self.objective.kind == "stiffness":  # symmetry keeps some entries at 0
            basis = basis[(target != 0) | (np.abs(residuals).max(0) > _NOISE)]
        elif self.objective.kind == CORE:
            basis = basis[residuals.max(0) > 0]
        elif count > _MODES:
            shapes = np.vander(np.linspace(-1, 1, count), _MODES, increasing=True)
            basis = np.linalg.qr(shapes * (target[:, None] if self.objective.stress else 1))[0].T
        parts = np.tile(np.eye(rows), len(self.cases)) / np.sqrt(len(self.cases))
        return [np.outer(part, one) for part in parts[-2:] for one in basis]

    def pick(self, responses: Responses, name: str) -> Floats:
        """One of a load case's responses at this objective's strains; empty if it has none such."""
        return responses[name][self.entries] if name in responses else np.zeros(0)

    def residuals(self, solved: Sequence[Solved]) -> Floats:
        """One for each part, row and entry, [parts × rows, entries]."""
        pairs = product([solved[case].responses for case in self.cases], self.rows)
        found = np.array([r.factor * self.pick(one, r.response) - r.target for one, r in pairs])
        return np.maximum(found, 0) if self.objective.kind in (CORE, LEVEL) else found

    def error(self, residuals: Floats) -> float:
        """What the tolerance bounds in the worst part: the largest residual, or RMS over peak."""
        if self.objective.kind in ("poisson", CORE, LEVEL):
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
            asked = {s for one in sharing if one.kind != LEVEL for s in one.strain}
            every = {s for one in sharing for s in one.strain}
            strains = _filled(every, least_increments * (len(asked) < least_increments))
            case = LoadCase(strains, *path[1:3], offset, max_stretch=task.max_stretch)
            if path[0] == _COMPRESSION and all(o.stress and not o.component for o in sharing):
                highest = max(abs(stress) for one in sharing for stress in one.stress)
                case = case._replace(stop_stress=_HOPELESS * highest)
            self.cases.append(case)
        for objective, index in zip(task.objectives, map(paths.index, own), strict=True):
            entries = (
                list(map(self.cases[index].strains.index, objective.strain)) or _UPPER_TRIANGLE
            )
            rows = _rows(objective, None if periodic else task)
            self.goals.append(
                Goal(objective, range(index, len(self.cases), len(paths)), entries, rows)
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


def _rows(wanted: Objective, specimen: Task | None) -> list[_Row]:
    """A cell has no sides, and is all core."""
    if wanted.kind == CORE:
        least = CORE_SHARE * abs(wanted.target) + wanted.tolerance
        return [_Row(CORE if specimen else "poisson", -np.sign(wanted.target), -least)]
    if wanted.kind == LEVEL:
        room, per_level = (
            level_band(wanted.tolerance) - wanted.tolerance,
            1 / np.array(wanted.stress),
        )
        return [_Row(stress_response(wanted), way * per_level, way + room) for way in (1, -1)]
    if wanted.kind != "poisson":
        response = stress_response(wanted) if wanted.stress else "stiffness"
        target = np.array(wanted.stress or wanted.stiffness)
        return [_Row(response, 1 / wanted.stress_scale, target / wanted.stress_scale)]
    rows = [_Row("poisson", 1, wanted.target)]
    if wanted.both_sides and specimen:
        per_top = 1 / (specimen.width_mm * np.array(wanted.strain))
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
    if strains and least:
        even = max(strains, key=abs) * np.arange(1, least) / least
        strains |= {s for s in even.tolist() if not np.isclose(s, list(strains), 1e-6, 0).any()}
    return tuple(sorted(strains, key=abs))
