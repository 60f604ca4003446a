"""Where a shape is narrow: its ligaments and gaps, as the manual defines them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import cKDTree

from symcell.v1.arrays import Floats

_DETOUR = 1.5
"""Two points of a ring are on facing walls if the way round is this many times their distance."""
_SAMPLES_PER_WIDTH, _MAX_SAMPLES = 24, 100_000


class Width(NamedTuple):
    """A distance between two walls, and the point midway, in mm."""

    mm: float
    at: tuple[float, float]


def narrowest(shape: shapely.Polygon, up_to: float, way_round: float = 0) -> tuple[Width, Width]:
    """The least width inside `shape` and outside it, from each ring to itself, capped at `up_to`.

    Points nearer than `way_round` along their ring are not compared, which passes over corners.
    """
    found = [Width(up_to, (np.nan, np.nan))] * 2
    step = max(up_to / _SAMPLES_PER_WIDTH, shape.length / _MAX_SAMPLES)
    for ring in shapely.get_rings(shapely.orient_polygons(shape)):
        points, tangents, spacing = _sampled(ring, step)
        i, j = cKDTree(points).query_pairs(up_to, output_type="ndarray").T
        chords = points[j] - points[i]
        widths = np.hypot(*chords.T)
        detours = spacing * np.minimum(j - i, len(points) - (j - i))
        facing = np.flatnonzero(detours >= np.maximum(_DETOUR * widths, way_round))
        i, j, chords, widths = i[facing], j[facing], chords[facing], widths[facing]
        # A width meets both walls squarely. The shape lies to the left of each.
        sines = np.array([_cross(tangents[i], chords), _cross(chords, tangents[j])])
        for side, sign in enumerate((1, -1)):
            square = np.flatnonzero((sign * sines > 0.5 * widths).all(axis=0))
            if square.size and widths[least := square[widths[square].argmin()]] < found[side].mm:
                x, y = points[i[least]] + chords[least] / 2
                found[side] = Width(float(widths[least]), (x, y))
    return found[0], found[1]


def closest(shapes: Sequence[shapely.Geometry], up_to: float) -> Width:
    """The least distance between two of `shapes`, capped at `up_to`."""
    tree = shapely.STRtree(shapes)
    pairs = tree.query(tree.geometries, "dwithin", up_to)
    lines = shapely.shortest_line(*tree.geometries[pairs[:, pairs[0] < pairs[1]]])
    if not lines.size:
        return Width(up_to, (np.nan, np.nan))
    line = min(lines, key=shapely.length)
    x, y = np.mean(line.coords, axis=0)
    return Width(line.length, (x, y))


def _sampled(ring: shapely.LinearRing, step: float) -> tuple[Floats, Floats, float]:
    """Evenly spaced points, [n, 2], the unit tangents there, and their spacing."""
    corners = shapely.get_coordinates(ring)
    arc = np.append(0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T)))
    at, spacing = np.linspace(0, arc[-1], int(arc[-1] / step) + 16, endpoint=False, retstep=True)
    points = np.column_stack([np.interp(at, arc, values) for values in corners.T])
    along = np.roll(points, -1, axis=0) - np.roll(points, 1, axis=0)
    return points, along / np.hypot(*along.T).clip(min=1e-300)[:, None], float(spacing)


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
