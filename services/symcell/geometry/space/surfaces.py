"""Triangulates a design's wall, by dividing the reference wall until its image is accurate."""

import numpy as np

from symcell.geometry.space.cutting import minimum_image
from symcell.geometry.space.meshing import unwrapped
from symcell.geometry.space.shape import Shape3D
from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import TRIANGLE
from symcell.numerics.memory import Need

_MAX_HALVINGS, _MAX_FLIPS = 12, 8
_SHORTEST = 1e-12  # two nodes in a crevice can be projected onto one point
_FLAT = -0.87  # the cosine of 150°


def trace(shape: Shape3D, tolerance: float) -> tuple[Floats, Integers]:
    """Return nodes and six-node triangles, whose corners alone approximate to `tolerance`."""
    solid, wrapped = shape.reference.solid, shape.reference.coarse_mesh
    used, triangles = np.unique(wrapped.walls, return_inverse=True)
    uvw, triangles = wrapped.uvw[used], triangles.reshape(-1, 3)
    uvw = solid.project(uvw, np.full(len(uvw), solid.radius / 20))
    points = shape.advect(uvw)
    for left in range(_MAX_HALVINGS, -1, -1):
        cancellation.check()
        Need(2500 * len(triangles), "the surface", "tolerance_mm", "raise it").reserve()
        triangles = _flipped(triangles, uvw, points, shape.lattice)
        ends, edges = TRIANGLE.number_edges(triangles)
        start, end = uvw[ends.T]
        along = minimum_image(end - start)
        reach = 0.2 * np.linalg.norm(along @ solid.lattice, axis=1)
        middles = solid.project(start + along / 2, reach)
        flowed = shape.advect(middles)
        chords = _chords(ends[:, 0], ends[:, 1], uvw, points, shape.lattice)
        lengths = np.linalg.norm(chords, axis=1).clip(_SHORTEST)
        sags = np.linalg.norm(np.cross(flowed - points[ends[:, 0]], chords), axis=1) / lengths
        whole = np.hstack([triangles, len(uvw) + edges])
        uvw, points = np.vstack([uvw, middles]), np.vstack([points, flowed])
        if not left or sags.max() <= tolerance:
            break
        halves = _halved(whole, (sags > tolerance)[edges], lengths[edges])
        used, triangles = np.unique(halves, return_inverse=True)
        uvw, points, triangles = uvw[used], points[used], triangles.reshape(-1, 3)
    sources, steps, whole = unwrapped(uvw, whole)
    return points[sources] + steps @ shape.lattice, whole


def _chords(start: Integers, end: Integers, uvw: Floats, points: Floats, lattice: Floats) -> Floats:
    """The vectors from flowed nodes to the nearest periodic images of their neighbours."""
    apart = uvw[end] - uvw[start]
    return points[end] - points[start] + (minimum_image(apart) - apart) @ lattice


def _flipped(triangles: Integers, uvw: Floats, points: Floats, lattice: Floats) -> Integers:
    """Flip each edge opposite a nearly flat angle, since its triangle folds on a curved wall."""
    triangles, key = triangles.copy(), np.array([len(uvw), 1])
    for _ in range(_MAX_FLIPS):
        start, end, apex = (np.roll(triangles, -turn, 1).ravel() for turn in range(3))
        left, right = (_chords(apex, one, uvw, points, lattice) for one in (start, end))
        sizes = np.linalg.norm(left, axis=1) * np.linalg.norm(right, axis=1)
        cosines = (left * right).sum(1) / sizes.clip(_SHORTEST**2)
        edges = np.sort(np.column_stack([start, end])) @ key
        pairs = np.argsort(edges, kind="stable").reshape(-1, 2)
        pairs = pairs[(cosines[pairs].min(1) < _FLAT) & (cosines[pairs].sum(1) < 0)]
        tip, other = uvw[apex[pairs.T]]
        across, *sides = (
            minimum_image(one - tip) @ lattice for one in (other, *uvw[start[pairs.T]])
        )
        normals = np.cross(sides, across)
        normals /= np.linalg.norm(normals, axis=2, keepdims=True).clip(_SHORTEST**2)
        pairs = pairs[normals.prod(0).sum(1) < _FLAT]  # so the reference wall does not fold instead
        new, firsts = np.unique(np.sort(apex[pairs]) @ key, return_index=True)
        pairs = pairs[firsts[~np.isin(new, edges)]]
        if not len(pairs):
            break
        claims = np.unique(pairs // 3, return_index=True)[1]  # a triangle takes part in one flip
        pairs = pairs[np.bincount(claims // 2, minlength=len(pairs)) == 2]
        for own, other in pairs.T, pairs.T[::-1]:
            triangles[own // 3] = np.column_stack([start[own], apex[other], apex[own]])
    return triangles


def _halved(triangles: Integers, marked: np.ndarray, lengths: Floats) -> Integers:
    """Split each triangle at its marked edges, starting from the longest of them."""
    turns = (np.argmax(marked * lengths, 1)[:, None] + np.arange(3)) % 3
    marked = np.take_along_axis(marked, turns, 1)
    nodes = np.take_along_axis(triangles, np.hstack([turns, turns + 3]), 1)
    first, second, third = marked.T
    parts = (
        (~first, [0, 1, 2]),
        (first & ~second, [3, 1, 2]),
        (first & ~third, [0, 3, 2]),
        (second, [3, 1, 4]),
        (second & ~third, [3, 4, 2]),
        (third, [0, 3, 5]),
        (third & ~second, [5, 3, 2]),
        (second & third, [3, 4, 5]),
        (second & third, [5, 4, 2]),
    )
    return np.vstack([nodes[chosen][:, corners] for chosen, corners in parts])
