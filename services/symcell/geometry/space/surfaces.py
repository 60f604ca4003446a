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

_MOST_HALVINGS = 12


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
        ends, edges = TRIANGLE.number_edges(triangles)
        start, end = places[ends.T]
        along = nearest(end - start)
        reach = 0.2 * np.linalg.norm(along @ solid.lattice, axis=1)
        middles = solid.on_wall(start + along / 2, reach)[0]
        carried = shape.carry(middles)
        chords = points[ends[:, 1]] + (start + along - end) @ shape.lattice - points[ends[:, 0]]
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
