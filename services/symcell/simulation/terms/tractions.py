"""Dead forces and follower pressures on the edges of a plane body.

At a load factor λ the nodes carry λ (F + T x), where x is their deformed position. F spreads each
force evenly along its edges, and T x = ∫ N p n ds is exactly linear in x, since n ds is the
tangent dx turned by a right angle.

T is symmetric round a closed loop, where the pressure's work is p times the change of area. Each
end of an open chain of edges adds a skew part, which has no energy.
"""

import numpy as np
import scipy.sparse

from symcell.numerics.arrays import Floats, Integers
from symcell.simulation.linear.assembly import Blocks
from symcell.simulation.linear.stencil import Stencil
from symcell.simulation.model.loading import LOAD_FACTOR_MM
from symcell.simulation.model.means import region_mean
from symcell.simulation.model.model import Model
from symcell.simulation.terms.interface import Term

_INWARDS = np.kron(np.array([[-3, -1, 4], [1, 3, -4], [-4, 4, 0]]) / 6, [[0, -1], [1, 0]])
"""T for one edge under a unit pressure: ∫ Nₐ dN_b, times the turn towards the solid on its left."""


class Tractions(Term):
    """The last reference node carries λ, as its displacement along x.

    Its force along y does no work. That is the size of the loads, against which equilibrium is
    judged, since a pressure may be in balance with no reactions at all.
    """

    external = True

    def __init__(self, model: Model) -> None:
        tractions, size = model.conditions.tractions, model.points.size
        self._stencil = stencil = model.cached(_stencil)
        pressures = np.repeat(
            [one.pressure for one in tractions], [*map(len, model.cached(_edges))]
        )
        pieces, rows = pressures[:, None, None] * _INWARDS, stencil.components[0].T
        places = np.repeat(rows, 6, 1).ravel(), np.tile(rows, 6).ravel()
        self._pressure = scipy.sparse.csr_array((pieces.ravel(), places), (size, size))
        self._skew, self._pieces = (self._pressure - self._pressure.T) / 2, (pieces + pieces.mT) / 2
        self.conservative = not self._skew.count_nonzero()
        self._forces = [
            (force, region_mean(model.topology, model.points, one.region, axis))
            for one in tractions
            for axis, force in enumerate(one.force)
            if force
        ]
        self._at_rest = self._pressure @ model.points.ravel()
        self._at_rest += sum(force * mean.weights for force, mean in self._forces)

    def evaluate(self, displacement: Floats) -> tuple[float, Floats]:
        factor, loads = _load_factor(displacement), self._loads(displacement)
        work, forces = float((self._at_rest + loads) @ displacement) / 2, -factor * loads
        forces[-2:] = -work / LOAD_FACTOR_MM, np.linalg.norm(forces)
        return -factor * work, forces

    def tangent(self, displacement: Floats, stressed: bool) -> Blocks:
        return Blocks.of(self._stencil, -stressed * _load_factor(displacement) * self._pieces)

    def tangent_times(self, displacement: Floats, direction: Floats) -> Floats:
        loads = self._loads(displacement)
        change = -_load_factor(displacement) * (self._pressure @ direction)
        change -= _load_factor(direction) * loads
        change[-2] = -(loads - self._skew @ displacement) @ direction / LOAD_FACTOR_MM
        return change

    def skew_times(self, displacement: Floats, direction: Floats) -> Floats:
        return -_load_factor(displacement) * (self._skew @ direction)

    def forces_vjp(self, displacement: Floats, virtual: Floats) -> tuple[Floats, Floats]:
        by_points = self._pressure.T @ virtual
        by_points += sum(force * mean.gradient(virtual)[1] for force, mean in self._forces)
        return -_load_factor(displacement) * by_points, np.zeros(1)

    def _loads(self, displacement: Floats) -> Floats:
        """F + T x."""
        return self._at_rest + self._pressure @ displacement


def _load_factor(displacement: Floats) -> float:
    return float(displacement[-2]) / LOAD_FACTOR_MM


def _edges(model: Model) -> list[Integers]:
    return [one.region.facets_of(model.topology) for one in model.conditions.tractions]


def _stencil(model: Model) -> Stencil:
    edges = np.vstack(model.cached(_edges))
    return Stencil(edges, 2, len(model.points), chunk=len(edges))
