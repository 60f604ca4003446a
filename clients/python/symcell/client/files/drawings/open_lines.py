"""Lines that bound no area: cuts that are drawn as one line, and the centre marks of holes."""

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import depth_first_order
from scipy.spatial import cKDTree

from symcell.numerics.graphs import components
from symcell.v1.arrays import Floats, Integers

_MARK_REACH = 1.5
"""How far a centre mark may reach from the centre, in radii of its circle."""


def stroke_ends(strokes: list[Floats]) -> Floats:
    """The ends of all strokes, [2 × strokes, 2]. Stroke i has the ends 2i and 2i + 1."""
    return np.array([(stroke[0], stroke[-1]) for stroke in strokes]).reshape(-1, 2)


def end_joints(strokes: list[Floats], tolerance: float) -> Integers:
    """A number for each end of each stroke, [strokes, 2], which ends that meet have in common."""
    ends = stroke_ends(strokes)
    gaps, others = cKDTree(ends).query(ends, 6, distance_upper_bound=tolerance * 1.000001)
    near = np.isfinite(gaps)
    return components(np.nonzero(near)[0], others[near], len(ends)).reshape(-1, 2)


def separate_cuts(strokes: list[Floats], tolerance: float) -> tuple[list[Floats], list[Floats]]:
    """The strokes that lie on closed contours, and those that do not. Each is [points, 2]."""
    joints = end_joints(strokes, tolerance)
    is_cut = _on_no_cycle(joints)
    # A stroke shorter than the tolerance has both ends in one joint, and goes with its neighbours.
    short = np.array([np.hypot(*np.ptp(stroke, axis=0)) <= tolerance for stroke in strokes])
    on_cut, on_contour = (np.isin(joints[:, 0], joints[k]) for k in (is_cut, ~is_cut & ~short))
    is_cut |= short & on_cut & ~on_contour
    contours, cuts = [], [stroke for stroke, cut in zip(strokes, is_cut, strict=True) if cut]
    for index in np.flatnonzero(~is_cut):
        contour, retraced = _without_retraced(strokes[index])
        contours += contour
        cuts += retraced
    return contours, cuts


def _on_no_cycle(edges: Integers) -> NDArray[np.bool_]:
    """Which of a graph's edges, [edges, 2], are its bridges.

    In a depth-first tree every edge joins a node to an ancestor. The edge above a node is a
    bridge if it is the only one that leaves the node's subtree.
    """
    count = edges.max() + 1
    roots = np.unique(components(edges[:, 0], edges[:, 1], count), return_index=True)[1]
    # Linking the components in a row makes no cycle, and lets one search visit them all.
    linked = np.vstack([edges, np.column_stack([roots[:-1], roots[1:]])])
    graph = coo_array((np.ones(len(linked)), tuple(linked.T)), (count, count))
    order, parents = depth_first_order(graph.tocsr(), 0, directed=False)
    upper, lower = order[np.sort(np.argsort(order)[linked], axis=1)].T
    leaving = np.bincount(lower, minlength=count) - np.bincount(upper, minlength=count)
    for node in order[:0:-1]:
        leaving[parents[node]] += leaving[node]
    return ((parents[lower] == upper) & (leaving[lower] == 1))[: len(edges)]


def _without_retraced(stroke: Floats) -> tuple[list[Floats], list[Floats]]:
    """A stroke's contour, if it has one, and the cuts along which it runs out and back."""
    if (stroke[0] != stroke[-1]).any() or (
        len(stroke) > 3 and shapely.LineString(stroke).is_simple
    ):
        return [stroke], []
    repaired = shapely.make_valid(shapely.Polygon(np.vstack([stroke, stroke[:1]])))
    parts = shapely.get_parts(shapely.get_parts(repaired))
    dimensions = shapely.get_dimensions(parts)
    rings = shapely.get_rings(parts[dimensions == 2])
    if len(parts[dimensions == 2]) > 1:
        return [stroke], []  # it crosses itself
    lines = parts[dimensions == 1]
    return list(map(shapely.get_coordinates, rings)), list(map(shapely.get_coordinates, lines))


def centre_marks(
    lines: list[Floats], rings: list[shapely.LinearRing], tolerance: float
) -> NDArray[np.bool_]:
    """Which open lines make a cross at the centre of a circle, or continue its arms."""
    marks = np.zeros(len(lines), bool)
    tree = shapely.STRtree([shapely.LineString(line) for line in lines])
    for disc in shapely.polygons(rings) if rings and lines else ():
        if 4 * np.pi * disc.area < 0.995 * disc.length**2:
            continue
        centre, reach = disc.centroid, _MARK_REACH * np.sqrt(disc.area / np.pi)
        radial, directions = [], []
        for index in tree.query(centre.buffer(reach), "contains"):
            arms = (lines[index] - centre.coords[0]) @ [1, 1j]
            direction = np.exp(1j * np.angle(arms[np.abs(arms).argmax()]))
            if np.abs((arms / direction).imag).max() <= tolerance:
                radial.append(index)
                if tree.geometries[index].distance(centre) <= tolerance:
                    directions.append(direction)
        if any(abs((direction / directions[0]).real) < 0.01 for direction in directions):
            marks[radial] = True
    return marks
