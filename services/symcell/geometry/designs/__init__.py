"""Builds, meshes and traces the design in a request. 2D or 3D is chosen here, and only here."""

from symcell.geometry.designs.interface import Geometry, Resources
from symcell.geometry.designs.plane import Geometry2D
from symcell.geometry.designs.space import Geometry3D
from symcell.v1.spec_pb2 import Design


def geometry_of(design: Design, shared: Resources, cells: int = 0, offset: float = 0) -> Geometry:
    """`cells` and the `offset`, in mm, are as in CreateMeshRequest."""
    kind = Geometry3D if design.spec.HasField("space_group") else Geometry2D
    return kind(design, shared, cells, offset)
