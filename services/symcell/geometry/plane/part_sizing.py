"""Element lengths for a drawn part, from its ligaments, curvature and corners.

Lengths are in units of the part's longer side. Unlike a design's, its outline has corners, and
features of any size.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import Delaunay, cKDTree

from symcell.geometry.plane.loops import Complexes, Loops, as_pairs
from symcell.numerics.arrays import Floats, Integers, Mask

SHARP = np.radians(20)
"""An outline that turns by more at one point has a corner there."""
_KINK = np.radians(4)
_PER_SIDE, _PER_LIGAMENT, _PER_RADIUS = 0.06, 0.55, 0.5
_AT_NOTCH, _AT_GRIP = 0.06, 0.12
"""Size factors at a re-entrant right angle and at a grip's end, where the stress is singular."""
_GROWTH = 0.5
_SMALLEST = 1e-5
_DETOUR = 2.5
"""Two points face each other if the way round the outline is this many times the way across."""
_ROUNDS = 8
_FRAME = np.array([-1 - 1j, 2 - 1j, 2 + 2j, -1 + 2j])


class Sizes(NamedTuple):
    """An outline with points added, the element length at each, and those that must be nodes."""

    loops: Loops
    lengths: Floats
    pinned: Mask
    longest: float
    growth: float


def along_outline(
    loops: Loops,
    flat_ends: Mask,
    marks: Mask,
    refinement: float,
    check_edges: Callable[[float], None],
) -> Sizes:
    """`flat_ends` marks where the outline leaves a side of its bounding box, and `marks`
    where a support or a load ends.

    `check_edges` receives successively better lower bounds on the number of boundary edges.
    """
    turn, before = np.angle(loops.along / loops.along[loops.previous]), loops.previous
    sharp = np.abs(turn) > SHARP
    check_edges(sharp.sum() + np.abs(turn[~sharp]).sum() * refinement / _PER_RADIUS)
    shorter, longer = np.sort([loops.lengths, loops.lengths[before]], axis=0)
    radii = np.where(sharp, np.inf, (shorter + longer) / 2 / np.maximum(np.abs(turn), 1e-12))
    longest = _PER_SIDE * np.sqrt(np.ptp(as_pairs(loops.points), axis=0).prod())

    fine, drawn = loops, np.arange(len(loops.points))
    lengths = np.clip(_PER_RADIUS * radii, _SMALLEST, longest)
    for _ in range(_ROUNDS):
        check_edges(_edges(fine, lengths, np.maximum).sum() * refinement)
        fine, lengths, kept = _subdivided(fine, lengths, 2 * _edges(fine, lengths, np.maximum))
        drawn, radius = kept[drawn], np.full(len(fine.points), np.inf)
        radius[drawn] = radii
        # Curves are traced far more finely than their widths need measuring.
        steps = _edges(fine, np.minimum(lengths, _PER_RADIUS * radius), np.minimum)
        sampled = np.diff(np.floor(2 * np.cumsum(steps)), prepend=0) > 0
        sampled |= steps[fine.previous] > 0.25
        sampled[drawn[np.abs(turn) > SHARP / 2]] = sampled[fine.first] = True
        samples = fine.select(sampled)
        pairs = _neighbours(samples)
        ligament, gap = np.array(_widths(samples, pairs))[:, np.cumsum(sampled) - 1]
        pairs = np.flatnonzero(sampled)[pairs]
        # Across a gap, only a curved wall's chords can cut into the other wall.
        gap = np.maximum(gap, 1e-300)  # where walls touch, 0 times an infinite radius is NaN
        limits = [_PER_LIGAMENT * ligament, _PER_RADIUS * radius, np.sqrt(gap * radius)]
        lengths = np.clip(np.min(limits, axis=0), _SMALLEST, longest)
        lengths = _graded(fine, pairs, lengths, _GROWTH)
        if (samples.lengths <= 1.5 * lengths[sampled]).all():
            break

    pinned, local = np.zeros(len(lengths), bool), lengths[drawn] / refinement
    kinked = (np.abs(turn) > _KINK) & (longer > local)
    pinned[drawn] = sharp | flat_ends | marks | kinked | (shorter > local)
    # The solid is on the right, so a turn to the left is re-entrant.
    factor = _AT_NOTCH ** np.clip((turn - SHARP / 2) / (np.pi / 2 - SHARP / 2), 0, 1.2)
    level = (loops.along.imag == 0) | (loops.along[before].imag == 0)
    lengths[drawn] *= np.minimum(factor, np.where((flat_ends & level) | marks, _AT_GRIP, 1))
    lengths = np.minimum(lengths / refinement, 1.5 * _between_pinned(fine, pinned))
    growth = _GROWTH / refinement
    lengths = _graded(fine, pairs, np.maximum(lengths, _SMALLEST / refinement), growth)

    # Lengths change linearly between points, so spacing nodes by them needs points this close.
    dense, lengths, kept = _subdivided(fine, lengths, _edges(fine, lengths, np.minimum))
    check_edges(_edges(dense, lengths, np.maximum).sum())
    pinned = np.isin(np.arange(len(lengths)), kept[pinned])
    return Sizes(dense, lengths, pinned, longest / refinement, growth)


def background(boundary: Loops, solid: shapely.Polygon, sizes: Sizes) -> tuple[Floats, float]:
    """Lengths inside `solid` in `gmsh_worker`'s form, and about how many cells they make.

    They grow linearly from the boundary's edges to the medial axis, which its circumcentres trace.
    """
    own = (boundary.lengths + boundary.lengths[boundary.previous]) / 2
    first, second, third = boundary.points[_triangles(boundary.points)].T
    u, v = second - first, third - first
    with np.errstate(all="ignore"):  # three points in line have no centre
        centres = first + (u * abs(v) ** 2 - v * abs(u) ** 2) / (u * v.conj() - u.conj() * v)
    centres = centres[shapely.contains_xy(solid, centres.real, centres.imag)]
    count = min(8, len(own))
    distance, nearest = cKDTree(as_pairs(boundary.points)).query(as_pairs(centres), count)
    inner = np.minimum((own[nearest] + sizes.growth * distance).min(axis=1), sizes.longest)
    spacing = 2 ** np.floor(np.log2(inner))
    _, apart = np.unique(np.round(centres / spacing) * spacing, return_index=True)

    nodes, lengths = np.append(boundary.points, centres[apart]), np.append(own, inner[apart])
    cells = _triangles(nodes)
    corners, middles = nodes[cells], nodes[cells].mean(axis=1)
    areas = np.abs(((corners[:, 1] - corners[:, 0]).conj() * (corners[:, 2] - corners[:, 0])).imag)
    # The mean of 1/h² where h is linear is twice the second divided difference of -ln h.
    a, b, c = (np.sort(lengths[cells]) * [0.999, 1, 1.001]).T
    density = 2 * (np.log(b / a) / (b - a) - np.log(c / b) / (c - b)) / (c - a)
    estimate = (areas * density)[shapely.contains_xy(solid, middles.real, middles.imag)].sum()
    values = np.column_stack([as_pairs(nodes), np.zeros(len(nodes)), lengths])
    # Beside equilateral cells of these lengths, gmsh needs about one more for each boundary edge.
    return values[cells[areas > 0]].transpose(0, 2, 1), estimate / (np.sqrt(3) / 2) + len(own)


def _edges(loops: Loops, lengths: Floats, choose: np.ufunc) -> Floats:
    """How many element edges fit on each segment, by the length chosen from its two ends'."""
    return loops.lengths / choose(lengths, lengths[loops.next])


def _subdivided(loops: Loops, lengths: Floats, pieces: Floats) -> tuple[Loops, Floats, Integers]:
    """Divide each segment into `pieces`. Return those, their `lengths`, and the old indices."""
    counts = np.ceil(pieces).astype(int)
    kept, source = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
    shares = (np.arange(len(source)) - kept[source]) / counts[source]
    points = loops.points[source] + shares * loops.along[source]
    lengths = (1 - shares) * lengths[source] + shares * lengths[loops.next[source]]
    return Loops(points, np.add.reduceat(counts, loops.first)), lengths, kept


def _triangles(points: Complexes) -> Integers:
    # Qhull is very slow on points in line or on one circle, unless they are framed and joggled.
    cells = Delaunay(as_pairs(np.append(points, _FRAME)), qhull_options="QJ1e-9").simplices
    return cells[(cells < len(points)).all(axis=1)].astype(np.int64)


def _neighbours(loops: Loops) -> Integers:
    """Pairs of points that a Delaunay triangle joins, both ways round, [2, pairs]."""
    cells = _triangles(loops.points)
    edges = np.array([cells.ravel(), np.roll(cells, 1, axis=1).ravel()])
    return np.hstack([edges, edges[::-1]])


def _widths(loops: Loops, pairs: Integers) -> tuple[Floats, Floats]:
    """The distance from each point to the nearest facing wall, across solid and across void."""
    one, other = pairs
    way = np.abs(loops.arc[one] - loops.arc[other])
    way = np.minimum(way, loops.perimeters[loops.loop[one]] - way)
    across = loops.points[other] - loops.points[one]
    facing = (loops.loop[one] != loops.loop[other]) | (way > _DETOUR * np.abs(across))
    one, other = one[facing], other[facing]
    back, ahead = -loops.along[loops.previous[one]], loops.along[one]
    widths = np.full((2, len(loops.points)), np.inf)
    for segment in (other, loops.previous[other]):
        start, along = loops.points[segment] - loops.points[one], loops.along[segment]
        to_wall = start + np.clip((-start / along).real, 0, 1) * along
        # Anticlockwise from the way ahead lies the void, as far as the way back.
        void = np.angle(to_wall / ahead) % (2 * np.pi) < np.angle(back / ahead) % (2 * np.pi)
        apart = (segment != one) & (loops.next[segment] != one)
        np.minimum.at(widths, (void[apart].astype(int), one[apart]), np.abs(to_wall[apart]))
    return widths[0], widths[1]


def _graded(loops: Loops, pairs: Integers, lengths: Floats, growth: float) -> Floats:
    """The largest lengths, at most these, that grow no faster than `growth` in any direction.

    They are the shortest paths from an extra vertex, which joins point i at a cost of lengths[i].
    """
    count = len(lengths)
    one, other = np.hstack([pairs, [np.arange(count), loops.next], [loops.next, np.arange(count)]])
    one, other = coo_array((np.ones(len(one)), (one, other))).tocsr().nonzero()  # each pair once
    weights = np.append(growth * np.abs(loops.points[one] - loops.points[other]), lengths)
    ends = np.append(one, np.full(count, count)), np.append(other, np.arange(count))
    graph = coo_array((weights, np.array(ends, np.int32)), (count + 1, count + 1))
    return dijkstra(graph.tocsr(), indices=count)[:count]


def _between_pinned(loops: Loops, pinned: Mask) -> Floats:
    """At each pinned point, the distance to the next one either way; elsewhere infinity."""
    corners = Loops(loops.points[pinned], np.unique_counts(loops.loop[pinned]).counts)
    room = np.full(len(pinned), np.inf)
    nearest = np.minimum(corners.lengths, corners.lengths[corners.previous])
    room[pinned] = np.where(nearest > 0, nearest, np.inf)
    return room
