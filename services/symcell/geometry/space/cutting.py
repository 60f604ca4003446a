"""A first mesh of a solid: a periodic grid of tetrahedra, cut along its wall.

Its nodes wrap round the cell, so it has no seam. Every cell has a corner inside the solid, and
every edge between two corners on the wall lies on the wall. `coarsening` keeps both true.
"""

from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from symcell.geometry.space.solid import Solid
from symcell.numerics.arrays import Floats, Integers, Mask
from symcell.numerics.elements import TETRAHEDRON

_CLEARANCE = 0.2
"""Grid points are moved this share of the spacing from the wall, so that it cuts off no sliver."""


class PeriodicMesh(NamedTuple):
    """Four-node tetrahedra that wrap round the lattice cell, each less than half of it across."""

    uvw: Floats
    cells: Integers
    on_wall: Mask

    @property
    def walls(self) -> Integers:
        """The wall's triangles, anticlockwise as seen from outside the solid, [triangles, 3]."""
        facets = self.cells[:, TETRAHEDRON.facets[:, :3]].reshape(-1, 3)
        return facets[self.on_wall[facets].all(1)]

    def genus(self) -> int | None:
        """The wall's genus, or None if the solid has a closed void or a loose piece."""
        walls, count = self.walls, len(self.uvw)
        where = walls[:, :2].ravel(), walls[:, 1:].ravel()
        graph = scipy.sparse.coo_array((np.ones(len(where[0])), where), (count, count))
        if len(np.unique(connected_components(graph, directed=False)[1][self.on_wall])) != 1:
            return None
        return 1 - (int(self.on_wall.sum()) - len(walls) // 2) // 2


def minimum_image(steps: Floats) -> Floats:
    """Wrap differences of fractional coordinates to the nearest periodic image."""
    return steps - np.rint(steps)


def grid_of(lattice: Floats, spacing: float) -> Integers:
    return np.maximum(np.ceil(np.linalg.norm(lattice, axis=1) / spacing), 8).astype(np.int64)


def cut(solid: Solid, spacing: float, level: float = 0) -> PeriodicMesh:
    grid = grid_of(solid.lattice, spacing)
    uvw = (np.indices(tuple(grid)).reshape(3, -1).T + np.array([0.13, 0.29, 0.41])) / grid
    values, gradients = solid(uvw)
    slopes = np.maximum(np.linalg.norm(gradients, axis=1), 1e-12)
    inside, gaps = values < level, _CLEARANCE * spacing - np.abs(values - level) / slopes
    close = np.flatnonzero(gaps > 0)
    push = (np.where(inside, -gaps, gaps) / slopes)[close, None] * gradients[close]
    pushed = uvw[close] + push @ np.linalg.inv(solid.lattice)
    stays = (solid(pushed)[0] < level) == inside[close]
    uvw[close[stays]] = pushed[stays]

    ends, cells = np.unique(_pieces(_touching(inside.reshape(grid)), inside), return_inverse=True)
    inner, outer = np.divmod(ends, len(uvw))
    low, along, on_wall = uvw[inner], minimum_image(uvw[outer] - uvw[inner]), inner != outer
    cells = cells.reshape(-1, 4)
    middles = (low + along / 2)[cells]
    turned = np.linalg.det(minimum_image(middles[:, 1:] - middles[:, :1]) @ solid.lattice) < 0
    cells[turned] = cells[turned][:, TETRAHEDRON.mirrored[:4]]
    low[on_wall] = _crossings(solid, low[on_wall], along[on_wall], level)
    return PeriodicMesh(low, cells, on_wall)


def _touching(inside: Mask) -> Integers:
    """The grid's tetrahedra that have a corner inside. Six lie round each cube's diagonal."""
    near = inside
    for axis in range(3):
        near = near | np.roll(near, -1, axis)
    paths = np.cumsum([[[0, 0, 0], *steps] for steps in permutations(np.eye(3, dtype=int))], 1)
    corners = np.argwhere(near)[:, None, None] + paths
    cells = np.ravel_multi_index(tuple(corners.reshape(-1, 3).T), inside.shape, "wrap")
    return cells.reshape(-1, 4)[inside.ravel()[cells].reshape(-1, 4).any(1)]


def _pieces(cells: Integers, inside: Mask) -> Integers:
    """The solid part of each, as tetrahedra whose corners are keys of an inner and an outer point.

    That part is a product of two simplices. Its staircase triangulation, in the order of the
    points' numbers, has the same diagonals as its neighbours'.
    """
    cells = np.sort(cells + len(inside) * ~inside[cells], 1) % len(inside)
    counts, found = inside[cells].sum(1), []
    for count in range(1, 5):
        own = cells[counts == count]
        for rises in combinations(range(1, 4), count - 1):
            inner = np.cumsum(np.isin(np.arange(4), rises))
            outer = np.arange(4) - inner
            found.append(
                own[:, inner] * len(inside) + own[:, np.where(outer, count - 1 + outer, inner)]
            )
    return np.vstack(found)


def _crossings(solid: Solid, start: Floats, along: Floats, level: float) -> Floats:
    """Find where each edge crosses the wall, by Newton's method safeguarded with bisection."""
    low, high, share = np.zeros(len(start)), np.ones(len(start)), np.full(len(start), 0.5)
    for _ in range(5):
        values, gradients = solid(start + share[:, None] * along)
        low, high = np.where(values < level, [share, high], [low, share])
        slopes = np.maximum((gradients * (along @ solid.lattice)).sum(1), 1e-12)
        share = share - (values - level) / slopes
        share = np.where((low <= share) & (share <= high), share, (low + high) / 2)
    return start + share[:, None] * along
