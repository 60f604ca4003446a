"""Turns a cut grid into a mesh of wanted sizes, by collapsing edges and moving nodes.

The libraries that do this cannot handle periodic meshes. An element's quality is measured as it
will be once its edges on the wall are curved, which is predicted from the wall's normals.
"""

import math
from collections.abc import Callable

import numpy as np

from symcell.geometry.space.cutting import PeriodicMesh, minimum_image
from symcell.geometry.space.solid import Solid
from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, Integers, totals
from symcell.numerics.elements import TETRAHEDRON
from symcell.numerics.lanes import Pointer, at
from symcell.numerics.native import helper, kernel

_NORMAL, _SIZE, _WALL, _COLUMNS = 3, 6, 7, 8
"""The columns of a node's row, after its uvw: its normal, its edge length, and 1 if on the wall."""
_FAIR, _POOR = 0.25, 0.1  # values of `_quality`, which is 1 for a regular tetrahedron
_SHORT, _LONG = 1.0, 1.6  # ratios of an edge's length to the length wanted
_GROWTH, _MAX_ROUNDS = 1.45, 24
_CONVERGED = 0.97  # coarsening has converged once a round keeps this share of the cells


def coarsened(
    solid: Solid, mesh: PeriodicMesh, spacing: float, sizes: Callable[[Floats], Floats], turn: float
) -> PeriodicMesh:
    """`sizes` maps uvw to edge lengths. No new edge on the wall turns more than `turn` radians."""
    nodes, cells = np.zeros((len(mesh.uvw), _COLUMNS)), mesh.cells.copy()
    nodes[:, :3], nodes[:, _WALL] = mesh.uvw, mesh.on_wall
    nodes = _placed(solid, nodes, np.full(len(nodes), spacing / 100))
    nodes[:, _SIZE], random = sizes(nodes[:, :3]), np.random.default_rng(0)
    converged = False
    for index in range(_MAX_ROUNDS):
        cancellation.check()
        longest = spacing * _GROWTH ** (index + 1)
        targets = _targets(solid, nodes, cells, random if converged and index % 2 else None)
        quality, links = np.empty(len(cells)), np.empty(cells.size, np.int64)
        tables = np.full((2, len(nodes)), -1), links, quality, np.empty(96)
        _improve(nodes, targets, cells, solid.lattice.ravel(), longest, math.cos(turn), *tables)
        alive = cells[:, 0] >= 0
        used = np.bincount(cells[alive].ravel(), minlength=len(nodes)) > 0
        nodes, cells = nodes[used], (np.cumsum(used) - 1)[cells[alive]]
        converged |= alive.mean() > _CONVERGED and longest > nodes[:, _SIZE].max()
        if converged and quality[alive].min() > _POOR:
            break
    return PeriodicMesh(nodes[:, :3], cells, nodes[:, _WALL] > 0)


def _placed(solid: Solid, nodes: Floats, reach: Floats) -> Floats:
    wall = nodes[:, _WALL] > 0
    nodes[wall, :_SIZE] = np.hstack(solid.project(nodes[wall, :3], reach[wall], 3))
    return nodes


def _targets(
    solid: Solid, nodes: Floats, cells: Integers, random: np.random.Generator | None
) -> Floats:
    """Propose a move of each node: Laplacian smoothing along the wall or inside, or else random."""
    a, b = cells[:, TETRAHEDRON.edges[:, :2]].reshape(-1, 2).T
    steps, wall = minimum_image(nodes[b, :3] - nodes[a, :3]) @ solid.lattice, nodes[:, _WALL]
    pulls, lengths = np.zeros((len(nodes), 4)), np.linalg.norm(steps, axis=1)
    counts = np.zeros(len(nodes))
    for own, other, way in (a, b, 1), (b, a, -1):
        counted = wall[other] >= wall[own]
        counts += np.bincount(own, counted, len(nodes))
        for column, values in enumerate([*(way * steps.T), lengths]):
            pulls[:, column] += totals(own, counted * values, len(nodes))
    pulls /= counts[:, None]
    moves = (
        0.1 * pulls[:, 3:] * random.normal(size=(len(nodes), 3)) if random else 0.7 * pulls[:, :3]
    )
    normals = nodes[:, _NORMAL:_SIZE]
    moves -= normals * (moves * normals).sum(1, keepdims=True)
    targets = nodes.copy()
    targets[:, :3] += moves @ np.linalg.inv(solid.lattice)
    targets = _placed(solid, targets, 0.2 * pulls[:, 3])
    values, gradients = solid(targets[:, :3])
    tolerance = 1e-3 * pulls[:, 3] * np.linalg.norm(gradients, axis=1)
    astray = np.where(wall, np.abs(values), values) > tolerance
    targets[astray] = nodes[astray]
    return targets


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
def _quality(
    cell: Pointer, old: int, new: Pointer, nodes: Pointer, lattice: Pointer, work: Pointer
) -> float:
    """The least Jacobian at a corner over the edges' length cubed, with `new` for node `old`."""
    squares = 0.0
    for i in range(3):
        a = new if cell[i] == old else at(nodes, _COLUMNS * cell[i])
        for j in range(i + 1, 4):
            b = new if cell[j] == old else at(nodes, _COLUMNS * cell[j])
            step = _step(a, b, lattice)
            squares += step[0] ** 2 + step[1] ** 2 + step[2] ** 2
            first = b[_WALL] * (step[0] * a[3] + step[1] * a[4] + step[2] * a[5]) / 2
            second = a[_WALL] * (step[0] * b[3] + step[1] * b[4] + step[2] * b[5]) / 2
            for axis in range(3):
                bulge = second * b[_NORMAL + axis] - first * a[_NORMAL + axis]
                work[12 * i + 3 * j + axis] = bulge + step[axis]
                work[12 * j + 3 * i + axis] = bulge - step[axis]
    least = math.inf
    for i in range(4):
        p, q = at(work, 12 * i + 3 * (i ^ 1)), at(work, 12 * i + 3 * (i ^ 2))
        r = at(work, 12 * i + 3 * (i ^ 3))
        volume = p[0] * (q[1] * r[2] - q[2] * r[1]) + p[1] * (q[2] * r[0] - q[0] * r[2])
        least = min(least, volume + p[2] * (q[0] * r[1] - q[1] * r[0]))
    return math.sqrt(432.0) * least / (squares * math.sqrt(squares) + 1e-300)


@helper
def _has(cell: Pointer, node: int) -> bool:
    return cell[0] == node or cell[1] == node or cell[2] == node or cell[3] == node


@helper
def _relative(a: Pointer, b: Pointer, lattice: Pointer, longest: float) -> float:
    """The ratio of an edge's length to the length wanted."""
    x, y, z = _step(a, b, lattice)
    return math.sqrt(x * x + y * y + z * z) / min((a[_SIZE] + b[_SIZE]) / 2, longest)


@kernel("F2 F2 I2 f1 f f I2 I1 F1 F1", rare=True)
def _improve(
    table: Floats,
    targets: Floats,
    corners: Integers,
    metric: Floats,
    longest: float,
    cosine: float,
    by_node: Integers,
    links: Integers,
    quality: Floats,
    scratch: Floats,
) -> None:
    """Move each node to its target, and then merge it into a neighbour, where that does no harm.

    `links` holds a linked list of the corners at each node. A deleted cell has corners of -1.
    """
    nodes, cells, lattice, work = at(table, 0), at(corners, 0), at(metric, 0), at(scratch, 0)
    first, marks, stamp = at(by_node, 0), at(by_node, len(table)), 0
    for corner in range(4 * len(corners)):
        links[corner], first[cells[corner]] = first[cells[corner]], corner
    for cell in range(len(corners)):
        quality[cell] = _quality(at(cells, 4 * cell), -1, nodes, nodes, lattice, work)
    for turn in range(2 * len(table)):
        # A prime stride scatters the merges, which would otherwise drag the mesh one way.
        node, merging = turn * 1_000_003 % len(table), turn >= len(table)
        own, worst, corner = at(nodes, _COLUMNS * node), math.inf, first[node]
        while corner >= 0:
            if cells[corner] >= 0:
                worst = min(worst, quality[corner // 4])
            corner = links[corner]
        best = min(worst, _FAIR) if merging else min(worst, 2 * _FAIR)
        into, poor = -1, worst < _POOR
        tried = first[node] if merging else 0
        while tried >= 0:
            for side in range(1, 4 if merging else 2):
                other = cells[tried ^ side] if merging else node
                new = at(nodes, _COLUMNS * other) if merging else at(targets, _COLUMNS * node)
                if merging:
                    if other < 0 or marks[other] == -2 - node or new[_WALL] != own[_WALL]:
                        continue
                    marks[other] = -2 - node
                    if not poor and _relative(own, new, lattice, longest) > _SHORT:
                        continue
                found, corner = math.inf, first[node]
                while corner >= 0 and found > best:
                    cell = at(cells, corner & -4)
                    if cell[0] >= 0 and not (merging and _has(cell, other)):
                        for end in range(4 * merging):
                            far = at(nodes, _COLUMNS * cell[end])
                            if cell[end] != node and not _fits(
                                own, new, far, lattice, longest, cosine, poor
                            ):
                                found = -math.inf
                        if found > best:
                            found = min(found, _quality(cell, node, new, nodes, lattice, work))
                    corner = links[corner]
                if best < found < math.inf:
                    best, into = found, other
            tried = links[tried] if merging else -1
        if into < 0:
            continue
        if merging:
            stamp += 2
            if not _keeps_topology(node, into, cells, first, at(links, 0), marks, stamp):
                continue
        else:
            for column in range(_SIZE):
                own[column] = targets[node, column]
        corner = first[node]
        while corner >= 0:
            cell, following = at(cells, corner & -4), links[corner]
            if merging and _has(cell, into):
                cell[0] = cell[1] = cell[2] = cell[3] = -1
            elif cell[0] >= 0:
                if merging:
                    cells[corner], links[corner], first[into] = into, first[into], corner
                quality[corner // 4] = _quality(cell, -1, nodes, nodes, lattice, work)
            corner = following
        if merging:
            first[node] = -1


@helper
def _fits(
    old: Pointer,
    new: Pointer,
    far: Pointer,
    lattice: Pointer,
    longest: float,
    cosine: float,
    poor: bool,
) -> bool:
    """Whether the edge from `new` to `far` is short and straight enough. `poor` relaxes both."""
    if _relative(new, far, lattice, longest) > (1.3 * _LONG if poor else _LONG):
        return False
    before = old[3] * far[3] + old[4] * far[4] + old[5] * far[5]
    after = new[3] * far[3] + new[4] * far[4] + new[5] * far[5]
    return not (new[_WALL] and far[_WALL]) or after >= min(cosine, before) - (0.2 if poor else 0)


@helper
def _keeps_topology(
    node: int, into: int, cells: Pointer, first: Pointer, links: Pointer, marks: Pointer, stamp: int
) -> bool:
    """Whether the two nodes' only common neighbours are those of the cells round their edge."""
    for shared in range(2):
        corner = first[node]
        while corner >= 0:
            cell = at(cells, corner & -4)
            if cell[0] >= 0 and _has(cell, into) == shared:
                for end in range(4):
                    marks[cell[end]] = stamp + shared
            corner = links[corner]
    corner = first[into]
    while corner >= 0:
        for end in range(4 * (cells[corner] >= 0)):
            if marks[cells[(corner & -4) + end]] == stamp:
                return False
        corner = links[corner]
    return True
