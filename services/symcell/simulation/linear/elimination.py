"""The host solver's analysis: the order of elimination, as a tree of dense fronts.

A front has pivots, which it eliminates, and a border, which it passes on to its parent. Unknowns
are renumbered into slots, so that a front's pivots are consecutive and padded to whole tiles.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from symcell.numerics import cancellation
from symcell.numerics.arrays import Integers
from symcell.numerics.lanes import WIDTH
from symcell.numerics.native import helper, kernel
from symcell.simulation.linear import ordering
from symcell.simulation.linear.interface import Sparsity

TILE = 4
"""Pivots are eliminated in tiles of this many."""
_FRONT_COST, _BORDER_COST = 60, 0.1
"""A front, and each entry of its update, cost as much as this many entries of the factor."""
_JOBS, _LEAST_JOB, _LONGEST_RUN = 6, 4e5, 2e9  # the last two in operations
_SERIAL_WORK = 1e12
"""Beyond these operations there is one job, to save workspaces. Its fronts share the cores."""
_LARGE_WORK = 2e7
"""A front of more operations is large. It is eliminated in a buffer, which its thread uses again,
and only the lower triangle of its update waits in the workspace."""

COLUMNS = 11
SLOT, PIVOTS, HEIGHT, ROWS, PANEL, OFFSET, BORDER, SIBLING, CHILD, LARGE, PIECES = range(COLUMNS)
"""The columns of `Tree.fronts`. A front's first slot; its pivots and rows, both padded; where its
rows, its panel in a factor and its matrix in the workspace start; the size of its border; its next
sibling and first child, or -1; whether it is large; and where its pieces start."""


class Tree(NamedTuple):
    """The elimination tree, with its fronts in postorder. A last row of `fronts` has the totals."""

    fronts: Integers
    rows: np.ndarray  # each front's slots; padding has the one beyond the last
    slots: np.ndarray  # of each unknown
    pieces: Integers  # by the front that adds them: [pieces, 3] of size, first member, first value
    members: np.ndarray  # the pieces' slots, or -1
    jobs: list[list[Integers]]
    """Each job is runs of fronts, and can be cancelled between runs. The last needs all others."""


def analyse(sparsity: Sparsity, kept: Integers | None = None) -> Tree:
    """Order a pattern. Any `kept` unknowns, of whole nodes, become the last front's pivots."""
    nodes, tables = sparsity.nodes, sparsity.cliques
    count, last = int(nodes[-1]) + 1, np.zeros(0, int) if kept is None else nodes[kept]
    last = last[np.sort(np.unique(last, return_index=True)[1])]
    touched = _incidence([*(np.append(nodes, -1)[table] for table in tables), last[None]], count)
    graph = ordering.NodeGraph(touched)
    # In the plane, METIS takes longer than the operations that it saves.
    dissect = sparsity.dimension == 3 and ordering.HAS_METIS
    order = graph.nested_dissection() if dissect else graph.minimum_degree()
    order = np.append(order[~np.isin(order, last)], last)
    cancellation.check()

    # From here on, nodes go by their place in that order.
    rank, pieces = _inverse(order), touched.T.tocsr()[order]
    earliest = np.full(touched.shape[0], count)
    np.minimum.at(earliest, pieces.indices, np.repeat(np.arange(count), np.diff(pieces.indptr)))
    starts, leaves = pieces.indptr.astype(np.int64), earliest[pieces.indices]
    sizes = np.bincount(nodes)[order]
    parent, (border, front), pivots = np.full(count, -1), np.zeros((2, count), int), sizes.copy()
    _grow(starts, leaves, sizes, count - len(last), parent, border, pivots, front)

    tops = np.flatnonzero(pivots)
    above = np.append(np.cumsum(pivots > 0)[front] - 1, -1)[parent[tops]]
    place = _postorder(above)
    front, back = place[np.cumsum(pivots > 0)[front] - 1], _inverse(place)
    above = np.append(place, -1)[above[back]]
    pivots, border = pivots[tops[back]], border[tops[back]]
    fronts, jobs = _lay_out(above, pivots, border)

    by_slot = np.argsort(front, kind="stable")
    first = np.empty(count, int)
    padding = fronts[:-1, SLOT] - (np.cumsum(pivots) - pivots)
    first[by_slot] = np.cumsum(sizes[by_slot]) - sizes[by_slot] + padding[front[by_slot]]
    rows, marks = np.full(fronts[-1, ROWS], fronts[-1, SLOT], np.int32), np.full((2, len(tops)), -1)
    _list_rows(starts, front[leaves], sizes, by_slot, first, front, above, fronts, marks, rows)
    within = np.arange(len(nodes)) - (np.cumsum(sizes[rank]) - sizes[rank])[nodes]
    slots = np.append(first[rank[nodes]] + within, -1).astype(np.int32)

    widths = np.repeat([table.shape[1] for table in tables], list(map(len, tables)))
    lengths = np.column_stack([widths, widths * (widths + 1) // 2])
    owner = np.append(front, len(tops))[earliest[:-1]]
    listed = np.column_stack([widths, np.cumsum(lengths, 0) - lengths])
    fronts[1:, PIECES] = np.cumsum(np.bincount(owner, minlength=len(tops)))[: len(tops)]
    members = np.concatenate([slots[table].ravel() for table in tables])
    return Tree(fronts, rows, slots[:-1], listed[np.argsort(owner, kind="stable")], members, jobs)


def is_large(fronts: Integers) -> np.ndarray:
    """Whether each front is large enough for LAPACK. A large front is the last of its run."""
    return fronts[:, LARGE] > 0


def _inverse(order: Integers) -> Integers:
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return rank


def _incidence(tables: list[Integers], count: int) -> scipy.sparse.csr_array:
    """The incidence matrix, [pieces, nodes], from each piece's nodes, padded with -1."""
    listed = [(table >= 0) & (np.diff(table, prepend=-1) != 0) for table in tables]
    nodes = np.concatenate([table[kept] for table, kept in zip(tables, listed, strict=True)])
    starts = np.append(0, np.cumsum(np.concatenate([kept.sum(1) for kept in listed])))
    return scipy.sparse.csr_array(
        (np.ones(len(nodes), np.int32), nodes, starts), (len(starts) - 1, count)
    )


@helper
def _cost(pivots: int, border: int) -> float:
    padded = (pivots + TILE - 1) // TILE * TILE
    return padded * (padded + border + WIDTH / 2) + _BORDER_COST * border * border + _FRONT_COST


@kernel("i1 i1 i1 i I1 I1 I1 I1")
def _grow(
    starts: Integers,
    leaves: Integers,
    sizes: Integers,
    first_kept: int,
    parent: Integers,
    border: Integers,
    pivots: Integers,
    top: Integers,
) -> None:
    """Find the nodes' elimination tree and borders, after Liu. Then merge each node into its parent
    where that pays, which leaves it no `pivots`, and give each the `top` node of its front.

    `leaves` has the first node of each of a node's pieces.
    """
    for node in range(len(sizes)):
        top[node] = node  # here it marks the last node whose row has reached this one
        for entry in range(starts[node], starts[node + 1]):
            below = leaves[entry]
            while top[below] != node:
                if parent[below] < 0:
                    parent[below] = node
                border[below] += sizes[node]
                top[below], below = node, parent[below]
    for node in range(len(sizes)):
        above = parent[node]
        if above >= 0:
            both = pivots[node] + pivots[above]
            apart = _cost(pivots[node], border[node]) + _cost(pivots[above], border[above])
            if node >= first_kept or (above < first_kept and _cost(both, border[above]) <= apart):
                pivots[above], pivots[node] = both, 0
    for node in range(len(sizes) - 1, -1, -1):
        top[node] = node
        if not pivots[node]:
            top[node] = top[parent[node]]


def _below(parent: Integers, values: Integers) -> Integers:
    """The sum of `values` over each subtree. Parents come after their children."""
    sums = [*values.tolist(), 0]
    for child, above in enumerate(parent.tolist()):
        sums[above] += sums[child]
    return np.array(sums[:-1])


def _postorder(parent: Integers) -> Integers:
    """Each front's place, so that every subtree is consecutive. The last front stays last."""
    sizes, count = _below(parent, np.ones_like(parent)).tolist(), len(parent)
    place, free = [0] * count, [0] * count + [count]
    for front, above in zip(range(count)[::-1], parent[::-1].tolist(), strict=True):
        place[front] = free[front] = free[above] - 1
        free[above] -= sizes[front]
    return np.array(place)


def _lay_out(
    parent: Integers, pivots: Integers, border: Integers
) -> tuple[Integers, list[list[Integers]]]:
    """Plan the memory and the threads' work: `Tree.fronts`, without its pieces, and `Tree.jobs`."""
    count, fronts = len(parent), np.zeros((len(parent) + 1, COLUMNS), np.int64)
    pivots = -(-pivots // TILE) * TILE
    height = -(-(pivots + border) // WIDTH) * WIDTH
    fronts[:-1, [PIVOTS, HEIGHT, BORDER]] = np.column_stack([pivots, height, border])
    fronts[:-1, LARGE] = large = pivots * height**2 > _LARGE_WORK
    whole = pivots // WIDTH  # a panel leaves out the blocks above its diagonal
    panel = pivots * height - WIDTH * whole * (pivots - WIDTH * (whole + 1) // 2)
    fronts[1:, [SLOT, ROWS, PANEL]] = np.column_stack([pivots, height, panel]).cumsum(0)

    own = (pivots + 16) * height**2
    work, sizes = _below(parent, own), _below(parent, np.ones_like(parent))
    small = np.append((work <= own.sum() / _JOBS) & (own.sum() < _SERIAL_WORK), False)
    roots = np.flatnonzero(small[:-1] & ~small[parent] & (work > max(_LEAST_JOB, own.sum() / 100)))
    jobs = [np.arange(root - sizes[root], root) + 1 for root in roots[np.argsort(-work[roots])]]
    job = np.full(count + 1, len(jobs))
    for index, members in enumerate(jobs):
        job[members] = index

    # Each job has two stacks, and a front goes on the one that its children are not on. So they
    # are on top of theirs once it is assembled, and the stacks never have gaps to close.
    held = np.where(large, -(-border * (border + 1) // (2 * WIDTH)) * WIDTH, height**2)
    stack, sibling, child = (2 * job).tolist(), [-1] * count, [-1] * (count + 1)
    for front, above in zip(range(count)[::-1], parent[::-1].tolist(), strict=True):
        stack[front] += 1 - stack[above] % 2
        sibling[front], child[above] = child[above], front
    workspace, tops = [0] * count, [0] * (2 * len(jobs) + 2)
    for front, size in enumerate(held.tolist()):
        workspace[front], below = tops[stack[front]], child[front]
        tops[stack[front]] += size
        while below >= 0 and stack[below] != stack[front] ^ 1:
            below = sibling[below]
        if below >= 0:
            tops[stack[below]] = workspace[below]
    depths = np.zeros(len(tops), int)
    np.maximum.at(depths, stack[:-1], workspace + held)
    bottoms = np.cumsum(depths) - depths
    fronts[:, OFFSET] = np.append(workspace + bottoms[stack[:-1]], depths.sum())
    fronts[:-1, SIBLING], fronts[:, CHILD] = sibling, child
    jobs.append(np.flatnonzero(job[:-1] == len(jobs)))
    ends = [
        np.flatnonzero(np.diff(own[one].cumsum() // _LONGEST_RUN) + large[one[:-1]]) + 1
        for one in jobs
    ]
    return fronts, list(map(np.split, jobs, ends))


@kernel("i1 i1 i1 i1 i1 i1 i1 i2 I2 J1")
def _list_rows(
    starts: Integers,
    leaves: Integers,
    sizes: Integers,
    by_slot: Integers,
    first: Integers,
    owner: Integers,
    parent: Integers,
    fronts: Integers,
    marks: Integers,
    rows: np.ndarray,
) -> None:
    """Add each node's slots to every front from those of its pieces up to its own."""
    for front in range(len(parent)):
        marks[1, front] = fronts[front, ROWS] + fronts[front, PIVOTS]
    for index in range(len(by_slot)):
        node = by_slot[index]
        front = owner[node]
        marks[0, front] = node
        for slot in range(first[node], first[node] + sizes[node]):
            rows[fronts[front, ROWS] + slot - fronts[front, SLOT]] = slot
        for entry in range(starts[node], starts[node + 1]):
            front = leaves[entry]
            while marks[0, front] != node:
                for part in range(sizes[node]):
                    rows[marks[1, front] + part] = first[node] + part
                marks[1, front] += sizes[node]
                marks[0, front], front = node, parent[front]
