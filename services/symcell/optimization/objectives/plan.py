"""The load cases that a task needs, and how far each objective is from its target.

Every objective is a sum of squares of residuals that are linear in the responses, or for a
stiffness in its misfit or its anisotropy:

    poisson         ν − target at each strain; in 3D, for both ratios
    … both_sides    also each side's inward displacement over the top's, less target / 2
    core_poisson    how far the core's ν falls short of its share of the target, if it does
    stress_curve    (stress − target) / stress_scale at each strain
    level           how far stress / level comes within a tolerance of its band's edge, if it does
    stiffness       each entry of the misfit's upper triangle
    isotropy        the same entries of the anisotropy
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from symcell.numerics.arrays import Floats
from symcell.optimization.objectives import stiffness
from symcell.optimization.objectives.model import LoadCase, Responses, Solved
from symcell.optimization.objectives.task import (
    CORE,
    CORE_SHARE,
    LEVEL,
    Objective,
    Task,
    level_band,
)

_MODES, _MOST_STRAINS, _NOISE = 3, 16, 1e-3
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

    def directions(self, residuals: Floats, every: bool = False) -> list[Floats]:
        """Orthonormal ones, in which the residuals are worth a gradient each.

        Of a long curve, they are its height, tilt and bend, unless `every` strain is to have one.
        The parts as cut move together. A level has one for each stretch over which it strays.
        """
        if self.objective.kind == LEVEL:
            runs, count = ndimage.label(residuals, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
            parts = [residuals * (runs == run + 1) for run in range(count)]
            return [part / np.linalg.norm(part) for part in parts]
        rows, count = len(self.rows), len(self.entries)
        target, basis = self.rows[0].target * np.ones(count), np.eye(count)
        if not self.objective.strain:  # symmetry keeps some entries at 0, and in 3D some equal
            target = np.array(self.objective.stiffness or target)
            alike = np.isclose(residuals[0, :, None], residuals[0], 1e-9, 0) & (
                target[:, None] == target
            )
            kept = (target != 0) | (np.abs(residuals).max(0) > _NOISE)
            basis = (alike / np.sqrt(alike.sum(1)))[kept & (alike.argmax(1) == np.arange(count))]
        elif self.objective.kind == CORE:
            basis = basis[residuals.max(0) > 0]
        elif count > (_MOST_STRAINS if every else _MODES):
            shapes = np.vander(np.linspace(-1, 1, count), _MODES, increasing=True)
            basis = np.linalg.qr(shapes * (target[:, None] if self.objective.stress else 1))[0].T
        parts = np.tile(np.eye(rows), len(self.cases)) / np.sqrt(len(self.cases))
        return [np.outer(part, one) for part in parts[-2:] for one in basis]

    def pick(self, responses: Responses, name: str) -> Floats:
        """One of a load case's responses at this objective's strains; empty if it has none such."""
        return responses[name][self.entries] if name in responses else np.zeros(0)

    def reaches(self, strain: float) -> bool:
        """Whether this objective's loading goes as far as that strain."""
        return abs(strain) <= max(map(abs, self.objective.strain), default=0)

    def residuals(self, solved: Sequence[Solved]) -> Floats:
        """One for each part, row and entry, [parts × rows, entries]."""
        return np.vstack([self.of_part(solved[case].responses) for case in self.cases])

    def of_part(self, responses: Responses) -> Floats:
        """The residuals of one part, [rows, entries]."""
        if not self.objective.strain:
            return stiffness.residuals(responses["stiffness"], self.objective.stiffness)[None]
        found = np.array(
            [r.factor * self.pick(responses, r.response) - r.target for r in self.rows]
        )
        return np.maximum(found, 0) if self.objective.kind == CORE else found

    def counted(self, residuals: Floats) -> Floats:
        """A level's are negative within its band, so that a mesh's bias can be added to them."""
        return np.maximum(residuals, 0) if self.objective.kind == LEVEL else residuals

    def error(self, residuals: Floats) -> float:
        """What the tolerance bounds in the worst part: the largest residual, or RMS over peak."""
        if self.objective.kind in ("poisson", CORE, LEVEL):
            return float(np.abs(self.counted(residuals)).max())
        if not self.objective.strain:
            return max(stiffness.error(part, self.objective.stiffness) for part in residuals)
        return float(np.sqrt(np.mean(residuals**2, 1).max()) / np.abs(self.rows[0].target).max())

    def add_cotangent(
        self, solved: Sequence[Solved], by_residuals: Floats, cotangents: Sequence[Responses]
    ) -> None:
        """Add a derivative with respect to the residuals to those with respect to the responses."""
        for (case, row), values in zip(product(self.cases, self.rows), by_residuals, strict=True):
            if self.objective.strain:
                cotangents[case][row.response][self.entries] += row.factor * values
            else:
                found, target = solved[case].responses[row.response], self.objective.stiffness
                cotangents[case][row.response] += stiffness.vjp(found, target, values)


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
            case = LoadCase(
                strains, *path[1:3], offset, max_stretch=task.max_stretch, direction=path[4]
            )
            if path[0] == _COMPRESSION and all(o.stress and not o.component for o in sharing):
                highest = max(abs(stress) for one in sharing for stress in one.stress)
                case = case._replace(stop_stress=_HOPELESS * highest)
            self.cases.append(case)
        upper = list(range(21 if task.is_3d else 6))
        for objective, index in zip(task.objectives, map(paths.index, own), strict=True):
            entries = list(map(self.cases[index].strains.index, objective.strain)) or upper
            rows = _rows(objective, None if periodic else task)
            if task.is_3d and objective.kind == "poisson":
                rows.append(_Row("second_poisson", 1, objective.target))
            self.goals.append(
                Goal(objective, range(index, len(self.cases), len(paths)), entries, rows)
            )
        # The first buckling mode often doubles the period.
        may_buckle = any(path[0] in (_COMPRESSION, _GRADIENT) for path in paths)
        self.cells = periodic * (2 if may_buckle and not task.is_3d else 1)
        """The periodic cells along each side of the mesh; 0 for a specimen."""


def stress_response(objective: Objective) -> str:
    return "stress" + (objective.component and f"_{objective.component}")


def responses_of(objective: Objective) -> list[str]:
    """The responses whose changes a result reports for this objective."""
    if not objective.strain:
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
    if not wanted.strain:
        return [_Row("stiffness", 1, 0)]
    if wanted.stress:
        target = np.array(wanted.stress) / wanted.stress_scale
        return [_Row(stress_response(wanted), 1 / wanted.stress_scale, target)]
    rows = [_Row("poisson", 1, wanted.target)]
    if wanted.both_sides and specimen:
        per_top = 1 / (specimen.width_mm * np.array(wanted.strain))
        rows.append(_Row("left_displacement", per_top, wanted.target / 2))
        rows.append(_Row("right_displacement", -per_top, wanted.target / 2))
    return rows


def _path(
    objective: Objective,
) -> tuple[int, float | None, tuple[float, ...], float, tuple[float, ...]]:
    """Equal for objectives that can share a solve. It sorts tension first, and stiffness last."""
    if not objective.strain:
        return _STIFFNESS, None, (), 0, ()
    if objective.deformation_gradient:
        return _GRADIENT, None, objective.deformation_gradient, objective.strain[-1], ()
    way = _COMPRESSION if objective.strain[0] < 0 else _TENSION
    return way, objective.direction_degrees, (), 0, objective.direction


def _filled(strains: set[float], least: int) -> tuple[float, ...]:
    if strains and least:
        even = max(strains, key=abs) * np.arange(1, least) / least
        strains |= {s for s in even.tolist() if not np.isclose(s, list(strains), 1e-6, 0).any()}
    return tuple(sorted(strains, key=abs))
