"""Clips the pores at a specimen's edges. Lengths are in tiles."""

import numpy as np
import shapely
from shapely import Polygon

from symcell.geometry.plane.domains import Box
from symcell.geometry.plane.layout import Layout
from symcell.geometry.plane.patterns import moved, offset
from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, Mask

_RADIUS = 0.12
"""The fillet radius of a clipped pore. A remnant that is too thin for this radius is filled."""
_SLENDER = 0.4
"""In a fitted layout the radius is at most this share of the pore's own inradius, so that a slot
is shortened and not filled."""


def cover(
    pores: list[Polygon], maps: tuple[Floats, Floats], layout: Layout, rim: float
) -> list[Polygon]:
    """The pores' images, kept `rim` away from the specimen's edges.

    One that crosses an open side is a notch, and comes with its mirror image in that side.
    """
    (width, _), top, placed = layout.box.corners[2], layout.box.corners[2] - rim, []
    linear, shifts = maps
    clip = _squared if layout.square_ends and not layout.on_mirrors[0] else _clipped
    turns, turn = np.unique(linear, axis=0, return_inverse=True)
    for part in pores:
        outline = shapely.get_coordinates(part.exterior)
        radius = _RADIUS if layout.rim is None else fillet_radius(part)
        lows, highs = (end(turns @ outline.T, 2)[turn] + shifts for end in (np.min, np.max))
        for a, b, low, high in zip(linear, shifts, lows, highs, strict=True):
            cancellation.check()
            if low.min() >= rim and (high <= top).all():
                placed.append(Polygon(outline @ a.T + b))
            elif high.min() > rim and (low < top).all():
                sides = [x for x in (0, width) if layout.open_sides and low[0] < x < high[0]]
                placed += clip(Polygon(outline @ a.T + b), sides, top, rim, radius)
    return placed


def fillet_radius(pore: Polygon) -> float:
    return float(min(_RADIUS, _SLENDER * shapely.maximum_inscribed_circle(pore, 1e-3).length))


def _clipped(
    pore: Polygon, sides: list[float], top: Floats, rim: float, radius: float
) -> list[Polygon]:
    width = top[0] + rim
    inside = shapely.box(0 if 0 in sides else rim, rim, width if width in sides else top[0], top[1])
    parts = []
    for piece in pieces(pore & inside):
        touched = [x for x in sides if x in piece.bounds[::2]]
        if not touched:
            parts += pieces(offset(piece, -radius, radius))
            continue
        twin = moved(piece, np.diag([-1.0, 1]), np.array([2 * touched[0], 0]))
        # Closing trims the solid's slivers at the mouth, and filling holes drops its loose pieces.
        whole = Polygon(offset(shapely.MultiPolygon([piece, twin]).buffer(rim), -rim).exterior)
        parts += [
            part
            for part in pieces(offset(whole, -radius, radius))
            if part.intersects(inside)  # a narrow mouth has closed, and left a twin outside
        ]
    return parts


def _squared(
    pore: Polygon, sides: list[float], top: Floats, rim: float, radius: float
) -> list[Polygon]:
    """`_clipped`, but a notch is cut off `rim` from its side, and runs straight out from there.

    So the ligaments beside it end in square tabs, which are at least as wide as they are.
    """
    parts, bend = [], min(rim, radius)
    for piece in pieces(pore & shapely.box(rim, rim, *top)):
        corners, notches = shapely.get_coordinates(piece), []
        for side in sides:
            mouth = corners[np.abs(corners[:, 0] - side) < rim + 1e-9, 1]
            if not mouth.size:
                continue
            # The passage overlaps the piece a little, so that round-off cannot part them.
            passage = shapely.box(side - 1.001 * rim, mouth.min(), side + 1.001 * rim, mouth.max())
            twin = moved(piece, np.diag([-1.0, 1]), np.array([2 * side, 0]))
            whole = offset(shapely.GeometryCollection([piece, passage, twin]), bend)
            cores = pieces(offset(Polygon(whole.exterior), -bend - radius))
            notches += [
                offset(one, radius) for one in cores if one.bounds[0] < side < one.bounds[2]
            ]
        # Where the mouth is too narrow for the fillet, the pore stays closed behind a rim.
        parts += notches or pieces(offset(piece, -radius, radius))
    return parts


def pieces(shape: shapely.Geometry) -> list[Polygon]:
    return [part for part in shapely.get_parts(shape) if part.area]


def sides_cut(pores: list[Polygon], box: Box) -> Mask:
    """Whether each pore crosses the left and the right side, [pores, 2]."""
    bounds = shapely.bounds(pores).reshape(-1, 4)
    return np.column_stack([bounds[:, 0] < 0, bounds[:, 2] > box.width])


def notch(pore: Polygon, box: Box) -> Floats:
    """The anticlockwise part of a pore's outline that lies inside the box."""
    line = shapely.orient_polygons(pore).exterior & Polygon(box.corners)
    longest = max(shapely.get_parts(shapely.line_merge(line, True)), key=shapely.length)
    return shapely.get_coordinates(longest)
