"""What each objective measures, and how far that is from its target.

Every objective is a sum of squares of residuals that are linear in the responses:

    poisson         ν − target at each strain
    … both_sides    also each side's inward displacement over the top's, less target / 2
    stress_curve    (stress − target) / stress_scale at each strain
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symcell.v1.array_pb2 import Mesh
from symcell.v1.arrays import Floats
from symcell.v1.simulation_pb2 import Problem, Responses, SolveResponse
from symcell.v1.spec_pb2 import DesignSpec, Objective

_STRETCH_MARGIN = 0.85
"""The penalty starts at this share of the allowed extension, as a finer mesh finds higher peaks."""
_CONTACT_MARGIN = 0.01
"""In tiles."""


class _Term(NamedTuple):
    """residual = factor × response − target"""

    response: str
    factor: Floats
    target: Floats


@dataclass(frozen=True)
class Goal:
    """One objective, and where its strains lie among the loadings."""

    objective: Objective
    loading: int
    increments: list[int]
    size_mm: float

    def values(self, response: str, solved: Sequence[SolveResponse]) -> Floats:
        """A response at this objective's strains."""
        return np.array(getattr(solved[self.loading].responses, response))[self.increments]

    def residuals(self, solved: Sequence[SolveResponse]) -> Floats:
        """[terms, strains]."""
        return np.array(
            [t.factor * self.values(t.response, solved) - t.target for t in self._terms()]
        )

    def error(self, residuals: Floats) -> float:
        """In the terms of the objective's tolerance."""
        if self.objective.kind == "poisson":
            return float(np.abs(residuals).max())
        peak = np.abs(self.objective.stress).max() / self.objective.stress_scale
        return float(np.sqrt(np.mean(residuals**2)) / peak)

    def balanced(self, residuals: Floats, emphasis: float) -> Floats:
        """Residuals with the part that no change of stiffness can cure multiplied by `emphasis`.

        A curve's height is far easier to change than its shape, and would take all of Adam's care.
        """
        target = np.array(self.objective.stress)
        if not target.size:
            return residuals
        height = residuals @ target / (target @ target) * target
        return height + emphasis * (residuals - height)

    def add_cotangent(
        self, by_residuals: Floats, cotangents: Sequence[Responses], increments: int
    ) -> None:
        """Add a derivative with respect to the residuals to those with respect to the responses."""
        for term, row in zip(self._terms(), by_residuals, strict=True):
            field = getattr(cotangents[self.loading], term.response)
            total = np.array(field) if field else np.zeros(increments)
            total[self.increments] += term.factor * row
            field[:] = total.tolist()

    def _terms(self) -> list[_Term]:
        wanted, ones = self.objective, np.ones(len(self.increments))
        if wanted.kind == "stress_curve":
            return [
                _Term(
                    "stress",
                    ones / wanted.stress_scale,
                    np.array(wanted.stress) / wanted.stress_scale,
                )
            ]
        terms = [_Term("poisson", ones, ones * wanted.target)]
        if wanted.both_sides:
            per_top = 1 / (self.size_mm * np.array(wanted.strain))
            terms.append(_Term("left_displacement", per_top, ones * wanted.target / 2))
            terms.append(_Term("right_displacement", -per_top, ones * wanted.target / 2))
        return terms


class Plan:
    """The loadings that a spec needs: one in tension, one in compression, or both."""

    def __init__(self, spec: DesignSpec, least_increments: int = 1) -> None:
        """`least_increments` adds evenly spaced strains, to draw the whole response."""
        self.spec = spec
        self.loadings: list[list[float]] = []
        index = {}
        for tension in True, False:
            strains = {s for o in spec.objective for s in o.strain if (s > 0) == tension}
            if strains:
                last = max(strains, key=abs)
                even = last * np.arange(1, least_increments) / least_increments
                if len(strains) < least_increments:
                    strains |= {
                        s for s in even.tolist() if not np.isclose(s, list(strains), 1e-6, 0).any()
                    }
                index[tension] = len(self.loadings)
                self.loadings.append(sorted(strains, key=abs))
        self.goals = []
        for objective in spec.objective:
            loading = index[objective.strain[0] > 0]
            increments = [self.loadings[loading].index(strain) for strain in objective.strain]
            self.goals.append(Goal(objective, loading, increments, spec.size_mm))

    def problems(self, mesh: Mesh) -> list[Problem]:
        spec = self.spec
        limit = (
            1 + _STRETCH_MARGIN * (spec.max_stretch - 1) if spec.HasField("max_stretch") else None
        )
        return [
            Problem(
                mesh=mesh,
                material=spec.material,
                strain=strains,
                stretch_limit=limit,
                contact_margin=_CONTACT_MARGIN * spec.size_mm / spec.tiles,
            )
            for strains in self.loadings
        ]
