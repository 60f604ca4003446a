"""How long elements should be along the outline. Lengths are in tiles.

Every length is one size times a local factor, so a refinement shortens every element alike.
"""

import numpy as np
from scipy.spatial import Delaunay, cKDTree

from symcell.geometry.plane.loops import Complexes, Loops, as_complex, as_pairs
from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, Mask

_PER_LIGAMENT, _PER_GAP, _PER_RADIUS = 4.0, 16.0, 3.0
_GROWTH = 1.6
"""How fast the factor may grow along an outline, per tile."""
_SMALLEST = 0.005
_EDGE_SPACING, _GRID_SPACING = 0.02, 0.12


class Interpolant:
    """Interpolates the element lengths that a caller wants at scattered points, [points, 2]."""

    def __init__(self, points: Floats, lengths: Floats) -> None:
        self.points, self.lengths, self._tree = points, lengths, cKDTree(points)

    def __call__(self, at: Complexes) -> Floats:
        """The geometric mean of the nearest few, with the nearer counting for more."""
        distance, nearest = self._tree.query(as_pairs(at), range(1, min(3, self._tree.n) + 1))
        weights = 1 / (distance + 1e-12) ** 2
        return np.exp(np.average(np.log(self.lengths[nearest]), 1, weights))


def frame(corners: Floats) -> Loops:
    """Sample a fixed outer edge densely, with its corners among the samples."""
    starts, sides = as_complex(corners), []
    for start, span in zip(starts, np.roll(starts, -1) - starts, strict=True):
        steps = np.linspace(0, abs(span), round(abs(span) / _EDGE_SPACING), endpoint=False)
        sides.append(start + np.sign(span) * steps)
    return Loops(np.concatenate(sides), [sum(map(len, sides))])


def factors(
    loops: Loops, edge: Loops | None, size: float, notched: Mask | None, seams: int
) -> tuple[Floats, Floats]:
    """The size factor at each point of the loops and of the edge, from widths and curvature.

    With no `edge`, the last `seams` loops are a cell's seam, or edges whose `notched` points are
    walls.
    """
    # However coarse the mesh, an element spans at most a radian, and two widths of a ligament.
    per_radius, per_ligament = min(_PER_RADIUS, 1 / size), min(_PER_LIGAMENT, 2 / size)
    on_pore = loops.loop < len(loops.sizes) - seams
    outer = loops.points[~on_pore] if edge is None else edge.points
    pores = loops.points[on_pore]
    tree = cKDTree(as_pairs(np.append(pores, outer)))
    before, after = loops.along[loops.previous], loops.along
    turn = np.angle(after / before)
    curvature = 2 * np.abs(turn) / (np.abs(before) + np.abs(after))
    curvature[~on_pore & (np.abs(turn) > 0.5)] = 0  # the seam's corners get nodes of their own
    into_void = 1j * np.exp(1j * (np.angle(before) + turn / 2))
    if edge is None and notched is None:
        per_ligament *= 1.5  # the seam splits ligaments lengthwise

    def widths(tree: cKDTree, on: Mask) -> Floats:
        return np.minimum(
            per_ligament * _width(tree, loops.points[on], -into_void[on], 1 / per_ligament),
            _PER_GAP * _width(tree, loops.points[on], into_void[on], 1 / _PER_GAP),
        )

    rim = np.minimum(per_ligament * cKDTree(as_pairs(pores)).query(as_pairs(outer))[0], 1)
    bends = per_radius / np.maximum(curvature, per_radius)
    if edge is not None:
        return graded(loops, np.minimum(bends, widths(tree, on_pore))), graded(edge, rim)
    factor = np.append(widths(tree, on_pore), rim)
    if notched is not None:  # a notch meets the edge, but there is no thin ligament between them
        factor[notched] = widths(cKDTree(as_pairs(loops.points[on_pore | notched])), notched)
    return graded(loops, np.minimum(bends, factor)), rim


def graded(loops: Loops, factor: Floats) -> Floats:
    """The largest factors, at most `factor`, that grow no faster than `_GROWTH` round each loop."""
    result = []
    parts = loops.split(np.maximum(factor, _SMALLEST)), loops.split(loops.arc), loops.perimeters
    for values, arc, perimeter in zip(*parts, strict=True):
        cancellation.check()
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


def background(boundary: Loops, size: float, field: Interpolant | None = None) -> Floats:
    """Element lengths that grow away from the boundary's own, in `gmsh_worker`'s form.

    Left to itself, gmsh would fill a whole island with elements as small as those round it.
    """
    own = (boundary.lengths + boundary.lengths[boundary.previous]) / 2
    points = as_pairs(boundary.points)
    low, high = points.min(0) - 2 * _GRID_SPACING, points.max(0) + 2 * _GRID_SPACING
    axes = [slice(start, stop, _GRID_SPACING) for start, stop in zip(low, high, strict=True)]
    grid = np.mgrid[axes[0], axes[1]].reshape(2, -1).T
    grid[:, 0] += grid[:, 1] * 0.37 / _GRID_SPACING % 1 * _GRID_SPACING  # Qhull is slow on squares
    tree = cKDTree(points)
    # The triangles need only cover the solid, and gmsh is slower for each of the others.
    distance, nearest = tree.query(grid)
    chords = (boundary.along + boundary.along[boundary.previous])[nearest]
    leftwards = ((as_complex(grid) - boundary.points[nearest]) / np.sign(chords)).imag
    in_pore = (leftwards > distance / 2) & (boundary.loop[nearest] < len(boundary.sizes) - 1)
    grid = np.vstack([grid[~in_pore], *([field.points] if field else [])])
    distance, nearest = tree.query(grid, min(8, len(points)))
    lengths = np.minimum((own[nearest] + _GROWTH * size * distance).min(1), size)
    if field:
        lengths = np.minimum(lengths, field(as_complex(grid)))
    cancellation.check()
    nodes = np.vstack([points, grid])
    values = np.column_stack([nodes, np.zeros(len(nodes)), np.append(own, lengths)])
    return values[Delaunay(nodes).simplices].transpose(0, 2, 1)


def _width(tree: cKDTree, points: Complexes, normal: Complexes, up_to: float) -> Floats:
    """The diameter of the largest empty circle that touches each point on its normal's side."""
    diameter = np.full(len(points), up_to)
    active = np.arange(len(points))
    for _ in range(6):
        cancellation.check()
        centres = points[active] + normal[active] * diameter[active] / 2
        distance, nearest = tree.query(as_pairs(centres), distance_upper_bound=up_to / 2)
        inside = distance < 0.48 * diameter[active]
        active, other = active[inside], tree.data[nearest[inside]]
        chord = other[:, 0] + 1j * other[:, 1] - points[active]
        diameter[active] = np.abs(chord) ** 2 / (chord / normal[active]).real
    return diameter
