"""A supported body: its energy, forces and tangent as functions of its displacement.

A displacement or a force is flat, [2 × nodes], with x and y in turn. The displacements that the
supports allow are

    u = strain × drive + (any nodal unknowns) + (any combination of `modes`).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from symcell.serving import cancellation
from symcell.serving.lru import digest
from symcell.serving.sharing import share
from symcell.simulation import kernels
from symcell.simulation.laws import Solid
from symcell.simulation.linear import Factor, LinearSolver
from symcell.simulation.topology import Layout
from symcell.v1 import arrays
from symcell.v1.arrays import Floats

Weights = Mapping[str, float]
"""A number for each response, by its name in simulation.proto."""


@dataclass
class Work:
    """Counts of what a call did."""

    iterations: int = 0
    factorisations: int = 0
    back_substitutions: int = 0
    cut_backs: int = 0


class Evaluation(NamedTuple):
    """The body at one displacement."""

    displacement: Floats
    energy: float
    """In N; not finite if an element is inverted."""
    forces: Floats
    """In N/mm: out of balance at the free nodes, and reactions at the supports."""


@dataclass
class Partials:
    """The partial derivatives of a weighted sum of responses; each is [2 × nodes]."""

    by_forces: Floats
    by_displacement: Floats
    by_points: Floats


class Compliance(NamedTuple):
    """The inverse of a positive definite tangent, on the displacements allowed."""

    factor: Factor
    modes: Floats
    """The modes, relaxed and made orthonormal in the tangent, [modes, 2 × nodes]."""

    @property
    def nbytes(self) -> int:
        return self.factor.nbytes + self.modes.nbytes


class Body(ABC):
    """A mesh at given node positions, [nodes, 2] in mm. A subclass supplies the supports."""

    drive: Floats
    """The supports' displacement per unit strain."""
    area: float
    """Solid and void together, in mm²."""
    size: float
    """The shorter of its dimensions, in mm."""

    def __init__(self, layout: Layout, solver: LinearSolver, points: Floats, solid: Solid) -> None:
        self.layout, self.topology, self.points, self.solid = layout, layout.topology, points, solid
        self.modes = np.zeros((0, points.size))
        self.work = Work()
        self._solver = solver
        self.geometry = [
            kernels.geometry(nodal, real)
            for nodal, real in zip(self.gather(points.ravel()), self.topology.real, strict=True)
        ]

    @abstractmethod
    def supported(self, displacement: Floats, strain: float) -> Floats:
        """`displacement`, with the supports where they are at `strain`."""

    @abstractmethod
    def strained_evenly(self, displacement: Floats, strain: float, further: float) -> Floats:
        """A state at `strain`, carried to `further` by a uniform deformation."""

    @abstractmethod
    def pulls(self, strain: float) -> bool:
        """Whether this loading only stretches, which makes buckling rare."""

    @abstractmethod
    def responses(self, strain: float, displacement: Floats, forces: Floats) -> dict[str, float]:
        """The responses that depend on the supports."""

    @abstractmethod
    def partials(
        self, strain: float, displacement: Floats, forces: Floats, weights: Weights
    ) -> Partials:
        """Of the weighted sum of `responses`."""

    def area_gradient(self) -> Floats | float:
        """d area / d points."""
        return 0.0

    def drive_gradient(self, cotangent: Floats) -> Floats | float:
        """The gradient of cotangent · drive with respect to the points."""
        return 0.0

    def stress(self, forces: Floats) -> float:
        """The nominal stress that does work on the strain, in MPa."""
        return float(self.drive @ forces) / self.area

    def gather(self, values: Floats) -> Floats:
        """Nodal values for each element, [chunks, 12, CHUNK]."""
        return values.take(self.topology.element_dofs)

    def scatter(self, chunks: Iterable[jax.Array | Floats]) -> Floats:
        """The sum at each node of the elements' [12, CHUNK] values."""
        values = np.concatenate([np.asarray(chunk) for chunk in chunks])
        return arrays.totals(self.topology.element_dofs, values, self.points.size)

    def chunks(
        self, displacement: Floats, solid: Solid | None = None
    ) -> Iterator[tuple[Floats, kernels.Geometry, Solid]]:
        """The first three arguments of most kernels, for each chunk."""
        for nodal, geometry in zip(self.gather(displacement), self.geometry, strict=True):
            cancellation.check()
            yield nodal, geometry, solid or self.solid

    def evaluate(self, displacement: Floats) -> Evaluation:
        launched = [kernels.forces(*chunk) for chunk in self.chunks(displacement)]
        results = [np.asarray(result) for result in launched]
        with np.errstate(invalid="ignore"):
            energy = sum(float(result[12].sum()) for result in results)
        return Evaluation(displacement, energy, self.scatter(result[:12] for result in results))

    def imbalance(self, forces: Floats) -> float:
        """The out-of-balance force as a fraction of the reactions."""
        free = np.append(self.layout.restriction @ forces, self.modes @ forces / self.size)
        return float(np.linalg.norm(free) / max(float(np.linalg.norm(forces)), 1e-300))

    def tangent_times(self, displacement: Floats, direction: Floats) -> Floats:
        pairs = zip(self.chunks(displacement), self.gather(direction), strict=True)
        return self.scatter([kernels.force_change(*chunk, nodal) for chunk, nodal in pairs])

    def forces_vjp(
        self, displacement: Floats, virtual: Floats, solid: Solid | None = None
    ) -> tuple[Floats, Floats]:
        """The gradient of virtual · forces with respect to the points, and to the constants."""
        pairs = zip(self.chunks(displacement, solid), self.gather(virtual), strict=True)
        by_points, by_constants = zip(*(kernels.forces_vjp(*c, v) for c, v in pairs), strict=True)
        return self.scatter(by_points), np.sum([np.asarray(part) for part in by_constants], 0)

    def factorise(
        self, displacement: Floats, shift: float = 0.0, *, stressed: bool = True
    ) -> Compliance | None:
        """The tangent plus `shift` (MPa) on its diagonal; None if that is not positive definite."""
        self.work.factorisations += 1
        matrices = share(
            kernels.tangent, ((*chunk, stressed) for chunk in self.chunks(displacement))
        )
        if (factor := self._solver.factorise(matrices, shift)) is None:
            return None
        nodal = Compliance(factor, self.modes[:0])
        if not len(self.modes):
            return nodal
        # The modes would fill the sparse matrix, so they enter by their Schur complement.
        pushes = np.array(
            [
                self.scatter(map(kernels.matrices_times, matrices, self.gather(m)))
                for m in self.modes
            ]
        )
        relaxed = self.modes - [self.back_substitute(nodal, push) for push in pushes]
        try:
            root = np.linalg.cholesky(relaxed @ pushes.T + shift * self.modes @ self.modes.T)
        except np.linalg.LinAlgError:
            return None
        return Compliance(factor, np.linalg.solve(root, relaxed))

    def back_substitute(self, compliance: Compliance, forces: Floats) -> Floats:
        """The displacement that `forces` cause, with the drive held."""
        cancellation.check()
        self.work.back_substitutions += 1
        moved = self.layout.expansion @ compliance.factor.solve(self.layout.restriction @ forces)
        return (
            moved + compliance.modes @ forces @ compliance.modes if len(compliance.modes) else moved
        )

    @cached_property
    def modulus(self) -> float:
        """The size of the material's stiffness, in MPa."""
        return float(np.abs(np.asarray(self.solid.constants)[:-1]).max())

    @cached_property
    def fingerprint(self) -> bytes:
        """Differs between bodies whose compliances could."""
        law, constants = self.solid
        layout = self.topology.cells, self.layout.pattern.element_unknowns
        return digest(*layout, self.points, self.modes, np.asarray(constants), repr(law).encode())
