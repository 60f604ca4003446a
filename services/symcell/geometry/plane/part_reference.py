"""A part's reference shape, as the curves that `rings` describes. Lengths are in tiles."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist
from shapely import Polygon

from symcell.geometry.plane import filling
from symcell.geometry.plane.domains import PartDomain
from symcell.geometry.plane.filling import PartOutline, distances
from symcell.geometry.plane.loops import Loops, as_complex
from symcell.geometry.plane.rings import COLUMNS, FROM_CORNER, PLACE, Curve, Ring
from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, Integers
from symcell.v1.errors import ComputationFailed

_KNOT_SPACING, _FEWEST_KNOTS = 0.015, 32
_CORNER = math.radians(20)
_GROWTH_BAND = 0.35  # a pore's growth fades over this, so that the rim keeps its width
_ON_EDGE, _SAME_POINT = 1e-7, 2e-3


class PartReference(NamedTuple):
    domain: PartDomain
    pores: list[CubicSpline]  # closed, anticlockwise curves of period 1
    samples: Floats  # points along all the curves, which give the solid's area
    sizes: Integers  # how many of them each curve has

    @property
    def nbytes(self) -> int:
        return 6 * self.samples.nbytes


def build(laid: list[Polygon], labels: Integers, part: PartOutline) -> PartReference:
    """The shape with these pores, of which some are closed or joined as `labels` say."""
    groups = filling.grouped(labels)
    pores = [filling.joined(laid, one, part) if len(one) > 1 else laid[one[0]] for one in groups]
    if None in pores:
        raise ComputationFailed("pores that are not neighbours, or surround another, are joined")
    pores = filling.opened(pores, part)
    members = [[laid[index] for index in one] for one in groups]
    is_closed = shapely.contains(part.polygon, pores)
    if not is_closed.any():
        raise ComputationFailed("no whole pore fits inside the outline; lower tile_mm")
    closed, notches = [], []
    for pore, own, inside in zip(pores, members, is_closed, strict=True):
        if inside:
            line = shapely.get_coordinates(shapely.orient_polygons(pore).exterior)
            closed.append(_wall(line, own, part, periodic=True))
        else:
            notches.append((pore, own))
    solid = shapely.snap(part.polygon, shapely.multipoints(part.ends), _ON_EDGE)
    solid -= shapely.union_all([pore for pore, _ in notches])
    solid = shapely.orient_polygons(
        max(shapely.get_parts(solid), key=shapely.area), exterior_cw=True
    )
    rings = [_ring(ring, notches, part) for ring in (*solid.interiors, solid.exterior)]
    samples = [pore(pore.x[:-1]) for pore in closed] + [one for _, one in rings]
    domain = PartDomain(part.polygon.area, tuple(ring for ring, _ in rings))
    return PartReference(domain, closed, np.vstack(samples), np.array(list(map(len, samples))))


def smooth_step(share: Floats) -> Floats:
    """0 up to a share of 0, and 1 from a share of 1."""
    share = np.clip(share, 0, 1)
    return share**2 * (3 - 2 * share)


def _wall(line: Floats, members: list[Polygon], part: PartOutline, periodic: bool) -> CubicSpline:
    """A pore's wall, or a notch's. Each point grows away from the pore's `_spine`."""
    cancellation.check()
    arc = np.append(0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1)))
    knots = np.linspace(0, 1, max(math.ceil(arc[-1] / _KNOT_SPACING), _FEWEST_KNOTS) + 1)
    points = np.column_stack([np.interp(knots * arc[-1], arc, values) for values in line.T])
    points[-1] = line[-1]
    centres = _spine(members)
    if members[1:]:
        nearness = (cdist(points, centres) + part.rim) ** -8
        centres = nearness @ centres / nearness.sum(1, keepdims=True)
    depth = np.full(len(points), np.inf)
    if (here := shapely.multipoints(points)).dwithin(part.inner.boundary, _GROWTH_BAND):
        depth = distances(points, part.inner) * shapely.contains_xy(part.inner, points)
    flowing, from_corner = np.ones((2, len(points)))
    if not periodic:
        flowing = smooth_step(shapely.distance(here.geoms, part.polygon.boundary) / part.rim)
        flowing[[0, -1]], from_corner = 0, np.minimum(knots, 1 - knots) * arc[-1]
    dilation = smooth_step(depth / _GROWTH_BAND)[:, None] * (points - centres)
    values = np.column_stack([points, dilation, flowing, from_corner])
    return CubicSpline(knots, values, bc_type="periodic" if periodic else "not-a-knot")


def _spine(members: list[Polygon]) -> Floats:
    """A pore's middle or, for pores that are joined, points along the links between their middles.
    If each grew from its own middle, their walls would fold where the strut was."""
    centres = shapely.get_coordinates(shapely.centroid(members))
    if not members[1:]:
        return centres
    first, second = minimum_spanning_tree(shapely.distance(members, np.c_[members])).nonzero()
    along = np.linspace(centres[first], centres[second], 7)[1:-1]
    return np.vstack([centres, *along])


def _ring(
    ring: shapely.LinearRing, notches: list[tuple[Polygon, list[Polygon]]], part: PartOutline
) -> tuple[Ring, Floats]:
    """A ring of the notched outline, cut into smooth pieces; and points along it."""
    points = shapely.get_coordinates(shapely.remove_repeated_points(ring, _ON_EDGE))[:-1]
    loop, middles = Loops(as_complex(points), [len(points)]), (points + np.roll(points, -1, 0)) / 2
    drawn = distances(middles, part.polygon) < _ON_EDGE  # whether each segment is the outline's
    turns = np.abs(np.angle(loop.along / loop.along[loop.previous])) > _CORNER
    corners = (drawn != drawn[loop.previous]) | (turns & drawn)
    breaks = corners.copy()
    for end in part.ends:
        apart = np.linalg.norm(points - end, axis=1)
        breaks[apart.argmin()] |= apart.min() < _SAME_POINT < apart[breaks].min(initial=1)
    breaks[0] |= not breaks.any()
    starts = np.flatnonzero(breaks)
    pieces, samples = list[Curve](), []
    for start, stop in zip(starts, np.append(starts[1:], starts[0] + len(points)), strict=True):
        line = points[np.arange(start, stop + 1) % len(points)]
        if drawn[start]:
            piece, knots = _edge(line, points[corners], part)
        else:
            middle = shapely.Point(line[len(line) // 2])
            _, members = min(notches, key=lambda notch: notch[0].distance(middle))
            knots = (piece := _wall(line, members, part, periodic=False)).x
        pieces.append(piece)
        samples.append(piece(knots[:-1]))
    return Ring(pieces), np.vstack(samples)


def _edge(line: Floats, corners: Floats, part: PartOutline) -> tuple[Curve, Floats]:
    """A piece of the outline, which neither grows nor flows; and its knots."""
    points = shapely.get_coordinates(shapely.segmentize(shapely.LineString(line), 0.05))
    arc = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    to_corners = np.linalg.norm(points[:, None] - corners, axis=2).min(1, initial=1)
    values = np.zeros((len(points), COLUMNS))
    values[:, PLACE] = points
    values[:, FROM_CORNER] = np.minimum(to_corners, distances(points, part.held_edges))
    return make_interp_spline(arc / arc[-1], values, 1), arc / arc[-1]
