"""A linear spring on a region's mean displacement m, whose energy is k m² / 2."""

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.simulation.linear.assembly import Blocks
from symcell.simulation.linear.stencil import Stencil
from symcell.simulation.model.means import region_mean
from symcell.simulation.model.model import Model
from symcell.simulation.terms.interface import Term


class Spring(Term):
    """It couples all of its region's nodes, so its tangent is a single dense piece."""

    external = True

    def __init__(self, index: int, model: Model) -> None:
        region, axis, self._stiffness = model.conditions.springs[index]
        self._mean = region_mean(model.topology, model.points, region, axis)
        self._weights, stencil = self._mean.weights, model.cached(_stencil, index)
        own = self._weights[stencil.components.ravel()]
        self._blocks = Blocks.of(stencil, self._stiffness * np.outer(own, own)[None])

    def evaluate(self, displacement: Floats) -> tuple[float, Floats]:
        mean = float(self._weights @ displacement)
        return self._stiffness * mean**2 / 2, self._stiffness * mean * self._weights

    def tangent(self, displacement: Floats, stressed: bool) -> Blocks:
        return self._blocks

    def tangent_times(self, displacement: Floats, direction: Floats) -> Floats:
        return self.evaluate(direction)[1]

    def forces_vjp(self, displacement: Floats, virtual: Floats) -> tuple[Floats, Floats]:
        mean = self._mean
        both = mean.of(virtual) * displacement + mean.of(displacement) * virtual
        return self._stiffness * mean.gradient(both)[1], np.zeros(1)


def _stencil(model: Model, index: int) -> Stencil:
    nodes = np.flatnonzero(model.conditions.springs[index].region.on(model.topology))
    return Stencil(nodes[None], 2, len(model.points), chunk=1)
