"""Finds which displacement components are fixed or tied, and numbers those that are unknown."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats, Integers, Mask
from symcell.simulation.model.conditions import Conditions
from symcell.simulation.model.periodicity import find_ties
from symcell.simulation.model.topology import Topology
from symcell.v1.errors import InvalidInput


class Supports:
    """Numbers the unknowns. Where a fixed component goes is for a `Loading` to say."""

    def __init__(
        self, fixed: Mask, masters: Integers | None = None, anchor: Sequence[bool] | bool = False
    ) -> None:
        """`fixed` is [nodes, dimension]. A node takes its unknowns from its master, if given.

        The first node's `anchor` components are fixed too, to keep a periodic body from drifting.
        """
        self.fixed, self.anchored, nodes = fixed, bool(np.any(anchor)), np.arange(len(fixed))
        self.masters = masters = nodes if masters is None else masters
        own = ~fixed & (np.bincount(masters, minlength=len(fixed)) > 0)[:, None]
        own[0] &= np.logical_not(anchor)
        self.numbers = np.where(own, np.cumsum(own).reshape(own.shape) - 1, -1)[masters]
        """Each component's unknown, or -1 if it is fixed, [nodes, dimension]."""
        self._own, self._known = np.flatnonzero(own), np.flatnonzero(self.numbers < 0)
        self._tied = np.flatnonzero((self.numbers >= 0) & (masters != nodes)[:, None])
        self.unknowns = len(self._own)

    @property
    def moving_nodes(self) -> Integers:
        """The nodes that have unknowns of their own, in the order of those."""
        nodes = self._own // self.fixed.shape[1]
        return nodes[np.diff(nodes, prepend=-1) > 0]

    def restrict(self, forces: Floats) -> Floats:
        """The force on each unknown, from the forces on all the components, or rows of them."""
        found = forces.take(self._own, -1, mode="clip")
        if self._tied.size:
            np.add.at(found.T, self.numbers.take(self._tied), forces.T[self._tied])
        return found

    def expand(self, unknowns: Floats) -> Floats:
        """The displacement of all the components, from the unknowns, or rows of them."""
        found = unknowns.take(self.numbers.ravel(), -1, mode="clip")
        found[..., self._known] = 0
        return found


class Boundary(NamedTuple):
    """`Conditions` in the nodes of one mesh. It stays the same while those nodes move."""

    supports: Supports
    moved: list[Mask]  # the nodes of each load
    faces: Mask  # the nodes on the low and the high face of the box, [axes, 2, nodes]
    walls: Integers  # the facets of the boundary that are neither gripped nor tied
    unmatched: Integers  # the facets of a period's seam that have no twin, and are tied by `mortar`


def find_boundary(topology: Topology, points: Floats, conditions: Conditions) -> Boundary:
    """Place `conditions` on a mesh, whose `points` are [its own nodes, dimension]."""
    fixed, facets = np.zeros(points.shape, bool), topology.boundary
    if period := conditions.period:
        masters, walls, unmatched = find_ties(topology, points, period.lattice)
        return Boundary(Supports(fixed, masters, True), [], fixed[:0], walls, unmatched)
    for region, axes in conditions.supports:
        fixed[np.argwhere(region.on(topology)), axes] = True
    moved = [load.region.on(topology) for load in conditions.loads]
    for (region, axis, _), nodes in zip(conditions.loads, moved, strict=True):
        if fixed[nodes, axis].any():
            problem = f"moves a node along {'xyz'[axis]} that a support or another load fixes"
            raise InvalidInput(region.field, problem)
        fixed[nodes, axis] = True
    fixed[topology.reference_nodes] = True
    faces = np.reshape([face.on(topology) for face in conditions.box], (-1, 2, len(points)))
    walls = facets[(fixed[facets].sum(2) == 0).any(1)]
    return Boundary(Supports(fixed), moved, faces, walls, facets[:0])


def require_no_rigid_motion(
    topology: Topology,
    points: Floats,
    supports: Supports,
    springs: Sequence[tuple[Mask, int]],
    drive: Floats | None,
) -> None:
    """Refuse supports and springs, each with its nodes and axis, that let a piece move rigidly.
    If a `drive` is the only load, refuse one that only moves pieces so."""
    size, piece, cells = points.shape[1], topology.pieces(supports.masters), topology.cells
    cell, corner, axis = np.nonzero(supports.fixed[cells])
    owner, at, moves = piece[cell], points[cells[cell, corner]], np.zeros(len(cell))
    if drive is not None:
        moves = drive[size * cells[cell, corner] + axis] / np.abs(drive).max()
    for nodes, along in springs:
        for one in np.unique(piece[nodes[cells].any(1)]):
            held = np.intersect1d(cells[piece == one], np.flatnonzero(nodes))
            owner, axis, moves = np.append(owner, one), np.append(axis, along), np.append(moves, 0)
            at = np.vstack([at, points[held].mean(0)])
    meshed = points[: cells.max() + 1]
    at = (at - meshed.mean(0)) / np.ptp(meshed, axis=0).max()
    planes = combinations(range(size), 2)
    turns = [(axis == i) * at[:, j] - (axis == j) * at[:, i] for i, j in planes]
    # A row has each rigid motion of one fixed component, and then its drive. A free motion is in
    # the null space of the first columns, and a drive that is rigid is a combination of them.
    rows = np.column_stack([np.eye(size)[axis], *turns, moves])
    products = np.zeros((piece.max() + 1, rows.shape[1], rows.shape[1]))
    np.add.at(products, owner, rows[:, :, None] * rows[:, None])
    ranks = np.linalg.matrix_rank(products[:, :-1, :-1], rtol=1e-13)
    if (loose := np.flatnonzero(ranks[piece] < rows.shape[1] - 1)).size:
        free = np.flatnonzero(products[piece[loose[0]]].diagonal()[:size] == 0)
        motion = f"move along {'xyz'[free[0]]}" if free.size else "rotate"
        raise InvalidInput("supports", f"leave the piece with cell {loose[0]} free to {motion}")
    if drive is not None and (np.linalg.matrix_rank(products, rtol=1e-13) <= ranks).all():
        raise InvalidInput("loads", "must strain the mesh from the start, but only move it rigidly")
    if not supports.unknowns:
        raise InvalidInput("supports", "fix every node, which leaves nothing to solve")
