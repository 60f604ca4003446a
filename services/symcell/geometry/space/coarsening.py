"""Turns a cut grid into a mesh of wanted sizes, by collapsing edges and moving nodes.

The libraries that do this cannot handle periodic meshes.
"""

from collections.abc import Callable

import numpy as np

from symcell.geometry.space.cutting import WALL, PeriodicMesh
from symcell.geometry.space.improving import COLUMNS, NORMAL, SIZE, Improver, Limits
from symcell.geometry.space.solid import Solid
from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, Integers

_GROWTH, _MAX_ROUNDS, _REPAIRS = 1.45, 20, 4
_HASTY, _CONVERGED = 0.6, 0.97
"""While a round keeps less than the first share of the cells, most nodes are soon to go, and so are
not moved. Coarsening has converged once one keeps the second, and then `_REPAIRS` more rounds may
work on its poor elements."""


def coarsened(
    solid: Solid,
    mesh: PeriodicMesh,
    spacing: float,
    sizes: Callable[[Floats], Floats],
    limits: Limits,
) -> PeriodicMesh:
    """`sizes` maps uvw to edge lengths."""
    nodes, surfaces, cells = np.zeros((len(mesh.uvw), COLUMNS)), mesh.surfaces, mesh.cells.copy()
    nodes[:, :3], nodes[:, SIZE] = mesh.uvw, sizes(mesh.uvw)
    nodes[mesh.on_wall, NORMAL:SIZE] = solid.normals(mesh.uvw[mesh.on_wall])
    random, converged, kept = np.random.default_rng(0), 0, 0.0
    for index in range(_MAX_ROUNDS):
        cancellation.check()
        longest, hasty = spacing * _GROWTH ** (index + 1), kept < _HASTY
        improver = Improver(nodes, surfaces, cells, solid.lattice)
        if not hasty:
            pulls = improver.neighbourhoods()
            if converged % 2:
                pulls[:, :3] = pulls[:, 3:] / 7 * random.normal(size=(len(nodes), 3))
            improver.move(_targets(solid, nodes, surfaces, pulls))
        improver.merge(longest, limits, hasty)
        kept = (alive := cells[:, 0] >= 0).mean()
        used = np.bincount(cells[alive].ravel(), minlength=len(nodes)) > 0
        nodes, surfaces, cells = nodes[used], surfaces[used], (np.cumsum(used) - 1)[cells[alive]]
        converged += bool(converged or (kept > _CONVERGED and longest > nodes[:, SIZE].max()))
        if converged > _REPAIRS * (improver.quality[alive].min() <= limits.poor):
            break
    return PeriodicMesh(nodes[:, :3], cells, surfaces)


def _targets(solid: Solid, nodes: Floats, surfaces: Integers, pulls: Floats) -> Floats:
    """Propose a move of each node along its surfaces, given `Improver.neighbourhoods`."""
    normals, lengths, wall = nodes[:, NORMAL:SIZE], pulls[:, 3], surfaces & WALL > 0
    moves = 0.7 * (pulls[:, :3] - normals * (pulls[:, :3] * normals).sum(1, keepdims=True))
    targets, free = nodes.copy(), PeriodicMesh.free_axes(surfaces)
    targets[:, :3] += free * (moves @ np.linalg.inv(solid.lattice))
    targets[wall, :3] = solid.project(targets[wall, :3], 0.2 * lengths[wall], 2, free[wall])
    values, gradients = solid(targets[:, :3])
    slopes = np.linalg.norm(gradients, axis=1)
    targets[wall, NORMAL:SIZE] = gradients[wall] / slopes[wall, None].clip(1e-12)
    astray = np.where(wall, np.abs(values), values) > 2e-3 * lengths * slopes
    targets[astray] = nodes[astray]
    return targets
