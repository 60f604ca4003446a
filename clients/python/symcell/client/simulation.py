"""The simulation service's messages, to and from NumPy."""

import numbers
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from symcell.v1 import arrays
from symcell.v1.array_pb2 import Mesh
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput
from symcell.v1.simulation_pb2 import Problem, SolveResponse, SolveVjpResponse
from symcell.v1.spec_pb2 import Material

_MAX_INCREMENTS = 1_000_000  # only keeps a slip from filling memory; servers set the real limit


@dataclass(frozen=True, eq=False)
class Simulation:
    """A specimen's response. Lengths are in the mesh's unit, and stresses in that of `young`."""

    strain: Floats  # [increments]
    stress: Floats  # nominal, [increments]
    poisson: Floats  # [increments]
    left_displacement: Floats  # [increments]
    right_displacement: Floats  # [increments]
    peak_stretch: Floats  # [increments]
    walls_cross: list[bool]  # [increments]
    critical_strain: float | None
    snap_strains: list[float]
    dofs: int
    displacement: Floats | None = field(repr=False)  # [increments, nodes, 2], with fields=True
    cauchy_stress: Floats | None = field(repr=False)  # [increments, nodes, 4]: xx, yy, zz, xy
    von_mises: Floats | None = field(repr=False)  # [increments, nodes]
    problem: Problem = field(repr=False)
    response: SolveResponse = field(repr=False)

    @classmethod
    def from_messages(cls, problem: Problem, response: SolveResponse) -> Self:
        """Unpack the answer to `problem`."""
        responses, stability = response.responses, response.stability
        buckles = stability.HasField("critical_strain")
        fields = {f.name: arrays.decode(array, f.name) for f, array in response.fields.ListFields()}
        return cls(
            strain=np.array(response.strain),
            stress=np.array(responses.stress),
            poisson=np.array(responses.poisson),
            left_displacement=np.array(responses.left_displacement),
            right_displacement=np.array(responses.right_displacement),
            peak_stretch=np.array(responses.peak_stretch),
            walls_cross=list(stability.walls_cross),
            critical_strain=stability.critical_strain if buckles else None,
            snap_strains=list(stability.snap_strains),
            dofs=response.dofs,
            displacement=fields.get("displacement"),
            cauchy_stress=fields.get("cauchy_stress"),
            von_mises=fields.get("von_mises"),
            problem=problem,
            response=response,
        )


@dataclass(frozen=True, eq=False)
class Gradient:
    """A scalar's derivatives with respect to the node positions and the material."""

    points: Floats  # [nodes, 2]
    young: float
    poisson: float
    response: SolveVjpResponse = field(repr=False)

    @classmethod
    def from_message(cls, response: SolveVjpResponse) -> Self:
        """Unpack the answer."""
        points, material = arrays.decode(response.points_gradient), response.material_gradient
        return cls(points.copy(), material.young_mpa, material.poisson, response)


def make_problem(
    points: ArrayLike,
    cells: ArrayLike,
    strain: float | ArrayLike,
    increments: int,
    material: Material,
) -> Problem:
    """A single strain is reached in equal increments; a list of strains is taken as it is."""
    mesh = Mesh(points=arrays.encode(points, "points"), cells=arrays.encode(cells, "cells"))
    strains = arrays.finite(arrays.decode(arrays.encode(strain, "strain")), "strain")
    if strains.ndim > 1:
        raise InvalidInput("strain", "must be a number, or a list of numbers")
    if strains.ndim == 0:
        if not (isinstance(increments, numbers.Integral) and 1 <= increments <= _MAX_INCREMENTS):
            raise InvalidInput("increments", f"must be a whole number, 1 to {_MAX_INCREMENTS:,}")
        strains = strains * (np.arange(1, increments + 1) / increments)
    return Problem(mesh=mesh, material=material, strain=strains.tolist())
