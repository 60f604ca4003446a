"""Lines that are drawn over other lines, wholly or in part."""

import numpy as np
import shapely
from shapely.ops import substring

from symcell.client.files.drawings.flaws import MAX_COMPARISONS, Crowded
from symcell.v1.arrays import Floats, Integers

_SEGMENTS = 16
"""Segments in each entry of the spatial index; a long stroke's own box would hold everything."""
_SAMPLES = np.linspace(0, 1, 33)
_MOST_FREE_ENDS = 2000


def distinct(strokes: list[Floats], tolerance: float) -> Integers:
    """The indices of the strokes that are left when those that others cover are dropped."""
    firsts: dict[bytes, int] = {}
    for index, stroke in enumerate(strokes):
        firsts.setdefault(min(stroke.tobytes(), stroke[::-1].tobytes()), index)
    indices = np.array(list(firsts.values()))
    strokes = [strokes[index] for index in indices]
    lines = _lines(strokes)
    pieces = [
        (index, stroke[start : start + _SEGMENTS + 1])
        for index, stroke in enumerate(strokes)
        for start in range(0, len(stroke) - 1, _SEGMENTS)
    ]
    owners = np.array([index for index, _ in pieces])
    tree = shapely.STRtree(_lines([piece for _, piece in pieces]))
    lengths = shapely.length(lines)
    # A short stroke is within the tolerance of its neighbours without being a copy of them.
    reach = np.minimum(tolerance, lengths / 20)
    middles = shapely.get_coordinates(shapely.line_interpolate_point(lines, 0.5, normalized=True))
    kept, comparisons = np.ones(len(strokes), bool), 0

    def covered(index: int, points: Floats) -> bool:
        nonlocal comparisons
        point, piece = tree.query(
            shapely.box(*(points - reach[index]).T, *(points + reach[index]).T)
        )
        if (comparisons := comparisons + len(piece)) > MAX_COMPARISONS:
            raise Crowded(points[0])
        others = kept[owners[piece]] & (owners[piece] != index)
        point, piece = point[others], piece[others]
        if len(point) < len(points):
            return False
        near = shapely.dwithin(shapely.points(points[point]), tree.geometries[piece], reach[index])
        return len(np.unique(point[near])) == len(points)

    for index in np.argsort(lengths, kind="stable"):
        if covered(index, middles[index : index + 1]):
            along = shapely.line_interpolate_point(lines[index], _SAMPLES, normalized=True)
            kept[index] = not covered(
                index, np.vstack([shapely.get_coordinates(along), strokes[index]])
            )
    return indices[kept]


def without_overlap(strokes: list[Floats], free_ends: Integers, tolerance: float) -> list[Floats]:
    """Where two free ends have run past each other along one line, cut one back to the other.

    Stroke i has the ends 2i and 2i + 1.
    """
    if len(free_ends) > _MOST_FREE_ENDS:
        return strokes  # this is no outline with a few slips
    strokes = list(strokes)
    done: set[int] = set()
    tips = shapely.points([strokes[end // 2][-(end % 2)] for end in free_ends])
    tree = shapely.STRtree(_lines([strokes[end // 2] for end in free_ends]))
    lying = set(map(tuple, tree.query(tips, "dwithin", tolerance).T.tolist()))
    for one, two in sorted(lying):
        end, other = free_ends[one], free_ends[two]
        if end // 2 == other // 2 or (two, one) not in lying or done & {one, two}:
            continue
        sense = -1 if end % 2 else 1
        line = shapely.LineString(strokes[end // 2][::sense])
        cut = line.project(tips[two])
        excess = shapely.line_interpolate_point(line, cut * _SAMPLES)
        if cut < line.length and shapely.dwithin(tree.geometries[two], excess, tolerance).all():
            strokes[end // 2] = shapely.get_coordinates(substring(line, cut, line.length))[::sense]
            done |= {one, two}
    return strokes


def _lines(strokes: list[Floats]) -> np.ndarray:
    owners = np.repeat(np.arange(len(strokes)), [len(stroke) for stroke in strokes])
    return shapely.linestrings(np.vstack(strokes), indices=owners)
