"""Meshes a drawn part with curved six-node triangles."""

from collections.abc import Callable

import numpy as np
import shapely
from scipy.spatial import cKDTree

from symcell.geometry.plane import part_sizing, sizing, untangling
from symcell.geometry.plane.loops import Complexes, Loops, as_complex, as_pairs
from symcell.geometry.plane.meshing import (
    GOOD_QUALITY,
    MIN_QUALITY,
    crossings,
    polygon,
    raise_order,
)
from symcell.geometry.plane.part_sizing import Sizes
from symcell.geometry.triangulation.triangulator import Triangulator
from symcell.numerics.arrays import Floats, Integers, Mask
from symcell.v1.errors import InvalidInput

_ATTEMPTS = 4
_NO_MARKS = np.zeros((0, 2))
_CELLS_AN_EDGE = 2.2
"""The cells for each boundary edge in a part made only of thin ligaments. Other parts have more."""


def create(
    solid: shapely.MultiPolygon,
    refinement: float,
    triangulate: Triangulator,
    check_unknowns: Callable[[float], None],
    marks: Floats = _NO_MARKS,
) -> tuple[Floats, Integers]:
    """Mesh every piece. `check_unknowns` receives estimates of the size before each costly step.

    `marks` are vertices where a support or a load ends, [points, 2]. Each gets a corner node.
    """
    low, high = np.reshape(solid.bounds, (2, 2))
    size = (high - low).max()
    unit = shapely.transform(solid, lambda points: (points - low) / size)
    marked = as_complex((marks - low) / size)
    points, cells = np.zeros((0, 2)), np.zeros((0, 6), np.int64)

    def check_cells(count: float) -> None:
        check_unknowns(4 * (len(cells) + count))

    def to_mm(points: Floats) -> Floats:
        return low + size * points

    for piece in shapely.get_parts(shapely.orient_polygons(unit, exterior_cw=True)):
        own_points, own_cells = _piece(piece, marked, refinement, triangulate, check_cells, to_mm)
        cells = np.vstack([cells, len(points) + own_cells])
        points = np.vstack([points, to_mm(own_points)])
    return points, cells


def _piece(
    piece: shapely.Polygon,
    marks: Complexes,
    refinement: float,
    triangulate: Triangulator,
    check_cells: Callable[[float], None],
    to_mm: Callable[[Floats], Floats],
) -> tuple[Floats, Integers]:
    rings = [shapely.get_coordinates(ring)[:-1] for ring in (*piece.interiors, piece.exterior)]
    drawn = Loops(as_complex(np.vstack(rings)), [len(ring) for ring in rings])
    per_edge = _CELLS_AN_EDGE * refinement**0.8  # more rows of cells fit across a ligament
    sizes = part_sizing.along_outline(
        drawn,
        _flat_ends(drawn),
        np.isin(drawn.points, marks),
        refinement,
        lambda edges: check_cells(per_edge * edges),
    )
    best, best_quality = None, MIN_QUALITY
    for _ in range(_ATTEMPTS):
        outline = _nodes(sizes)
        boundary = Loops(outline.points[::2], outline.sizes // 2)
        if not len(poor := crossings(chords := polygon(boundary))):
            shapely.prepare(chords)
            background, expected = part_sizing.background(boundary, chords, sizes)
            check_cells(expected)
            corners = triangulate(as_pairs(boundary.points), boundary.sizes, background)
            points, cells = raise_order(*corners, outline)
            points = untangling.untangle(points, cells)
            quality = untangling.quality(points, cells)
            if quality.min() > best_quality:
                best, best_quality = (points, cells), quality.min()
            if quality.min() >= GOOD_QUALITY:
                break
            poor = points[cells[quality < GOOD_QUALITY, 3:].ravel()]
        near = cKDTree(poor).query(as_pairs(sizes.loops.points))[0] < sizes.lengths
        sizes = sizes._replace(lengths=np.where(near, 0.5, 1) * sizes.lengths)
    if best is None:
        x, y = to_mm(poor[0])
        raise InvalidInput("pieces", f"is too thin or too sharp to mesh at ({x:.12g}, {y:.12g})")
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
