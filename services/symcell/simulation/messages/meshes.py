"""Reads the mesh and the material that every kind of request has."""

import numpy as np

from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import ELEMENTS
from symcell.simulation.model.materials import Law, PlaneLaw
from symcell.simulation.model.topology import CELLS, POINTS, orient
from symcell.v1 import arrays, specs
from symcell.v1.array_pb2 import Mesh
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Material


def read_mesh(mesh: Mesh) -> tuple[Floats, Integers]:
    """The points, [nodes, dimension], and the cells, oriented to have positive volumes."""
    points = arrays.decode_floats(mesh.points, POINTS, ("nodes", "2"))
    cells = arrays.decode_integers(mesh.cells, CELLS, ("cells", "3 or 6"))
    if points.shape[1] not in (2, 3) or len(points) < 3:
        raise InvalidInput(POINTS, f"must be [nodes, 2] with 3 nodes or more, not {points.shape}")
    if np.abs(points).max() > 1e30:
        raise InvalidInput(POINTS, "holds a coordinate beyond 1e30")
    flat = points.shape[1] == 2 or np.ptp(points[:, 2]) <= 1e-6 * np.abs(points).max()
    if not flat and cells.shape[1] in (3, 6):
        raise InvalidInput(POINTS, "is not flat: triangles must lie in the x-y plane")
    if cells.shape[1] not in ((3, 6) if flat else (4, 10)) or not len(cells):
        kinds = "three- or six-node triangles" if flat else "four- or ten-node tetrahedra"
        raise InvalidInput(CELLS, f"must be {kinds}, not of shape {list(cells.shape)}")
    points = points[:, : 2 if flat else 3]
    return points, orient(ELEMENTS[points.shape[1]], points, cells)


def read_material(message: Material, dimension: int) -> tuple[Law, Floats]:
    """The law for a mesh of this dimension, and its constants."""
    material = specs.resolve_material(message)
    if material.plane == "stress":
        require_plane("material.plane", dimension)
    law = PlaneLaw(material.model, material.plane) if dimension == 2 else Law(material.model)
    return law, np.array([getattr(material, key) for key in specs.MODEL_KEYS[material.model]])


def require_plane(field: str, dimension: int) -> None:
    if dimension != 2:
        raise InvalidInput(field, "applies only to a plane mesh")
