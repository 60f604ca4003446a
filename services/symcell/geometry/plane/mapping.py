"""Moves a mesh with the shape. Lengths are in tiles.

Only the nodes on the pores, and a cell's seam, follow the flow. The specimen's edge stays, and the
other nodes take the harmonic extension of that motion. That is cheaper than flowing them, and
shears them less. Small elements are made stiffer, which halves how often a new mesh is needed.
"""

import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import SuperLU, splu

from symcell.geometry.plane.meshing import ShapeMesh
from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import QUARTERS, TRIANGLE
from symcell.v1.errors import InvalidInput


class _Factor:
    """SciPy's sparse LU. It leaks unless freed by the thread that made it, so one does both."""

    _owner = ThreadPoolExecutor(1, "superlu")

    def __init__(self, matrix: scipy.sparse.csc_array) -> None:
        held: list[SuperLU] = []
        options = {"SymmetricMode": True}
        self._owner.submit(
            lambda: held.append(splu(matrix, "MMD_AT_PLUS_A", 0, options=options))
        ).result()
        self._held, self._lock, self.nbytes = held, threading.Lock(), 12 * held[0].nnz
        weakref.finalize(self, self._free, held)

    def solve(self, right_side: Floats) -> Floats:
        with self._lock:
            return self._held[0].solve(right_side)

    @classmethod
    def _free(cls, held: list[SuperLU]) -> None:
        with suppress(RuntimeError):  # the interpreter is exiting
            cls._owner.submit(held.clear)


class Extension:
    """The linear map from the outline nodes' positions to all nodes'."""

    def __init__(self, mesh: ShapeMesh) -> None:
        self.mesh, self._count = mesh, len(mesh.reference_points)
        self._jacobians = TRIANGLE.jacobians(mesh.points, mesh.cells)
        if self._jacobians.min() <= 0:
            raise InvalidInput("mesh.cells", "has an inverted cell; use a mesh from CreateMesh")
        # What lies on the boundary and not on the outline is the specimen's edge.
        edges = mesh.cells[:, TRIANGLE.edges].reshape(-1, 3)
        inside = np.arange(len(mesh.points)) >= self._count
        inside[edges[np.bincount(edges[:, 2])[edges[:, 2]] == 1]] = False
        self._inside = np.flatnonzero(inside)
        rows = _laplacian(mesh.points, mesh.cells[:, QUARTERS].reshape(-1, 3))[self._inside]
        self._coupling = rows[:, : self._count]
        cancellation.check()
        try:
            self._factor = _Factor(rows[:, self._inside].tocsc())
        except RuntimeError:
            raise InvalidInput(
                "mesh.cells", "leaves a node loose; use a mesh from CreateMesh"
            ) from None
        self.nbytes = self._factor.nbytes + 200 * len(mesh.points)

    def points(self, outline: Floats, corners: Floats) -> Floats:
        """All nodes, [nodes, 2], given the outline's, and any corners of the fixed edge."""
        points = self.mesh.points.copy()
        if corners.size and corners[0, 0]:  # the sides have been cut in
            points[:, 0] = corners[0, 0] + points[:, 0] * np.ptp(corners[:, 0]) / points[:, 0].max()
        points[self._inside] -= self._factor.solve(
            self._coupling @ (outline - points[: self._count])
        )
        points[: self._count] = outline
        return points

    def transpose(self, cotangent: Floats) -> Floats:
        """A gradient with respect to all nodes, as one with respect to the outline's."""
        return cotangent[: self._count] - self._coupling.T @ self._factor.solve(
            cotangent[self._inside]
        )

    def quality(self, points: Floats) -> tuple[float, float]:
        """The least ratio of a Jacobian to its value when meshed, and the mesh's area."""
        jacobians = TRIANGLE.jacobians(points, self.mesh.cells)
        return (jacobians / self._jacobians).min(), TRIANGLE.integrate(jacobians).sum()


def _laplacian(points: Floats, cells: Integers) -> scipy.sparse.csr_array:
    """The stiffness matrix of three-node triangles, each with a modulus of 1 / its area."""
    opposite = points[cells[:, [2, 0, 1]]] - points[cells[:, [1, 2, 0]]]
    areas = np.maximum(np.abs(TRIANGLE.corner_volumes(points, cells)), 1e-100)
    entries = np.einsum("eai,ebi->eab", opposite, opposite) / (4 * areas[:, None, None] ** 2)
    where = np.repeat(cells, 3, axis=1).ravel(), np.tile(cells, 3).ravel()
    return scipy.sparse.csr_array((entries.ravel(), where), (len(points), len(points)))
