"""A design's wall as triangles: the reference wall, divided until its image is close enough."""

from typing import NamedTuple

import numpy as np

from symcell.geometry.space.cutting import nearest
from symcell.geometry.space.meshing import opened
from symcell.geometry.space.shape import Shape
from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import TRIANGLE
from symcell.numerics.memory import Need

_MOST_HALVINGS, _MOST_FLIPS = 12, 8
_FLAT = -0.87  # the cosine of 150°


class Surface(NamedTuple):
    points: Floats
    triangles: Integers  # of six nodes; the tolerance is for their corners alone


def trace(shape: Shape, tolerance: float) -> Surface:
    solid, torus = shape.reference.solid, shape.reference.torus
    used, triangles = np.unique(torus.walls, return_inverse=True)
    places, triangles = torus.places[used], triangles.reshape(-1, 3)
    points = shape.carry(places)
    for left in range(_MOST_HALVINGS, -1, -1):
        cancellation.check()
        Need(2500 * len(triangles), "the surface", "tolerance_mm", "raise it").reserve()
        triangles = _flipped(triangles, places, points, shape.lattice)
        ends, edges = TRIANGLE.number_edges(triangles)
        start, end = places[ends.T]
        along = nearest(end - start)
        reach = 0.2 * np.linalg.norm(along @ solid.lattice, axis=1)
        middles = solid.on_wall(start + along / 2, reach)[0]
        carried = shape.carry(middles)
        chords = _chords(ends[:, 0], ends[:, 1], places, points, shape.lattice)
        lengths = np.linalg.norm(chords, axis=1)
        sags = np.linalg.norm(np.cross(carried - points[ends[:, 0]], chords), axis=1) / lengths
        whole = np.hstack([triangles, len(places) + edges])
        places, points = np.vstack([places, middles]), np.vstack([points, carried])
        if not left or sags.max() <= tolerance:
            break
        halves = _halved(whole, (sags > tolerance)[edges], lengths[edges])
        used, triangles = np.unique(halves, return_inverse=True)
        places, points, triangles = places[used], points[used], triangles.reshape(-1, 3)
    sources, steps, whole = opened(places, whole)
    return Surface(points[sources] + steps @ shape.lattice, whole)


def _chords(
    start: Integers, end: Integers, places: Floats, points: Floats, lattice: Floats
) -> Floats:
    """From flowed nodes to their neighbours, across the seam where that is nearer."""
    apart = places[end] - places[start]
    return points[end] - points[start] + (nearest(apart) - apart) @ lattice


def _flipped(triangles: Integers, places: Floats, points: Floats, lattice: Floats) -> Integers:
    """With each edge that faces a flat angle flipped, as its triangle folds on a curved wall."""
    triangles, key = triangles.copy(), np.array([len(places), 1])
    for _ in range(_MOST_FLIPS):
        start, end, apex = (np.roll(triangles, -turn, 1).ravel() for turn in range(3))
        left, right = (_chords(apex, one, places, points, lattice) for one in (start, end))
        sizes = np.linalg.norm(left, axis=1) * np.linalg.norm(right, axis=1)
        cosines = (left * right).sum(1) / sizes
        edges = np.sort(np.column_stack([start, end])) @ key
        pairs = np.argsort(edges, kind="stable").reshape(-1, 2)
        pairs = pairs[(cosines[pairs].min(1) < _FLAT) & (cosines[pairs].sum(1) < 0)]
        tip, other = places[apex[pairs.T]]
        across, *sides = (nearest(one - tip) @ lattice for one in (other, *places[start[pairs.T]]))
        normals = np.cross(sides, across)
        normals /= np.linalg.norm(normals, axis=2, keepdims=True)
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
    """Each split at its marked edges, from the longest of them."""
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
