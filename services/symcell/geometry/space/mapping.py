"""Moves a 3D mesh with the shape. Every node follows the flow. Lengths are in tiles."""

import numpy as np

from symcell.geometry.space import features
from symcell.geometry.space.meshing import SpaceMesh
from symcell.geometry.space.solid import Solid
from symcell.numerics.arrays import Floats
from symcell.numerics.elements import TETRAHEDRON
from symcell.v1.errors import InvalidInput

_ON_WALL = 1e-3  # the most that the reference solid's function may differ from 0 there


class Mapper:
    def __init__(
        self, mesh: SpaceMesh, reference: Solid, least_feature: float, dilates: bool
    ) -> None:
        """It `dilates` if the solid fraction is a variable."""
        self.mesh, self._jacobians = mesh, TETRAHEDRON.jacobians(mesh.points, mesh.cells)
        self._edges = self._corner_edges(mesh.points)
        if self._jacobians.min() <= 0 or np.linalg.det(self._edges).min() <= 0:
            raise InvalidInput("mesh.cells", "has an inverted cell; use a mesh from CreateMesh")
        facets = mesh.cells[:, TETRAHEDRON.facets].reshape(-1, 6)[TETRAHEDRON.boundary(mesh.cells)]
        walls = facets[(np.abs(reference(mesh.uvw)[0]) < _ON_WALL)[facets[:, :3]].all(1)]
        if not len(walls):
            raise InvalidInput("mesh.reference_points", "is not of this spec's net; mesh it again")
        self.samples = features.Samples(mesh.points, walls, least_feature / 2 or 1)
        self.dilation = _dilation(mesh, reference) if dilates else np.zeros(3)
        self.nbytes = self.samples.nbytes + 330 * len(mesh.points)

    def quality(self, points: Floats) -> tuple[float, float]:
        """How much of its shape or its Jacobian the worst element has kept, and the volume."""
        jacobians = TETRAHEDRON.jacobians(points, self.mesh.cells)
        change = np.linalg.solve(self._edges, self._corner_edges(points))
        squares = np.maximum(np.linalg.eigvalsh(change @ change.mT), 1e-300)
        kept = min(
            (jacobians / self._jacobians).min(), np.sqrt(squares[:, 0] / squares[:, 2]).min()
        )
        return kept, TETRAHEDRON.integrate(jacobians).sum()

    def _corner_edges(self, points: Floats) -> Floats:
        return points[self.mesh.cells[:, 1:4]] - points[self.mesh.cells[:, :1]]


def _dilation(mesh: SpaceMesh, reference: Solid) -> Floats:
    """Each node's motion for a unit relative change of the struts' radius. The level-set function
    is quadratic across a strut, so its gradient scales each cross-section uniformly."""
    outwards = reference(mesh.uvw)[1] @ np.linalg.inv(reference.lattice)
    return 2 * outwards / (outwards * TETRAHEDRON.growth(mesh.uvw, mesh.cells)).sum()  # V ∝ r²
