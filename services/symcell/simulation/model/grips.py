"""A specimen between two grips, which hold its lowest and its highest face."""

from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats, Integers, Mask
from symcell.simulation.model.supports import Supports
from symcell.simulation.model.topology import CELLS, POINTS, Topology
from symcell.v1.errors import InvalidInput


class Grips(NamedTuple):
    """Where a mesh is fixed."""

    supports: Supports
    faces: Mask  # as `on_faces` gives; along y, only the nodes of the gripped facets
    ungripped: Integers  # the other facets of the boundary

    @property
    def ends(self) -> Integers:
        """The nodes where a grip meets a free surface."""
        return self.ungripped[self.faces[self.ungripped, 1].any(-1)]


def on_faces(points: Floats, cells: Integers) -> Mask:
    """Whether each node lies on the bounding box's low and high faces, [nodes, axes, 2]."""
    used = np.bincount(cells.ravel(), minlength=len(points)) > 0
    faces = []
    for values in points.T:
        low, high = values[used].min(), values[used].max()
        # Room for coordinates written with seven digits, but never for a whole element.
        slack = min(1e-6 * max(abs(low), abs(high), 2 * (high - low)), 1e-4 * (high - low))
        faces.append([used & (values <= low + slack), used & (values >= high - slack)])
    return np.moveaxis(np.array(faces), -1, 0)


def find_grips(topology: Topology, faces: Mask) -> Grips:
    """`faces` are those of the request's nodes."""
    rows, boundary = topology.prolongation, topology.boundary
    faces = np.logical_and.reduceat(faces[rows.indices], rows.indptr[:-1])
    gripped, piece = faces[boundary, 1].all(1), topology.pieces(np.arange(len(faces)))
    for end, name in enumerate(["bottom", "top"]):
        if not gripped[:, end].any():
            facet = "edge" if topology.element.dimension == 2 else "face"
            raise InvalidInput(POINTS, f"has no flat {name} {facet} to grip; loading is along y")
        faces[:, 1, end] = np.isin(np.arange(len(faces)), boundary[gripped[:, end]])
        reaching = piece[faces[topology.middles, 1, end].any(1)]
        if (loose := np.flatnonzero(~np.isin(piece, reaching))).size:
            raise InvalidInput(
                CELLS,
                f"cell {loose[0]} is in a loose piece that does not reach from the bottom to the "
                "top; merge coincident nodes, or remove the piece",
            )
    fixed = np.broadcast_to(faces[:, 1].any(1, keepdims=True), faces.shape[:2])
    return Grips(Supports(fixed), faces, boundary[~gripped.any(1)])
