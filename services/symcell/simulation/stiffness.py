"""A cell's small-strain stiffness, for (xx, yy, engineering shear).

    Cᵢⱼ = uᵢ · K uⱼ / area

Here uᵢ is the equilibrium under unit strain i. C is stationary in those, so its gradient needs no
adjoint solve.
"""

import numpy as np

from symcell.simulation.cell import Cell
from symcell.simulation.laws import Linearised, Solid
from symcell.v1.arrays import Floats
from symcell.v1.errors import ComputationFailed

_UNIT_STRAINS = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 0.5], [0.5, 0]]])


class Stiffness:
    """`cell` has no free modes."""

    def __init__(self, cell: Cell) -> None:
        self._cell, rest = cell, np.zeros(cell.points.size)
        if (compliance := cell.factorise(rest)) is None:
            raise ComputationFailed("the unloaded cell has no stiffness; check the mesh")
        affine = np.array([cell.affine(strain) for strain in _UNIT_STRAINS])
        pushes = np.array([cell.tangent_times(rest, field) for field in affine])
        self._fields = affine - [cell.back_substitute(compliance, push) for push in pushes]
        matrix = self._fields @ pushes.T / cell.area
        self.matrix: Floats = (matrix + matrix.T) / 2
        """[3, 3], in MPa."""

    def vjp(self, cotangent: Floats) -> tuple[Floats, Floats]:
        """The gradient of cotangent : C with respect to the points, and to the constants."""
        cell = self._cell
        linear = Solid(Linearised(cell.solid.law), cell.solid.constants)
        pairs = zip(self._fields, cotangent @ self._fields / cell.area, strict=True)
        by_points, by_constants = zip(
            *(cell.forces_vjp(u, v, linear) for u, v in pairs), strict=True
        )
        return np.sum(by_points, 0), np.sum(by_constants, 0)
