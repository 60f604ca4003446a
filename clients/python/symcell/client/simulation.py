"""The simulation service's messages, to and from NumPy."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from symcell.client.messages import as_message
from symcell.numerics import voigt
from symcell.v1 import arrays
from symcell.v1 import simulation_pb2 as pb
from symcell.v1.array_pb2 import Mesh
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Material

_MAX_INCREMENTS = 1_000_000  # only keeps a slip from filling memory; servers set the real limit


@dataclass(frozen=True, eq=False)
class Simulation:
    """A solve's results. Lengths are in the mesh's unit, and stresses in that of the material.

    What a problem does not have is empty: a cell has no sides, and a specimen no mean stress.
    """

    strain: Floats  # [increments]
    stress: Floats  # nominal, [increments]
    poisson: Floats  # [increments]
    second_poisson: Floats  # in 3D, in the other lateral direction: z, for a load along x or y
    core_poisson: Floats  # of a plane specimen's central half; empty if that is void
    left_displacement: Floats  # [increments]
    right_displacement: Floats  # [increments]
    peak_stretch: Floats  # [increments]
    shear_stress: Floats = field(repr=False)  # on a plane specimen's top plate, [increments]
    drift: Floats = field(repr=False)  # that plate's sideways travel over the height
    tilt: Floats = field(repr=False)  # its anticlockwise rotation, in radians
    walls_cross: list[bool]  # [increments]
    walls_touch: list[bool]  # on each other or on a platen, [increments]; empty without contact
    first_contact_strain: float | None
    critical_strain: float | None
    snap_strains: list[float]
    dofs: int
    absorption: pb.Absorption | None = field(repr=False)  # in compression with contact
    displacement: Floats | None = field(repr=False)  # [increments, nodes, axes], with fields=True
    cauchy_stress: Floats | None = field(repr=False)  # [increments, nodes, 4]: xx, yy, zz, xy
    von_mises: Floats | None = field(repr=False)  # [increments, nodes]
    thickness_stretch: Floats | None = field(repr=False)  # [increments, nodes], in plane stress
    contact_pressure: Floats | None = field(repr=False)  # [increments, nodes], with contact
    stress_xx: Floats = field(repr=False)  # a cell's mean first Piola stress, [increments] each
    stress_xy: Floats = field(repr=False)
    stress_yx: Floats = field(repr=False)
    stress_yy: Floats = field(repr=False)
    stiffness: Floats | None = field(repr=False)  # [3, 3] or [6, 6], of a cell with no strains
    problem: pb.Problem = field(repr=False)
    response: pb.SolveResponse = field(repr=False)
    probes: Floats | None = field(default=None, repr=False)  # of a set-up, [increments, probes]

    @classmethod
    def from_messages(cls, problem: pb.Problem, response: pb.SolveResponse) -> Self:
        """Unpack the server's response to `problem` into NumPy arrays."""
        responses, stability = response.responses, response.stability
        values: dict[str, Any] = {"problem": problem, "response": response}
        for message in response, stability:
            values |= {key.name: value for key, value in message.ListFields()}
        for name in cls.__dataclass_fields__.keys() & responses.DESCRIPTOR.fields_by_name:
            if name != "probes":
                values[name] = np.array(getattr(responses, name))
        if responses.probes:
            values["probes"] = np.transpose([one.values for one in responses.probes])
        for name in "walls_cross", "walls_touch", "snap_strains":
            values[name] = list(getattr(stability, name))
        for key, array in response.fields.ListFields():
            values[key.name] = arrays.decode(array, key.name)
        values["strain"], values["dofs"] = np.array(response.strain), response.dofs
        values["stiffness"] = voigt.square(responses.stiffness) if responses.stiffness else None
        # The fields are named as in the messages. One that the server did not send is None.
        return cls(*map(values.get, cls.__dataclass_fields__))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Gradient:
    """A scalar's derivatives with respect to the node positions and the material."""

    points: Floats  # [nodes, axes]
    material: dict[str, float]  # by each of the model's constants, under its spec key
    response: pb.SolveVjpResponse = field(repr=False)

    @classmethod
    def from_message(cls, response: pb.SolveVjpResponse) -> Self:
        """Unpack the server's response into NumPy arrays."""
        material = {key.name: value for key, value in response.material_gradient.ListFields()}
        return cls(arrays.decode(response.points_gradient).copy(), material, response)


def make_problem(
    points: ArrayLike,
    cells: ArrayLike,
    strain: float | ArrayLike,
    increments: int,
    material: Material | Mapping[str, Any] | None,
    periodicity: pb.Periodicity | None = None,
    contact: bool = False,
) -> pb.Problem:
    """A `Problem` message. One strain is reached in equal increments; a list is taken as it is."""
    solid = as_message(Material, material or {}, "material")
    mesh = Mesh(points=arrays.encode(points, "points"), cells=arrays.encode(cells, "cells"))
    strains = arrays.finite(arrays.decode(arrays.encode(strain, "strain")), "strain")
    if strains.ndim > 1:
        raise InvalidInput("strain", "must be a number, or a list of numbers")
    if strains.ndim == 0:
        if not (isinstance(increments, numbers.Integral) and 1 <= increments <= _MAX_INCREMENTS):
            raise InvalidInput("increments", f"must be a whole number, 1 to {_MAX_INCREMENTS:,}")
        strains = strains * (np.arange(1, increments + 1) / increments)
    return pb.Problem(
        mesh=mesh, material=solid, strain=strains.tolist(), periodicity=periodicity, contact=contact
    )


def make_periodicity(
    lattice: ArrayLike | None,
    direction_degrees: float | None = None,
    deformation_gradient: ArrayLike | None = None,
    direction: ArrayLike | None = None,
    symmetry: ArrayLike | None = None,
) -> pb.Periodicity | None:
    """A cell's `Periodicity`, or None with no lattice. `deformation_gradient` is square or flat."""
    loading = {"direction_degrees": direction_degrees, "deformation_gradient": deformation_gradient}
    loading["direction"] = direction
    if lattice is None:
        for name, value in (loading | {"symmetry": symmetry}).items():
            if value is not None:
                raise InvalidInput(name, "applies only to a periodic cell; give its lattice too")
        return None
    translations = arrays.encode(lattice, "lattice")
    if deformation_gradient is not None:
        side = 3 if translations.shape[:1] == [3] else 2
        flat = flattened(deformation_gradient, "deformation_gradient", side)
        loading["deformation_gradient"] = flat
    periodicity = as_message(pb.Periodicity, loading)
    periodicity.lattice.CopyFrom(translations)
    if symmetry is not None:
        periodicity.symmetry.CopyFrom(arrays.encode(symmetry, "symmetry"))
    return periodicity


def flattened(matrix: ArrayLike, name: str, side: int) -> Floats:
    """A square matrix's entries, row by row. It may be given flat already."""
    values = arrays.decode(arrays.encode(matrix, name))
    if values.shape not in ((side, side), (side * side,)):
        raise InvalidInput(name, f"must be {side} × {side}, not of shape {values.shape}")
    return values.ravel()
