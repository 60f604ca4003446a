"""A part's load cases and objectives on a mesh that the user gives. Nothing is refined."""

import numpy as np

from symcell.numerics.elements import TRIANGLE
from symcell.optimization.objectives.base import Size
from symcell.optimization.remote import RemoteModel
from symcell.optimization.verify.bounds import buckling_out_of_plane
from symcell.optimization.verify.measurement import loadings, verification
from symcell.optimization.verify.sheet import SheetMeshStudy
from symcell.v1 import arrays, specs
from symcell.v1.array_pb2 import Mesh
from symcell.v1.errors import InvalidInput
from symcell.v1.geometry_pb2 import MappableMesh, ShapeMeasures
from symcell.v1.result_pb2 import Outcome, Result
from symcell.v1.spec_pb2 import Design

_TOO_LARGE = "The mesh is too large to solve as a 3D sheet, so these values are the plane model's."


class _GivenMesh(SheetMeshStudy):
    """Its only errors are those of the correction for the thickness."""

    stretch_error = gap_error_mm = 0

    def __init__(self, model: RemoteModel, mesh: Mesh) -> None:
        self._given = MappableMesh(mesh=mesh)
        super().__init__(model, np.zeros(0), reported=True)
        self.out_of_plane = None
        if model.spec.thickness_mm:
            self._clearly_flat = False
            self.out_of_plane = self._out_of_plane()
            if self._extrude_if_possible(spare=2):
                self.meshes *= 2  # so that it is extruded again, with a layer more
                self._extrude_if_possible(spare=4)

    @property
    def mesh_errors(self) -> list[Size]:
        return self._solid_errors(slice(None))

    def mesh(self, growth: float | None) -> MappableMesh:
        return self._given


def measured(model: RemoteModel, mesh: Mesh) -> Outcome:
    study, spec = _GivenMesh(model, mesh := _checked(mesh)), model.spec
    result = Result(verified=(found := verification(study, ShapeMeasures())))
    result.limits.extend(buckling_out_of_plane(spec, found))
    if spec.thickness_mm and not study.solid_dofs:
        result.warnings.append(_TOO_LARGE)
    outcome = Outcome(design=Design(spec=spec), result=result, mesh=mesh)
    outcome.MergeFrom(loadings(study))
    return outcome


def _checked(mesh: Mesh) -> Mesh:
    """What must hold before the places can be found on it. The solver checks the rest."""
    points = arrays.decode_floats(mesh.points, "mesh.points", ("nodes", "2"))
    cells = arrays.decode_integers(mesh.cells, "mesh.cells", ("cells", "3 or 6"))
    if cells.shape[1] not in (TRIANGLE.corners, len(TRIANGLE.nodes)) or not len(cells):
        raise InvalidInput("mesh.cells", "must be three- or six-node triangles")
    if points.shape[1] < 2 or np.ptp(points[:, 2:], axis=0).any():
        raise InvalidInput("mesh.points", "must lie in the x-y plane")
    for node in cells.min(), cells.max():
        specs.check_range("mesh.cells", node, 0, len(points) - 1)
    return Mesh(points=arrays.encode(points[:, :2]), cells=mesh.cells)
