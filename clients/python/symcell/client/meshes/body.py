"""A closed surface to print: its pieces, its trapped voids and its overhangs. Lengths are in mm."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from symcell.client.meshes.block import area_vectors
from symcell.v1.arrays import Floats, Integers

OVERHANG_DEGREES = 45
_BATCH = 500_000


def compacted(triangles: Integers, count: int) -> tuple[Integers, np.ndarray]:
    """Which of `count` nodes the triangles use, and the triangles in the numbers of those."""
    used = np.zeros(count, bool)
    used[triangles] = True
    return np.flatnonzero(used), (np.cumsum(used, dtype=np.int32) - 1)[triangles]


class Pieces(NamedTuple):
    """The separate surfaces of a body. One that encloses a void has a negative volume."""

    of_triangles: Integers
    volumes: Floats
    places: Floats  # a point on each


class Body(NamedTuple):
    points: Floats
    triangles: Integers  # anticlockwise from outside

    def batches(self) -> Iterator[Integers]:
        return (self.triangles[at : at + _BATCH] for at in range(0, len(self.triangles), _BATCH))

    def pieces(self) -> Pieces:
        from symcell.numerics.graphs import components  # SciPy is slow to import

        first, second, third = self.triangles.T
        of_nodes = components(first, second, len(self.points))
        of_nodes = components(of_nodes[first], of_nodes[third], of_nodes.max() + 1)[of_nodes]
        places = np.zeros((of_nodes.max() + 1, 3))
        places[of_nodes] = self.points
        volumes = np.zeros(len(places))
        for batch in self.batches():
            own = of_nodes[batch[:, 0]]
            heights = (self.points[batch[:, 0]] - places[own]) * area_vectors(self.points, batch)
            volumes += np.bincount(own, heights.sum(1) / 3, len(places))
        return Pieces(of_nodes[first], volumes, places)

    def only(self, kept: np.ndarray) -> "Body":
        """The body of these triangles alone."""
        used, triangles = compacted(self.triangles[kept], len(self.points))
        return Body(self.points[used], triangles)

    def overhang(self, up: Floats) -> tuple[float, float]:
        """The area that faces down too steeply, but not on the build plate; and the whole area."""
        heights = self.points @ up
        floor, whole, hanging = heights.min() + 1e-6 * np.ptp(heights), 0.0, 0.0
        for batch in self.batches():
            vectors = area_vectors(self.points, batch)
            areas, downwards = np.linalg.norm(vectors, axis=1), -vectors @ up
            steep = downwards > np.sin(np.radians(OVERHANG_DEGREES)) * areas * (1 + 1e-9)
            whole += areas.sum()
            hanging += areas[steep & (heights[batch].max(1) > floor)].sum()
        return hanging, whole

    def in_single_precision(self) -> "Body":
        """With its points rounded as a slicer reads them. Any that then coincide are moved apart,
        since an STL has no other way to tell them from each other."""
        points: np.ndarray = self.points.astype(np.float32) + np.float32(0)
        step, random = np.spacing(np.abs(points).max()), np.random.default_rng(0)
        while True:
            x, y, z = points.view(np.uint32).T
            keys = (x.astype(np.uint64) << 32 | y) ^ z.astype(np.uint64) * 0x9E3779B97F4A7C15
            order = np.argsort(keys)
            if not (twins := order[1:][np.diff(keys[order]) == 0]).size:
                return Body(points, self.triangles)
            points[twins] += step * random.integers(-1, 2, (len(twins), 3), np.int8)
