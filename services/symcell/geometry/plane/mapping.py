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

from symcell.geometry import footprint
from symcell.geometry.plane import features
from symcell.geometry.plane.loops import Complexes, as_complex, as_pairs
from symcell.geometry.plane.outlines import Shape2D
from symcell.geometry.shapes import FEATURE_MARGIN, MappedMesh, Penalty, ShapeMesh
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


class HarmonicMapper:
    """The `Mapper` in 2D. All the nodes' positions are linear in those of the outline's nodes."""

    def __init__(self, shape: Shape2D, mesh: ShapeMesh, min_feature: float) -> None:
        _check(shape, mesh)
        self._mesh, self._count, self._min_feature = mesh, len(mesh.reference_points), min_feature
        self.need = footprint.of_mapping(mesh.points.size, self._count, shape.variables.flow)
        self.need.reserve()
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

    def map(self, shape: Shape2D) -> MappedMesh:
        _check(shape, self._mesh)  # a part's θ also says which pores it has
        mesh, domain, penalty = self._mesh, shape.domain, Penalty()
        outline = shape.outline(mesh.reference_points, mesh.pore_sizes)
        if least := self._min_feature:
            walls = shape.walls(outline.final, mesh.reference_points)
            penalty = features.penalty(walls.loops, domain, FEATURE_MARGIN * least, 2 * least)
            penalty = penalty._replace(by_points=walls.vjp(penalty.by_points, self._count))
        points = self._extended(as_pairs(outline.final.points), domain.corners)
        jacobians = TRIANGLE.jacobians(points, mesh.cells)
        ratio, area = (jacobians / self._jacobians).min(), TRIANGLE.integrate(jacobians).sum()
        return MappedMesh(points, domain.lattice, ratio, area / domain.area, penalty, outline)

    def vjp(
        self, shape: Shape2D, mesh: MappedMesh, by_points: Floats, by_lattice: Floats, weight: float
    ) -> Floats:
        by_outline = self.by_outline(by_points) + weight * mesh.penalty.by_points
        return shape.vjp(mesh.saved, by_outline, by_lattice + weight * mesh.penalty.by_lattice)

    def by_outline(self, by_points: Floats) -> Complexes:
        """A gradient by all the nodes, as one by the outline's."""
        through_inside = self._coupling.T @ self._factor.solve(by_points[self._inside])
        return as_complex(by_points[: self._count] - through_inside)

    def _extended(self, outline: Floats, corners: Floats) -> Floats:
        """All nodes, [nodes, 2], given the outline's, and any corners of the fixed edge."""
        points = self._mesh.points.copy()
        if corners.size and corners[0, 0]:  # the sides have been offset
            points[:, 0] = corners[0, 0] + points[:, 0] * np.ptp(corners[:, 0]) / points[:, 0].max()
        moves = outline - points[: self._count]
        points[self._inside] -= self._factor.solve(self._coupling @ moves)
        points[: self._count] = outline
        return points


def _check(shape: Shape2D, mesh: ShapeMesh) -> None:
    """Refuse a mesh that was not made for this shape's spec."""
    (points, _, start, sizes), ends = mesh, shape.reference.domain.corners[::2]
    if np.abs(start[:, :2] - points.mean(0)).max(initial=0) > ends.max(initial=0) + 1000:
        raise InvalidInput("mesh.reference_points", "lies far outside the shape")
    seam = len(start) - sizes.sum()
    if (
        len(sizes) != len(shape.reference.pores) + len(shape.domain.seams[1:])
        or sizes.min() < 3
        or not (seam >= 3 if shape.domain.seams else seam == 0)
        or len(start) >= len(points)
    ):
        raise InvalidInput("mesh.pore_sizes", "does not fit mesh.reference_points")
    if ends.size and not np.allclose([points.min(0), points.max(0)], ends):
        raise InvalidInput("mesh.points", "does not fill this spec's specimen; mesh it again")


def _laplacian(points: Floats, cells: Integers) -> scipy.sparse.csr_array:
    """The stiffness matrix of three-node triangles, each with a modulus of 1 / its area."""
    opposite = points[cells[:, [2, 0, 1]]] - points[cells[:, [1, 2, 0]]]
    areas = np.maximum(np.abs(TRIANGLE.corner_volumes(points, cells)), 1e-100)
    entries = np.einsum("eai,ebi->eab", opposite, opposite) / (4 * areas[:, None, None] ** 2)
    where = np.repeat(cells, 3, axis=1).ravel(), np.tile(cells, 3).ravel()
    return scipy.sparse.csr_array((entries.ravel(), where), (len(points), len(points)))
