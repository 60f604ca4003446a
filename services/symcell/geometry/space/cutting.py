"""A first mesh of a solid: a periodic grid of tetrahedra, cut along its wall.

Its nodes wrap round the cell, so it has no seam. Every cell has a corner inside the solid, and
every edge between two corners on the wall lies on the wall. `coarsening` keeps both true. A mesh
may also follow the faces of its lattice cell, so that no element crosses one.
"""

from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from symcell.geometry.space.solid import Solid
from symcell.numerics.arrays import Floats, Integers, Mask
from symcell.numerics.elements import TETRAHEDRON
from symcell.numerics.graphs import components

_CLEARANCE = 0.2
"""Grid points are moved this share of the spacing from the wall, so that it cuts off no sliver."""
WALL, FACES = 1, np.array([2, 4, 8])
"""The bits for the surfaces that a node may lie on: the wall, and the planes u, v and w = 0."""
_SETTLED, _LEAST_SHARE = 0.02, 0.03  # shares of an edge
_DOUBLED = np.indices((2, 2, 2)).reshape(3, -1).T


class PeriodicMesh(NamedTuple):
    """Four-node tetrahedra that wrap round the lattice cell, each less than half of it across."""

    uvw: Floats
    cells: Integers
    surfaces: Integers  # the sum of each node's bits

    @property
    def on_wall(self) -> Mask:
        return self.surfaces & WALL > 0

    @staticmethod
    def free_axes(surfaces: Integers) -> Mask:
        """Which of u, v and w a node on these surfaces may change, [nodes, 3]."""
        return surfaces[:, None] & FACES == 0

    @property
    def walls(self) -> Integers:
        """The wall's triangles, anticlockwise as seen from outside the solid, [triangles, 3]."""
        facets = self.cells[:, TETRAHEDRON.facets[:, :3]].reshape(-1, 3)
        return facets[self.on_wall[facets].all(1)]

    def genus(self) -> int | None:
        """The wall's genus, or None if the solid has a closed void or a loose piece.

        Over 2 × 2 × 2 cells a net has one wall, and a sheet two. Anything closed adds eight.
        """
        walls, wall = self.walls, np.flatnonzero(self.on_wall)
        start, end = walls.ravel(), np.roll(walls, 1, 1).ravel()
        start, end = start[start < end], end[start < end]
        steps = np.rint(self.uvw[end] - self.uvw[start]).astype(int) % 2 @ [4, 2, 1]
        within = steps == 0
        patch = components(start[within], end[within], len(self.uvw))
        seams = np.unique(np.column_stack([patch[start], patch[end], steps])[~within], axis=0)
        first, second = (8 * seams[:, [side]] + np.arange(8) for side in (0, 1))
        sides = components(first.ravel(), (second ^ seams[:, 2:]).ravel(), 8 * patch.max() + 8)
        if not 0 < len(np.unique(sides.reshape(-1, 8)[np.unique(patch[wall])])) <= 2:
            return None
        return 1 - (len(wall) - len(walls) // 2) // 2


def minimum_image(steps: Floats) -> Floats:
    """Wrap differences of fractional coordinates to the nearest periodic image."""
    return steps - np.rint(steps)


def grid_of(lattice: Floats, spacing: float) -> Integers:
    return np.maximum(np.ceil(np.linalg.norm(lattice, axis=1) / spacing), 8).astype(np.int64)


def cut(solid: Solid, spacing: float, level: float = 0, faces: bool = False) -> PeriodicMesh:
    """With `faces`, the mesh follows those of the lattice cell."""
    grid = grid_of(solid.lattice, spacing)
    places = np.indices(tuple(grid)).reshape(3, -1).T
    surfaces = faces * (places == 0) @ FACES
    uvw = (places + (not faces) * np.array([0.13, 0.29, 0.41])) / grid
    values, gradients = solid(uvw)
    slopes = np.maximum(np.linalg.norm(gradients, axis=1), 1e-12)
    inside, gaps = values < level, _CLEARANCE * spacing - np.abs(values - level) / slopes
    close = np.flatnonzero(gaps > 0)
    push = (np.where(inside, -gaps, gaps) / slopes)[close, None] * gradients[close]
    free = PeriodicMesh.free_axes(surfaces[close])
    pushed = uvw[close] + free * (push @ np.linalg.inv(solid.lattice))
    stays = (solid(pushed)[0] < level) == inside[close]
    uvw[close[stays]] = pushed[stays]

    pieces = _pieces(*_touching(inside.reshape(grid)), inside)
    ends, cells = np.unique(pieces, return_inverse=True)
    inner, outer = np.divmod(ends, len(uvw))
    low, along, on_wall = uvw[inner], minimum_image(uvw[outer] - uvw[inner]), inner != outer
    low[on_wall] = _crossings(solid, low[on_wall], along[on_wall], level)
    cells = cells.reshape(-1, 4)
    if np.linalg.det(solid.lattice) < 0:
        cells = cells[:, TETRAHEDRON.mirrored[:4]].copy()
    return PeriodicMesh(low, cells, surfaces[inner] & surfaces[outer] | WALL * on_wall)


def _touching(inside: Mask) -> tuple[Integers, Mask]:
    """The grid's tetrahedra that have a corner inside, and whether each is inside out.

    Six lie round each cube's diagonal.
    """
    near, numbers = inside, np.arange(inside.size).reshape(inside.shape)
    for axis in range(3):
        near = near | np.roll(near, -1, axis)
    corners = np.column_stack([np.roll(numbers, -step, (0, 1, 2))[near] for step in _DOUBLED])
    paths = np.cumsum([[[0, 0, 0], *steps] for steps in permutations(np.eye(3, dtype=int))], 1)
    cells = corners[:, paths @ [4, 2, 1]].reshape(-1, 4)
    kept = inside.ravel()[cells].any(1)
    return cells[kept], np.tile(np.linalg.det(paths[:, 1:]) < 0, len(corners))[kept]


def _pieces(cells: Integers, turned: Mask, inside: Mask) -> Integers:
    """The solid part of each, as tetrahedra whose corners are keys of an inner and an outer point.

    That part is a product of two simplices. Its staircase triangulation, in the order of the
    points' numbers, has the same diagonals as its neighbours'.
    """
    keys = cells + len(inside) * ~inside[cells]
    for first, second in combinations(keys.T, 2):  # sorting them may turn a cell inside out
        turned = turned ^ (first > second)
    cells = np.sort(keys, 1) % len(inside)
    counts, found = inside[cells].sum(1), []
    for count in range(1, 5):
        own, own_turned = cells[counts == count], turned[counts == count]
        for rises in combinations(range(1, 4), count - 1):
            inner = np.cumsum(np.isin(np.arange(4), rises))
            outer = np.where(np.arange(4) > inner, count - 1 + np.arange(4) - inner, inner)
            found.append(piece := own[:, inner] * len(inside) + own[:, outer])
            mirrored = own_turned ^ (np.linalg.det(np.eye(4)[inner] + np.eye(4)[outer]) < 0)
            piece[mirrored] = piece[mirrored][:, TETRAHEDRON.mirrored[:4]]
    return np.vstack(found)


def _crossings(solid: Solid, start: Floats, along: Floats, level: float) -> Floats:
    """Find where each edge crosses the wall, by Newton's method safeguarded with bisection.

    An edge is not cut very near its ends, as it could be where the wall grazes a cell's face.
    """
    low, high, share = np.zeros(len(start)), np.ones(len(start)), np.full(len(start), 0.5)
    left, steps = np.arange(len(start)), along @ solid.lattice
    for _ in range(6):
        now = share[left]
        values, gradients = solid(start[left] + now[:, None] * along[left])
        low[left], high[left] = np.where(values < level, [now, high[left]], [low[left], now])
        slopes = np.maximum(np.einsum("pi,pi->p", gradients, steps[left]), 1e-12)
        then = now - (values - level) / slopes
        bracketed = (low[left] <= then) & (then <= high[left])
        share[left] = np.where(bracketed, then, (low + high)[left] / 2)
        left = left[np.abs(then - now) > _SETTLED]
    return start + share.clip(_LEAST_SHARE, 1 - _LEAST_SHARE)[:, None] * along
