"""The first two levels of p-multigrid on ten-node tetrahedra: all the nodes, and the corners alone.

A displacement that is linear in each element is also a quadratic one, with each mid-edge node at
the mean of its ends. The coarse matrix is the stiffness of just those displacements.
"""

from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats, Integers, Mask
from symcell.numerics.elements import TETRAHEDRON
from symcell.simulation.linear.conjugate_gradients import NeedsDirectSolve
from symcell.simulation.linear.interface import Sparsity

NODES, CORNERS = len(TETRAHEDRON.nodes), TETRAHEDRON.corners
PARENTS = np.vstack([np.arange(CORNERS).repeat(2).reshape(-1, 2), TETRAHEDRON.edges[:, :2]])
"""Each node of an element takes the mean of these two of its corners."""
_BITS = 10  # of each coordinate, in the order of the nodes


class Levels(NamedTuple):
    """Nodes are numbered so that neighbours lie near each other in memory. Each has three rows,
    of which those of fixed components are left empty."""

    cells: np.ndarray  # [elements, 10]; -1 for a node that is wholly fixed, and for padding
    free: np.ndarray  # for each element, a bit for each of its components that is unknown
    rows: Integers  # of each unknown
    ends: Integers
    """Where three ranges of the nodes end: two halves that share no element, and those between."""
    parents: np.ndarray  # [nodes, 2], among the corners; -1 for one that is wholly fixed
    corner_cells: np.ndarray  # these are as above, for the corners in the same order
    corner_ends: Integers
    corner_positions: Floats
    corner_free: Mask  # [corners, 3]

    @property
    def nbytes(self) -> int:
        return 2 * sum(one.nbytes for one in (self.cells, self.free, self.rows, self.parents))


def levels_of(sparsity: Sparsity, positions: Floats) -> Levels:
    """`positions` has a row for each node of `sparsity`."""
    unknowns, *others = sparsity.cliques
    if others:
        raise NeedsDirectSolve("the nodes of opposite sides do not match")
    free = (unknowns >= 0) @ (1 << np.arange(3 * NODES, dtype=np.int32))
    by_node = unknowns.reshape(-1, NODES, 3)
    last = np.maximum(np.maximum(by_node[..., 0], by_node[..., 1]), by_node[..., 2])
    cells = np.append(sparsity.nodes, -1)[last]
    places, ends = _order(cells, positions)
    cells = np.append(places, -1).astype(np.int32).take(cells)
    axes = np.zeros(len(sparsity.nodes) + 1, np.int64)
    for axis in 1, 2:
        axes[by_node[..., axis]] = axis
    rows = 3 * places[sparsity.nodes] + axes[:-1]

    is_corner, is_free = np.zeros(len(places) + 1, bool), np.zeros((len(places), 3), bool)
    is_corner[cells[:, :CORNERS]], is_free.flat[rows] = True, True
    if not (counts := np.append(0, np.cumsum(is_corner := is_corner[:-1])))[-1]:
        raise NeedsDirectSolve("every corner of the mesh is fixed")
    corners = np.append(counts[:-1], -1).astype(np.int32).take(cells[:, :CORNERS])
    parents, ordered = np.empty((len(places) + 1, 2), np.int32), np.empty_like(positions)
    parents[cells], ordered[places] = corners[:, PARENTS], positions
    coarse = corners, counts[ends], ordered[is_corner], is_free[is_corner]
    return Levels(cells, free, rows, ends, parents[:-1], *coarse)


def _order(cells: Integers, positions: Floats) -> tuple[Integers, Integers]:
    """Each node's place: by its side of a cut through the middle, and then along Morton's curve."""
    low, extents = positions.min(0), np.ptp(positions, axis=0)
    along = positions[:, extents.argmax()]
    side = np.append(along > np.median(along), False).astype(np.int64)
    cut = cells[side[cells].any(1)]
    side[cut[side[cut] == 0]] = 2
    side, steps = side[:-1], np.arange(1 << _BITS)
    spread = sum((steps >> bit & 1) << 3 * bit for bit in range(_BITS))
    boxes = ((positions - low) * ((len(steps) - 1) / (extents.max() or 1))).astype(np.int64)
    places = np.empty(len(side), np.int64)
    keys = (side << 3 * _BITS) + np.asarray(spread)[boxes] @ [1, 2, 4]
    places[np.argsort(keys, kind="stable")] = np.arange(len(side))
    return places, np.cumsum(np.bincount(side, minlength=3))
