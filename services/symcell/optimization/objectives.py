"""What each objective measures, and how far that is from its target.

Every objective is a sum of squares of residuals that are linear in the responses:

    poisson         ν − target at each strain
    … both_sides    also each side's inward displacement over the top's, less target / 2
    stress_curve    (stress − target) / stress_scale at each strain
    stiffness       (C − target) / stress_scale for each of the six entries
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symcell.v1.array_pb2 import Array, Mesh
from symcell.v1.arrays import Floats
from symcell.v1.geometry_pb2 import MappableMesh
from symcell.v1.simulation_pb2 import Periodicity, Problem, Responses, SolveResponse
from symcell.v1.spec_pb2 import DesignSpec, Objective

_STRETCH_MARGIN = 0.85
"""The penalty starts at this share of the allowed extension, as a finer mesh finds higher peaks."""
_CONTACT_MARGIN = 0.01
"""In tiles."""
_UPPER_TRIANGLE = [0, 1, 2, 4, 5, 8]


class _Term(NamedTuple):
    """residual = factor × response − target"""

    response: str
    factor: Floats
    target: Floats


@dataclass(frozen=True)
class Goal:
    """One objective, and where its values lie among the loadings' responses."""

    objective: Objective
    loading: int
    entries: list[int]
    length: int
    """Of that loading's responses."""
    size_mm: float | None
    """None for a cell, which has no sides."""

    @property
    def stress_response(self) -> str:
        return "stress" + (self.objective.component and f"_{self.objective.component}")

    @property
    def height(self) -> Floats | None:
        """For a curve: the unit direction in which a stiffer solid would move the residuals."""
        target = np.array([self.objective.stress])
        return target / np.linalg.norm(target) if target.size else None

    def values(self, response: str, solved: Sequence[SolveResponse]) -> Floats:
        """A response at this objective's strains; empty if its loading has no such response."""
        found = np.array(getattr(solved[self.loading].responses, response))
        return found[self.entries] if found.size else found

    def residuals(self, solved: Sequence[SolveResponse]) -> Floats:
        """[terms, entries]."""
        return np.array(
            [t.factor * self.values(t.response, solved) - t.target for t in self._terms()]
        )

    def error(self, residuals: Floats) -> float:
        """In the terms of the objective's tolerance."""
        if self.objective.kind == "poisson":
            return float(np.abs(residuals).max())
        return float(np.sqrt(np.mean(residuals**2)) / np.abs(self._terms()[0].target).max())

    def add_cotangent(self, by_residuals: Floats, cotangents: Sequence[Responses]) -> None:
        """Add a derivative with respect to the residuals to those with respect to the responses."""
        for term, row in zip(self._terms(), by_residuals, strict=True):
            field = getattr(cotangents[self.loading], term.response)
            total = np.array(field) if field else np.zeros(self.length)
            total[self.entries] += term.factor * row
            field[:] = total.tolist()

    def _terms(self) -> list[_Term]:
        wanted, ones = self.objective, np.ones(len(self.entries))
        if wanted.kind != "poisson":
            response = self.stress_response if wanted.stress else "stiffness"
            target = np.array(wanted.stress or wanted.stiffness)
            return [_Term(response, ones / wanted.stress_scale, target / wanted.stress_scale)]
        terms = [_Term("poisson", ones, ones * wanted.target)]
        if wanted.both_sides and self.size_mm:
            per_top = 1 / (self.size_mm * np.array(wanted.strain))
            terms.append(_Term("left_displacement", per_top, ones * wanted.target / 2))
            terms.append(_Term("right_displacement", -per_top, ones * wanted.target / 2))
        return terms


class _Path(NamedTuple):
    """Objectives with equal paths share a solve. Sorting puts tension first and stiffness last."""

    order: int
    direction_degrees: float | None = None
    deformation_gradient: tuple[float, ...] = ()
    last_strain: float = 0

    @classmethod
    def of(cls, objective: Objective) -> "_Path":
        if not objective.strain:
            return cls(3)
        if objective.deformation_gradient:
            return cls(2, None, tuple(objective.deformation_gradient), objective.strain[-1])
        given = objective.HasField("direction_degrees")
        return cls(int(objective.strain[0] < 0), objective.direction_degrees if given else None)


class Plan:
    """The loadings that a spec needs, on its own domain or, with `bulk`, on its periodic cell."""

    def __init__(self, spec: DesignSpec, least_increments: int = 1, bulk: bool = False) -> None:
        """`least_increments` adds evenly spaced strains, to draw the whole response."""
        self.spec = spec
        own = [_Path.of(objective) for objective in spec.objective]
        self._paths = sorted(set(own))
        self._strains = [
            _filled(
                {
                    s
                    for o, p in zip(spec.objective, own, strict=True)
                    if p == path
                    for s in o.strain
                },
                least_increments,
            )
            for path in self._paths
        ]
        periodic = bulk or spec.domain == "cell"
        # The first buckling mode often doubles the period.
        self.cells = periodic * (2 if any(path.order in (1, 2) for path in own) else 1)
        """As in CreateMeshRequest."""
        self.goals = []
        for objective, path in zip(spec.objective, own, strict=True):
            loading = self._paths.index(path)
            strains = self._strains[loading]
            entries = [strains.index(strain) for strain in objective.strain] or _UPPER_TRIANGLE
            self.goals.append(
                Goal(
                    objective,
                    loading,
                    entries,
                    len(strains) or 9,
                    None if periodic else spec.size_mm,
                )
            )

    def problems(self, mesh: MappableMesh, points: Array) -> list[Problem]:
        spec = self.spec
        limit = 1 + _STRETCH_MARGIN * (spec.max_stretch - 1) if spec.max_stretch else None
        return [
            Problem(
                mesh=Mesh(points=points, cells=mesh.mesh.cells),
                material=spec.material,
                strain=strains,
                stretch_limit=limit,
                contact_margin=_CONTACT_MARGIN * spec.size_mm / spec.tiles,
                periodicity=_periodicity(path, mesh) if self.cells else None,
            )
            for path, strains in zip(self._paths, self._strains, strict=True)
        ]


def _periodicity(path: _Path, mesh: MappableMesh) -> Periodicity:
    return Periodicity(
        lattice=mesh.lattice,
        direction_degrees=path.direction_degrees,
        deformation_gradient=path.deformation_gradient,
    )


def _filled(strains: set[float], least: int) -> list[float]:
    if 0 < len(strains) < least:
        even = max(strains, key=abs) * np.arange(1, least) / least
        strains = strains | {
            s for s in even.tolist() if not np.isclose(s, list(strains), 1e-6, 0).any()
        }
    return sorted(strains, key=abs)
