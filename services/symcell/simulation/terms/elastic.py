"""The strain energy of the solid, ∫ Ψ(F) dX, as a `Term`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats
from symcell.numerics.sharing import share
from symcell.simulation.linear.assembly import Blocks
from symcell.simulation.linear.stencil import Stencil
from symcell.simulation.materials.laws import Solid
from symcell.simulation.terms import kernels, plane_tangents
from symcell.simulation.topology import Topology


@dataclass(frozen=True)
class Elastic:
    """A mesh of one solid. `geometry` has an entry for each chunk of the stencil."""

    stencil: Stencil
    geometry: list[kernels.Geometry]
    solid: Solid

    @classmethod
    def of(cls, topology: Topology, points: Floats, solid: Solid) -> Self:
        stencil = topology.stencil
        chunks = zip(stencil.gather(points.ravel()), stencil.real, strict=True)
        return cls(stencil, [kernels.geometry(topology.element, *c) for c in chunks], solid)

    def chunks(self, *fields: Floats) -> Iterator[tuple[Any, ...]]:
        """A kernel's arguments for each chunk: its geometry, the solid, and each field's values."""
        for at, *values in zip(self.geometry, *map(self.stencil.gather, fields), strict=True):
            cancellation.check()
            yield at, self.solid, *values

    def evaluate(self, displacement: Floats) -> tuple[float, Floats]:
        launched = [kernels.forces(*chunk) for chunk in self.chunks(displacement)]
        results = [np.asarray(result) for result in launched]
        with np.errstate(invalid="ignore"):
            energy = sum(float(result[-1].sum()) for result in results)
        return energy, self.stencil.scatter(result[:-1] for result in results)

    def tangent(self, displacement: Floats, stressed: bool) -> Blocks:
        kernel = plane_tangents.TUNED.get(type(self.solid.law), kernels.tangent)
        chunks = self.chunks(displacement)
        return Blocks(self.stencil, share(kernel, ((*chunk, stressed) for chunk in chunks)))

    def tangent_times(self, displacement: Floats, direction: Floats) -> Floats:
        chunks = self.chunks(displacement, direction)
        return self.stencil.scatter([kernels.force_change(*chunk) for chunk in chunks])

    def forces_vjp(self, displacement: Floats, virtual: Floats) -> tuple[Floats, Floats]:
        pulled = [kernels.forces_vjp(*chunk) for chunk in self.chunks(displacement, virtual)]
        by_points, by_constants = zip(*pulled, strict=True)
        return self.stencil.scatter(by_points), np.sum(by_constants, 0)

    def safe_step(self, displacement: Floats, step: Floats) -> float:
        return 1.0  # an inverted element shows in the energy at the step's end
