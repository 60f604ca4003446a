"""Joins loose strokes into closed contours, and finds the solid that they enclose."""

import contextlib
import re
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import cKDTree

from symcell.client.files.drawings.duplicates import distinct, without_overlap
from symcell.client.files.drawings.flaws import MAX_COMPARISONS, Crowded, Flaw
from symcell.v1.arrays import Floats, Integers

_NEIGHBOURS = 6
_COINCIDENT = 2e-3
"""The distance, as a fraction of the tolerance, that rounding may put between a line's copies."""


class Joined(NamedTuple):
    """The solid's pieces, the largest first, and what was mended to get them."""

    solid: list[shapely.Polygon]
    duplicates: int
    specks: int
    widest_gap: float


def join(strokes: list[Floats], tolerance: float) -> Joined:
    """Chain strokes, [points, 2] each, whose ends lie within `tolerance`, in any order or sense.

    The solid is what lies inside an odd number of contours. One that is open, or that touches
    itself or another, is a Flaw.
    """
    # Two lines side by side are a narrow slit if that makes sense, and otherwise a line and a copy.
    try:
        return _joined(strokes, tolerance, _COINCIDENT * tolerance)
    except Flaw as flaw:
        if not isinstance(flaw, Crowded):
            with contextlib.suppress(Flaw):
                return _joined(strokes, tolerance, tolerance)
        raise


def _joined(strokes: list[Floats], tolerance: float, copies_within: float) -> Joined:
    """`join`, with strokes within `copies_within` taken as copies. Stroke i has ends 2i, 2i + 1."""
    kept = distinct(strokes, copies_within)
    duplicates, strokes = len(strokes) - len(kept), [strokes[index] for index in kept]
    partners = _partners(strokes, tolerance)
    if (partners < 0).any():
        strokes = without_overlap(strokes, np.flatnonzero(partners < 0), tolerance)
        partners = _partners(strokes, tolerance)
    ends, rings, loose, specks = _ends(strokes), [], [], 0
    seen = np.zeros(len(strokes), bool)
    # Open chains are followed first, from their free ends, so that all the rest are closed.
    for first in [*np.flatnonzero(partners < 0), *range(0, len(ends), 2)]:
        chain, end = [], first
        while end >= 0 and not seen[end // 2]:
            seen[end // 2] = True
            chain.append(strokes[end // 2][:: -1 if end % 2 else 1])
            last, end = end ^ 1, partners[end ^ 1]
        if not chain:
            continue
        if np.hypot(*np.ptp(np.vstack(chain), axis=0)) <= tolerance:
            specks += 1
        elif end < 0:
            loose += [first, last]
        else:
            rings.append(_ring(chain, tolerance))
    if loose:
        raise _open_contour(ends[loose], kept[np.array(loose) // 2], tolerance)
    gaps = np.hypot(*(ends - ends[partners]).T)[partners >= 0]
    solid = []
    if rings:
        once = distinct([shapely.get_coordinates(ring) for ring in rings], tolerance)
        duplicates += len(rings) - len(once)
        solid = _enclosed([rings[index] for index in once])
    return Joined(solid, duplicates, specks, float(gaps.max(initial=0)))


def _enclosed(rings: list[shapely.LinearRing]) -> list[shapely.Polygon]:
    problem = "has contours that cross or touch at {}; trim or merge them into one outline"
    tree, comparisons = shapely.STRtree(rings), 0
    for ring in rings:
        if (comparisons := comparisons + len(tree.query(ring))) > MAX_COMPARISONS:
            raise Crowded(shapely.get_coordinates(ring)[0])
    for index, ring in enumerate(rings):
        if not ring.is_simple:
            reason = shapely.is_valid_reason(shapely.Polygon(ring))
            point = np.array(re.split(r"[\[\] ]", reason)[-3:-1], float)
            raise Flaw("has a contour that crosses itself at {}; untangle it", [point])
        for other in tree.query(ring, "intersects"):
            if other != index:
                raise Flaw(problem, [shapely.get_coordinates(ring & rings[other])[0]])
    areas, starts = shapely.polygons(rings), shapely.get_point(rings, 0)
    inside = shapely.STRtree(starts)
    order = np.argsort(-shapely.area(areas), kind="stable")
    parent, depth = np.full(len(rings), -1), np.zeros(len(rings), int)
    for index in order:  # the smallest ring round another comes last, and is its parent
        within = inside.query(areas[index], "contains")
        parent[within], depth[within] = index, depth[index] + 1
    holes: dict[int, list[shapely.LinearRing]] = {i: [] for i in order if depth[i] % 2 == 0}
    for index in np.flatnonzero(depth % 2).tolist():
        holes[parent[index]].append(rings[index])
    pieces = [shapely.Polygon(rings[index], own) for index, own in holes.items()]
    return sorted(shapely.orient_polygons(pieces), key=lambda piece: -piece.area)


def _ends(strokes: list[Floats]) -> Floats:
    return np.array([(stroke[0], stroke[-1]) for stroke in strokes]).reshape(-1, 2)


def _partners(strokes: list[Floats], tolerance: float) -> Integers:
    """The end that each end meets, or -1.

    The nearest are paired first, so that a run of strokes shorter than the tolerance survives.
    """
    ends = _ends(strokes)
    gaps, others = cKDTree(ends).query(ends, _NEIGHBOURS, distance_upper_bound=tolerance * 1.000001)
    own, column = np.nonzero(np.isfinite(gaps))
    gaps, others = gaps[own, column], others[own, column]
    # Where gaps tie, a stroke that closes by itself does so.
    order = np.lexsort((own // 2 != others // 2, gaps))
    partners = [-1] * len(ends)
    for end, other, gap in zip(*(a[order].tolist() for a in (own, others, gaps)), strict=True):
        if end == other or partners[end] >= 0 or partners[other] >= 0:
            continue
        if end // 2 != other // 2 or np.hypot(*np.ptp(strokes[end // 2], axis=0)) > 2 * gap:
            partners[end], partners[other] = other, end
    return np.array(partners)


def _ring(chain: list[Floats], tolerance: float) -> shapely.LinearRing:
    """One contour, with each pair of ends merged halfway between them."""
    starts, stops = _ends(chain).reshape(-1, 2, 2).transpose(1, 0, 2)
    stops = np.roll(stops, 1, axis=0)
    joints, gaps = (starts + stops) / 2, np.hypot(*(starts - stops).T)
    parts = []
    for index, stroke in enumerate(chain):
        inner = stroke[1:-1]
        # A curve that runs past its joint would otherwise double back.
        for joint in (index, (index + 1) % len(chain)):
            if len(inner):
                clear = np.hypot(*(inner - joints[joint]).T) > gaps[joint]
                inner = inner[np.logical_or.accumulate(clear)][::-1]
        parts += [joints[index : index + 1], inner]
    points = np.vstack(parts)
    for shortest in (1e-6 * tolerance, tolerance):  # a knot within the tolerance is no crossing
        kept = points[np.hypot(*(points - np.roll(points, 1, axis=0)).T) > shortest]
        if len(kept) > 2 and shapely.LinearRing(kept).is_simple:
            if shortest == tolerance and not _follows(points, kept, tolerance):
                break
            return shapely.LinearRing(kept)
    if len(np.unique(points, axis=0)) < 3:
        raise Flaw("has an open contour: a line at {} only runs back along itself", [points[0]])
    return shapely.LinearRing(points)


def _follows(points: Floats, kept: Floats, tolerance: float) -> bool:
    ring = shapely.LinearRing(kept)
    shapely.prepare(ring)
    return bool(shapely.dwithin(ring, shapely.points(points), tolerance).all())


def _open_contour(ends: Floats, strokes: Integers, tolerance: float) -> Flaw:
    """Name the two free ends that are nearest each other, as they most likely should meet."""
    gaps, others = cKDTree(ends).query(ends, 2)
    first = int(gaps[:, 1].argmin())
    second = next(other for other in others[first] if other != first)
    rest = f", and {len(ends) - 2} more" if len(ends) > 2 else ""
    return Flaw(
        f"has an open contour, with free ends at {{}}{rest}. They are {gaps[first, 1]:.3g} mm "
        f"apart, and the tolerance is {tolerance:.2g} mm; close the gap or delete the stray line",
        ends[[first, second]].tolist(),
        int(strokes[first]),
    )
