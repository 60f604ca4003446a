"""How long elements should be along the outline. Lengths are in tiles.

Every length is one size times a local factor, so a refinement shortens every element alike.
"""

import numpy as np
from scipy.spatial import cKDTree

from symcell.geometry.loops import Complexes, Loops, as_pairs
from symcell.v1.arrays import Floats

_PER_LIGAMENT, _PER_GAP, _PER_RADIUS = 4.0, 16.0, 3.0
_GROWTH = 1.6
"""How fast the factor may grow along an outline, per tile."""
_SMALLEST = 0.005
_EDGE_SPACING = 0.02


def frame(tiles: int) -> Loops:
    """The specimen's edge, anticlockwise from the origin, with as many points on each side."""
    steps = np.linspace(0, tiles, round(tiles / _EDGE_SPACING), endpoint=False)
    points = np.concatenate(
        [steps, tiles + 1j * steps, tiles - steps + 1j * tiles, 1j * (tiles - steps)]
    )
    return Loops(points, [len(points)])


def factors(pores: Loops, edge: Loops, size: float) -> tuple[Floats, Floats]:
    """The factor at each point of the pores and of the edge, from widths and curvature."""
    # However coarse the mesh, an element spans at most a radian, and two widths of a ligament.
    per_radius, per_ligament = min(_PER_RADIUS, 1 / size), min(_PER_LIGAMENT, 2 / size)
    tree = cKDTree(as_pairs(np.append(pores.points, edge.points)))
    before, after = pores.along[pores.previous], pores.along
    into_void = 1j * np.exp(1j * (np.angle(before) + np.angle(after / before) / 2))
    curvature = 2 * np.abs(np.angle(after / before)) / (np.abs(before) + np.abs(after))
    on_pores = np.minimum.reduce(
        [
            per_ligament * _width(tree, pores.points, -into_void, 1 / per_ligament),
            _PER_GAP * _width(tree, pores.points, into_void, 1 / _PER_GAP),
            per_radius / np.maximum(curvature, per_radius),
        ]
    )
    rim = cKDTree(as_pairs(pores.points)).query(as_pairs(edge.points), distance_upper_bound=1)[0]
    return graded(pores, on_pores), graded(edge, np.minimum(per_ligament * rim, 1))


def graded(loops: Loops, factor: Floats) -> Floats:
    """The largest factors, at most `factor`, that grow no faster than `_GROWTH` round each loop."""
    result = []
    parts = loops.split(np.maximum(factor, _SMALLEST)), loops.split(loops.arc), loops.perimeters
    for values, arc, perimeter in zip(*parts, strict=True):
        rise = _GROWTH * np.concatenate([arc - perimeter, arc, arc + perimeter])
        thrice = np.tile(values, 3)
        forwards = np.minimum.accumulate(thrice - rise) + rise
        backwards = np.minimum.accumulate((thrice + rise)[::-1])[::-1] - rise
        result.append(np.minimum(forwards, backwards)[len(arc) : 2 * len(arc)])
    return np.concatenate(result)


def divide(arc: Floats, lengths: Floats, least: int) -> Floats:
    """Positions along an open curve, ends included, that space elements by `lengths`."""
    count = np.append(0, np.cumsum(np.diff(arc) * 2 / (lengths[1:] + lengths[:-1])))
    return np.interp(np.linspace(0, count[-1], max(least, round(count[-1])) + 1), count, arc)


def _width(tree: cKDTree, points: Complexes, normal: Complexes, up_to: float) -> Floats:
    """The diameter of the largest empty circle that touches each point on its normal's side."""
    diameter = np.full(len(points), up_to)
    active = np.arange(len(points))
    for _ in range(6):
        centres = points[active] + normal[active] * diameter[active] / 2
        distance, nearest = tree.query(as_pairs(centres), distance_upper_bound=up_to / 2)
        inside = distance < 0.48 * diameter[active]
        active, other = active[inside], tree.data[nearest[inside]]
        chord = other[:, 0] + 1j * other[:, 1] - points[active]
        diameter[active] = np.abs(chord) ** 2 / (chord / normal[active]).real
    return diameter
