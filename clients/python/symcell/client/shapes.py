"""Makes a stored design's outline and mesh again, since its folder keeps neither."""

from collections.abc import Sequence
from typing import Any

from symcell.client.client import Client
from symcell.client.errors import Code, ServiceError
from symcell.client.wording import Note
from symcell.v1.geometry_pb2 import CreateMeshRequest, TraceOutlineRequest, TraceOutlineResponse
from symcell.v1.result_pb2 import Outcome
from symcell.v1.spec_pb2 import Design


def trace(client: Client, design: Design, **options: Any) -> TraceOutlineResponse:
    """The design's outline, unmeasured. `options` are fields of `TraceOutlineRequest`."""
    request = TraceOutlineRequest(design=design, skip_measures=True, **options)
    return client.geometry.TraceOutline(request)


def even_mesh(
    client: Client, design: Design, cells: int, refinement: float = 0, block: Sequence[int] = ()
) -> Outcome:
    """An evenly refined mesh, by default as fine as the verification mesh, and a cell's lattice."""
    refinement = refinement or design.spec.mesh.verify_refinement
    meshing = CreateMeshRequest(design=design, refinement=refinement, cells=cells, block=block)
    meshed = client.geometry.CreateMesh(meshing).mesh
    return Outcome(mesh=meshed.mesh, lattice=meshed.lattice if meshed.cells else None)


def verified_mesh(client: Client, design: Design, cells: int, note: Note) -> Outcome:
    """The verification mesh. It is adapted to the solution, so the design is solved for it."""
    try:
        return client.verify(design)
    except ServiceError as error:
        if error.code() not in (Code.UNIMPLEMENTED, Code.FAILED_PRECONDITION):
            raise
        note(f"This is an evenly refined mesh, and not the verification mesh: {error}")
        return even_mesh(client, design, cells)
