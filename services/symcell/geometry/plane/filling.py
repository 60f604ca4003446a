"""Fills a part's outline with pores, and opens them at its edges. Lengths are in tiles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from shapely import Polygon

from symcell.geometry.plane.clipping import fillet_radius, pieces
from symcell.geometry.plane.patterns import offset
from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, Integers

CLOSED = -1
"""The label of a pore that is filled in. Pores with the same positive label are joined."""
_JOINING = 0.15
"""Joined pores lose the solid between them that a circle of this radius, and more for a thick
strut, does not fit in."""
_NEAR_OPEN_EDGE, _MOUTH_DEPTH = 0.2, 0.08
"""A pore breaks through an open edge if it is within the first of the rim. Its mouth is as wide as
the part of it that is within the second of its nearest point."""


@dataclass(frozen=True)
class PartOutline:
    """A part as its spec draws it."""

    polygon: Polygon
    zones: shapely.Geometry  # the areas with no pores
    open_edges: shapely.Geometry
    held_edges: shapely.Geometry  # those that are supported, loaded or measured
    ends: Floats  # the points at which any of those begin or end
    rim: float

    @cached_property
    def bounds(self) -> Floats:
        return np.reshape(self.polygon.bounds, (2, 2))

    @cached_property
    def inner(self) -> shapely.Geometry:
        """Where a closed pore may lie."""
        found = offset(self.polygon, -self.rim) - self.kept_solid
        shapely.prepare(found)
        return found

    @cached_property
    def kept_solid(self) -> shapely.Geometry:
        """The zones, with their corners rounded."""
        return offset(self.zones, self.rim / 2)

    @property
    def porous_area(self) -> float:
        """About the area that the pattern takes up, since half of the rim stands for its walls."""
        return float((self.polygon.buffer(-self.rim / 2) - self.zones).area)


def distances(points: Floats, lines: shapely.Geometry) -> Floats:
    """From each point to some lines, or to the edges of some areas; infinite if there are none."""
    parts = shapely.get_parts(lines.boundary if lines.area else lines)
    corners, owner = shapely.get_coordinates(parts, return_index=True)
    segments = np.stack([corners[:-1], corners[1:]], 1)[np.diff(owner) == 0]
    if not len(segments):
        return np.full(len(points), np.inf)
    tree = shapely.STRtree(shapely.linestrings(segments))
    return tree.query_nearest(shapely.points(points), return_distance=True, all_matches=False)[1]


def laid(motif: list[Polygon], maps: tuple[Floats, Floats], part: PartOutline) -> list[Polygon]:
    """The motif's images, clipped at the rim and the zones. Slivers are filled, and so is a pore
    that would surround a hole or a zone, and leave that loose."""
    found = []
    for pore in motif:
        outline, radius = shapely.get_coordinates(pore.exterior), fillet_radius(pore)
        radius = max(radius, part.rim / 2)
        for linear, shift in zip(*maps, strict=True):
            cancellation.check()
            image = Polygon(outline @ linear.T + shift)
            if part.inner.contains(image):
                found.append(image)
            elif part.inner.intersects(image):
                found += pieces(offset(image & part.inner, -radius, radius))
    return [pore for pore in found if not pore.interiors]


def grouped(labels: Integers) -> list[Integers]:
    """The pores that make up each one that is left."""
    single = [np.array([index]) for index in np.flatnonzero(labels == 0)]
    return single + [np.flatnonzero(labels == one) for one in np.unique(labels[labels > 0])]


def joined(pores: list[Polygon], members: Integers, part: PartOutline) -> Polygon | None:
    """Some pores with the struts between them taken out; None if that would not give one pore, or
    would cut a piece loose."""
    own = shapely.MultiPolygon([pores[index] for index in members])
    others = np.delete(pores, members)
    others = others[shapely.dwithin(others, own, 1)]
    widest = np.sort(shapely.distance(own.geoms, np.array(own.geoms)[:, None]), 1)[:, 1].max()
    radius, clearance = _JOINING + widest / 2, shapely.distance(others, own).min(initial=part.rim)
    bridges = offset(own, radius, -radius) - offset(shapely.union_all(others), clearance)
    whole = offset(own | (bridges & part.inner), part.rim / 4, -part.rim / 2, part.rim / 4)
    if whole.geom_type != "Polygon":
        return None
    whole = Polygon(whole.exterior)  # an island of solid between the members goes too
    loose = shapely.intersects(others, whole).any() or not part.inner.buffer(1e-3).contains(whole)
    return None if loose else whole


def opened(pores: list[Polygon], part: PartOutline) -> list[Polygon]:
    """The pores, of which those along an open edge now cross it. The ligaments beside such a notch
    end in square tabs, which are no narrower than the rim."""
    if part.open_edges.is_empty:
        return pores
    found, rim = np.array(pores), part.rim
    closed_edges = part.polygon.boundary - part.open_edges.buffer(1e-6)
    barred = offset(closed_edges, rim) | part.kept_solid
    for index in np.flatnonzero(shapely.dwithin(found, part.open_edges, rim + _NEAR_OPEN_EDGE)):
        others = np.delete(found, index)
        others = offset(shapely.union_all(others[shapely.dwithin(others, found[index], 1)]), rim)
        passage = _passage(found[index], part) - others - barred
        smooth = offset(found[index] | passage, rim, -1.55 * rim, 0.55 * rim)
        whole = max(pieces(smooth & part.polygon), key=shapely.area, default=Polygon())
        mouths = shapely.line_merge(whole.boundary & part.polygon.boundary.buffer(1e-7))
        sound = not whole.is_empty and not whole.interiors and mouths.geom_type == "LineString"
        if sound and mouths.length > rim and whole.area > found[index].area:
            found[index] = smooth & whole.buffer(rim / 4)
    return list(found)


def _passage(pore: Polygon, part: PartOutline) -> Polygon:
    """The way from a pore straight out through the nearest open edge, and well beyond."""
    near = part.open_edges.buffer(pore.distance(part.open_edges) + _MOUTH_DEPTH)
    inside = shapely.get_coordinates(max(pieces(pore & near), key=shapely.area).simplify(1e-3))
    ways = shapely.shortest_line(shapely.points(inside), part.open_edges)
    on_edge = shapely.get_coordinates(ways)[1::2]
    beyond = on_edge + 2 * part.rim * (on_edge - inside) / shapely.length(ways)[:, None]
    return shapely.multipoints(np.vstack([inside, beyond])).convex_hull
