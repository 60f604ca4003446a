"""Corrects a plane model's responses to those of the 3D sheet, which has a real thickness.

An extruded mesh has four to twenty times the plane mesh's unknowns, so only the coarser meshes are
extruded. On each, the solid is compared with the plane model. That difference is extrapolated to
a mesh without error, and added to the plane responses of the finest mesh.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from symcell.numerics import mesh_error, voigt
from symcell.numerics.arrays import Floats
from symcell.numerics.elements import TRIANGLE
from symcell.v1 import arrays
from symcell.v1 import simulation_pb2 as pb
from symcell.v1.array_pb2 import Mesh
from symcell.v1.responses import PROBES, listed, values_of

Responses = dict[str, Floats]
"""Values by their names in simulation.proto, or as "probes[0]". One that is empty is absent."""

_MOST_POISSON = 0.49
"""Tetrahedra lock in a nearly incompressible solid, whose thickness has much the same effect."""
_MOST_FIRST_LAYERS = 3
_MOST_UNKNOWNS = 900_000
_LAYER_RATE = 0.35  # the share of its error that an extrusion passes on to one with a layer more
_SAFETY = 1.5  # a safety factor on the extrapolated change
_ONE_LAYER, _SEVERAL_LAYERS, _IN_CONTACT = 0.25, 0.02, 0.25
"""The least errors, as fractions of the solid's difference from the plane model. They are larger
with one layer, which hides its own error, and in contact, where the solid is not solved."""
_SPARE_THICKNESS = 1.15
"""A design for another thickness comes out a little different, so the advice leaves room."""


class Corrected(NamedTuple):
    responses: Responses
    errors: list[Responses]  # estimates, whose sizes add up to the correction's error
    """A loading's last is for the strains at which the solid was not solved. No mesh lowers it."""


class Extrusions:
    """The 3D solves of a sheet under one loading, on ever finer meshes with ever more layers."""

    def __init__(self, thickness_mm: float, may_buckle: bool = False) -> None:
        self._thickness, self._may_buckle = thickness_mm, may_buckle
        self._layers: list[int] = []
        self._replies: list[pb.SolveResponse] = []

    @property
    def dofs(self) -> list[int]:
        """The number of unknowns in each extrusion so far."""
        return [reply.extruded.dofs for reply in self._replies]

    def request(
        self, problem: pb.Problem, finer: bool = True, until: pb.Until | None = None
    ) -> pb.SolveRequest:
        """The next extrusion's request. `finer` says that its plane mesh is finer than the last."""
        slenderness = self._thickness / _mean_width(problem.mesh)
        if not self._layers:
            layers = min(math.ceil(0.4 * slenderness**0.4), _MOST_FIRST_LAYERS)
        else:  # in a thin sheet, the plane mesh's error comes first
            thin = finer and len(self._layers) == 1 and (slenderness <= 1 or self._may_buckle)
            layers = self._layers[-1] + (not thin)
        wanted = pb.Extrusion(thickness=self._thickness, layers=layers, may_buckle=self._may_buckle)
        request = pb.SolveRequest(
            problem=problem, tolerance=1e-5, extrusion=wanted, return_error_shares=True, until=until
        )
        request.stop_stress = 0  # the solid is not solved once walls touch
        if (material := request.problem.material).poisson > _MOST_POISSON:
            material.poisson = _MOST_POISSON
        return request

    def add(self, request: pb.SolveRequest, reply: pb.SolveResponse) -> None:
        self._layers.append(request.extrusion.layers)
        self._replies.append(reply)

    def corrected(self, plane: pb.SolveResponse) -> Corrected:
        """The solid's responses, from those of a plane mesh that is at least as fine."""
        own, last = as_arrays(plane.responses), self._replies[-2:]
        if not last:
            return Corrected(own, [])
        found = [_differences(one.extruded, plane.strain, own) for one in last]
        rate = sum(mesh_error.rates([arrays.decode(one.error_shares).sum() for one in last]))
        if len(set(self._layers[-2:])) > 1:
            rate = min(rate, _LAYER_RATE)
        fine = found[-1]
        further = {name: (fine[name] - found[0][name]) * rate / (1 - rate) for name in fine}
        least = _ONE_LAYER if len(last) == 1 or self._layers[-1] == 1 else _SEVERAL_LAYERS
        errors = [
            {name: _SAFETY * change for name, change in further.items()},
            {name: least * change for name, change in fine.items()},
        ]
        if plane.strain:
            errors.append(_unsolved(last[-1], plane.strain, own))
        return Corrected(moved(moved(own, fine), further), errors)


def too_large(request: pb.SolveRequest, spare: float = 1) -> bool:
    """Whether an extrusion, or one `spare` times its size, would take minutes and many GB."""
    nodes, (cells, _) = request.problem.mesh.points.shape[0], request.problem.mesh.cells.shape
    planes = 2 * request.extrusion.layers + 1
    return spare * 3 * max(nodes, 2 * cells) * planes > _MOST_UNKNOWNS


def as_arrays(responses: pb.Responses) -> Responses:
    return {name: np.array(values) for name, values in listed(responses)}


def as_responses(responses: Mapping[str, ArrayLike]) -> pb.Responses:
    """The inverse of `as_arrays`. A probe that is left out is empty, which stands for zeros."""
    message = pb.Responses()
    for name, values in responses.items():
        values_of(message, name).extend(np.ravel(values).tolist())
    return message


def moved(responses: Responses, changes: Responses, factor: float = 1) -> Responses:
    """The responses plus a multiple of the changes that some of them have."""
    return {name: value + factor * changes.get(name, 0) for name, value in responses.items()}


def buckling_message(
    found: pb.OutOfPlane, thickness_mm: float, keys: Sequence[str], onset: str = ""
) -> str:
    """Where a sheet buckles, and the remedies. `keys` name the thickness and `held_flat`, and
    `onset` says where in other words than a strain."""
    thickness, held = keys
    if not found.strain:
        return (
            "An infinite sheet that is pressed buckles out of its plane at once, however thick it "
            f"is. If plates or a backing keep it flat, set {held}; or else design a specimen."
        )
    remedy = "No thickness holds it."
    if found.HasField("holding_thickness"):
        needed = _SPARE_THICKNESS * found.holding_thickness
        digit = 10.0 ** math.floor(math.log10(needed) - 1)
        remedy = f"It stays flat with {thickness}{math.ceil(needed / digit) * digit:.10g}."
    onset = onset or f"a strain of {found.strain:.3g}"
    return (
        f"A sheet {thickness_mm:g} mm thick buckles out of its plane at {onset}. "
        f"{remedy} If plates or a backing keep it flat, set {held}."
    )


def _mean_width(mesh: Mesh) -> float:
    """Twice the solid's area over its perimeter, which for a strip is its width."""
    points, cells = arrays.decode(mesh.points), arrays.decode(mesh.cells)
    ends = cells[:, TRIANGLE.facets[:, :2]].reshape(-1, 2)[TRIANGLE.boundary(cells)]
    perimeter = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1).sum()
    return float(2 * np.abs(TRIANGLE.corner_volumes(points, cells)).sum() / perimeter)


def _differences(found: pb.Extruded, strains: Sequence[float], own: Responses) -> Responses:
    """The solid's responses less the plane model's, carried over to other strains and to `own`."""
    if not strains:
        here, plane = (
            np.linalg.cholesky(voigt.square(one))
            for one in (own["stiffness"], found.plane.stiffness)
        )
        carry = here @ np.linalg.inv(plane)
        solid = carry @ voigt.square(found.solid.stiffness) @ carry.T
        return {"stiffness": solid.ravel() - own["stiffness"]}
    shares = _shares(found)
    return {
        name: np.interp(np.abs(strains), np.abs(found.strain), shares[name])
        * _scale(name, strains, own)
        if name in shares
        else np.zeros(len(strains))
        for name in own
    }


def _unsolved(reply: pb.SolveResponse, strains: Sequence[float], own: Responses) -> Responses:
    """How far off the differences may be at strains where the solid was not solved."""
    solved, wanted, errors = np.abs(reply.extruded.strain), np.abs(strains), {}
    away = np.abs(wanted[:, None] - solved).min(1) / solved.max()
    touching = (wanted > solved.max()) & any(reply.stability.walls_touch)
    for name, shares in _shares(reply.extruded).items():
        error = np.ptp(shares) * np.minimum(2 * away, 1) + _IN_CONTACT * abs(shares[-1]) * touching
        errors[name] = error * _scale(name, strains, own)
    return errors


def _shares(found: pb.Extruded) -> Responses:
    """The solid's responses less the plane model's, each over its `_scale`."""
    plane = as_arrays(found.plane)
    return {
        name: (value - plane[name]) / _scale(name, found.strain, plane)
        for name, value in as_arrays(found.solid).items()
    }


def _scale(name: str, strains: Sequence[float], responses: Responses) -> Floats:
    """What a response's difference grows with: the size of the stress, the strain, or nothing."""
    if "stress" in name:
        stresses = [value for key, value in responses.items() if key.startswith("stress")]
        size = np.linalg.norm(stresses, axis=0)
        # A snap may pass through 0, and a part that no move loads has no stress at all.
        return np.maximum(size, np.maximum.accumulate(size) / 10).clip(1e-300)
    is_motion = name.endswith("displacement") or name.startswith(("drift", "tilt", PROBES))
    return np.abs(strains) if is_motion else np.ones(len(strains))
