"""How stiff an exported block is, beside the infinite lattice that was verified."""

import copy
from collections.abc import Sequence

import numpy as np

from symcell.client import wording
from symcell.client.client import Client
from symcell.client.errors import ServiceError
from symcell.client.homogenized import on_axes
from symcell.client.wording import Note
from symcell.numerics import voigt
from symcell.v1 import specs
from symcell.v1.arrays import decode
from symcell.v1.geometry_pb2 import CreateMeshRequest, EstimateMeshRequest
from symcell.v1.result_pb2 import Result
from symcell.v1.simulation_pb2 import Periodicity, Problem, SolveRequest
from symcell.v1.spec_pb2 import Design

_MOST_UNKNOWNS, _STRAIN = 900_000, 1e-5


def report_stiffness(
    client: Client, design: Design, repeats: Sequence[int], verdict: Result, note: Note
) -> None:
    """The block and one cell are solved on equally coarse meshes. Their ratio scales the verified
    modulus, so that most of those meshes' error cancels."""
    design = copy.deepcopy(design)
    design.spec.mesh.element_size = specs.table_keys(design.spec)["mesh"]["element_size"].high
    try:
        each = client.geometry.EstimateMesh(EstimateMeshRequest(design=design, block=[1, 1, 1]))
        solved, scale = list(repeats), 1.0
        while np.prod(solved) * each.unknowns > _MOST_UNKNOWNS and max(solved) > 1:
            scale *= 0.97
            solved = [max(round(scale * count), 1) for count in repeats]
        ratio, extents = _ratio(client, design, solved)
    except ServiceError as error:
        note(f"The block's own stiffness is not known, since it could not be solved: {error}.")
        return
    if not ratio:
        note("The block's own stiffness is not known, since its faces are not at right angles.")
        return
    infinite = on_axes(voigt.square(verdict.verified.stiffness))[0][1]
    width, height, depth = extents
    block = "this block"
    if solved != list(repeats):
        block = f"a block of {wording.by(solved)} cells"
        note("This block is too large to solve. Its free faces matter less than a smaller one's:")
    note(
        f"Between plates bonded to its faces in y, {block} has a modulus of "
        f"{ratio * infinite:.4g} MPa, or {ratio * infinite * width * depth / height:.4g} N/mm. "
        f"That is {abs(ratio - 1):.1%} {'stiffer' if ratio > 1 else 'softer'} than the infinite "
        f"lattice's {infinite:.4g} MPa."
    )


def _ratio(client: Client, design: Design, counts: list[int]) -> tuple[float, np.ndarray]:
    """The block's modulus over the cell's, and its extents. It is 0 if the block is not a box."""
    block = client.geometry.CreateMesh(CreateMeshRequest(design=design, block=counts)).mesh
    cell = client.geometry.CreateMesh(CreateMeshRequest(design=design, cells=1)).mesh
    extents = np.ptp(decode(block.mesh.points), axis=0)
    if extents.prod() > 1.001 * np.prod(counts) * specs.tile_mm(design.spec) ** 3:
        return 0, extents
    stresses = []
    for mesh, periodicity in (block, None), (cell, Periodicity(lattice=cell.lattice)):
        problem = Problem(
            mesh=mesh.mesh, material=design.spec.material, strain=[_STRAIN], periodicity=periodicity
        )
        reply = client.simulation.Solve(SolveRequest(problem=problem, tolerance=1e-3))
        stresses.append(reply.responses.stress[0])
    return stresses[0] / stresses[1], extents
