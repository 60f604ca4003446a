"""The seam: the outer edge of a periodic cell, which runs between pores. Lengths are in tiles."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import Voronoi, cKDTree
from shapely import Polygon

from symcell.geometry.symmetry.orbits import Placement, TileMap, translations
from symcell.numerics.arrays import Floats, Integers
from symcell.v1.errors import ComputationFailed

_OFF_CENTRE = np.array([0.0123, 0.0071])  # off every line of symmetry
_NONE = "these pores interlock too closely for the edge of a periodic cell to run between them"
_SLACK = 2e-5  # in lattice coordinates; `_key` merges points about this close
_SPACING = 0.04  # between the Voronoi sites along a drawn pore


@dataclass(frozen=True)
class Seam:
    """A closed, clockwise polygon. Its edges share the parameter t in [0, 1) equally."""

    corners: Floats
    partners: Integers  # for each edge, the one that is its translate, and runs the other way

    def __call__(self, at: Floats) -> Floats:
        knots = np.arange(len(self.corners)) / len(self.corners)
        return np.column_stack(
            [np.interp(at, knots, values, period=1) for values in self.corners.T]
        )


def compact(placed: Placement, centres: Floats, repeats: int) -> list[list[TileMap]]:
    """For each centre, its images in a compact patch of `repeats` × `repeats` lattice cells."""
    group, origin, frame = placed
    focus = origin + frame @ (_OFF_CENTRE + (len(group.shifts) <= 2) * centres[0])
    (linear, shifts), found = placed.tile_maps(2 * repeats + 2), []
    for centre in centres:
        images = linear @ centre + shifts
        order = np.argsort(np.linalg.norm(images - focus, axis=1))
        keys = np.rint(images[order] @ np.linalg.inv(repeats * placed.lattice) * 5184 + 0.1) % 5184
        nearest = order[np.sort(np.unique(keys, axis=0, return_index=True)[1])]
        found.append(list(zip(linear[nearest], shifts[nearest], strict=True)))
    return found


def around(tiles: list[Floats], lattice: Floats) -> Seam:
    """The edge of some clockwise polygons that meet edge to edge, and that the lattice repeats."""
    edges = [pair for tile in tiles for pair in zip(tile, np.roll(tile, -1, 0), strict=True)]
    return _paired(_chained(edges), lattice)


def between(pores: list[Polygon], lattice: Floats) -> Seam:
    """An edge that keeps about midway between these pores and their translates."""
    rings = [pore.exterior for pore in pores]
    counts = np.maximum(shapely.length(rings) / _SPACING, 12).astype(int)
    shares = np.concatenate([np.arange(count) / count for count in counts])
    own = shapely.get_coordinates(
        shapely.line_interpolate_point(np.repeat(rings, counts), shares, normalized=True)
    )
    steps = translations(lattice, 2)
    others = (own + steps[steps.any(1), None]).reshape(-1, 2)
    diagram = Voronoi(np.vstack([own, others]))
    pairs = np.sort(diagram.ridge_points)
    outer = np.flatnonzero((pairs < len(own)).sum(1) == 1)
    ends = diagram.vertices[np.array(diagram.ridge_vertices)[outer]]
    along, inwards = ends[:, 1] - ends[:, 0], np.subtract(*diagram.points[pairs[outer].T])
    backwards = along[:, 0] * inwards[:, 1] > along[:, 1] * inwards[:, 0]
    ends[backwards] = ends[backwards, ::-1]
    winding = _paired(_chained([(a, b) for a, b in ends]), lattice)
    clear = shapely.distance(shapely.LinearRing(winding.corners), rings).min()
    seam = _straightened(winding, clear / 3, lattice)
    if not (Polygon(seam.corners).is_valid and Polygon(seam.corners).contains(pores).all()):
        raise ComputationFailed(_NONE)
    return seam


def _chained(edges: list[tuple[Floats, Floats]]) -> Floats:
    """The corners of the one loop that these edges form, once opposite pairs have cancelled."""
    keyed = {(_key(a), _key(b)): a for a, b in edges}
    outer = {start: (end, at) for (start, end), at in keyed.items() if (end, start) not in keyed}
    corners, here = [], min(outer)
    while here in outer:
        here, at = outer.pop(here)
        corners.append(at)
    if outer:
        raise ComputationFailed(_NONE)
    return np.array(corners)


def _paired(corners: Floats, lattice: Floats) -> Seam:
    middles = (corners + np.roll(corners, -1, 0)) / 2 @ np.linalg.inv(lattice) % 1 % 1
    distances, pairs = cKDTree(middles, boxsize=1).query(middles, 2)
    if distances.max() > _SLACK:
        raise ComputationFailed(_NONE)
    return Seam(corners, pairs.sum(1) - np.arange(len(corners)))


def _straightened(seam: Seam, tolerance: float, lattice: Floats) -> Seam:
    """Simplify the seam. Each side is simplified once, and its periodic partner copies it."""
    corners, partners, count = seam.corners, seam.partners, len(seam.corners)
    starts = np.flatnonzero((np.roll(partners, 1) - partners) % count != 1)
    kept = np.zeros(count, bool)
    kept[starts] = True
    for start, end in zip(starts, [*starts[1:], starts[0] + count], strict=True):
        side = np.arange(start, end + 1) % count
        if side[0] < partners[side[-2]]:
            line = shapely.LineString(np.column_stack([corners[side], side])).simplify(tolerance)
            inner = shapely.get_coordinates(line, include_z=True)[1:-1, 2].astype(int)
            kept[inner] = kept[(partners[inner] + 1) % count] = True
    # Corners that are translates of each other are made so exactly.
    apart = (corners[kept, None] - corners[kept]) @ np.linalg.inv(lattice)
    first = (np.abs(apart - np.rint(apart)).max(2) < _SLACK).argmax(1)
    steps = np.rint(apart[np.arange(len(first)), first])
    return _paired(corners[kept][first] + steps @ lattice, lattice)


def _key(point: Floats) -> tuple:
    """A dictionary key that is equal for points that coincide."""
    return tuple(np.rint(point * 99_991 + 0.1234).astype(int))
