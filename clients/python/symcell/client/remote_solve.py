"""The simulation service's Solve, as a function of the node positions and the material."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from symcell.client.client import Client
from symcell.client.messages import as_message
from symcell.client.operation import MATERIAL, Operation, Shapes, Values
from symcell.client.simulation import Gradient, Simulation, make_periodicity, make_problem
from symcell.v1 import arrays, specs
from symcell.v1 import simulation_pb2 as pb
from symcell.v1.spec_pb2 import Material

_SOLVES_KEPT = 8
"""A gradient at one of the latest solves costs only the adjoint. Older ones are solved again."""


class Solved(NamedTuple):
    """Solve's differentiable results, as arrays of the caller's library.

    Each is [increments], but for `stiffness` and `probes`. What a problem does not have is None.
    """

    stress: Any = None  # nominal, in MPa
    poisson: Any = None  # not under a prescribed deformation gradient
    left_displacement: Any = None  # of a specimen, in the mesh's unit
    right_displacement: Any = None
    peak_stretch: Any = None
    stretch_penalty: Any = None  # 0 without stretch_limit
    contact_penalty: Any = None  # 0 without contact_margin
    stress_xx: Any = None  # a cell's mean first Piola stress, in MPa
    stress_xy: Any = None
    stress_yx: Any = None
    stress_yy: Any = None
    stiffness: Any = None  # of a cell with no strains, [3, 3] or in 3D [6, 6], in MPa
    core_poisson: Any = None  # of a plane specimen's central half; NaN if that is void
    second_poisson: Any = None  # in 3D, in the other lateral direction
    stress_xz: Any = None
    stress_yz: Any = None
    stress_zx: Any = None
    stress_zy: Any = None
    stress_zz: Any = None
    shear_stress: Any = None  # on a plane specimen's clamped top plate, in MPa
    drift: Any = None  # of that plate over the height if it may slide, or a plane cell's shear
    tilt: Any = None  # of a free top plate, in radians
    peak_von_mises: Any = None  # with measure_peaks, in MPa
    von_mises_norm: Any = None  # with measure_peaks, a smooth stand-in for that peak
    stretch_norm: Any = None  # with measure_peaks, the same for peak_stretch less 1
    holding_thickness: Any = None  # with sheet_thickness, in the mesh's unit
    probes: Any = None  # of a set-up, [increments, probes]


class RemoteSolve(Operation):
    """Loads a mesh with fixed cells, wherever its nodes are.

    The arguments are those of `Client.simulate`. Further keywords are fields of `Problem`, such as
    `stretch_limit`. Each call may replace any of the material's constants, and differentiate by it.
    """

    argument, result = "points", Solved

    def __init__(
        self,
        client: Client,
        points: ArrayLike,
        cells: ArrayLike,
        strain: float | ArrayLike = 0.1,
        increments: int = 10,
        *,
        material: Material | Mapping[str, Any] | None = None,
        tolerance: float | None = None,
        lattice: ArrayLike | None = None,
        direction_degrees: float | None = None,
        deformation_gradient: ArrayLike | None = None,
        contact: bool = True,
        direction: ArrayLike | None = None,
        symmetry: ArrayLike | None = None,
        **problem: Any,
    ) -> None:
        self._client = client
        periodicity = make_periodicity(
            lattice, direction_degrees, deformation_gradient, direction, symmetry
        )
        base = make_problem(points, cells, strain, increments, material, periodicity, contact)
        base.MergeFrom(as_message(pb.Problem, problem))
        self._problem, self.strain = base, np.array(base.strain)
        resolved = specs.resolve_material(base.material)
        base.material.CopyFrom(resolved)  # so that a constant may differ from its name's
        for shorthand in specs.SHORTHANDS:
            base.material.ClearField(shorthand)
        self.defaults = {"points": arrays.finite(points, "points").copy()} | {
            MATERIAL + key: np.array(getattr(resolved, key))
            for key in specs.MODEL_KEYS[resolved.model]
        }
        self.output_shapes = _output_shapes(self._problem)

        @functools.lru_cache(_SOLVES_KEPT)
        def solve(serialized: bytes) -> Simulation:
            posed = pb.Problem.FromString(serialized)
            request = pb.SolveRequest(problem=posed, tolerance=tolerance, return_state=True)
            return Simulation.from_messages(posed, client.simulation.Solve(request))

        self._solve = solve

    def __call__(self, points: ArrayLike, material: Mapping[str, Any] | None = None) -> Solved:
        """The responses with the nodes at `points`."""
        return Solved(**self.forward(self._inputs(points, material)))

    def vjp(
        self, points: ArrayLike, material: Mapping[str, Any] | None = None, **cotangent: ArrayLike
    ) -> Gradient:
        """A scalar's gradient, from its derivatives by the fields of `Solved`."""
        return self._gradient(self._inputs(points, material), self._cotangents(cotangent))

    def simulation(
        self, points: ArrayLike, material: Mapping[str, Any] | None = None
    ) -> Simulation:
        """The whole `Simulation`, with what has no derivative: buckling, snaps, crossing walls."""
        return self._simulation(self._inputs(points, material))

    def forward(self, inputs: Values) -> Values:
        simulation = self._simulation(inputs)
        responses = simulation.response.responses
        return {  # a response is missing, and so NaN, if it is of a central half with no solid
            name: np.array(simulation.probes)
            if name == "probes"
            else np.reshape(getattr(responses, name) or np.full(shape, np.nan), shape)
            for name, shape in self.output_shapes.items()
        }

    def backward(self, inputs: Values, cotangents: Values) -> Values:
        gradient = self._gradient(inputs, cotangents)
        return {"points": gradient.points} | {
            name: np.array(gradient.material[name.removeprefix(MATERIAL)])
            for name in inputs
            if name != "points"
        }

    def _simulation(self, inputs: Values) -> Simulation:
        problem = as_message(pb.Problem, self._problem)
        problem.mesh.points.CopyFrom(arrays.encode(inputs["points"]))
        constants = {n.removeprefix(MATERIAL): v for n, v in inputs.items() if n != "points"}
        problem.material.MergeFrom(as_message(Material, constants, "material"))
        return self._solve(problem.SerializeToString(deterministic=True))

    def _gradient(self, inputs: Values, cotangents: Values) -> Gradient:
        simulation = self._simulation(inputs)
        # JAX and PyTorch send zeros for the outputs that a loss does not use, a void core's too.
        if not (simulation.core_poisson.size or np.any(cotangents.get("core_poisson", 0))):
            cotangents = {name: by for name, by in cotangents.items() if name != "core_poisson"}
        keys: dict[str, Any] = dict(cotangents)
        if "probes" in keys:
            keys["probes"] = [{"values": column} for column in cotangents["probes"].T]
        return self._client.simulate_vjp(simulation, **keys)


def _output_shapes(problem: pb.Problem) -> Shapes:
    """The shape of each response that `problem` has, which JAX must know before the solve."""
    is_3d = problem.mesh.cells.shape[1:] in ([4], [10])
    names = ["stress", "peak_stretch", "stretch_penalty", "contact_penalty"]
    ratios = ["poisson", "second_poisson"] if is_3d else ["poisson"]
    shapes: Shapes = {}
    if problem.HasField("setup"):
        if count := len(problem.setup.probes):
            shapes["probes"] = len(problem.strain), count
    elif not problem.HasField("periodicity"):
        names += [*ratios, "left_displacement", "right_displacement"]
        names += [] if is_3d else ["core_poisson", "shear_stress", "drift", "tilt"]
    elif not problem.strain:
        return {"stiffness": (6, 6) if is_3d else (3, 3)}
    else:
        components = specs.COMPONENTS_3D if is_3d else specs.COMPONENTS
        names += [f"stress_{component}" for component in components]
        if not problem.periodicity.deformation_gradient:
            names += ratios if is_3d else [*ratios, "drift"]
    if problem.measure_peaks:
        names += ["peak_von_mises", "von_mises_norm", "stretch_norm"]
    names += ["holding_thickness"] * problem.HasField("sheet_thickness")
    return dict.fromkeys(names, (len(problem.strain),)) | shapes
