"""Meshes a drawn part with curved six-node triangles, for loading along y."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import cKDTree

from symcell.geometry.plane import part_sizing, sizing, untangling
from symcell.geometry.plane.loops import Loops, as_complex, as_pairs
from symcell.geometry.plane.meshing import GOOD_QUALITY, MIN_QUALITY, raise_order
from symcell.geometry.plane.part_sizing import Sizes
from symcell.geometry.plane.triangulator import Triangulator
from symcell.numerics.arrays import Floats, Integers, Mask
from symcell.v1.errors import ComputationFailed

_ATTEMPTS = 4
_NOISE = 1e-5
"""Of the part, or of a small hole's perimeter: finer detail is rounding, and is not meshed."""
_LEVEL = 0.004
"""A slope below that of any chord next to the top of a traced circle."""
_CELLS_AN_EDGE = 2.2
"""The cells for each boundary edge in a part made only of thin ligaments. Other parts have more."""


class Unmeshable(ComputationFailed):
    """The outline is too thin or too sharp to mesh at `point`."""

    def __init__(self, point: Floats) -> None:
        super().__init__("the outline is too thin or too sharp to mesh")
        self.point = point


class PartMesh(NamedTuple):
    points: Floats
    cells: Integers


def tidied(solid: shapely.MultiPolygon, tolerance: float) -> shapely.MultiPolygon:
    """Without needless points, and with edges within `tolerance` of the bounding box put on it.

    A grip holds only what is exactly level, which a line between two closed gaps is not.
    """
    box = np.reshape(solid.bounds, (2, 2))
    size, pieces = np.ptp(box, axis=0).max(), []
    for piece in solid.geoms:
        rings = shapely.get_rings(piece)
        rim, *holes = shapely.simplify(rings, _NOISE * np.minimum(shapely.length(rings), size))
        points = shapely.get_coordinates(rim)[:-1]
        loop = Loops(as_complex(points), [len(points)])
        sharp = np.abs(np.angle(loop.along / loop.along[loop.previous])) > part_sizing.SHARP
        for side, axis in np.ndindex(2, 2):
            offset = np.abs(points[:, axis] - box[side, axis])
            level = np.abs(offset - offset[loop.next]) < _LEVEL * loop.lengths
            level |= sharp & sharp[loop.next] & (loop.lengths > 2 * tolerance)
            level &= np.maximum(offset, offset[loop.next]) <= tolerance
            points[level | level[loop.previous], axis] = box[side, axis]
        pieces.append(shapely.Polygon(points, holes))
    result = shapely.remove_repeated_points(shapely.MultiPolygon(pieces))
    return result if result.is_valid else solid


def create(
    solid: shapely.MultiPolygon,
    refinement: float,
    triangulate: Triangulator,
    check_unknowns: Callable[[float], None],
) -> PartMesh:
    """Mesh every piece. `check_unknowns` receives estimates of the size before each costly step."""
    low, high = np.reshape(solid.bounds, (2, 2))
    size = (high - low).max()
    unit = shapely.transform(solid, lambda points: (points - low) / size)
    points, cells = np.zeros((0, 2)), np.zeros((0, 6), np.int64)

    def check_cells(count: float) -> None:
        check_unknowns(4 * (len(cells) + count))

    for piece in shapely.get_parts(shapely.orient_polygons(unit, exterior_cw=True)):
        try:
            mesh = _piece(piece, refinement, triangulate, check_cells)
        except Unmeshable as error:
            raise Unmeshable(low + size * error.point) from None
        cells = np.vstack([cells, len(points) + mesh.cells])
        points = np.vstack([points, low + size * mesh.points])
    return PartMesh(points, cells)


def _piece(
    piece: shapely.Polygon,
    refinement: float,
    triangulate: Triangulator,
    check_cells: Callable[[float], None],
) -> PartMesh:
    rings = [shapely.get_coordinates(ring)[:-1] for ring in (*piece.interiors, piece.exterior)]
    drawn = Loops(as_complex(np.vstack(rings)), [len(ring) for ring in rings])
    per_edge = _CELLS_AN_EDGE * refinement**0.8  # more rows of cells fit across a ligament
    sizes = part_sizing.along_outline(
        drawn, _flat_ends(drawn), refinement, lambda edges: check_cells(per_edge * edges)
    )
    best, best_quality = None, MIN_QUALITY
    for _ in range(_ATTEMPTS):
        outline = _nodes(sizes)
        boundary = Loops(outline.points[::2], outline.sizes // 2)
        *holes, rim = boundary.split(as_pairs(boundary.points))
        chords = shapely.Polygon(rim, holes)
        if chords.is_valid:
            shapely.prepare(chords)
            background, expected = part_sizing.background(boundary, chords, sizes)
            check_cells(expected)
            corners = triangulate(as_pairs(boundary.points), boundary.sizes, background)
            points, cells = raise_order(*corners, outline)
            points = untangling.untangle(points, cells)
            quality = untangling.quality(points, cells)
            if quality.min() > best_quality:
                best, best_quality = PartMesh(points, cells), quality.min()
            if quality.min() >= GOOD_QUALITY:
                break
            poor = points[cells[quality < GOOD_QUALITY, 3:].ravel()]
        else:
            poor = _crossings(chords)
        near = cKDTree(poor).query(as_pairs(sizes.loops.points))[0] < sizes.lengths
        sizes = sizes._replace(lengths=np.where(near, 0.5, 1) * sizes.lengths)
    if best is None:
        raise Unmeshable(poor[0])
    return best


def _flat_ends(loops: Loops) -> Mask:
    """The points where the outline joins or leaves a side of its bounding box."""
    points = as_pairs(loops.points)
    on_side = np.hstack([points == points.min(axis=0), points == points.max(axis=0)])
    along = on_side & on_side[loops.next]
    return (along != along[loops.previous]).any(axis=1)


def _nodes(sizes: Sizes) -> Loops:
    """Corner and mid-edge nodes in turn along each loop, with a corner at every pinned point."""
    rings = []
    parts = map(sizes.loops.split, (sizes.loops.points, sizes.lengths, sizes.pinned))
    for points, lengths, pinned in zip(*parts, strict=True):
        order = (np.arange(len(points) + 1) + pinned.argmax()) % len(points)
        points, lengths = points[order], lengths[order]
        arc = np.append(0, np.cumsum(np.abs(np.diff(points))))
        stops = np.union1d([0, len(arc) - 1], np.flatnonzero(pinned[order]))
        least, corners = -(-3 // (len(stops) - 1)), []
        for start, stop in zip(stops, stops[1:] + 1, strict=False):
            corners.append(sizing.divide(arc[start:stop], lengths[start:stop], least)[:-1])
        at = np.concatenate([*corners, arc[-1:]])
        at = np.column_stack([at[:-1], (at[:-1] + at[1:]) / 2]).ravel()
        rings.append(np.interp(at, arc, points))
    return Loops(np.concatenate(rings), [len(ring) for ring in rings])


def _crossings(chords: shapely.Polygon) -> Floats:
    """Where the straight edges between nodes meet one another, [points, 2]."""
    noded = shapely.get_coordinates(shapely.node(chords.boundary))
    points, counts = np.unique(noded, axis=0, return_counts=True)
    return points[counts > 2] if counts.max() > 2 else points
