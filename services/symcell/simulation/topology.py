"""Checks a request's mesh, and finds all that stays the same while its nodes move."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from symcell.simulation.linear import CHUNK, Pattern
from symcell.v1 import triangles
from symcell.v1.arrays import Floats, Integers
from symcell.v1.errors import InvalidInput

POINTS, CELLS = "mesh.points", "mesh.cells"
_REVERSED = [0, 2, 1, 5, 4, 3]


@dataclass(frozen=True)
class Topology:
    """A six-node, anticlockwise mesh with no unused node. Edges are (start, end, middle)."""

    prolongation: scipy.sparse.csr_array
    """[nodes, request nodes]: takes the request's points to this mesh's."""
    cells: Integers
    boundary: Integers
    """[edges, 3], with the solid on the left."""
    element_dofs: Integers
    """[chunks, 12, CHUNK]; padding repeats the last element."""
    real: Floats
    """[chunks, CHUNK]: 1 for an element, 0 for padding."""

    def pieces(self, masters: Integers) -> Integers:
        """For each cell, its piece. Cells join along edges whose middles have one master."""
        count, middles = len(self.cells), masters[self.cells[:, 3:]].ravel()
        return pieces(np.repeat(np.arange(count), 3), count + middles, count + len(masters))[:count]


@dataclass(frozen=True)
class Layout:
    """A topology with supports."""

    topology: Topology
    numbers: Integers
    """Each node's number among the free ones, or -1 if it is held."""
    walls: Integers
    """The boundary edges that are real surfaces."""

    @cached_property
    def wall_of_edge(self) -> Integers:
        """Which connected piece each of `walls` belongs to."""
        piece = pieces(self.walls[:, 0], self.walls[:, 1], len(self.numbers))[self.walls[:, 0]]
        return np.unique(piece, return_inverse=True)[1]

    @cached_property
    def pattern(self) -> Pattern:
        unknowns = self._unknowns[self.topology.element_dofs]
        real = self.topology.real[:, None] > 0
        return Pattern(int(self._unknowns.max()) + 1, np.where(real, unknowns, -1))

    @cached_property
    def expansion(self) -> scipy.sparse.csr_array:
        """Takes the unknowns to a whole displacement."""
        free = np.flatnonzero(self._unknowns >= 0)
        shape = len(self._unknowns), self.pattern.unknowns
        return scipy.sparse.csr_array((np.ones(len(free)), (free, self._unknowns[free])), shape)

    @cached_property
    def restriction(self) -> scipy.sparse.csc_array:
        """Takes forces to those on the unknowns."""
        return self.expansion.T

    @cached_property
    def _unknowns(self) -> Integers:
        return np.maximum(2 * self.numbers[:, None] + np.arange(2), -1).ravel()


def plane_points(points: Floats) -> Floats:
    """[nodes, 2] from points with two columns, or with a third that is constant."""
    if points.shape[1] not in (2, 3) or len(points) < 3:
        raise InvalidInput(POINTS, f"must be [nodes, 2] with 3 nodes or more, not {points.shape}")
    if np.abs(points).max() > 1e30:
        raise InvalidInput(POINTS, "holds a coordinate beyond 1e30")
    if points.shape[1] == 3 and np.ptp(points[:, 2]) > 1e-6 * np.abs(points).max():
        raise InvalidInput(POINTS, "is not flat: only meshes in the x-y plane are supported")
    return points[:, :2]


def orient(points: Floats, cells: Integers) -> Integers:
    """The cells, all anticlockwise."""
    if cells.shape[1] not in (3, 6) or not len(cells):
        raise InvalidInput(
            CELLS, f"must be three- or six-node triangles, [cells, 3 or 6], not {list(cells.shape)}"
        )
    if cells.min() < 0 or cells.max() >= len(points):
        raise InvalidInput(CELLS, f"must hold node numbers from 0 to {len(points) - 1}")
    # A thin, curved cell can be sound though its corners run the other way round.
    curved = cells.shape[1] == 6
    areas = triangles.areas(points, cells) if curved else triangles.corner_areas(points, cells)
    repeated = (cells[:, :3] == cells[:, [1, 2, 0]]).any(1)
    if (flat := np.flatnonzero(repeated | (np.abs(areas) <= 1e-14 * np.abs(areas).max()))).size:
        raise InvalidInput(CELLS, f"cell {flat[0]} has no area")
    if areas.min() > 0:
        return cells
    return np.where(areas[:, None] < 0, cells[:, _REVERSED[: cells.shape[1]]], cells)


def check_curved(points: Floats, cells: Integers) -> None:
    """Refuse a six-node cell that folds over itself."""
    if (bad := np.flatnonzero(triangles.jacobians(points, cells).min(0) <= 0)).size:
        raise InvalidInput(
            CELLS, f"cell {bad[0]} is inverted by its mid-edge nodes ({bad.size} such cells)"
        )


def build(cells: Integers, nodes: int) -> Topology:
    """`cells` come from `orient`, and `nodes` counts the request's points."""
    used, numbers = np.unique(cells, return_inverse=True)
    cells = numbers.reshape(cells.shape)
    prolongation = scipy.sparse.eye_array(nodes, format="csr")[used]
    ends, cell_edges = triangles.number_edges(cells)
    if len(cells[0]) == 3:
        cells = np.hstack([cells, len(used) + cell_edges])
        middles = (prolongation[ends[:, 0]] + prolongation[ends[:, 1]]) / 2
        prolongation = scipy.sparse.vstack([prolongation, middles], format="csr")
    edges, numbers = cells[:, triangles.EDGES].reshape(-1, 3), cell_edges.ravel()
    _check_neighbours(edges, numbers, int(cells.max()) + 1)
    return Topology(prolongation, cells, edges[np.bincount(numbers)[numbers] == 1], *_chunk(cells))


def pieces(first: Integers, second: Integers, size: int) -> Integers:
    """The connected piece of each of `size` vertices, where first[i] is joined to second[i]."""
    graph = scipy.sparse.coo_array((np.ones(len(first)), (first, second)), (size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def _check_neighbours(edges: Integers, numbers: Integers, nodes: int) -> None:
    """Two anticlockwise cells that lie side by side run along their shared edge in turn."""
    directed = 2 * numbers + (edges[:, 0] < edges[:, 1])
    if (twice := np.flatnonzero(np.bincount(directed)[directed] > 1)).size:
        raise InvalidInput(CELLS, f"cell {twice[0] // 3} overlaps a neighbour: one is inverted")
    middle = np.empty(numbers.max() + 1, np.int64)
    middle[numbers] = edges[:, 2]
    if (middle[numbers] != edges[:, 2]).any() or len(middle) + len(np.unique(edges[:, 0])) != nodes:
        raise InvalidInput(CELLS, "each edge needs one mid-edge node of its own, after the corners")


def _chunk(cells: Integers) -> tuple[Integers, Floats]:
    slots = np.arange(-(-len(cells) // CHUNK) * CHUNK)
    dofs = 2 * cells[np.minimum(slots, len(cells) - 1), :, None] + np.arange(2)
    real = (slots < len(cells)).astype(np.float64).reshape(-1, CHUNK)
    return np.ascontiguousarray(dofs.reshape(-1, CHUNK, 12).transpose(0, 2, 1)), real
