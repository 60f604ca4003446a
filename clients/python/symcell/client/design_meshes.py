"""A stored design's mesh, for results and exports, which do not keep one."""

from collections.abc import Callable

from symcell.client.client import Client
from symcell.client.errors import Code, ServiceError
from symcell.v1.geometry_pb2 import CreateMeshRequest
from symcell.v1.result_pb2 import Outcome
from symcell.v1.spec_pb2 import Design


def even(client: Client, design: Design, cells: int, refinement: float = 0) -> Outcome:
    """An evenly refined mesh, by default as fine as the verification mesh, and a cell's lattice."""
    refinement = refinement or design.spec.mesh.verify_refinement
    meshing = CreateMeshRequest(design=design, refinement=refinement, cells=cells)
    meshed = client.geometry.CreateMesh(meshing).mesh
    return Outcome(mesh=meshed.mesh, lattice=meshed.lattice if meshed.cells else None)


def verified(client: Client, design: Design, cells: int, note: Callable[[str], None]) -> Outcome:
    """The verification mesh. It is adapted to the solution, so the design is solved for it."""
    try:
        return client.verify(design)
    except ServiceError as error:
        if error.code() not in (Code.UNIMPLEMENTED, Code.FAILED_PRECONDITION):
            raise
        note(f"This is an evenly refined mesh, and not the verification mesh: {error}")
        return even(client, design, cells)
