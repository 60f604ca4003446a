"""Checks a request's mesh, and finds its connectivity, which does not change as nodes move."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import Element, number_sets
from symcell.numerics.graphs import components
from symcell.simulation.linear.stencil import Stencil
from symcell.v1.errors import InvalidInput

POINTS, CELLS = "mesh.points", "mesh.cells"


@dataclass(frozen=True)
class Topology:
    """A mesh of quadratic elements, with none inside out.

    Its last nodes may be reference nodes, which no cell uses. They lie at the origin, and their
    prescribed displacement moves an indenter or carries the load factor.
    """

    element: Element
    prolongation: scipy.sparse.csr_array  # takes the request's points to this mesh's
    cells: Integers
    boundary: Integers  # the facets that belong to one cell, in `element.facets`' node order
    stencil: Stencil

    @property
    def middles(self) -> Integers:
        """Each cell's mid-edge nodes, [cells, edges]."""
        return self.cells[:, self.element.corners :]

    @property
    def reference_nodes(self) -> Integers:
        return np.flatnonzero(np.diff(self.prolongation.indptr) == 0)

    @property
    def copies(self) -> scipy.sparse.csr_array:
        """`prolongation`, without the mid-edge nodes that the request does not have."""
        return (self.prolongation == 1).astype(float)

    def smoothed(self, values: Floats, fixed: Integers, masters: Integers) -> Floats:
        """Spread `values`, [nodes, ...], from the `fixed` nodes a few elements into the mesh."""
        ends = masters[self.cells[:, self.element.edges]].reshape(-1, 3)
        pairs = np.vstack([ends[:, [0, 1]], ends[:, [1, 0]], ends[:, [2, 0]], ends[:, [2, 1]]])
        graph = scipy.sparse.csr_array((np.ones(len(pairs)), pairs.T), (len(values),) * 2)
        counts, result = np.maximum(graph.sum(1), 1)[:, None], values
        for _ in range(20):
            result = graph @ result / counts
            result[fixed] = values[fixed]
        return result[masters]

    def pieces(self, masters: Integers) -> Integers:
        """Number each cell's connected piece. Edges whose middles share a master join cells."""
        count, edges = self.middles.shape
        cell, middle = np.repeat(np.arange(count), edges), masters[self.middles].ravel()
        return components(cell, count + middle, count + len(masters))[:count]


def orient(element: Element, points: Floats, cells: Integers) -> Integers:
    """Reorder the nodes of linear or quadratic cells so that every cell's volume is positive."""
    if cells.min() < 0 or cells.max() >= len(points):
        raise InvalidInput(CELLS, f"must hold node numbers from 0 to {len(points) - 1}")
    # A thin, curved cell can be sound though its corners run the other way round.
    curved, edges = cells.shape[1] > element.corners, element.edges
    sizes = (element.volumes if curved else element.corner_volumes)(points, cells)
    repeated = (cells[:, edges[:, 0]] == cells[:, edges[:, 1]]).any(1)
    if (flat := np.flatnonzero(repeated | (np.abs(sizes) <= 1e-14 * np.abs(sizes).max()))).size:
        measure = "area" if element.dimension == 2 else "volume"
        raise InvalidInput(CELLS, f"cell {flat[0]} has no {measure}")
    if sizes.min() > 0:
        return cells
    return np.where(sizes[:, None] < 0, cells[:, element.mirrored[: cells.shape[1]]], cells)


def check_curved(topology: Topology, points: Floats) -> None:
    """Refuse a cell that folds over itself.

    A tetrahedron with two faces on one smooth wall is flat at two corners, as any mesher leaves a
    few. So it is tested only where it is integrated.
    """
    element = topology.element
    at = element.quadrature if element.dimension == 3 else None
    least = element.jacobians(points, topology.cells, at).min(0)
    if (bad := np.flatnonzero(least <= 0)).size:
        raise InvalidInput(
            CELLS, f"cell {bad[0]} is inverted by its mid-edge nodes ({bad.size} such cells)"
        )


def build(element: Element, cells: Integers, nodes: int, reference_nodes: int = 0) -> Topology:
    """Make a quadratic mesh from the `cells` that `orient` gives, on a request's `nodes` points."""
    used, numbers = np.unique(cells, return_inverse=True)
    cells = np.asarray(numbers).reshape(*cells.shape)
    prolongation = scipy.sparse.eye_array(nodes, format="csr")[used]
    ends, edges = element.number_edges(cells)
    if cells.shape[1] == element.corners:
        cells = np.hstack([cells, len(used) + edges])
        middles = (prolongation[ends[:, 0]] + prolongation[ends[:, 1]]) / 2
        prolongation = scipy.sparse.vstack([prolongation, middles], format="csr")
    boundary = _boundary(element, cells)
    corners, middles = np.split(cells, [element.corners], axis=1)
    middle, count = np.empty(len(ends), np.int64), prolongation.shape[0]
    middle[edges] = middles
    if (middle[edges] != middles).any() or len(middle) + len(np.unique(corners)) != count:
        raise InvalidInput(CELLS, "each edge needs one mid-edge node of its own, after the corners")
    prolongation.resize((count + reference_nodes, nodes))
    stencil = Stencil(cells, element.dimension, count + reference_nodes, element.dimension)
    return Topology(element, prolongation, cells, boundary, stencil)


def _boundary(element: Element, cells: Integers) -> Integers:
    facets = cells[:, element.facets].reshape(-1, element.facets.shape[1])
    corners, (i, j) = facets[:, : element.dimension], np.triu_indices(element.dimension, 1)
    numbers = number_sets(corners)[1]
    # Two sound cells list the facet between them in opposite senses.
    directed = 2 * numbers + (corners[:, i] < corners[:, j]).sum(1) % 2
    if (twice := np.flatnonzero(np.bincount(directed)[directed] > 1)).size:
        cell = twice[0] // len(element.facets)
        raise InvalidInput(CELLS, f"cell {cell} overlaps a neighbour: one is inverted")
    return facets[np.bincount(numbers)[numbers] == 1]
