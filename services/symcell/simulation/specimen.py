"""A gripped specimen: energy, forces and tangent as functions of its displacement.

A displacement or a force is flat, [2 × nodes], with x and y in turn.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from symcell.serving.lru import digest
from symcell.simulation import kernels
from symcell.simulation.linear import Factor, LinearSolver
from symcell.simulation.topology import BOTTOM, LEFT, RIGHT, TOP, Topology
from symcell.v1.arrays import Floats


@dataclass
class Work:
    """Counts of what a call did."""

    iterations: int = 0
    factorisations: int = 0
    back_substitutions: int = 0
    cut_backs: int = 0


class Evaluation(NamedTuple):
    """The specimen at one displacement."""

    displacement: Floats
    energy: float
    """In N; not finite if an element is inverted."""
    forces: Floats
    """In N/mm: out of balance at the free nodes, and reactions at the grips."""


class Specimen:
    """A mesh at given node positions ([nodes, 2], in mm), of a material (E in MPa, ν)."""

    def __init__(
        self, topology: Topology, solver: LinearSolver, points: Floats, constants: Floats
    ) -> None:
        self.topology, self.points, self.young = topology, points, float(constants[0])
        self.constants = jax.device_put(constants)
        self.free = topology.free
        self.work = Work()
        self._solver = solver
        self.geometry = [
            kernels.geometry(nodal, real)
            for nodal, real in zip(self.gather(points.ravel()), topology.real, strict=True)
        ]
        self.lift = np.zeros(points.size)
        """A unit upward displacement of the top grip."""
        self.lift[2 * topology.extremes[TOP] + 1] = 1
        self.width = float(self.extent_gradient(0) @ points.ravel())
        self.height = float(self.extent_gradient(1) @ points.ravel())
        self.bottom = float(points[topology.extremes[BOTTOM], 1].mean())

    def extent_gradient(self, axis: int) -> Floats:
        """The gradient of the width (axis 0) or the height (1), which are linear in the points."""
        low, high = (BOTTOM, TOP) if axis else (LEFT, RIGHT)
        return self.mean_gradient(high, axis) - self.mean_gradient(low, axis)

    def mean_gradient(self, extreme: int, axis: int) -> Floats:
        """The gradient of one coordinate's mean over the nodes on one side of the bounding box."""
        nodes = self.topology.extremes[extreme]
        gradient = np.zeros(self.points.size)
        gradient[2 * nodes + axis] = 1 / len(nodes)
        return gradient

    def gather(self, values: Floats) -> Floats:
        """Nodal values for each element, [chunks, 12, CHUNK]."""
        return values.take(self.topology.element_dofs)

    def scatter(self, chunks: Iterable[jax.Array | Floats]) -> Floats:
        """The sum at each node of the elements' [12, CHUNK] values."""
        values = np.concatenate([np.asarray(chunk) for chunk in chunks]).ravel()
        return np.bincount(self.topology.element_dofs.ravel(), values, self.points.size)

    def chunks(self, displacement: Floats) -> Iterator[tuple[Floats, kernels.Geometry, jax.Array]]:
        """The first three arguments of most kernels, for each chunk."""
        for nodal, geometry in zip(self.gather(displacement), self.geometry, strict=True):
            yield nodal, geometry, self.constants

    def evaluate(self, displacement: Floats) -> Evaluation:
        launched = [kernels.forces(*chunk) for chunk in self.chunks(displacement)]
        results = [np.asarray(result) for result in launched]
        with np.errstate(invalid="ignore"):
            energy = sum(float(result[12].sum()) for result in results)
        return Evaluation(displacement, energy, self.scatter(result[:12] for result in results))

    def tangent_times(self, displacement: Floats, direction: Floats) -> Floats:
        pairs = zip(self.chunks(displacement), self.gather(direction), strict=True)
        return self.scatter([kernels.force_change(*chunk, nodal) for chunk, nodal in pairs])

    def factorise(
        self, displacement: Floats, shift: float = 0.0, *, stressed: bool = True
    ) -> Factor | None:
        """The tangent plus `shift` (MPa) on its diagonal; None if that is not positive definite."""
        self.work.factorisations += 1
        matrices = [kernels.tangent(*chunk, stressed) for chunk in self.chunks(displacement)]
        return self._solver.factorise(matrices, shift)

    def back_substitute(self, factor: Factor, free_forces: Floats) -> Floats:
        """The free displacements that `free_forces` cause."""
        self.work.back_substitutions += 1
        return factor.solve(free_forces)

    def spread(self, free_values: Floats) -> Floats:
        """A whole displacement that is zero at the grips."""
        values = np.zeros(self.points.size)
        values[self.free] = free_values
        return values

    def gripped(self, displacement: Floats, strain: float) -> Floats:
        """`displacement`, with the grips where they are at `strain`."""
        return self.spread(displacement[self.free]) + strain * self.height * self.lift

    @cached_property
    def fingerprint(self) -> bytes:
        """Differs between specimens whose tangents could."""
        return digest(self.topology.cells, self.points, np.asarray(self.constants))

    def stress(self, forces: Floats) -> float:
        """Nominal stress in MPa: the top's reaction over the width."""
        return float(self.lift @ forces) / self.width
