"""The layers that show where a part is held, loaded or measured, and what they add to its outline.

A line on such a layer is mostly traced over an edge, or is a box round one. But the edge itself
may have been moved to the layer, and so may a whole hole.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import shapely

from symcell.client.files.drawings.duplicates import distinct
from symcell.client.files.drawings.open_lines import end_joints, separate_cuts, stroke_ends
from symcell.v1.arrays import Floats

_BOX = 0.999  # a box fills this share of the least rectangle round it


class PlaceLayer(NamedTuple):
    """A layer that a spec names as a place."""

    name: str
    is_zone: bool  # whether it marks an area, and not edges
    needed_by: str  # the key to blame if the drawing lacks it; empty if it may


def chained(strokes: list[Floats], tolerance: float) -> list[Floats]:
    """One layer's strokes, each once, with their gaps closed and joined end to end."""
    strokes = [strokes[index].copy() for index in distinct(strokes, tolerance / 10)]
    ends, joints = stroke_ends(strokes), end_joints(strokes, tolerance)
    firsts = np.unique(joints, return_index=True)[1]
    for stroke, own in zip(strokes, joints, strict=True):
        if np.hypot(*np.ptp(stroke, axis=0)) > tolerance:
            stroke[[0, -1]] = ends[firsts[own]]
    merged = shapely.line_merge(shapely.MultiLineString(strokes))
    return list(map(shapely.get_coordinates, shapely.get_parts(merged)))


def missing_edges(
    outline: list[Floats], layers: Iterable[list[Floats]], tolerance: float
) -> list[Floats]:
    """The layers' open lines that close the outline's gaps. With no outline, all their lines."""
    if not outline:
        return [stroke for strokes in layers for stroke in strokes]
    lines = [line for strokes in layers for line in separate_cuts(strokes, tolerance)[1]]
    drawn = shapely.MultiLineString(outline)
    shapely.prepare(drawn)
    lines = [line for line in lines if not _lies_along(line, drawn, tolerance)]
    if not lines:
        return []
    # What lies on no closed contour, such as an arrow, is no edge.
    stray = set(map(id, separate_cuts(outline + lines, tolerance)[1]))
    return [line for line in lines if id(line) not in stray]


def _lies_along(line: Floats, drawn: shapely.Geometry, tolerance: float) -> bool:
    shares = np.linspace(0, 1, 17)
    points = shapely.line_interpolate_point(shapely.LineString(line), shares, normalized=True)
    return bool(shapely.dwithin(drawn, points, tolerance).all())


def missing_holes(solid: list[shapely.Polygon], lines: Iterable[Floats]) -> list[shapely.Polygon]:
    """The closed lines that lie wholly on solid, and so mark no edge unless they are one. A
    rectangle is never taken for a hole, since it is more likely a box that misses its edge."""
    rings = [line for line in lines if len(line) > 3 and (line[0] == line[-1]).all()]
    return [
        shape
        for shape in map(shapely.Polygon, rings)
        if shape.is_valid
        and shape.area < _BOX * shape.minimum_rotated_rectangle.area
        and shapely.contains_properly(solid, shape).any()
    ]
