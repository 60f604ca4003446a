"""Ligament and gap widths: a smooth penalty for optimization, and a measurement for verification.

A feature is the distance from one wall to another, or to the specimen's edge. Two points of the
same pore are on different walls if the way round the outline is at least `DETOUR` times their
distance. So a slit's tip is as wide as it is round, and a circle's gap is its diameter.

An open side meets a notch at a corner. The solid between the two is a lip where the notch undercuts
that corner, and a lip is a ligament. So a square end is no feature, and a barb is a thin one.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from symcell.geometry.plane.domains import Domain
from symcell.geometry.plane.loops import Complexes, Loops, as_complex, as_pairs
from symcell.geometry.shapes import Penalty
from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, Integers, Mask

DETOUR = 1.5
_COARSE_DETOUR = 1.3
"""`DETOUR` for a mesh's outline, whose few points round a tip would make it seem too wide."""
_ROUND_CORNER = 2.0  # the detour round a corner of 60°
_UNDERCUT = 0.5
"""A lip is measured wherever its distance from its tip is over this share of its thickness."""
_PENALIZED_UNDERCUT = 0.4
"""The penalty starts at a smaller share, so that it acts on every lip that is measured."""
_LIP_SAMPLES = np.arange(1, 9) / 8
"""Where the penalty samples each segment of a lip, since a mesh has few points round a tip."""
_BLOCK_POINTS, _BLOCK_PAIRS, _SAMPLE = 16_384, 250_000, 64


class _Pairs(NamedTuple):
    """Points and the segments near them."""

    point: Integers
    segment: Integers
    share: Floats  # where on the segment the nearest point lies, from 0 to 1
    offset: Complexes  # from there to the point
    detour: Floats  # the way round the outline to the segment's nearer end; infinite between pores
    forwards: Mask  # whether that way runs anticlockwise from the point
    shift: Complexes  # the translation of the segment


def _pairs(loops: Loops, lattice: Floats | None, radius: float) -> Iterator[_Pairs]:
    """Yield the pairs within `radius` in blocks of bounded size. No point spans two blocks."""
    reach = radius + loops.lengths.max() / 2
    shifts = _images(loops, lattice, reach)
    middles = (loops.points + loops.along / 2 + shifts[:, None]).ravel()
    segments = cKDTree(as_pairs(middles), balanced_tree=False)
    count = len(loops.points)
    blocks = np.array_split(np.arange(count), math.ceil(count / _BLOCK_POINTS))[::-1]
    while blocks:
        cancellation.check()
        block = blocks.pop()
        tree = cKDTree(as_pairs(loops.points[block]), balanced_tree=False)
        # Counting costs as much as finding, so it is done on a sample.
        sample = tree.data[:: max(len(block) // _SAMPLE, 1)]
        found = segments.query_ball_point(sample, reach, return_length=True).mean() * len(block)
        parts = min(math.ceil(found / _BLOCK_PAIRS), len(block))
        if parts > 1:
            blocks += np.array_split(block, parts)[::-1]
            continue
        found = tree.sparse_distance_matrix(segments, reach, output_type="ndarray")
        found["i"] += block[0]
        yield _described(loops, shifts, radius, found)


def _described(loops: Loops, shifts: Complexes, radius: float, found: np.ndarray) -> _Pairs:
    """`found` has each point i, the image of a segment j, and the distance v to its middle."""
    i, (image, j) = found["i"], np.divmod(found["j"], len(loops.points))
    own = (shifts[image] == 0) & (loops.loop[i] == loops.loop[j])
    adjacent = own & ((i == j) | (i == loops.next[j]))
    kept = (found["v"] <= radius + loops.lengths[j] / 2) & ~adjacent
    i, j, own = i[kept], j[kept], own[kept]
    shift = shifts[image[kept]]
    relative = loops.points[i] - loops.points[j] - shift
    share = np.clip((relative / loops.along[j]).real, 0, 1)
    perimeter = loops.perimeters[loops.loop[i]]
    ahead = (loops.arc[j] - loops.arc[i]) % perimeter
    behind = perimeter - ahead - loops.lengths[j]
    detour = np.where(own, np.minimum(ahead, behind), np.inf)
    pairs = _Pairs(i, j, share, relative - share * loops.along[j], detour, ahead < behind, shift)
    if not loops.fixed.any():
        return pairs
    # A part's outline is the user's own, and so is the corner at which a notch meets it squarely.
    ends = loops.fixed[i], loops.fixed[j] & loops.fixed[loops.next[j]]
    round_corner = np.logical_or(*ends) & (detour < _ROUND_CORNER * np.abs(pairs.offset))
    kept = ~(np.logical_and(*ends) | round_corner)
    return _Pairs._make(values[kept] for values in pairs)


def _images(loops: Loops, lattice: Floats | None, reach: float) -> Complexes:
    """The translations that can bring a copy of the loops within `reach` of them."""
    if lattice is None:
        return np.zeros(1, complex)
    inverse = np.linalg.inv(lattice)
    extent = np.ptp(as_pairs(loops.points) @ inverse, axis=0)
    across, down = (extent + reach * np.linalg.norm(inverse, axis=0)).astype(int)
    return as_complex(np.mgrid[-across : across + 1, -down : down + 1].reshape(2, -1).T @ lattice)


def _to_edges(loops: Loops, within: Domain) -> tuple[Floats, Complexes]:
    """The distance from each fixed edge to each point, [edges, points], and its inward normal."""
    corners = as_complex(within.corners)[:, None]
    along = np.sign(np.roll(corners, -1) - corners)
    distances = ((loops.points - corners) / along).imag
    if within.border:  # a notch crosses its side
        distances[1::2, loops.loop >= len(loops.sizes) - within.border.notches] = np.inf
    return distances, 1j * along


class _Lips(NamedTuple):
    """The points of each notch in order, once for each corner of its mouth."""

    point: Integers
    corner: Integers
    place: Complexes  # the distance from the side, plus i times that beyond the corner
    inwards: Floats  # the sign of x, from the side into the specimen
    beyond: Floats  # the sign of y, from the mouth past the corner


def _lips(loops: Loops, within: Domain) -> _Lips:
    """A notch's loop starts at one corner of its mouth, and reaches the other half way round."""
    closed = len(loops.sizes) - (within.border.notches if within.border else 0)
    first, half = loops.first[closed:], loops.sizes[closed:] // 2
    arcs = [start + np.arange(count + 1) for start, count in zip(first, half, strict=True)]
    point = np.concatenate([np.zeros(0, int), *arcs, *arcs])
    start, end = np.repeat([first, first + half], half + 1, axis=1)
    corner, other = np.append(start, end), np.append(end, start)
    inwards = np.tile(np.sign((loops.points[end] - loops.points[start]).imag), 2)
    beyond = np.sign((loops.points[corner] - loops.points[other]).imag)
    apart = loops.points[point] - loops.points[corner]
    return _Lips(point, corner, inwards * apart.real + 1j * beyond * apart.imag, inwards, beyond)


def _thinnest_at_edges(loops: Loops, within: Domain) -> float:
    """The thinnest strip along a grip or a side, or the thinnest lip."""
    lips = _lips(loops, within)
    thickness, excess = lips.place.real, lips.place.imag - _UNDERCUT * lips.place.real
    # A lip is thinnest at one of its points, or where it begins, between two of them.
    ends = np.flatnonzero(np.diff(excess > 0) & (np.diff(lips.corner) == 0))
    at_ends = thickness[ends] - np.diff(thickness)[ends] * excess[ends] / np.diff(excess)[ends]
    widths = _to_edges(loops, within)[0].ravel(), thickness[excess > 0], np.maximum(at_ends, 0)
    return float(np.concatenate(widths).min(initial=math.inf))


def narrowest(loops: Loops, within: Domain, up_to: float) -> tuple[float, float]:
    """The thinnest ligament and the narrowest gap, or `up_to` for one that is wider."""
    return _least(_between_walls(loops, within, up_to), _thinnest_at_edges(loops, within))


def _between_walls(loops: Loops, within: Domain, up_to: float) -> list[tuple[float, float]]:
    return [_widths(loops, near, up_to, DETOUR) for near in _pairs(loops, within.lattice, up_to)]


def _widths(loops: Loops, near: _Pairs, up_to: float, detour: float) -> tuple[float, float]:
    facing = np.flatnonzero(near.detour >= detour * np.abs(near.offset))
    pairs = _Pairs._make(values[facing] for values in near)
    width = np.abs(pairs.offset)
    # Within one pore, a width is a chord that meets both walls squarely, from the same side.
    heading = np.exp(1j * np.angle([pairs.offset, -pairs.offset]))
    sines = (heading / np.sign(loops.along[[pairs.segment, pairs.point]])).imag
    void = np.isfinite(pairs.detour) & (sines > 0.5).all(0)
    solid = np.isinf(pairs.detour) | (sines < -0.5).all(0)
    return width[solid].min(initial=up_to), width[void].min(initial=up_to)


def _least(found: list[tuple[float, float]], at_edges: float) -> tuple[float, float]:
    ligament, gap = np.min(found, 0)
    return min(float(ligament), at_edges), float(gap)


def ligaments(loops: Loops, up_to: float) -> tuple[Integers, Integers, Floats]:
    """Each point that has another loop within `up_to`, the nearest point of that, and how far."""
    found = []
    for near in _pairs(loops, None, up_to):
        width = np.abs(near.offset)
        order = np.flatnonzero(np.isinf(near.detour) & (width < up_to))
        order = order[np.argsort(width[order], kind="stable")]
        nearest = order[np.unique(near.point[order], return_index=True)[1]]
        found.append((near.point[nearest], near.segment[nearest], width[nearest]))
    point, other, width = map(np.concatenate, zip(*found, strict=True))
    return point, other, width


def measure(loops: Loops, within: Domain) -> tuple[float, float]:
    """`narrowest` with no upper bound. It doubles the search radius, and thins the points out."""
    found, radius, at_edges = [math.inf, math.inf], 0.07, _thinnest_at_edges(loops, within)
    while math.inf in found and radius < 2 * max(np.ptp(as_pairs(loops.points)), within.area**0.5):
        bins = np.floor(loops.arc / np.minimum(radius / 24, loops.perimeters[loops.loop] / 48))
        meets_outline = loops.fixed & ~(loops.fixed[loops.previous] & loops.fixed[loops.next])
        thinned = loops.select((bins != bins[loops.previous]) | meets_outline)
        widths = _least(_between_walls(thinned, within, radius), at_edges)
        found = [
            new if old == math.inf and new < radius else old
            for old, new in zip(found, widths, strict=True)
        ]
        radius *= 2
    return found[0], found[1]


def penalty(loops: Loops, within: Domain, wanted: float, up_to: float = 0) -> Penalty:
    """Σ max(0, 1 − width / wanted)² over a mesh's outline, and its widths up to `up_to`.

    Between two nearby points of one wall, the width wanted is their chord on a circle of diameter
    `wanted`. That keeps the penalty continuous, and rounds corners, which saves elements.
    """
    at_edges, gradient = _edge_penalty(loops, within, wanted)
    blocks, widths = [], []
    for pairs in _pairs(loops, within.lattice, max(wanted, up_to)):
        blocks.append(_tightest(pairs, wanted))
        widths.append(_widths(loops, pairs, up_to, _COARSE_DETOUR))
    i, j, share, offset, _, forwards, shift, ratio, bound, turn = (
        np.concatenate(column) for column in zip(*blocks, strict=True)
    )
    push = -2 * (1 - ratio) / bound * np.exp(1j * np.angle(offset))
    np.add.at(gradient, i, push)
    np.add.at(gradient, j, (share - 1) * push)
    np.add.at(gradient, loops.next[j], -share * push)
    by_detour = 2 * (1 - ratio) * ratio / bound * np.cos(turn)
    start, end = np.where(forwards, i, loops.next[j]), np.where(forwards, j, i)
    size = len(loops.points)
    by_length = np.cumsum(np.bincount(start, by_detour, size) - np.bincount(end, by_detour, size))
    wrapped = np.bincount(loops.loop[i], by_detour * (end < start), len(loops.sizes))
    pull = (by_length + wrapped[loops.loop]) * loops.along / loops.lengths
    gradient += pull[loops.previous] - pull
    value = at_edges + float(((1 - ratio) ** 2).sum())
    by_lattice = np.zeros((2, 2))
    if within.lattice is not None:
        by_lattice -= (as_pairs(shift) @ np.linalg.inv(within.lattice)).T @ as_pairs(push)
    return Penalty(value, gradient, by_lattice, _least(widths, _thinnest_at_edges(loops, within)))


def _edge_penalty(loops: Loops, within: Domain, wanted: float) -> tuple[float, Complexes]:
    """The penalty on strips along the edges and on lips, and its gradient by the points.

    Towards a lip's tip, the thickness wanted falls with the distance from that tip.
    """
    distances, normals = _to_edges(loops, within)
    strips = np.maximum(1 - distances / wanted, 0)
    gradient = -2 / wanted * (strips * normals).sum(0)
    lips = _lips(loops, within)
    first = np.flatnonzero(np.diff(lips.corner) == 0)
    places = lips.place[first, None] + np.outer(np.diff(lips.place)[first], _LIP_SAMPLES)
    bounds = np.minimum(places.imag / _PENALIZED_UNDERCUT, wanted)
    thin = np.nonzero(np.maximum(places.real, 0) < bounds)
    first, share, bound = first[thin[0]], _LIP_SAMPLES[thin[1]], bounds[thin]
    ratio, weight = places[thin].real / bound, 1 / len(_LIP_SAMPLES)
    by_bound = (bound < wanted) * ratio / _PENALIZED_UNDERCUT
    direction = lips.inwards[first] - 1j * lips.beyond[first] * by_bound
    push = -2 * weight * (1 - ratio) / bound * direction
    np.add.at(gradient, lips.point[first], (1 - share) * push)
    np.add.at(gradient, lips.point[first + 1], share * push)
    np.add.at(gradient, lips.corner[first], -push)
    return float((strips**2).sum() + weight * ((1 - ratio) ** 2).sum()), gradient


def _tightest(pairs: _Pairs, wanted: float) -> list[np.ndarray]:
    """Select each point's narrowest pair, if that is too narrow. Return the fields of `_Pairs`,
    then the width over its bound, the bound, and the half angle of the bound's chord."""
    turn = np.minimum(pairs.detour / wanted, np.pi / 2)
    bound = wanted * np.sin(turn)
    ratio = np.abs(pairs.offset) / bound
    worst = np.flatnonzero(ratio < 1)
    worst = worst[np.argsort(ratio[worst], kind="stable")]
    worst = worst[np.unique(pairs.point[worst], return_index=True)[1]]
    return [values[worst] for values in (*pairs, ratio, bound, turn)]
