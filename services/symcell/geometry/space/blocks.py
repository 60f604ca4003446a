"""Finite blocks of conventional cells, cut on those cells' faces. Lengths are in tiles."""

from collections.abc import Sequence

import numpy as np

from symcell.geometry.shapes import ShapeMesh, SizeField
from symcell.geometry.space import meshing
from symcell.geometry.space.cutting import PeriodicMesh
from symcell.geometry.space.improving import Limits
from symcell.geometry.space.shape import Shape3D
from symcell.geometry.space.solid import Solid
from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import TETRAHEDRON, number_sets
from symcell.numerics.graphs import components
from symcell.v1.errors import ComputationFailed

_LONGEST = 0.2  # the longest edge of a surface to print
_OFFSETS = 4


def create(
    shape: Shape3D, length: float, refinement: float, field: SizeField | None, block: Sequence[int]
) -> ShapeMesh:
    """Mesh one cell and repeat it, without the ends of struts that the block's faces cut loose."""

    def repeated(solid: Solid, wrapped: PeriodicMesh) -> tuple[Floats, Integers]:
        uvw, quadratic = meshing.curved(solid, wrapped)
        sources, steps, cells = meshing.unwrapped(uvw, quadratic)
        meshing.check(shape, (uvw[sources] + steps) @ shape.cell, cells, shape.cell)
        sources, steps, cells = meshing.unwrapped(uvw, quadratic, block)
        return uvw[sources] + steps, cells

    uvw, cells = meshing.meshed(shape, repeated, length, refinement, field, faces=True)
    facets = number_sets(cells[:, TETRAHEDRON.facets[:, :3]])[1]
    piece = components(facets[:, :1].repeat(3), facets[:, 1:].ravel(), facets.max() + 1)[
        facets[:, 0]
    ]
    largest = np.bincount(piece, TETRAHEDRON.corner_volumes(uvw, cells)).argmax()
    used, cells = np.unique(cells[piece == largest], return_inverse=True)
    if (np.ptp(uvw[used], axis=0) < np.subtract(block, 1e-9)).any():
        raise ComputationFailed("the block falls into pieces, as it has too few cells")
    return ShapeMesh(uvw[used] @ shape.cell, cells.reshape(-1, 10), np.zeros((0, 3)))


def surface(shape: Shape3D, tolerance: float) -> tuple[Floats, Integers]:
    """The nodes and the flat triangles that enclose one cell's solid, with its true volume.

    They are the boundary of a mesh of tetrahedra, none of which is inverted, so none cross.
    """

    def closed(solid: Solid, wrapped: PeriodicMesh) -> tuple[Floats, Integers]:
        sources, steps, cells = meshing.unwrapped(wrapped.uvw, wrapped.cells)
        uvw, wall = wrapped.uvw[sources] + steps, wrapped.on_wall[sources]
        normals = solid.normals(wrapped.uvw)[sources] @ np.linalg.inv(shape.cell)
        outwards = normals * wall[:, None] * PeriodicMesh.free_axes(wrapped.surfaces[sources])
        if TETRAHEDRON.corner_volumes(uvw, cells).min() <= 0:
            raise meshing.Defect("an element is inverted")
        # Flat triangles cut the corners of a round strut, so the wall is moved out to make that up.
        for _ in range(_OFFSETS):
            volumes = TETRAHEDRON.corner_volumes(uvw, cells)
            rate = (TETRAHEDRON.corner_volumes(uvw + 1e-6 * outwards, cells) - volumes).sum() / 1e-6
            moves = outwards * (shape.reference.fraction - volumes.sum()) / rate
            while (flat := TETRAHEDRON.corner_volumes(uvw + moves, cells) < volumes / 2).any():
                held = np.isin(sources, sources[cells[flat]])
                moves[held] /= 2
                outwards[held] /= 2
            uvw += moves
        facets = cells[:, TETRAHEDRON.facets[:, :3]].reshape(-1, 3)[TETRAHEDRON.boundary(cells)]
        used, triangles = np.unique(facets, return_inverse=True)
        return uvw[used] @ shape.cell, triangles.reshape(-1, 3)

    limits = Limits(turn=1.1, sag=tolerance, fair=0.02, poor=0.004)  # nothing is solved on it
    return meshing.meshed(shape, closed, _LONGEST, faces=True, limits=limits)
