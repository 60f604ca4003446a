"""A cell's small-strain stiffness, for the normal strains and then the engineering shears.

    Cᵢⱼ = uᵢ · K uⱼ / volume

Here uᵢ is the equilibrium under unit strain i. C is stationary in those, so its gradient needs no
adjoint solve.
"""

from itertools import combinations

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.simulation.loading import CellLoading
from symcell.simulation.solve.body import Body
from symcell.simulation.terms.elastic import Elastic
from symcell.v1.errors import ComputationFailed

_SMALL = 2.0**-50
"""A strain at which every law is linear to round-off. They are written to keep their digits."""


class Stiffness:
    """`matrix` is C, in MPa, and `fields` are the uᵢ. The body is a cell with no free modes."""

    def __init__(self, body: Body, elastic: Elastic) -> None:
        cell = body.loading
        assert isinstance(cell, CellLoading)
        self._elastic, self._cell, rest = elastic, cell, np.zeros(body.dofs)
        if (compliance := body.factorise(rest)) is None:
            raise ComputationFailed("the unloaded cell has no stiffness; check the mesh")
        axes = np.eye(len(cell.mean.driven))
        pairs = [*zip(axes, axes, strict=True), *combinations(axes[::-1], 2)]  # …, yz, xz, xy
        affine = np.array([cell.affine((np.outer(a, b) + np.outer(b, a)) / 2) for a, b in pairs])
        pushes = np.array([body.tangent_times(rest, field) for field in affine])
        self.fields = affine - body.back_substitute(compliance, pushes)
        self._forces = np.array([body.tangent_times(rest, field) for field in self.fields])
        self.nbytes = 8 * self.fields.nbytes + 600 * body.dofs
        matrix = self.fields @ pushes.T / cell.volume
        self.matrix: Floats = (matrix + matrix.T) / 2

    def vjp(self, cotangent: Floats) -> tuple[Floats, Floats, Floats]:
        """The gradient of cotangent : C by the points, the constants and the lattice."""
        cell, weights = self._cell, cotangent / self._cell.volume
        pulled = map(self._elastic.forces_vjp, _SMALL * self.fields, weights @ self.fields / _SMALL)
        by_points, by_constants = zip(*pulled, strict=True)
        by_lattice = list(
            map(cell.lattice_gradient, self.fields, (weights + weights.T) @ self._forces)
        )
        return np.sum(by_points, 0), np.sum(by_constants, 0), np.sum(by_lattice, 0)
