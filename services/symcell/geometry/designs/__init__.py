"""Builds, meshes and traces the design in a request. 2D or 3D is chosen here, and only here."""

from collections.abc import Sequence

from symcell.geometry.designs.interface import Geometry, Resources
from symcell.geometry.designs.part import PartGeometry
from symcell.geometry.designs.plane import Geometry2D
from symcell.geometry.designs.space import Geometry3D
from symcell.v1.spec_pb2 import Design
from symcell.v1.specs import PART


def geometry_of(
    design: Design, shared: Resources, cells: int = 0, offset: float = 0, block: Sequence[int] = ()
) -> Geometry:
    """`cells`, the `offset`, in mm, and `block` are as in CreateMeshRequest."""
    in_plane = PartGeometry if design.spec.domain == PART else Geometry2D
    kind = Geometry3D if design.spec.HasField("space_group") else in_plane
    return kind(design, shared, cells, offset, block)
