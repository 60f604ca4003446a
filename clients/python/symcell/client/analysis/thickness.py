"""Corrects the plane answer for a user's part to that of the 3D sheet, and checks it stays flat."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symcell.client.client import Client
from symcell.client.errors import InvalidArgument
from symcell.client.messages import as_message
from symcell.client.sheet import Extrusions, buckling_message, too_large
from symcell.client.simulation import Simulation
from symcell.v1 import simulation_pb2 as pb

_ENOUGH = 0.005  # an error in the stress, as a fraction of it, that needs no further extrusion
_MOST_EXTRUSIONS = 3


class Sheet(NamedTuple):
    """The sheet's thickness, and whether it is held flat, which a plane mesh does not say."""

    thickness_mm: float | None = None
    held_flat: bool = False
    plane_model: bool = False
    """Whether the thickness only scales the force, as in a finite-element file's plane section."""

    def buckling_message(self, found: pb.OutOfPlane) -> str:
        """Say where the sheet buckles, and give the remedies as the command's flags."""
        return buckling_message(found, self.thickness_mm or 0, ("--thickness ", "--held-flat"))


class Solid(NamedTuple):
    result: Simulation
    dofs: int  # of the last extrusion
    stress_error: float  # relative to the highest stress so far
    poisson_error: float
    out_of_plane: pb.OutOfPlane | None


def as_solid(
    client: Client, problems: Sequence[pb.Problem], plane: Simulation, sheet: Sheet
) -> Solid | None:
    """Extrude `problems`, which are on ever finer meshes, and correct `plane`, the last's answer.

    Returns None if even the first mesh is too large to extrude.
    """
    assert sheet.thickness_mm
    extrusions, corrected, errors = Extrusions(sheet.thickness_mm), None, np.full(2, np.inf)
    small = [one for one in problems if not too_large(extrusions.request(one), spare=2)]
    meshes = small[-2:] or problems[:1]
    for count in range(_MOST_EXTRUSIONS):
        request = extrusions.request(meshes[min(count, len(meshes) - 1)], count < len(meshes))
        if (count >= len(meshes) and errors[0] < _ENOUGH) or too_large(request):
            break
        try:
            extrusions.add(request, client.simulation.Solve(request))
        except InvalidArgument as error:
            if error.field != "mesh":  # else the server only lacks the memory for this mesh
                raise
            break
        corrected = extrusions.corrected(plane.response)
        highest = np.maximum.accumulate(np.abs(plane.stress))
        sizes = [[one["stress"] / highest, one["poisson"]] for one in corrected.errors]
        errors = np.abs(sizes).sum(0).max(1)
    if corrected is None:
        return None
    response = as_message(pb.SolveResponse, plane.response)
    response.responses.CopyFrom(pb.Responses(**corrected.responses))
    if response.HasField("absorption"):
        response.absorption.energy *= corrected.responses["stress"].sum() / plane.stress.sum()
    result = Simulation.from_messages(problems[-1], response)
    buckled = None if sheet.held_flat else _out_of_plane(client, problems[-1], sheet.thickness_mm)
    return Solid(result, extrusions.dofs[-1], float(errors[0]), float(errors[1]), buckled)


def _out_of_plane(client: Client, problem: pb.Problem, thickness_mm: float) -> pb.OutOfPlane | None:
    request = pb.SolveRequest(problem=problem, flatness=pb.Flatness(thickness=thickness_mm))
    found = client.simulation.Solve(request).stability
    return found.out_of_plane if found.HasField("out_of_plane") else None
