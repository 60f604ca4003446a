"""Finds elements that are too long to show the buckling of the wall which they are in.

A straight wall under an even pressure has no error that its stresses could reveal, however coarse
its mesh. At a strain ε, a wall t thick buckles in half-waves of L = π t / √(12 ε). Quadratic
elements h long bend in arcs, which raises that strain by (π h / L)² / 12, or ε (h / t)².
"""

import numpy as np
from scipy.spatial import cKDTree

from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import ELEMENTS

_SHRINKINGS = 8


def buckling_shares(points: Floats, cells: Integers, stretch: Floats, strain: float) -> Floats:
    """Each cell's share of the relative error in a critical strain close to `strain`, [cells].

    `stretch` is each cell's largest and least, [2, cells]. A cell counts by its strain energy.
    """
    element = ELEMENTS[points.shape[1]]
    start, end, _ = element.edges.T
    lengths = np.linalg.norm(points[cells[:, end]] - points[cells[:, start]], axis=-1).max(1)
    energy = np.abs(element.volumes(points, cells)) * np.abs(stretch - 1).max(0) ** 2
    pressed = np.clip(1 - stretch[1], 0, abs(strain))
    return energy / energy.sum() * pressed * (lengths / _thickness(points, cells)) ** 2


def _thickness(points: Floats, cells: Integers) -> Floats:
    """For each cell, the diameter of the largest ball in the solid at the nearest surface."""
    size = points.shape[1]
    element = ELEMENTS[size]
    places = element.boundary(cells)
    facets = points[cells[:, element.facets].reshape(-1, element.facets.shape[1])[places]]
    centres, inside = facets[:, :size].mean(1), points[cells[:, : element.corners]].mean(1)
    normals = np.linalg.svd(facets[:, 1:size] - facets[:, :1])[2][:, -1]
    towards = inside[places // len(element.facets)] - centres
    normals *= np.sign((normals * towards).sum(1, keepdims=True))
    # Centres of flat facets, since a curved facet's own nodes would lie within its ball.
    surface, radii = cKDTree(centres), np.full(len(centres), np.ptp(centres, axis=0).max())
    for _ in range(_SHRINKINGS):
        chords = centres[surface.query(centres + radii[:, None] * normals)[1]] - centres
        depths = (chords * normals).sum(1)
        within = depths > 1e-9 * radii
        radii[within] = (chords[within] ** 2).sum(1) / (2 * depths[within])
    return 2 * radii[surface.query(inside)[1]]
