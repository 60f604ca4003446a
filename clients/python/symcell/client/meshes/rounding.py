"""Restores the curves that a mesh of three-node triangles follows with straight edges.

Refining such a mesh as it is would converge to a part with polygonal holes. A curve shows as a run
of edges of like length, each turning a little, and the same way, from the last. A polygon that was
meant has sharper corners, or nodes along its straight sides.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import spsolve

from symcell.client.meshes.bisection import quadratic
from symcell.client.meshes.boundary import free_edges
from symcell.client.meshes.simplices import Simplices
from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import QUARTERS, TRIANGLE

_STRAIGHT, _CORNER = np.radians([0.5, 55])
"""Turns between these belong to a curve. gmsh gives a circle at least seven edges, so 51°."""
_LIKE_LENGTH = 2.5
_LEAST_JACOBIAN = 0.05  # of a curved cell, as a fraction of the straight cell's
_NEGLIGIBLE = 1e-3  # a share of the solid's area, which thin cells may keep by staying straight
_MOST_CELLS = 10_000  # a mesh with more is not subdivided to fit its curves


def with_curved_walls(mesh: Simplices) -> Simplices:
    """The mesh with mid-edge nodes on circular arcs along its curves; unchanged if it has none."""
    if mesh.cells.shape[1] != 3 or np.ptp(mesh.points[:, 2:], axis=0).any():
        return mesh
    points, cells = mesh.points[:, :2], mesh.cells
    area = np.abs(TRIANGLE.corner_volumes(points, cells)).sum()
    while True:
        points, cells = quadratic(points, cells)
        areas, (cell, edges, _) = TRIANGLE.corner_volumes(points, cells), free_edges(points, cells)
        edges[areas[cell] < 0] = edges[areas[cell] < 0][:, [1, 0, 2]]
        moves = np.zeros_like(points)
        moves[edges[:, 2]] = _bulges(points, edges)
        if len(cells) == len(mesh.cells) and not moves.any():
            return mesh
        folded = (TRIANGLE.jacobians(points + moves, cells) / (2 * areas)).min(0) < _LEAST_JACOBIAN
        lost = np.abs(TRIANGLE.volumes(points + moves, cells) - areas)[folded].sum()
        if lost <= _NEGLIGIBLE * area or len(cells) >= _MOST_CELLS:
            break
        # A thin cell cannot take its edge's whole bulge, but four smaller ones can share it.
        cells = cells[:, QUARTERS].reshape(-1, 3)
        points = points + _spread(points, cells, np.unique(edges), moves)
    moves[cells[folded]] = 0
    change = np.abs(TRIANGLE.volumes(points + moves, cells)).sum() / area - 1
    note = (
        "walls of straight edges that follow curves are solved as those curves, which changes the "
        f"solid's area by {change:+.2%}. If they are meant to be straight, give --straight-walls"
    )
    return replace(mesh, points=points + moves, cells=cells, notes=[*mesh.notes, note])


def _spread(points: Floats, cells: Integers, walls: Integers, moves: Floats) -> Floats:
    """The walls' moves, carried into the solid as a harmonic field on three-node triangles."""
    opposite = points[cells[:, [2, 0, 1]]] - points[cells[:, [1, 2, 0]]]
    entries = opposite @ opposite.mT / np.abs(TRIANGLE.corner_volumes(points, cells))[:, None, None]
    places = np.repeat(cells, 3, 1).ravel(), np.tile(cells, 3).ravel()
    inner = np.setdiff1d(cells, walls)
    laplacian = csr_array((entries.ravel(), places), (len(points),) * 2)[inner]
    spread = moves.copy()
    spread[inner] = spsolve(laplacian[:, inner].tocsc(), -laplacian @ moves)
    return spread


def _bulges(points: Floats, edges: Integers) -> Floats:
    """How far each edge's middle is from its arc, [edges, 2]. All have the solid on their left."""
    leaving, arriving = np.zeros((2, len(points)), np.int64)
    leaving[edges[:, 0]] = arriving[edges[:, 1]] = np.arange(len(edges))
    after, before = leaving[edges[:, 1]], arriving[edges[:, 0]]
    chords = (points[edges[:, 1]] - points[edges[:, 0]]) @ [1, 1j]
    lengths, turns = np.abs(chords), np.angle(chords[after] * chords.conj())  # at each one's end
    alike = np.abs(np.log(lengths[after] / lengths)) < np.log(_LIKE_LENGTH)
    way = np.sign(turns) * (alike & (np.abs(turns) > _STRAIGHT) & (np.abs(turns) < _CORNER))
    midst = (way != 0) & (way == way[before]) & (way == way[after])
    on_curve = midst | midst[before] | midst[after]
    # The circle through a node and its neighbours gives its curvature. A corner has none.
    curvatures = 2 * np.sin(turns) / np.abs(chords + chords[after]) * on_curve
    ends = np.array([curvatures[before], curvatures])
    ends = np.where(np.abs([turns[before], turns]) >= _CORNER, ends[::-1], ends)
    curvature = ends.mean(0) * (ends.prod(0) > 0)
    half_angles = np.arcsin(np.clip(curvature * lengths / 2, -1, 1))
    return (-0.5j * chords * np.tan(half_angles / 2))[:, None].view(float)
