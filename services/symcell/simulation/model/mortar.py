"""Ties the opposite sides of a periodic cell where their nodes do not match, by the mortar method.

The periodic part w of the displacement may jump across the sides, but not on average:

    ∫ ψ (w⁺ − w⁻) dA = 0,  for each shape function ψ of the coarser side.

The integrals are exact, on the overlaps of the two sides' facets, so a uniform stress passes
through undisturbed. A stiff penalty holds the conditions. It keeps the matrix positive definite,
and needs no special case at the cell's edges, where the conditions repeat each other.
"""

from collections.abc import Iterator
from itertools import chain, product
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.spatial import cKDTree

from symcell.numerics.arrays import Floats, Integers, Mask
from symcell.numerics.elements import LINE, TRIANGLE

_FACETS = {2: LINE, 3: TRIANGLE}
_PENALTY = 1e6
"""The penalty is this many times as stiff as the elements beside it."""
_FLAT = 1e-5
"""Facets lie in one plane if they are this near to it, as a fraction of the cell's size."""
_FACING = -0.8  # the cosine between the normals of two facets that face each other
_TOUCHING = 0.01  # a gap, as a fraction of a facet's size
_SLIVER = 1e-6  # an overlap that is only rounding, as a fraction of a facet
_REACH = 2  # the most translations along one lattice vector between a side and its opposite


class Overlaps(NamedTuple):
    """Pairs of facets, of which the second lies on the first once it is moved by `steps`."""

    steps: Integers  # [dimension], whole translations
    first: Integers  # [pairs, nodes of a facet]
    second: Integers
    pair: Integers  # for each quadrature point, its pair
    areas: Floats  # each quadrature point's weight; in the plane, a length
    on_first: Floats  # the shape functions there, [quadrature points, nodes of a facet]
    on_second: Floats


class Springs(NamedTuple):
    """The penalty as springs between nodes, which act alike along each axis."""

    ends: Integers  # [springs, 2]
    stiffness: Floats  # for a solid of unit modulus; some are negative


def flat_overlaps(points: Floats, facets: Integers, lattice: Floats) -> list[Overlaps]:
    """Find where these free facets lie in one plane with their periodic images, and overlap."""
    found = []
    for steps, first, second in _facing(points, facets, lattice):
        flat = _coplanar(points[first], points[second] + steps @ lattice, lattice)
        if flat.any():
            found.append(_overlaps(points, first[flat], second[flat], steps, lattice))
    return [one for one in found if len(one.pair)]


def curved_sides_touch(points: Floats, facets: Integers, lattice: Floats) -> bool:
    """Whether any of these free facets lies against a periodic image, but not in its plane."""
    for steps, first, second in _facing(points, facets, lattice):
        curved = ~_coplanar(points[first], points[second] + steps @ lattice, lattice)
        if not curved.any():
            continue
        one = _overlaps(points, first[curved], second[curved], steps, lattice)
        own, other = points[one.first[one.pair]], points[one.second[one.pair]] + steps @ lattice
        gaps = _interpolated(one.on_first, own) - _interpolated(one.on_second, other)
        if (np.abs((gaps * _normals(own)).sum(1)) < _TOUCHING * _radii(own)).any():
            return True
    return False


def springs(points: Floats, sides: list[Overlaps], masters: Integers) -> Springs:
    """The penalty as springs between the nodes' `masters`, since a uniform w costs no energy."""
    penalty = scipy.sparse.csr_array((len(points),) * 2)
    for side in sides:
        tested, shapes = side.first, side.on_first
        if len(np.unique(side.second)) < len(np.unique(side.first)):
            tested, shapes = side.second, side.on_second
        # The traction jumps where a side turns, so each plane has conditions of its own.
        planes = np.unique(np.rint(10 * _normals(points[tested])), axis=0, return_inverse=True)[1]
        keys = (tested + len(points) * planes.reshape(-1, 1))[side.pair]
        conditions = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
        tests = _rows(shapes * side.areas[:, None], conditions, conditions.max() + 1)
        jumps = _rows(
            np.hstack([side.on_first, -side.on_second]),
            masters[np.hstack([side.first, side.second])[side.pair]],
            len(points),
        )
        means = tests.T @ jumps
        volumes = side.areas * _radii(points[tested])[side.pair]
        weights = _PENALTY / np.bincount(conditions.ravel(), volumes.repeat(keys.shape[1]))
        penalty += means.T @ scipy.sparse.diags_array(weights) @ means
    upper = scipy.sparse.triu(penalty, 1, "coo")
    return Springs(np.column_stack([upper.row, upper.col]).astype(np.int64), -upper.data)


def _rows(values: Floats, columns: Integers, width: int) -> scipy.sparse.csr_array:
    rows = np.arange(len(values)).repeat(values.shape[1])
    return scipy.sparse.csr_array((values.ravel(), (rows, columns.ravel())), (len(values), width))


def _facing(
    points: Floats, facets: Integers, lattice: Floats
) -> Iterator[tuple[Integers, Integers, Integers]]:
    """For each translation but its reverse, the pairs of facets that it brings face to face."""
    if not len(facets):
        return
    size, nodes, inverse = len(lattice), points[facets], np.linalg.inv(lattice)
    centres, radii, normals = nodes[:, :size].mean(1), _radii(nodes), _normals(nodes)
    places = nodes @ inverse
    low, high = places.min(1) - _FLAT, places.max(1) + _FLAT
    least, most = low.min(0), high.max(0)
    spans = np.minimum(most - least, _REACH).astype(int)
    for whole in product(*(range(-span, span + 1) for span in spans)):
        if whole <= (0,) * size:
            continue
        steps = np.array(whole)
        own = np.flatnonzero(((high >= least + steps) & (low <= most + steps)).all(1))
        other = np.flatnonzero(((high + steps >= least) & (low + steps <= most)).all(1))
        if not (len(own) and len(other)):
            continue
        moved = centres[other] + steps @ lattice
        # Of two facets that overlap, the larger has the other's centre within twice its radius.
        i, j = _within(centres[own], 2 * radii[own], moved)
        back_j, back_i = _within(moved, 2 * radii[other], centres[own])
        keys = np.union1d(i * len(other) + j, back_i * len(other) + back_j)
        i, j = own[keys // len(other)], other[keys % len(other)]
        if (facing := (normals[i] * normals[j]).sum(1) < _FACING).any():
            yield steps, facets[i[facing]], facets[j[facing]]


def _within(centres: Floats, radii: Floats, others: Floats) -> tuple[Integers, Integers]:
    lists = cKDTree(others).query_ball_point(centres, radii, return_sorted=False)
    counts = np.fromiter(map(len, lists), int)
    return np.arange(len(centres)).repeat(counts), np.fromiter(chain.from_iterable(lists), int)


def _coplanar(own: Floats, other: Floats, lattice: Floats) -> Mask:
    """Whether each two facets share a plane. It is the larger one's, which rounding tilts less."""
    larger = np.where((_radii(own) > _radii(other))[:, None, None], own, other)
    heights = np.einsum("pai,pi->pa", np.hstack([own, other]) - larger[:, :1], _normals(larger))
    return np.abs(heights).max(1) < _FLAT * np.linalg.norm(lattice, axis=1).max()


def _overlaps(
    points: Floats, first: Integers, second: Integers, steps: Integers, lattice: Floats
) -> Overlaps:
    size, own, other = len(lattice), points[first], points[second] + steps @ lattice
    axes = _axes(own)
    corners = (other[:, :size] - own[:, :1]) @ np.linalg.pinv(axes)
    pair, at, weights = (_along_lines if size == 2 else _over_triangles)(corners)
    places = own[pair, 0] + _interpolated(at, axes[pair])
    areas = weights * np.sqrt(np.linalg.det(axes @ axes.mT))[pair]
    shapes = _shapes(own, pair, places), _shapes(other, pair, places)
    kept, pair = np.unique(pair, return_inverse=True)
    return Overlaps(steps, first[kept], second[kept], pair, areas, *shapes)


def _gauss() -> tuple[Floats, Floats]:
    """The three-point Gauss rule on the interval from 0 to 1: its points and its weights."""
    at, weights = np.polynomial.legendre.leggauss(3)
    return (at + 1) / 2, weights / 2


def _along_lines(ends: Floats) -> tuple[Integers, Floats, Floats]:
    """The pair, ξ and weight of Gauss points on the parts of these lines in the parent element."""
    start, end = np.sort(ends[..., 0]).clip(0, 1).T
    pair, (at, weights) = np.flatnonzero(end - start > _SLIVER), _gauss()
    lengths = (end - start)[pair, None]
    places = start[pair, None] + lengths * at
    return pair.repeat(len(at)), places.reshape(-1, 1), (lengths * weights).ravel()


def _over_triangles(corners: Floats) -> tuple[Integers, Floats, Floats]:
    """As `_along_lines`, for triangles. Each overlap is convex, so it is a fan of triangles."""
    rim = corners
    for normal, offset in ((1, 0), 0), ((0, 1), 0), ((-1, -1), 1):
        rim = _clipped(rim, rim @ normal + offset)
    centres = rim.mean(1, keepdims=True)
    spokes = np.stack([rim, np.roll(rim, -1, 1)], 2) - centres[:, None]
    sizes = np.abs(np.linalg.det(spokes))
    pair, side = np.nonzero((sizes > 0) & (sizes.sum(1, keepdims=True) > 2 * _SLIVER))
    at, weights = _gauss()
    out, across = (grid.ravel() for grid in np.meshgrid(at, at))
    places = (
        centres[pair] + np.column_stack([out * (1 - across), out * across]) @ spokes[pair, side]
    )
    areas = np.outer(sizes[pair, side], out * np.outer(weights, weights).ravel())
    return pair.repeat(len(out)), places.reshape(-1, 2), areas.ravel()


def _clipped(rims: Floats, heights: Floats) -> Floats:
    """The part of each convex polygon where a linear function, with these values at its corners,
    is not negative. It has one corner more, and repeats its last if it needs fewer."""
    later, inside = np.roll(heights, -1, 1), heights >= 0
    crosses = inside != (later >= 0)
    shares = np.divide(heights, heights - later, np.zeros_like(heights), where=crosses)
    crossings = rims + shares[..., None] * (np.roll(rims, -1, 1) - rims)
    count, corners, _ = rims.shape
    points = np.stack([rims, crossings], 2).reshape(count, 2 * corners, 2)
    kept = np.stack([inside, crosses], 2).reshape(count, 2 * corners)
    ranks = np.minimum(np.arange(corners + 1), np.maximum(kept.sum(1, keepdims=True) - 1, 0))
    chosen = np.take_along_axis(np.argsort(~kept, 1, kind="stable"), ranks, 1)
    return np.take_along_axis(points, chosen[..., None], 1)


def _shapes(nodes: Floats, pair: Integers, places: Floats) -> Floats:
    """The facets' shape functions at these places. A flat facet may still have curved edges."""
    facet, inverse = _FACETS[nodes.shape[2]], np.linalg.pinv(_axes(nodes))[pair]
    nodes = nodes[pair]
    at = _interpolated(places - nodes[:, 0], inverse)
    for _ in range(4):
        missed = places - _interpolated(facet.shape_functions(at.T).T, nodes)
        at = np.clip(np.add(at, _interpolated(missed, inverse)), -0.25, 1.25)
    return facet.shape_functions(at.T).T


def _interpolated(weights: Floats, rows: np.ndarray) -> Floats:
    return np.einsum("pa,pai->pi", weights, rows)


def _axes(nodes: Floats) -> Floats:
    """The vectors from each facet's first corner to its other corners."""
    return nodes[:, 1 : nodes.shape[2]] - nodes[:, :1]


def _normals(nodes: Floats) -> Floats:
    axes = _axes(nodes)
    normals = np.cross(*axes.swapaxes(0, 1)) if axes.shape[1] == 2 else axes[:, 0, ::-1] * [1, -1]
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _radii(nodes: Floats) -> Floats:
    corners = nodes[:, : nodes.shape[2]]
    return np.linalg.norm(corners - corners.mean(1, keepdims=True), axis=2).max(1)
