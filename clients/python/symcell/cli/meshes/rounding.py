"""Gives back the curves that a mesh of three-node triangles follows with straight edges.

Refining such a mesh as it is would converge to a part with polygonal holes. A curve shows as a run
of edges of like length, each turning a little, and the same way, from the last. A polygon that was
meant has sharper corners, or nodes along its straight sides.
"""

from dataclasses import replace

import numpy as np

from symcell.cli.meshes.bisection import quadratic
from symcell.cli.meshes.boundary import free_edges
from symcell.cli.meshes.simplices import Simplices
from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import TRIANGLE

_STRAIGHT, _CORNER = np.radians([0.5, 55])
"""Turns between these belong to a curve. gmsh gives a circle at least seven edges, so 51°."""
_LIKE_LENGTH = 2.5
_SOUND = 0.05  # the least Jacobian of a curved cell, over that of the straight one


def rounded(mesh: Simplices) -> Simplices:
    """With its curves' mid-edge nodes on circular arcs, and a note; or as it is if it has none."""
    if mesh.cells.shape[1] != 3 or np.ptp(mesh.points[:, 2:], axis=0).any():
        return mesh
    points, cells = quadratic(mesh.points[:, :2], mesh.cells)
    cell, side = free_edges(cells)
    areas = TRIANGLE.corner_volumes(points, cells)
    edges = cells[cell[:, None], TRIANGLE.edges[side]]
    edges[areas[cell] < 0] = edges[areas[cell] < 0][:, [1, 0, 2]]
    if not (bulges := _bulges(points, edges)).any():
        return mesh
    straight = points[edges[:, 2]]
    for _ in range(8):  # a thin cell cannot take all of its edge's bulge
        points[edges[:, 2]] = straight + bulges
        folded = (TRIANGLE.jacobians(points, cells) / (2 * areas)).min(0) < _SOUND
        bulges[folded[cell]] *= 0.7
    points[edges[folded[cell], 2]] = straight[folded[cell]]
    change = np.abs(TRIANGLE.volumes(points, cells)).sum() / np.abs(areas).sum() - 1
    note = (
        f"{bulges.any(1).sum()} straight edges follow curves, and are solved as arcs, which changes "
        f"the solid's area by {change:+.2%}. If they are meant to be straight, give --straight-walls"
    )
    return replace(mesh, points=points, cells=cells, notes=[*mesh.notes, note])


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
    # Of the circle through each node and its neighbours. A corner leaves it to the other end.
    curvatures = 2 * np.sin(turns) / np.abs(chords + chords[after]) * on_curve
    ends = np.array([curvatures[before], curvatures])
    ends = np.where(np.abs([turns[before], turns]) >= _CORNER, ends[::-1], ends)
    curvature = ends.mean(0) * (ends.prod(0) > 0)
    half_angles = np.arcsin(np.clip(curvature * lengths / 2, -1, 1))
    return (-0.5j * chords * np.tan(half_angles / 2))[:, None].view(float)
