"""A block of whole cells to draw, cut from an infinite lattice's walls and closed there."""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple, Self

import numpy as np
import shapely

from symcell.client.meshes.ties import Ties, find_ties
from symcell.numerics.elements import TRIANGLE
from symcell.v1.arrays import Floats, Integers, decode_floats, decode_integers
from symcell.v1.errors import ComputationFailed
from symcell.v1.geometry_pb2 import Surface

_CLEAR = 2e-4
"""Nodes are moved this fraction of a cell away from a cutting plane, to leave no sliver."""
_MOST_SMOOTHINGS = 40


class Block(NamedTuple):
    """A closed surface. Its first `walls` triangles are the lattice's own; the rest are cuts."""

    points: Floats  # [nodes, 3], in mm
    triangles: Integers  # anticlockwise from outside
    walls: int
    values: Floats  # [nodes, any]

    @property
    def volumes(self) -> Floats:
        """Each triangle's share of the volume inside."""
        return np.linalg.det(self.points[self.triangles]) / 6

    def largest_piece(self) -> "Block":
        """The block without the ends of struts that its faces have cut loose."""
        from symcell.numerics.graphs import components  # SciPy is slow to import

        pairs = self.triangles[:, :2].ravel(), self.triangles[:, 1:].ravel()
        piece = components(*pairs, len(self.points))[self.triangles[:, 0]]
        kept = piece == np.bincount(piece, self.volumes).argmax()
        used, triangles = np.unique(self.triangles[kept], return_inverse=True)
        walls = int(kept[: self.walls].sum())
        return Block(self.points[used], triangles.reshape(-1, 3), walls, self.values[used])


class LatticeSurface(NamedTuple):
    """An infinite lattice's walls: a `Surface`, and which of its nodes are images of which."""

    points: Floats
    triangles: Integers
    cell: Floats  # the conventional cell's edges, one in each row
    ties: Ties

    @classmethod
    def of(cls, surface: Surface) -> Self:
        points = decode_floats(surface.mesh.points, "surface", ("nodes", 3))
        triangles = decode_integers(surface.mesh.cells, "surface", ("triangles", 3))
        cell = decode_floats(surface.cell, "surface.cell", (3, 3))
        lattice = decode_floats(surface.lattice, "surface.lattice", (3, 3))
        return cls(points, triangles, cell, find_ties(points, lattice))

    @property
    def area(self) -> float:
        """The area of the walls in one conventional cell."""
        own = np.linalg.norm(area_vectors(self.points, self.triangles), axis=1).sum()
        return float(own * abs(np.linalg.det(self.cell) / np.linalg.det(self.ties.lattice)))

    def block(self, counts: int | Sequence[int], values: Floats | None = None) -> Block:
        """So many conventional cells from the origin, with periodic nodal `values` on them."""
        inverse, repeats = np.linalg.inv(self.cell), np.resize(counts, 3)
        sources, shifts, triangles = self._near(repeats, inverse)
        values = np.zeros((len(self.points), 0)) if values is None else values
        nodes = np.hstack([(self.points[sources] + shifts) @ inverse, values[sources]])
        for axis, side in product(range(3), (0, 1)):
            nodes, triangles = _clipped(nodes, triangles, axis, side * repeats[axis], 1 - 2 * side)
        corners = repeats * np.array(list(product((0, 1), repeat=3)))
        nearest = [np.linalg.norm(nodes[:, :3] - corner, axis=1).argmin() for corner in corners]
        nodes = np.vstack([nodes, np.hstack([corners, nodes[nearest, 3:]])])
        on_faces = ((nodes[:, :3] == 0) | (nodes[:, :3] == repeats)).any(1)
        rim = _unpaired(triangles[on_faces[triangles].sum(1) > 1])
        faces = [(axis, level) for axis in range(3) for level in (0, repeats[axis])]
        for face in faces:
            _untangle(nodes, rim, *face)
        caps = [_cap(nodes, rim, *face) for face in faces]
        whole = np.vstack([triangles, *caps])
        if on_faces[_unpaired(whole[on_faces[whole].sum(1) > 1])].all(1).any():
            raise ComputationFailed("the block cannot be closed, as walls cross on its faces")
        return Block(nodes[:, :3] @ self.cell, whole, len(triangles), nodes[:, 3:])

    def _near(self, repeats: Integers, inverse: np.ndarray) -> tuple[Integers, Floats, Integers]:
        """The triangles that reach into the block, and each of their nodes' source and shift."""
        places = (self.points @ inverse)[self.triangles]
        low, high = places.min(1) - 3 * _CLEAR, places.max(1) + 3 * _CLEAR
        spans = zip(-high.max(0), repeats - low.min(0), strict=True)
        reach = np.array(list(product(*spans))) @ self.cell @ np.linalg.inv(self.ties.lattice)
        first, last = np.floor(reach.min(0)).astype(int), np.ceil(reach.max(0)).astype(int)
        origin = first + self.ties.steps.min(0)
        sizes = len(self.points), *last + self.ties.steps.max(0) - origin + 1
        keys = []
        for steps in product(*map(range, first, last + 1)):
            shift = steps @ self.ties.lattice @ inverse
            if (high.max(0) + shift > 0).all() and (low.min(0) + shift < repeats).all():
                kept = self.triangles[((high > -shift) & (low < repeats - shift)).all(1)].ravel()
                at = self.ties.masters[kept], *(self.ties.steps[kept] + steps - origin).T
                keys.append(np.ravel_multi_index(at, sizes))
        distinct, numbers = np.unique(np.concatenate(keys), return_inverse=True)
        sources, *moves = np.unravel_index(distinct, sizes)
        return sources, (np.transpose(moves) + origin) @ self.ties.lattice, numbers.reshape(-1, 3)


def area_vectors(points: Floats, triangles: Integers) -> Floats:
    """Each triangle's area times its normal."""
    a, b, c = points[triangles.T]
    return np.cross(b - a, c - a) / 2


def node_normals(areas: Floats, triangles: Integers, count: int) -> Floats:
    """The unit normals at `count` nodes, from their triangles' `area_vectors`."""
    sums = np.transpose([np.bincount(triangles.ravel(), one.repeat(3), count) for one in areas.T])
    return sums / np.linalg.norm(sums, axis=1, keepdims=True).clip(min=1e-300)


def _clipped(
    nodes: Floats, triangles: Integers, axis: int, level: int, inwards: int
) -> tuple[Floats, Integers]:
    depth = inwards * (nodes[:, axis] - level)
    close = np.abs(depth) < 2 * _CLEAR
    depth[close] = np.copysign(_CLEAR, depth[close]) + depth[close] / 2  # it keeps their order
    nodes[close, axis] = level + inwards * depth[close]
    inside = depth[triangles] > 0
    count = inside.sum(1)
    crossed = (count == 1) | (count == 2)
    if not crossed.any():
        return nodes, triangles[count == 3]
    tip = count[crossed] == 1
    alone = (inside[crossed] == tip[:, None]).argmax(1)
    turned = np.take_along_axis(triangles[crossed], (alone[:, None] + np.arange(3)) % 3, 1)
    ends, edges = np.unique(
        np.sort(turned[:, [[0, 1], [0, 2]]]).reshape(-1, 2), axis=0, return_inverse=True
    )
    (start, end), (near, far) = nodes[ends.T], depth[ends.T]
    new = start + (near / (near - far))[:, None] * (end - start)
    new[:, axis] = level
    five = np.hstack([turned, len(nodes) + edges.reshape(-1, 2)])
    parts = five[tip][:, [0, 3, 4]], five[~tip][:, [3, 1, 2]], five[~tip][:, [3, 2, 4]]
    used, kept = np.unique(np.vstack([triangles[count == 3], *parts]), return_inverse=True)
    return np.vstack([nodes, new])[used], kept.reshape(-1, 3)


def _unpaired(triangles: Integers) -> Integers:
    """The edges, from start to end, that no other triangle runs back along."""
    edges = triangles[:, TRIANGLE.edges[:, :2]].reshape(-1, 2)
    weights = np.array([edges.max() + 1, 1])
    return edges[~np.isin(edges @ weights, edges[:, ::-1] @ weights)]


def _untangle(nodes: Floats, rim: Integers, axis: int, level: int) -> None:
    """Smooth away the loops that folded triangles leave in one face's cuts."""
    cuts = rim[(nodes[rim, axis] == level).all(1)]
    inner, entering, leaving = np.intersect1d(cuts[:, 1], cuts[:, 0], return_indices=True)
    neighbours = np.column_stack([cuts[entering, 0], cuts[leaving, 1]])
    for reach in range(_MOST_SMOOTHINGS):
        lines = shapely.linestrings(np.delete(nodes[cuts, :3], axis, 2))
        near = np.isin(inner, cuts[shapely.STRtree(lines).query(lines, "crosses")[0]])
        if not near.any():
            break
        for _ in range(reach // 2):  # a loop that lasts has more nodes than those that cross
            near |= np.isin(neighbours, inner[near]).any(1)
        moved = inner[near]
        nodes[moved, :3] = (nodes[moved, :3] + nodes[neighbours[near], :3].mean(1)) / 2


def _cap(nodes: Floats, rim: Integers, axis: int, level: int) -> Integers:
    """The triangles of one face's solid. The last eight nodes are the block's corners."""
    across = [(axis + 1) % 3, (axis + 2) % 3][:: 1 if level else -1]  # anticlockwise from outside
    flat, on_face, side = nodes[:, across], nodes[:, axis] == level, nodes[-1, across]
    cuts = rim[on_face[rim].all(1)]
    border = np.flatnonzero(on_face & ((flat == 0) | (flat == side)).any(1))
    border = border[np.argsort(np.arctan2(*(flat[border] - side / 2).T))]
    lines = np.vstack([cuts, np.column_stack([border, np.roll(border, 1)])])
    numbers = {tuple(flat[node].tolist()): node for node in np.unique(lines).tolist()}

    def numbered(shape: shapely.Geometry) -> list[int]:
        return [numbers[x, y] for x, y in shapely.get_coordinates(shape).tolist()]

    wanted, triangles = set(map(tuple, cuts[:, ::-1].tolist())), []
    regions = shapely.get_parts(shapely.polygonize(shapely.linestrings(flat[lines])))
    for region in shapely.orient_polygons(regions):
        rings = map(numbered, shapely.get_rings(region))
        if any(edge in wanted for ring in rings for edge in pairwise(ring)):
            pieces = shapely.orient_polygons(shapely.constrained_delaunay_triangles(region))
            triangles += numbered(pieces)
    return np.array(triangles, np.int64).reshape(-1, 4)[:, :3]
