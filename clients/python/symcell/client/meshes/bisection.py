"""Refines quadratic triangles or tetrahedra by halving edges, the longest first (Rivara).

New nodes lie on their parent's own quadratic map, so the body keeps its shape, and the old nodes
keep their numbers. scikit-fem's refinement would straighten curved edges, and knows no periodicity.
"""

import numpy as np

from symcell.numerics import periodic
from symcell.numerics.arrays import Floats, Integers, Mask
from symcell.numerics.elements import ELEMENTS, TETRAHEDRON, TRIANGLE, Element

_SAME_PLACE = 1e-5
"""Nodes this near, as a fraction of a periodic cell's size, are images of each other."""


def quadratic(
    points: Floats, cells: Integers, curved: Integers | None = None
) -> tuple[Floats, Integers]:
    """The same mesh with a node in the middle of every edge, if it has none.

    `curved` lists edges that already have such a node, as rows of start, end and middle.
    """
    element = TRIANGLE if cells.shape[1] in (3, 6) else TETRAHEDRON
    if cells.shape[1] > element.corners:
        return points, cells
    ends, edges = element.number_edges(cells)
    middles = np.full(len(ends), -1)
    if curved is not None:
        keys, known = ends @ [len(points), 1], np.sort(curved[:, :2]) @ [len(points), 1]
        used = np.isin(known, keys)
        middles[np.searchsorted(keys, known[used])] = curved[used, 2]
    straight = middles < 0
    middles[straight] = len(points) + np.arange(straight.sum())
    return np.vstack([points, points[ends[straight]].mean(1)]), np.hstack([cells, middles[edges]])


def bisect(
    points: Floats, cells: Integers, marked: Mask, lattice: Floats | None = None
) -> tuple[Floats, Integers, Integers]:
    """Halve the longest edge of each `marked` cell, and of each cell with any halved edge.

    Returns the points, the cells and each cell's parent. Edges a `lattice` translation apart are
    halved alike, so that opposite sides still match.
    """
    element = ELEMENTS[points.shape[1]]
    ranks = _ranks(element, points, cells, lattice)
    halved, longest = np.zeros(ranks.max() + 1, bool), ranks.max(1)
    halved[longest[marked]] = True
    while (waiting := halved[ranks].any(1) & ~halved[longest]).any():
        halved[longest[waiting]] = True
    parents, corners = _children(element, np.where(halved[ranks], ranks, -1))

    start, end, _ = element.edges.T
    new_corners = cells[parents[:, None], corners]
    edge = _edge_table(element)[corners[:, start], corners[:, end]]
    middles, is_new = cells[parents[:, None], element.corners + edge], edge < 0
    numbers = element.number_edges(new_corners)[1][is_new]
    _, first, numbers = np.unique(numbers, return_index=True, return_inverse=True)
    middles[is_new] = len(points) + numbers
    cell, side = (index[first] for index in np.nonzero(is_new))
    at = (element.nodes[corners[cell, start[side]]] + element.nodes[corners[cell, end[side]]]) / 2
    added = np.einsum("ae,eai->ei", element.shape_functions(at.T), points[cells[parents[cell]]])
    return np.vstack([points, added]), np.hstack([new_corners, middles]), parents


def _ranks(element: Element, points: Floats, cells: Integers, lattice: Floats | None) -> Integers:
    """Each edge's place in order of length, [cells, edges]. An edge's images share its place.

    Neighbours halve their edges in this one order, and so split the face between them alike.
    """
    start, end, middle = (cells[:, nodes] for nodes in element.edges.T)
    lengths = np.zeros(len(points))
    lengths[middle] = np.linalg.norm(points[end] - points[start], axis=-1)
    ranks = np.argsort(np.argsort(lengths, kind="stable"))
    if lattice is not None:
        outer = np.unique(middle)
        reach = _SAME_PLACE * np.linalg.norm(lattice, axis=1).min()
        i, j, _ = periodic.near(points[outer], points[outer], reach, lattice)
        np.maximum.at(ranks, outer[i], ranks[outer[j]])
    return ranks[middle]


def _edge_table(element: Element) -> Integers:
    """The edge between each two of an element's nodes, or -1 unless both are corners."""
    table = np.full((len(element.nodes),) * 2, -1)
    start, end, _ = element.edges.T
    table[start, end] = table[end, start] = np.arange(len(start))
    return table


def _children(element: Element, ranks: Integers) -> tuple[Integers, Integers]:
    """Each new cell's parent, and its corners among the parent's nodes. Rank -1 is never cut."""
    table, (start, end, _) = _edge_table(element), element.edges.T
    parents = np.arange(len(ranks))
    corners = np.tile(np.arange(element.corners), (len(ranks), 1))
    while True:
        edges = table[corners[:, start], corners[:, end]]
        waiting = np.where(edges < 0, -1, ranks[parents[:, None], edges])
        if not (split := np.flatnonzero(waiting.max(1) >= 0)).size:
            return parents, corners
        side, others = waiting[split].argmax(1), corners[split]
        middle = element.corners + edges[split, side]
        corners[split, start[side]] = others[np.arange(len(split)), end[side]] = middle
        parents, corners = np.append(parents, parents[split]), np.vstack([corners, others])
