"""A cell's small-strain stiffness, for the normal strains and then the engineering shears.

    Cᵢⱼ = uᵢ · K uⱼ / volume

Here uᵢ is the equilibrium under unit strain i. C is stationary in those, so its gradient needs no
adjoint solve.
"""

from itertools import combinations

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.simulation.loading import CellLoading
from symcell.simulation.materials.laws import Linearised, Solid
from symcell.simulation.solve.body import Body
from symcell.simulation.terms.elastic import Elastic
from symcell.v1.errors import ComputationFailed


class Stiffness:
    """`matrix` is C, in MPa, and `fields` are the uᵢ. The body is a cell with no free modes."""

    def __init__(self, body: Body, elastic: Elastic) -> None:
        cell = body.loading
        assert isinstance(cell, CellLoading)
        self._elastic, self._volume, rest = elastic, cell.volume, np.zeros(body.dofs)
        if (compliance := body.factorise(rest)) is None:
            raise ComputationFailed("the unloaded cell has no stiffness; check the mesh")
        axes = np.eye(len(cell.mean.driven))
        pairs = [*zip(axes, axes, strict=True), *combinations(axes[::-1], 2)]  # …, yz, xz, xy
        affine = np.array([cell.affine((np.outer(a, b) + np.outer(b, a)) / 2) for a, b in pairs])
        pushes = np.array([body.tangent_times(rest, field) for field in affine])
        self.fields = affine - body.back_substitute(compliance, pushes)
        matrix = self.fields @ pushes.T / cell.volume
        self.matrix: Floats = (matrix + matrix.T) / 2

    def vjp(self, cotangent: Floats) -> tuple[Floats, Floats]:
        """The gradient of cotangent : C with respect to the points, and to the constants."""
        exact, (law, constants) = self._elastic, self._elastic.solid
        linear = Elastic(exact.topology, exact.points, Solid(Linearised(law), constants))
        pulled = map(linear.forces_vjp, self.fields, cotangent @ self.fields / self._volume)
        by_points, by_constants = zip(*pulled, strict=True)
        return np.sum(by_points, 0), np.sum(by_constants, 0)
