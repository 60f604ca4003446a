"""The search's dataclasses from a spec, and its calls to the geometry and simulation services."""

import contextvars
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import grpc
import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.objectives.lab import LoadCase, Mapped, Responses, Solved
from symcell.optimization.objectives.task import Objective, Task
from symcell.v1 import arrays, geometry_pb2, simulation_pb2
from symcell.v1.array_pb2 import Array, Mesh
from symcell.v1.errors import ComputationFailed
from symcell.v1.spec_pb2 import Design, DesignSpec

Request = TypeVar("Request")
Reply = TypeVar("Reply")

_STRETCH_MARGIN = 0.85
"""The penalty starts at this share of the allowed extension, as a finer mesh finds higher peaks."""
_CONTACT_MARGIN = 0.01  # in tiles


def task_of(spec: DesignSpec) -> Task:
    """`spec` is resolved."""

    def read(names: Sequence[str], *messages: Any) -> dict[str, Any]:
        found = {name: getattr(m, name) for m in messages for name in names if hasattr(m, name)}
        return {k: tuple(v) if hasattr(v, "append") else v for k, v in found.items()}

    objectives = [Objective(**read(Objective._fields, one)) for one in spec.objective]
    if spec.domain != "cell":  # its bulk is loaded as it is
        objectives = [one._replace(direction_degrees=90.0) for one in objectives]
    task = Task(objectives, **read(Task._fields, spec, spec.optimizer, spec.mesh))
    return task if spec.optimizer.HasField("cell_first") else task._replace(cell_first=None)


def solved_of(reply: simulation_pb2.SolveResponse) -> Solved:
    return Solved(
        {field.name: np.array(values) for field, values in reply.responses.ListFields()},
        arrays.decode(reply.state) if reply.HasField("state") else np.zeros(0),
        reply.stability.HasField("critical_strain"),
        any(reply.stability.walls_cross),
        reply.dofs,
    )


@dataclass(frozen=True)
class RemoteLab:
    """A `Lab` on the stubs of the two services, which bring their own retries."""

    spec: DesignSpec
    geometry: Any
    simulation: Any
    tolerance: float = 1e-5
    """The working solves' tolerance. It moves a response by about 1e-6, far less than the mesh."""

    def design(self, theta: Floats) -> Design:
        return Design(spec=self.spec, theta=theta.tolist())

    def first_weights(self, seed: int) -> Floats:
        request = geometry_pb2.InitializeDesignRequest(spec=self.spec)
        request.spec.seed = seed
        return np.array(call(self.geometry.InitializeDesign, request).design.theta)

    def mesh(self, theta: Floats, cells: int, refinement: float | None = None) -> bytes:
        design = self.design(theta)
        request = geometry_pb2.CreateMeshRequest(design=design, cells=cells, refinement=refinement)
        return call(self.geometry.CreateMesh, request).mesh.SerializeToString()

    def map(self, theta: Floats, mesh: bytes) -> Mapped:
        request = geometry_pb2.MapRequest(design=self.design(theta), mesh=meshed(mesh))
        reply = call(self.geometry.Map, request)
        points, found = arrays.decode(reply.points), reply.measures
        outline = points[: sum(request.mesh.pore_sizes)]
        width = min(found.min_ligament_mm, found.min_gap_mm)
        return Mapped(
            theta, mesh, points, outline, reply.jacobian_ratio, reply.feature_penalty, width
        )

    def solve(self, at: Mapped, cases: Sequence[LoadCase], guess: Floats | None) -> list[Solved]:
        requests = [
            simulation_pb2.SolveRequest(
                problem=problem, tolerance=self.tolerance, return_state=True
            )
            for problem in self.problems(meshed(at.mesh), cases, arrays.encode(at.points))
        ]
        if guess is not None:
            requests[0].warm_start.CopyFrom(arrays.encode(guess))
        return list(map(solved_of, call_each(self.simulation.Solve, requests)))

    def pull_back(
        self, at: Mapped, cases: Sequence[tuple[LoadCase, Solved, Responses]], by_penalty: float
    ) -> Floats:
        mesh, requests = meshed(at.mesh), []
        problems = self.problems(mesh, [case for case, _, _ in cases], arrays.encode(at.points))
        for problem, (_, solved, by_responses) in zip(problems, cases, strict=True):
            cotangent = simulation_pb2.Responses(
                **{k: v for k, v in by_responses.items() if v.any()}
            )
            state = arrays.encode(solved.state)
            requests.append(
                simulation_pb2.SolveVjpRequest(problem=problem, state=state, cotangent=cotangent)
            )
        pulled = call_each(self.simulation.SolveVjp, requests)
        request = geometry_pb2.MapVjpRequest(
            design=self.design(at.theta),
            mesh=mesh,
            points_cotangent=arrays.encode(sum(arrays.decode(r.points_gradient) for r in pulled)),
            feature_penalty_cotangent=by_penalty,
        )
        return np.array(call(self.geometry.MapVjp, request).theta_gradient)

    def problems(
        self,
        mesh: geometry_pb2.MappableMesh,
        cases: Sequence[LoadCase],
        points: Array | None = None,
    ) -> list[simulation_pb2.Problem]:
        """Each case's problem on a mesh, with its nodes at `points` if they have moved."""
        spec, problems = self.spec, []
        for strains, degrees, gradient in cases:
            periodicity = simulation_pb2.Periodicity(
                lattice=mesh.lattice, direction_degrees=degrees, deformation_gradient=gradient
            )
            problem = simulation_pb2.Problem(
                mesh=Mesh(points=points or mesh.mesh.points, cells=mesh.mesh.cells),
                material=spec.material,
                strain=strains,
                contact_margin=_CONTACT_MARGIN * spec.size_mm / spec.tiles,
                periodicity=periodicity if mesh.cells else None,
            )
            if spec.max_stretch:
                problem.stretch_limit = 1 + _STRETCH_MARGIN * (spec.max_stretch - 1)
            problems.append(problem)
        return problems


meshed = geometry_pb2.MappableMesh.FromString


def call(method: Callable[[Request], Reply], request: Request) -> Reply:
    """Make a call, and raise ComputationFailed where another shape might have succeeded."""
    try:
        return method(request)
    except grpc.RpcError as error:
        if error.code() == grpc.StatusCode.FAILED_PRECONDITION:
            raise ComputationFailed(error.details()) from error
        raise


def call_each(method: Callable[[Request], Reply], requests: Sequence[Request]) -> list[Reply]:
    """Make independent calls side by side, so that a pool can share them."""
    if len(requests) == 1:
        return [call(method, requests[0])]
    with ThreadPoolExecutor(len(requests)) as threads:
        futures = [
            threads.submit(contextvars.copy_context().run, call, method, r) for r in requests
        ]
        return [future.result() for future in futures]
