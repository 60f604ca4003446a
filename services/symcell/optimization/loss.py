"""The loss of one set of weights on a working mesh, and its gradient."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symcell.optimization.backends import Backends, call, call_each
from symcell.optimization.objectives import Plan
from symcell.optimization.steering import Slope
from symcell.v1 import arrays
from symcell.v1.array_pb2 import Array
from symcell.v1.arrays import Floats
from symcell.v1.geometry_pb2 import (
    CreateMeshRequest,
    MappableMesh,
    MapRequest,
    MapResponse,
    MapVjpRequest,
)
from symcell.v1.simulation_pb2 import (
    Problem,
    Responses,
    SolveRequest,
    SolveResponse,
    SolveVjpRequest,
)
from symcell.v1.spec_pb2 import Design, DesignSpec

_TOLERANCE = 1e-5
"""Of the working solves. It moves a response by about 1e-6, far less than the mesh does."""


class Penalties(NamedTuple):
    """A value, or a weight, for each bound."""

    feature: float
    stretch: float
    contact: float


@dataclass(frozen=True)
class Measurement:
    """A design on its working mesh."""

    design: Design
    mesh: MappableMesh
    mapped: MapResponse
    problems: list[Problem]
    solved: list[SolveResponse]
    residuals: list[Floats]

    @property
    def min_feature_mm(self) -> float:
        return min(self.mapped.measures.min_ligament_mm, self.mapped.measures.min_gap_mm)

    @property
    def peak_stretch(self) -> float:
        return max(max(reply.responses.peak_stretch, default=1) for reply in self.solved)

    @property
    def walls_cross(self) -> bool:
        return any(any(reply.stability.walls_cross) for reply in self.solved)

    @property
    def penalties(self) -> Penalties:
        return Penalties(
            self.mapped.feature_penalty,
            sum(sum(reply.responses.stretch_penalty[-1:]) for reply in self.solved),
            sum(sum(reply.responses.contact_penalty[-1:]) for reply in self.solved),
        )


class Loss:
    """Σ weight × Σ residual² over the objectives, plus Σ weight × penalty over the bounds."""

    def __init__(
        self,
        spec: DesignSpec,
        backends: Backends,
        *,
        bulk: bool = False,
        tolerance: float = _TOLERANCE,
    ) -> None:
        self.plan, self._backends, self._tolerance = Plan(spec, bulk=bulk), backends, tolerance

    def mesh(self, design: Design) -> MappableMesh:
        request = CreateMeshRequest(design=design, cells=self.plan.cells)
        return call(self._backends.geometry.CreateMesh, request).mesh

    def map(self, design: Design, mesh: MappableMesh) -> MapResponse:
        return call(self._backends.geometry.Map, MapRequest(design=design, mesh=mesh))

    def measure(
        self,
        design: Design,
        mesh: MappableMesh,
        mapped: MapResponse,
        warm_start: Array | None = None,
    ) -> Measurement:
        """`warm_start` is for the first loading."""
        problems = self.plan.problems(mesh, mapped.points)
        requests = [
            SolveRequest(
                problem=problem,
                tolerance=self._tolerance,
                return_state=True,
                warm_start=None if index else warm_start,
            )
            for index, problem in enumerate(problems)
        ]
        solved = call_each(self._backends.simulation.Solve, requests)
        residuals = [goal.residuals(solved) for goal in self.plan.goals]
        return Measurement(design, mesh, mapped, problems, solved, residuals)

    def of_objectives(self, residuals: Sequence[Floats]) -> float:
        pairs = zip(self.plan.goals, residuals, strict=True)
        return sum(goal.objective.weight * float((found**2).sum()) for goal, found in pairs)

    def errors(self, residuals: Sequence[Floats]) -> list[float]:
        return [goal.error(found) for goal, found in zip(self.plan.goals, residuals, strict=True)]

    def slope(
        self, at: Measurement, residuals: Sequence[Floats], weights: Penalties, apart: bool = True
    ) -> Slope:
        """With `residuals` in place of the measurement's own. `apart` takes the heights out."""
        rest, heights, rows = list(residuals), [], []
        for index, goal in enumerate(self.plan.goals):
            if apart and (height := goal.height) is not None:
                heights.append((residuals[index] * height).sum())
                rest[index] = residuals[index] - heights[-1] * height
                rows.append(self._pull_back(at, {index: height}, Penalties(0, 0, 0)))
        by_rest = {i: 2 * goal.objective.weight * rest[i] for i, goal in enumerate(self.plan.goals)}
        gradient = self._pull_back(at, by_rest, weights)
        value = self.of_objectives(rest) + np.dot(weights, at.penalties)
        return Slope(value, gradient, np.array(heights), np.reshape(rows, (-1, gradient.size)))

    def _pull_back(
        self, at: Measurement, by_residuals: dict[int, Floats], weights: Penalties
    ) -> Floats:
        """The gradient with respect to θ, given those with respect to some goals' residuals."""
        cotangents = [Responses() for _ in at.problems]
        for index, cotangent in by_residuals.items():
            self.plan.goals[index].add_cotangent(cotangent, cotangents)
        for responses, reply in zip(cotangents, at.solved, strict=True):
            for name, weight in (
                ("stretch_penalty", weights.stretch),
                ("contact_penalty", weights.contact),
            ):
                if any(getattr(reply.responses, name)[-1:]):
                    getattr(responses, name).extend([0] * (len(reply.strain) - 1) + [weight])
        requests = [
            SolveVjpRequest(problem=problem, state=reply.state, cotangent=cotangent)
            for problem, reply, cotangent in zip(at.problems, at.solved, cotangents, strict=True)
        ]
        pulled = call_each(self._backends.simulation.SolveVjp, requests)
        request = MapVjpRequest(
            design=at.design,
            mesh=at.mesh,
            points_cotangent=arrays.encode(sum(arrays.decode(r.points_gradient) for r in pulled)),
            feature_penalty_cotangent=weights.feature,
        )
        return np.array(call(self._backends.geometry.MapVjp, request).theta_gradient)
