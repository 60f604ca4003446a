"""Meshes of tetrahedra that several test folders use."""

import gmsh
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from tests.meshes import arrays_of, mesh_of, rectangle, reference_design

from symcell.client.export.mesh import Model
from symcell.numerics.elements import TETRAHEDRON
from symcell.v1 import arrays

SMALL = {
    "space_group": "Im-3",
    "pattern": "rods",
    "mesh": {"element_size": 0.12, "verify_refinement": 1.5},
    "flow": {"time_steps": 4, "hidden": [8]},
}


def extruded(points, cells, masters, levels):
    """Three tetrahedra for each triangle and layer. Node (n, k) has the number n × planes + k."""
    z = np.interp(np.arange(2 * len(levels) - 1) / 2, np.arange(len(levels)), levels)
    between = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])  # the node midway between two corners
    # Corners in the order of their masters give neighbours, and tied faces, the same diagonals.
    order, rows = np.argsort(masters[cells[:, :3]]), np.arange(len(cells))[:, None]
    ends = np.vstack([np.column_stack([np.arange(4)] * 2), TETRAHEDRON.edges[:, :2]])
    tetrahedra = []
    for layer, split in np.ndindex(len(levels) - 1, 3):
        corner = order[:, [*range(split + 1), *range(split, 3)]]
        level = layer + (np.arange(4) <= split)
        below = cells[rows, between[corner[:, ends[:, 0]], corner[:, ends[:, 1]]]]
        tetrahedra.append(below * len(z) + level[ends].sum(1))
    nodes = np.column_stack([np.repeat(points, len(z), 0), np.tile(z, len(points))])
    return nodes, np.vstack(tetrahedra), (masters[:, None] * len(z) + np.arange(len(z))).ravel()


def brick(sides, counts):
    """Four-node tetrahedra, with matching opposite faces."""
    points, cells = rectangle(*sides[:2], *counts[:2])
    planes, corners = counts[2] + 1, np.sort(cells)
    tetrahedra = [
        corners[:, [*range(split + 1), *range(split, 3)]] * planes + layer + (np.arange(4) <= split)
        for layer, split in np.ndindex(counts[2], 3)
    ]
    z = np.tile(np.linspace(0, sides[2], planes), len(points))
    return np.column_stack([np.repeat(points, planes, 0), z]), np.vstack(tetrahedra)


def cubic_cell(length, void=0, rods=0, ball=0):
    """A unit cube with a void, or rods through a ball. gmsh meshes an octant, which is mirrored."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMax", length)
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 16)
        occ = gmsh.model.occ
        box, sphere = (
            (3, occ.addBox(0, 0, 0, 0.5, 0.5, 0.5)),
            (3, occ.addSphere(0, 0, 0, void or ball)),
        )
        if void:
            occ.cut([box], [sphere])
        else:
            bars = [(3, occ.addCylinder(*-axis, *2 * axis, rods)) for axis in np.eye(3)]
            occ.intersect(occ.fuse([sphere], bars)[0], [box])
        occ.synchronize()
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(2)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        cells = gmsh.model.mesh.getElementsByType(11)[1].reshape(-1, 10).astype(int)
    finally:
        gmsh.finalize()
    octant = coordinates.reshape(-1, 3)[np.argsort(tags)]
    signs = 1 - 2 * np.array(list(np.ndindex(2, 2, 2)))
    every = (octant * signs[:, None]).reshape(-1, 3).round(10) + 0.0
    points, numbers = np.unique(every, axis=0, return_inverse=True)
    return points, numbers.reshape(8, -1)[:, cells[:, [*range(8), 9, 8]] - 1].reshape(-1, 10)


def reference_cell(client, group, **keys):
    """A reference mesh's unknowns, its solid fraction, and its pieces over 2 × 2 × 2 cells."""
    mesh = mesh_of(client, reference_design(space_group=group, **keys))
    (points, cells), lattice = arrays_of(mesh), arrays.decode(mesh.lattice)
    assert TETRAHEDRON.jacobians(points, cells).min() > 0
    fraction = TETRAHEDRON.volumes(points, cells).sum() / abs(np.linalg.det(lattice))
    masters = Model.of(mesh.mesh, lattice).masters
    steps = np.rint((points - points[masters]) @ np.linalg.inv(lattice)).astype(int)
    copies = np.array(list(np.ndindex(2, 2, 2)))[:, None]
    nodes = (8 * masters + (steps + copies) % 2 @ [1, 2, 4])[:, cells].reshape(-1, 10)
    links = nodes[:, :-1].ravel(), nodes[:, 1:].ravel()
    graph = coo_array((np.ones(len(links[0])), links), (8 * len(points),) * 2)
    return points.size, fraction, len(set(connected_components(graph, False)[1][nodes[:, 0]]))
