"""The size of a solve, from the shapes of its mesh's arrays alone."""

from symcell.v1.array_pb2 import Mesh
from symcell.v1.simulation_pb2 import SolveSize


def size_of(
    mesh: Mesh, increments: int = 0, states: bool = False, fields: bool = False
) -> SolveSize:
    """An array that is too short for its shape is refused later."""
    nodes, cells = (
        min(max(array.shape[0], 0), len(array.data)) if array.shape else 0
        for array in (mesh.points, mesh.cells)
    )
    solid = mesh.cells.shape[1:] in ([4], [10])
    count = max((2 + solid) * nodes, 4 * cells)  # a quadratic mesh has four a cell, or a few more
    return SolveSize(
        unknowns=count, increments=increments, states=states, fields=fields, in_space=solid
    )
