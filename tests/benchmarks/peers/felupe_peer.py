"""The benchmark case in FElupe."""

import case
import felupe as fem
import numpy as np
from pardiso import Cholesky


class QuadraticTriangle(fem.QuadraticTriangle):
    """FElupe 11.3.0 takes d/ds of 4s(1 - r - s) as 4(1 - 2r - s), which adds 0.2% to the stress."""

    def gradient(self, rs: np.ndarray) -> np.ndarray:
        r, s = rs
        t = 1 - r - s
        corners = [[1 - 4 * t, 1 - 4 * t], [4 * r - 1, 0], [0, 4 * s - 1]]
        return np.array([*corners, [4 * (t - r), -4 * r], [4 * s, 4 * r], [-4 * s, 4 * (t - s)]])


class Model:
    version = fem.__version__
    settings = (
        "closed-form NeoHookeCompressible, corrected shape function gradient, "
        "Pardiso Cholesky with its ordering reused"
    )

    def __init__(self, points: np.ndarray, cells: np.ndarray) -> None:
        mesh = fem.Mesh(points, cells, "triangle6")
        region = fem.Region(mesh, QuadraticTriangle(), fem.TriangleQuadrature(order=2))
        # A two-dimensional field is plane strain for this energy, with smaller tensors than
        # FieldPlaneStrain's.
        self.field = fem.FieldContainer([fem.Field(region, dim=2)])
        material = fem.NeoHookeCompressible(mu=case.MU, lmbda=case.LAMBDA)
        self.solid = fem.SolidBody(material, self.field)
        self.free, self.lift = case.nodal_supports(points)
        self.cholesky = Cholesky(self.free)
        self.solve = self.cholesky.solve

    def forces(self, displacement: np.ndarray) -> np.ndarray:
        self.field[0].values[:] = displacement.reshape(-1, 2)
        return self.solid.assemble.vector(self.field).toarray().ravel()

    def factorise(self, displacement: np.ndarray) -> None:
        self.field[0].values[:] = displacement.reshape(-1, 2)
        self.tangent = self.solid.assemble.matrix(self.field)
        self.cholesky.factorise(self.tangent)

    def tangent_times(self, vector: np.ndarray) -> np.ndarray:
        return self.tangent @ vector


if __name__ == "__main__":
    case.main(Model)
