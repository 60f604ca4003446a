"""The strain energy of the solid, ∫ Ψ(F) dX, as a `Term`."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from inspect import unwrap
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats
from symcell.numerics.sharing import share
from symcell.simulation.linear.assembly import Blocks
from symcell.simulation.linear.stencil import Stencil
from symcell.simulation.model.materials import Solid
from symcell.simulation.model.topology import Topology
from symcell.simulation.terms import kernels
from symcell.simulation.terms.interface import Resident, Term


@dataclass(frozen=True)
class Elastic(Term):
    """The elastic energy of a mesh of one material, computed by the JAX kernels."""

    topology: Topology
    points: Floats
    solid: Solid  # its constants lie on the processor that the kernels are to use
    _resident: dict[int, Resident] = field(default_factory=dict, init=False)

    @property
    def stencil(self) -> Stencil:
        return self.topology.stencil

    @cached_property
    def geometry(self) -> list[kernels.Geometry]:
        """The undeformed elements' shape gradients and volumes, for each chunk of the stencil."""
        chunks = zip(self.stencil.gather(self.points.ravel()), self.stencil.real, strict=True)
        placed = jax.device_put(list(chunks), self.solid.constants.device)
        return [kernels.geometry(self.topology.element, *chunk) for chunk in placed]

    @cached_property
    def weights(self) -> Floats:
        """Each quadrature point's volume, [points, padded cells]."""
        return np.hstack([at.weights for at in self.geometry])

    def gradients(self, displacement: Floats) -> Floats:
        """H at the quadrature points, [dimension, dimension, points, padded cells]."""
        found = [kernels.field_gradients(at, u)[0] for at, _, u in self.chunks(displacement)]
        return np.concatenate(found, -1)

    def chunks(self, *fields: Floats) -> Iterator[tuple[Any, ...]]:
        """A kernel's arguments for each chunk: its geometry, the solid, and each field's values."""
        for at, *values in zip(self.geometry, *map(self.stencil.gather, fields), strict=True):
            cancellation.check()
            yield at, self.solid, *values

    def evaluate(self, displacement: Floats) -> tuple[float, Floats]:
        launched = share(kernels.forces, self.chunks(displacement))
        results = [np.asarray(result) for result in launched]
        with np.errstate(invalid="ignore"):
            energy = sum(float(result[-1].sum()) for result in results)
        return energy, self.stencil.scatter(result[:-1] for result in results)

    def resident(self, length: int) -> Resident:
        if length not in self._resident:
            components, real = np.hstack([*self.stencil.components]), self.stencil.real.ravel()
            # A quadratic mesh has four components or more for each cell.
            padding = 0, max(length // 4 - len(real), 0)
            components = np.pad(components, [(0, 0), padding], "edge").astype(np.int32)
            given = components, self.points.take(components), np.pad(real, padding)
            components, *shape = jax.device_put(given)
            at = kernels.geometry(self.topology.element, *shape)
            self._resident[length] = Partial(_whole, at, self.solid, components)
        return self._resident[length]

    def tangent(self, displacement: Floats, stressed: bool) -> Blocks:
        chunks = ((*chunk, stressed) for chunk in self.chunks(displacement))
        return Blocks(self.stencil, share(kernels.tangent, chunks))

    def tangent_times(self, displacement: Floats, direction: Floats) -> Floats:
        chunks = self.chunks(displacement, direction)
        return self.stencil.scatter(share(kernels.force_change, chunks))

    def uniform_strain_forces(self, gradients: Floats) -> Floats:
        """At rest, `tangent_times` of the displacement H X, for each of several H."""
        fields = ((self.points - self.points[0]) @ gradients.mT).reshape(len(gradients), -1)
        return np.array([self.tangent_times(0 * field, field) for field in fields])

    def forces_vjp(self, displacement: Floats, virtual: Floats) -> tuple[Floats, Floats]:
        pulled = share(kernels.forces_vjp, self.chunks(displacement, virtual))
        by_points, by_constants = zip(*pulled, strict=True)
        return self.stencil.scatter(by_points), np.sum(by_constants, 0)


def _whole(
    at: kernels.Geometry, solid: Solid, components: Array, displacement: Array
) -> tuple[Array, Array]:
    found = unwrap(kernels.forces)(at, solid, displacement[components])
    return found[-1].sum(), (0 * displacement).at[components].add(found[:-1])
