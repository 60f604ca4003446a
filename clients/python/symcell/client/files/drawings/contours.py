"""Joins loose strokes into closed contours, and finds the solid that they enclose."""

import contextlib
from itertools import compress
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import cKDTree

from symcell.client.files.drawings.duplicates import distinct, without_overlap
from symcell.client.files.drawings.flaws import Crowded, Flaw
from symcell.client.files.drawings.open_lines import centre_marks, separate_cuts, stroke_ends
from symcell.client.files.drawings.solids import cut_out
from symcell.v1.arrays import Floats, Integers

_NEIGHBOURS = 6
_QUARTER_TURN = 24
"""The segments in a quarter turn of a cut's round end."""
_COINCIDENT = 2e-3
"""The distance, as a fraction of the tolerance, that rounding may put between a line's copies."""


class Joined(NamedTuple):
    """The solid's pieces, the largest first, and what was repaired to get them."""

    solid: list[shapely.Polygon]
    duplicates: int
    specks: int
    widest_gap: float
    centre_marks: int
    cuts: int
    idle_cuts: int
    offcuts: list[shapely.Polygon]


def join(strokes: list[Floats], tolerance: float, kerf: float = 0) -> Joined:
    """Chain strokes, [points, 2] each, whose ends lie within `tolerance`, in any order or sense.

    The solid is what `cut_out` leaves. An open line is a cut as wide as `kerf`, or without one a
    Flaw.
    """
    # Two lines side by side are a narrow slit if that makes sense, and otherwise a line and a copy.
    try:
        return _joined(strokes, tolerance, _COINCIDENT * tolerance, kerf)
    except Flaw as flaw:
        if not isinstance(flaw, Crowded):
            with contextlib.suppress(Flaw):
                return _joined(strokes, tolerance, tolerance, kerf)
        raise


def _joined(strokes: list[Floats], tolerance: float, copies_within: float, kerf: float) -> Joined:
    """`join`, with strokes within `copies_within` taken as copies. Stroke i has ends 2i, 2i + 1."""
    kept = distinct(strokes, copies_within)
    duplicates, strokes = len(strokes) - len(kept), [strokes[index] for index in kept]
    partners = _partners(strokes, tolerance)
    if (partners < 0).any():
        strokes = without_overlap(strokes, np.flatnonzero(partners < 0), tolerance)
        partners = _partners(strokes, tolerance)
    cuts: list[Floats] = []
    if kerf:
        strokes, cuts = separate_cuts(strokes, tolerance)
        if not strokes:
            raise _no_outline(cuts, tolerance)
        partners = _partners(strokes, tolerance)
    ends, rings, loose, lines, specks = stroke_ends(strokes), [], [], [], 0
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
            loose.append([first, last])
            lines.append(np.vstack(chain))
        else:
            rings.append(_ring(chain, tolerance))
    marks, open_lines = centre_marks(lines, rings, tolerance), len(lines) + len(cuts)
    if not marks.all():
        free = np.array(loose)[~marks].ravel()
        if kerf:
            raise Flaw("has lines that branch at {}; draw the outline as one path", [ends[free[0]]])
        remedy = "close the gap, delete the stray line, or give --kerf MM if open lines are cuts"
        raise _open_contour(ends[free], tolerance, remedy, kept[free // 2])
    if cuts and rings:
        # A cross in the middle of a round outline lies on solid, so it is a cut.
        inner = shapely.STRtree(rings).query(shapely.polygons(rings), "contains_properly")[1]
        holes = [rings[index] for index in np.unique(inner)]
        cuts = list(compress(cuts, ~centre_marks(cuts, holes, tolerance)))
    gaps = np.hypot(*(ends - ends[partners]).T)[partners >= 0]
    solid: list[shapely.Polygon] = []
    offcuts: list[shapely.Polygon] = []
    if rings:
        once = distinct([shapely.get_coordinates(ring) for ring in rings], tolerance)
        duplicates += len(rings) - len(once)
        slots = [shapely.LineString(cut).buffer(kerf / 2, quad_segs=_QUARTER_TURN) for cut in cuts]
        solid, offcuts = cut_out([rings[index] for index in once], slots)
    idle = _clear_of(solid, cuts, kerf, tolerance)
    widest, marked = float(gaps.max(initial=0)), open_lines - len(cuts)
    return Joined(solid, duplicates, specks, widest, marked, len(cuts) - idle, idle, offcuts)


def _clear_of(
    solid: list[shapely.Polygon], cuts: list[Floats], kerf: float, tolerance: float
) -> int:
    """How many cuts miss the solid. If most do, the outline has a gap or a frame lies round it."""
    if not cuts:
        return 0
    paths, whole = np.array(list(map(shapely.LineString, cuts))), shapely.MultiPolygon(solid)
    shapely.prepare(whole)
    idle = ~shapely.dwithin(whole, paths, kerf)
    if shapely.length(paths[idle]).sum() > shapely.length(paths).sum() / 2:
        raise _no_outline(list(compress(cuts, idle)), tolerance)
    return int(idle.sum())


def _no_outline(cuts: list[Floats], tolerance: float) -> Flaw:
    remedy = "most cuts meet no solid, so close the outline, delete any frame, or check --kerf"
    free = _partners(cuts, tolerance) < 0
    return _open_contour(
        stroke_ends(cuts)[free if free.sum() > 1 else slice(None)], tolerance, remedy
    )


def _partners(strokes: list[Floats], tolerance: float) -> Integers:
    """The end that each end meets, or -1.

    The nearest are paired first, so that a run of strokes shorter than the tolerance survives.
    """
    ends = stroke_ends(strokes)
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
    starts, stops = stroke_ends(chain).reshape(-1, 2, 2).transpose(1, 0, 2)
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
        raise Flaw(
            "has an open contour: a line at {} only runs back along itself; delete it, or give "
            "--kerf MM if it is a cut",
            [points[0]],
        )
    return shapely.LinearRing(points)


def _follows(points: Floats, kept: Floats, tolerance: float) -> bool:
    ring = shapely.LinearRing(kept)
    shapely.prepare(ring)
    return bool(shapely.dwithin(ring, shapely.points(points), tolerance).all())


def _open_contour(
    ends: Floats, tolerance: float, remedy: str, strokes: Integers | None = None
) -> Flaw:
    """Name the two free ends that are nearest each other, as they most likely should meet."""
    gaps, others = cKDTree(ends).query(ends, 2)
    first = int(gaps[:, 1].argmin())
    second = next(other for other in others[first] if other != first)
    rest = f", and {len(ends) - 2} more" if len(ends) > 2 else ""
    return Flaw(
        f"has an open contour, with free ends at {{}}{rest}. They are {gaps[first, 1]:.3g} mm "
        f"apart, and the tolerance is {tolerance:.2g} mm; {remedy}",
        ends[[first, second]].tolist(),
        None if strokes is None else int(strokes[first]),
    )
