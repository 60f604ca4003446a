"""The kernels that move and merge the nodes of a periodic mesh of tetrahedra.

An element's quality is measured as it will be once its edges on the wall are curved, which is
predicted from the wall's normals. A deleted cell has corners of -1.
"""

import math
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.lanes import Pointer, at
from symcell.numerics.native import helper, kernel

NORMAL, SIZE, COLUMNS = 3, 6, 7
"""The columns of a node's row, after its uvw: its normal, 0 off the wall, and its edge length."""
_GOOD = 0.5  # a move may lower the quality to this
_SHORT, _LONG = 1.0, 1.6  # ratios of an edge's length to the length wanted
_STRIDE = 7  # nodes are visited this far apart, since merges in a row would drag the mesh one way
_MOST_CELLS = 256  # a node with more is not merged


class Limits(NamedTuple):
    """What a merge may not make worse. A regular tetrahedron has a quality of 1."""

    turn: float  # of an edge on the wall, in radians
    sag: float = math.inf  # how far such an edge strays from the wall
    fair: float = 0.25  # the quality of an element
    poor: float = 0.1  # to be rid of one below this, the other limits give way a little


class Improver:
    """Changes `nodes` and `cells` in place. `surfaces` is as in `PeriodicMesh`."""

    def __init__(self, nodes: Floats, surfaces: Integers, cells: Integers, lattice: Floats) -> None:
        self.quality = np.empty(len(cells))
        first, links = np.full(len(nodes), -1), np.empty(cells.size, np.int64)
        self._mesh = nodes, cells, lattice.ravel(), first, links, self.quality, np.empty(64)
        self._surfaces = surfaces
        _prepare(*self._mesh)

    def neighbourhoods(self) -> Floats:
        """The mean step to each node's neighbours on its own surfaces, and their mean distance."""
        found = np.zeros((len(self._surfaces), 5))
        _sum_steps(*self._mesh[:3], self._surfaces, found)
        return found[:, :4] / np.maximum(found[:, 4:], 1)

    def move(self, targets: Floats) -> None:
        """Move each node to its row of `targets`, where that does no harm."""
        _move(*self._mesh, targets)

    def merge(self, longest: float, within: Limits, hasty: bool) -> None:
        """Merge each node into its best neighbour or, if `hasty`, the nearest that will do."""
        limits = np.array([longest, math.cos(within.turn), 32 * within.sag**2, *within[2:]])
        marks, lists = np.full(len(self._surfaces), -1), np.empty((2, 3 * _MOST_CELLS), np.int64)
        lengths = np.empty(3 * _MOST_CELLS)
        _merge(*self._mesh, self._surfaces, limits, int(hasty), marks, lists, lengths)


@helper
def _step(start: Pointer, end: Pointer, lattice: Pointer) -> tuple[float, float, float]:
    u, v, w = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    u, v, w = u - np.rint(u), v - np.rint(v), w - np.rint(w)
    return (
        u * lattice[0] + v * lattice[3] + w * lattice[6],
        u * lattice[1] + v * lattice[4] + w * lattice[7],
        u * lattice[2] + v * lattice[5] + w * lattice[8],
    )


@helper
def _squared(a: Pointer, b: Pointer, lattice: Pointer) -> float:
    x, y, z = _step(a, b, lattice)
    return x * x + y * y + z * z


@helper
def _cosine(a: Pointer, b: Pointer) -> float:
    """Of the angle between two nodes' normals; 0 unless both are on the wall."""
    return a[3] * b[3] + a[4] * b[4] + a[5] * b[5]


@helper
def _volume(p: Pointer, q: Pointer, r: Pointer) -> float:
    volume = p[0] * (q[1] * r[2] - q[2] * r[1]) + p[1] * (q[2] * r[0] - q[0] * r[2])
    return volume + p[2] * (q[0] * r[1] - q[1] * r[0])


@helper
def _quality(
    cell: Pointer, old: int, new: Pointer, nodes: Pointer, lattice: Pointer, work: Pointer
) -> float:
    """The least Jacobian at a corner over the edges' length cubed, with `new` for node `old`.

    It is at most twice what it would be with straight edges.
    """
    squares = 0.0
    for i in range(3):
        a = new if cell[i] == old else at(nodes, COLUMNS * cell[i])
        for j in range(i + 1, 4):
            b = new if cell[j] == old else at(nodes, COLUMNS * cell[j])
            step = _step(a, b, lattice)
            squares += step[0] ** 2 + step[1] ** 2 + step[2] ** 2
            half = 0.5 * (_cosine(a, b) != 0)
            first = half * (step[0] * a[3] + step[1] * a[4] + step[2] * a[5])
            second = half * (step[0] * b[3] + step[1] * b[4] + step[2] * b[5])
            for axis in range(3):
                bulge = second * b[NORMAL + axis] - first * a[NORMAL + axis]
                work[12 * i + 3 * j + axis] = bulge + step[axis]
                work[12 * j + 3 * i + axis] = bulge - step[axis]
                if not i:
                    work[48 + 3 * j + axis] = step[axis]
    least = 2 * _volume(at(work, 51), at(work, 54), at(work, 57))
    for i in range(4):
        p, q = at(work, 12 * i + 3 * (i ^ 1)), at(work, 12 * i + 3 * (i ^ 2))
        least = min(least, _volume(p, q, at(work, 12 * i + 3 * (i ^ 3))))
    return math.sqrt(432.0) * least / (squares * math.sqrt(squares) + 1e-300)


@helper
def _has(cell: Pointer, node: int) -> bool:
    return cell[0] == node or cell[1] == node or cell[2] == node or cell[3] == node


@kernel("f2 i2 f1 I1 I1 F1 F1", rare=True)
def _prepare(
    table: Floats,
    corners: Integers,
    metric: Floats,
    first: Integers,
    links: Integers,
    quality: Floats,
    scratch: Floats,
) -> None:
    """`first` and `links` become a linked list of the corners at each node."""
    nodes, cells, lattice, work = at(table, 0), at(corners, 0), at(metric, 0), at(scratch, 0)
    for corner in range(4 * len(corners)):
        links[corner], first[cells[corner]] = first[cells[corner]], corner
    for cell in range(len(corners)):
        quality[cell] = _quality(at(cells, 4 * cell), -1, nodes, nodes, lattice, work)


@kernel("f2 i2 f1 i1 F2", rare=True)
def _sum_steps(
    table: Floats, cells: Integers, metric: Floats, surfaces: Integers, sums: Floats
) -> None:
    for cell in range(len(cells)):
        for i in range(3):
            for j in range(i + 1, 4):
                a, b = cells[cell, i], cells[cell, j]
                x, y, z = _step(at(table, COLUMNS * a), at(table, COLUMNS * b), at(metric, 0))
                length = math.sqrt(x * x + y * y + z * z)
                for own, other, way in (a, b, 1.0), (b, a, -1.0):
                    if not surfaces[own] & ~surfaces[other]:
                        row = at(sums, 5 * own)
                        row[0], row[1], row[2] = (
                            row[0] + way * x,
                            row[1] + way * y,
                            row[2] + way * z,
                        )
                        row[3], row[4] = row[3] + length, row[4] + 1


@kernel("F2 i2 f1 i1 i1 F1 F1 f2", rare=True)
def _move(
    table: Floats,
    corners: Integers,
    metric: Floats,
    first: Integers,
    links: Integers,
    quality: Floats,
    scratch: Floats,
    targets: Floats,
) -> None:
    nodes, cells, lattice, work = at(table, 0), at(corners, 0), at(metric, 0), at(scratch, 0)
    for node in range(len(table)):
        least, corner, new = _GOOD, first[node], at(targets, COLUMNS * node)
        while corner >= 0:
            least, corner = min(least, quality[corner // 4]), links[corner]
        corner = first[node]
        while corner >= 0:
            if _quality(at(cells, corner & -4), node, new, nodes, lattice, work) <= least:
                break
            corner = links[corner]
        if corner >= 0:
            continue
        for column in range(SIZE):
            table[node, column] = new[column]
        corner = first[node]
        while corner >= 0:
            quality[corner // 4] = _quality(at(cells, corner & -4), -1, nodes, nodes, lattice, work)
            corner = links[corner]


@kernel("f2 I2 f1 I1 I1 F1 F1 i1 f1 i I1 I2 F1", rare=True)
def _merge(
    table: Floats,
    corners: Integers,
    metric: Floats,
    first: Integers,
    links: Integers,
    quality: Floats,
    scratch: Floats,
    surfaces: Integers,
    limits: Floats,
    hasty: int,
    marks: Integers,
    lists: Integers,
    lengths: Floats,
) -> None:
    nodes, cells, lattice, work = at(table, 0), at(corners, 0), at(metric, 0), at(scratch, 0)
    star, around, stamp = at(lists, 0), at(lists, 3 * _MOST_CELLS), 0
    for start in range(_STRIDE):
        for node in range(3 * start % _STRIDE, len(table), _STRIDE):
            own, corner, count, best = at(nodes, COLUMNS * node), first[node], 0, limits[3]
            while corner >= 0 and count < _MOST_CELLS:
                if cells[corner] >= 0:
                    star[count], count = corner, count + 1
                    best = min(best, quality[corner // 4])
                corner = links[corner]
            if corner >= 0:
                continue
            into, poor, stamp, neighbours = -1, best < limits[4], stamp + 3, 0
            for side in range(3 * count):
                other = cells[star[side // 3] ^ (1 + side % 3)]
                if marks[other] != stamp:
                    new = at(nodes, COLUMNS * other)
                    length = _squared(own, new, lattice) / _wanted(own, new, limits[0]) ** 2
                    near = surfaces[other] == surfaces[node] and (poor or length <= _SHORT**2)
                    marks[other], around[neighbours] = stamp, other
                    lengths[neighbours], neighbours = length if near else math.inf, neighbours + 1
            while not (hasty and into >= 0):
                nearest = 0
                for index in range(neighbours):
                    nearest = index if lengths[index] < lengths[nearest] else nearest
                if not neighbours or lengths[nearest] == math.inf:
                    break
                other, lengths[nearest], found = around[nearest], math.inf, math.inf
                new = at(nodes, COLUMNS * other)
                for index in range(neighbours):
                    far = at(nodes, COLUMNS * around[index])
                    if index != nearest and not _fits(own, new, far, lattice, at(limits, 0), poor):
                        found = -math.inf
                        break
                for index in range(count):
                    cell = at(cells, star[index] & -4)
                    if found <= best:
                        break
                    if not _has(cell, other):
                        found = min(found, _quality(cell, node, new, nodes, lattice, work))
                if best < found < math.inf:
                    best, into = found, other
            if into < 0:
                continue
            for index in range(4 * count):  # their only common neighbours may be round their edge
                cell = at(cells, star[index // 4] & -4)
                if _has(cell, into):
                    marks[cell[index % 4]] = stamp + 1
            if _has_marked(into, cells, at(first, 0), at(links, 0), at(marks, 0), stamp):
                continue
            first[node] = -1
            for index in range(count):
                corner = star[index]
                cell = at(cells, corner & -4)
                if _has(cell, into):
                    cell[0] = cell[1] = cell[2] = cell[3] = -1
                else:
                    cells[corner], links[corner], first[into] = into, first[into], corner
                    quality[corner // 4] = _quality(cell, -1, nodes, nodes, lattice, work)


@helper
def _wanted(a: Pointer, b: Pointer, longest: float) -> float:
    return min((a[SIZE] + b[SIZE]) / 2, longest)


@helper
def _fits(
    old: Pointer, new: Pointer, far: Pointer, lattice: Pointer, limits: Pointer, poor: bool
) -> bool:
    """Whether the edge from `new` to `far` is short and straight enough. `poor` relaxes both."""
    squared, most = _squared(new, far, lattice), _LONG * _wanted(new, far, limits[0])
    if squared > (1.3 * most if poor else most) ** 2:
        return False
    after = _cosine(new, far)
    least = max(limits[1], 1 - limits[2] / squared)  # an arc's sag is its length times its turn / 8
    return not after or after >= min(least, _cosine(old, far)) - (0.2 if poor else 0)


@helper
def _has_marked(
    node: int, cells: Pointer, first: Pointer, links: Pointer, marks: Pointer, mark: int
) -> bool:
    corner = first[node]
    while corner >= 0:
        for end in range(4 * (cells[corner] >= 0)):
            if marks[cells[(corner & -4) + end]] == mark:
                return True
        corner = links[corner]
    return False
