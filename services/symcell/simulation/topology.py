"""Checks a request's mesh, and finds all that stays the same while its nodes move."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from symcell.simulation.linear import CHUNK, Pattern
from symcell.v1 import triangles
from symcell.v1.arrays import Floats, Integers
from symcell.v1.errors import InvalidInput

POINTS, CELLS = "mesh.points", "mesh.cells"
LEFT, RIGHT, BOTTOM, TOP = 1, 2, 4, 8
_REVERSED = [0, 2, 1, 5, 4, 3]


@dataclass(frozen=True)
class Topology:
    """A six-node, anticlockwise mesh with no unused node. Edges are (start, end, middle)."""

    prolongation: scipy.sparse.csr_array
    """[nodes, request nodes]: takes the request's points to this mesh's."""
    cells: Integers
    extremes: dict[int, Integers]
    """The nodes on each of LEFT, RIGHT, BOTTOM and TOP."""
    boundary: Integers
    """[edges, 3], with the solid on the left."""
    wall_of_edge: Integers
    """Which connected piece of the boundary each of those edges belongs to."""
    sides: tuple[Integers, Integers]
    """The edges of the left and of the right side, from one grip to the other."""
    free: Integers
    """The displacement components that are unknown."""
    element_dofs: Integers
    """[chunks, 12, CHUNK]; padding repeats the last element."""
    real: Floats
    """[chunks, CHUNK]: 1 for an element, 0 for padding."""
    pattern: Pattern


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
    areas = triangles.corner_areas(points, cells)
    if (flat := np.flatnonzero(np.abs(areas) <= 1e-14 * np.abs(areas).max())).size:
        raise InvalidInput(CELLS, f"cell {flat[0]} has no area")
    if areas.min() > 0:
        return cells
    return np.where(areas[:, None] < 0, cells[:, _REVERSED[: cells.shape[1]]], cells)


def mark_extremes(points: Floats, cells: Integers) -> NDArray[np.uint8]:
    """For each node, the sum of the flags of the bounding box's sides that it lies on."""
    used = np.zeros(len(points), bool)
    used[cells] = True
    marks = np.zeros(len(points), np.uint8)
    for values, low_flag, high_flag in (points[:, 0], LEFT, RIGHT), (points[:, 1], BOTTOM, TOP):
        low, high = values[used].min(), values[used].max()
        # Room for coordinates written with seven digits, but never for a whole element.
        slack = min(1e-6 * max(abs(low), abs(high), 2 * (high - low)), 1e-4 * (high - low))
        marks[used & (values <= low + slack)] += low_flag
        marks[used & (values >= high - slack)] += high_flag
    return marks


def check_curved(points: Floats, cells: Integers) -> None:
    """Refuse a six-node cell that folds over itself."""
    if (bad := np.flatnonzero(triangles.jacobians(points, cells).min(0) <= 0)).size:
        raise InvalidInput(
            CELLS, f"cell {bad[0]} is inverted by its mid-edge nodes ({bad.size} such cells)"
        )


def build(cells: Integers, marks: NDArray[np.uint8]) -> Topology:
    """`cells` come from `orient`, and `marks` from `mark_extremes`."""
    used, numbers = np.unique(cells, return_inverse=True)
    cells = numbers.reshape(cells.shape)
    prolongation = scipy.sparse.eye_array(len(marks), format="csr")[used]
    marks = marks[used]
    ends, cell_edges = triangles.number_edges(cells)
    if cells.shape[1] == 3:
        cells = np.hstack([cells, len(used) + cell_edges])
        middles = (prolongation[ends[:, 0]] + prolongation[ends[:, 1]]) / 2
        prolongation = scipy.sparse.vstack([prolongation, middles], format="csr")
        marks = np.append(marks, marks[ends[:, 0]] & marks[ends[:, 1]])
    edges = cells[:, triangles.EDGES].reshape(-1, 3)
    _check_neighbours(edges, cell_edges.ravel(), len(marks))
    boundary = edges[np.bincount(cell_edges.ravel())[cell_edges.ravel()] == 1]
    edge_marks = np.bitwise_and.reduce(marks[boundary], axis=1)
    extremes = {flag: np.flatnonzero(marks & flag) for flag in (LEFT, RIGHT)}
    for flag, name in (BOTTOM, "bottom"), (TOP, "top"):
        extremes[flag] = np.unique(boundary[edge_marks & flag > 0])
        if not extremes[flag].size:
            raise InvalidInput(POINTS, f"has no flat {name} edge to grip; loading is along y")
    _check_pieces(cells, cell_edges, extremes)
    free_nodes = np.setdiff1d(np.arange(len(marks)), np.append(extremes[BOTTOM], extremes[TOP]))
    free = (2 * free_nodes[:, None] + np.arange(2)).ravel()
    element_dofs, real = _chunk(cells)
    unknown = np.full(2 * len(marks), -1)
    unknown[free] = np.arange(len(free))
    return Topology(
        prolongation=prolongation,
        cells=cells,
        extremes=extremes,
        boundary=boundary,
        wall_of_edge=_pieces(boundary[:, 0], boundary[:, 1], len(marks))[boundary[:, 0]],
        sides=_sides(boundary[edge_marks & (BOTTOM | TOP) == 0], extremes, marks),
        free=free,
        element_dofs=element_dofs,
        real=real,
        pattern=Pattern(len(free), np.where(real[:, None] > 0, unknown[element_dofs], -1)),
    )


def _pieces(first: Integers, second: Integers, size: int) -> Integers:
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


def _check_pieces(cells: Integers, cell_edges: Integers, extremes: dict[int, Integers]) -> None:
    count = len(cells)
    joined = _pieces(np.repeat(np.arange(count), 3), count + cell_edges.ravel(), 4 * count)[:count]
    for grip in BOTTOM, TOP:
        held = joined[np.isin(cells[:, 3:], extremes[grip]).any(1)]
        if (loose := np.flatnonzero(~np.isin(joined, held))).size:
            raise InvalidInput(
                CELLS,
                f"cell {loose[0]} is in a loose piece that does not reach from the bottom to the "
                "top; merge coincident nodes, or remove the piece",
            )


def _sides(
    ungripped: Integers, extremes: dict[int, Integers], marks: NDArray[np.uint8]
) -> tuple[Integers, Integers]:
    piece = _pieces(ungripped[:, 0], ungripped[:, 1], len(marks))
    piece[ungripped[:, 2]] = piece[ungripped[:, 0]]
    sides = []
    # With the solid on its left, the boundary runs down the left side and up the right.
    for flag, start, end in (LEFT, TOP, BOTTOM), (RIGHT, BOTTOM, TOP):
        starts = np.setdiff1d(np.intersect1d(ungripped[:, 0], extremes[start]), ungripped[:, 1])
        ends = np.intersect1d(ungripped[:, 1], extremes[end])
        spanning = np.intersect1d(piece[starts], piece[ends])
        outermost = np.intersect1d(spanning, piece[extremes[flag]])
        sides.append(
            ungripped[np.isin(piece[ungripped[:, 0]], outermost if outermost.size else spanning)]
        )
    return sides[0], sides[1]


def _chunk(cells: Integers) -> tuple[Integers, Floats]:
    slots = np.arange(-(-len(cells) // CHUNK) * CHUNK)
    dofs = 2 * cells[np.minimum(slots, len(cells) - 1), :, None] + np.arange(2)
    real = (slots < len(cells)).astype(np.float64).reshape(-1, CHUNK)
    return np.ascontiguousarray(dofs.reshape(-1, CHUNK, 12).transpose(0, 2, 1)), real
