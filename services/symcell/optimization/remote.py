"""The search's calls to the geometry and simulation services."""

import contextvars
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, TypeVar

import grpc
import numpy as np

from symcell.client.setups import MeshedPart
from symcell.client.sheet import as_arrays, as_responses
from symcell.numerics.arrays import Floats, add
from symcell.numerics.elements import ELEMENTS
from symcell.optimization import tuning
from symcell.optimization.objectives.base import Experiment, Responses
from symcell.optimization.problem.model import LoadCase, Mapped, Solved, WarmStart
from symcell.optimization.problem.plan import OF_SHAPE
from symcell.optimization.problem.task import Task, task_of
from symcell.v1 import arrays, geometry_pb2, simulation_pb2, specs
from symcell.v1.array_pb2 import Mesh
from symcell.v1.errors import ComputationFailed
from symcell.v1.experiment_pb2 import Setup
from symcell.v1.parts import Part
from symcell.v1.spec_pb2 import Design, DesignSpec, Material

Request = TypeVar("Request")
Reply = TypeVar("Reply")

_GRIP_CLEARANCE = 0.05  # in tiles
_SMALL_STRAIN = 1e-5
_SETUPS_KEPT = 16
_SIDE_BY_SIDE = 2  # gradients; each takes the memory of a solve


def until_of(case: LoadCase, exact: bool = False) -> simulation_pb2.Until | None:
    until = case.experiment.until
    return simulation_pb2.Until(**until._asdict(), exact=exact) if until else None


def solved_of(
    reply: simulation_pb2.SolveResponse, solid_fraction: float = 0, clearance_mm: float = 0
) -> Solved:
    stability = reply.stability
    near = clearance_mm and any(reply.responses.contact_penalty)
    critical = abs(stability.critical_strain) or np.inf
    touching = [
        abs(at) for at, one in zip(reply.strain, stability.walls_touch, strict=False) if one
    ]
    return Solved(
        as_arrays(reply.responses),
        arrays.decode(reply.state) if reply.HasField("state") else np.zeros(0),
        stability.HasField("critical_strain"),
        any(stability.walls_cross) or bool(near and min(stability.least_gap) < clearance_mm),
        tuple(stability.least_stretch),
        reply.dofs,
        max(touching, default=0) - min(touching, default=0),
        max(sum(abs(strain) > critical for strain in reply.strain), sum(stability.walls_touch)),
        solid_fraction,
    )


@dataclass(frozen=True)
class RemoteModel:
    """The calls of a `Model`, on the stubs of the two services, which bring their own retries."""

    spec: DesignSpec
    geometry: Any
    simulation: Any
    tolerance: float = 1e-5
    """The working solves' tolerance. It moves a response by about 1e-6, far less than the mesh."""

    @cached_property
    def task(self) -> Task:
        return task_of(self.spec)

    def design(self, theta: Floats) -> Design:
        return Design(spec=self.spec, theta=theta.tolist())

    def first_weights(
        self, seed: int, solid_fraction: float | None = None, speed: float = 1
    ) -> Floats:
        request = geometry_pb2.InitializeDesignRequest(
            spec=self.spec, solid_fraction=solid_fraction
        )
        request.spec.seed = seed
        request.spec.flow.initial_speed *= speed
        return np.array(call(self.geometry.InitializeDesign, request).design.theta)

    def mesh(self, theta: Floats, cells: int) -> bytes:
        return self.create_mesh(theta, cells).SerializeToString()

    def create_mesh(self, theta: Floats, cells: int, **options: Any) -> geometry_pb2.MappableMesh:
        """`options` are further fields of the `CreateMeshRequest`."""
        request = geometry_pb2.CreateMeshRequest(design=self.design(theta), cells=cells, **options)
        return call(self.geometry.CreateMesh, request).mesh

    def map(self, theta: Floats, mesh: bytes) -> Mapped:
        given, offsets = meshed(mesh), self.task.offsets_mm
        requests = [
            geometry_pb2.MapRequest(design=self.design(theta), mesh=given, offset_mm=offset)
            for offset in offsets
        ]
        drawn, *cut = replies = [call(self.geometry.Map, request) for request in requests]
        # An offset alone distorts the elements somewhat, and a remesh would not mend that.
        ratio = min([drawn.jacobian_ratio, *(2 * one.jacobian_ratio for one in cut)])
        if ratio <= 0 and drawn.jacobian_ratio > 0.99:
            raise ComputationFailed("cut_tolerance_mm closes a gap, or cuts through a ligament")
        points = {key: arrays.decode(one.points) for key, one in zip(offsets, replies, strict=True)}
        penalty = sum(one.feature_penalty for one in replies)
        width = min(min(one.measures.min_ligament_mm, one.measures.min_gap_mm) for one in replies)
        sizes = list(given.pore_sizes)
        lattice = arrays.decode(drawn.lattice) if drawn.HasField("lattice") else None
        solids = {
            key: one.measures.solid_fraction for key, one in zip(offsets, replies, strict=True)
        }
        measures = ratio, penalty, width, solids
        return Mapped(
            theta, mesh, points, points[0][: sum(sizes) or None], sizes, *measures, lattice
        )._replace(pore_mm=drawn.measures.pore_mm)

    def solve(self, at: Mapped, cases: Sequence[LoadCase], guess: WarmStart) -> list[Solved]:
        mesh, clearance = _moved(at), cases[0].margins.clearance_mm
        requests = [
            simulation_pb2.SolveRequest(
                problem=self.problem(mesh, case, at.points[case.offset_mm]),
                tolerance=self.tolerance,
                return_state=True,
                return_least_gap=clearance > 0,
                stop_stress=case.experiment.stop_stress or None,
                until=until_of(case),
            )
            for case in cases
        ]
        for index, request in enumerate(requests):
            loading = index % (len(cases) // len(at.points))
            if guess.points is not None and loading in guess.states:
                request.continued = True
                request.warm_start.CopyFrom(arrays.encode(guess.states[loading]))
                request.warm_points.CopyFrom(arrays.encode(guess.points))
            elif guess.first is not None and not loading:
                request.warm_start.CopyFrom(arrays.encode(guess.first))
        found = []
        replies = call_each(self.simulation.Solve, requests)
        for case, request, reply in zip(cases, requests, replies, strict=True):
            solved = solved_of(reply, at.solid_fractions[case.offset_mm], clearance)
            if request.continued:  # it notes no events, and is continued only past buckling
                solved = solved._replace(buckles=True, strains_past_buckling=len(reply.strain))
            found.append(_padded(solved._replace(pore_mm=at.pore_mm), case))
        return found

    def pull_back(
        self,
        at: Mapped,
        cases: Sequence[tuple[LoadCase, Solved, Responses]],
        by_penalty: float,
        by_outline: Floats | float = 0,
    ) -> Floats:
        by_pore = sum(by["pore_mm"][0] for *_, by in cases)
        by_points, by_lattice = self._by_nodes(at, cases)
        by_points[0][: len(at.outline)] += by_outline
        pulls = [
            geometry_pb2.MapVjpRequest(
                design=self.design(at.theta),
                mesh=meshed(at.mesh),
                points_cotangent=arrays.encode(cotangent),
                feature_penalty_cotangent=by_penalty,
                offset_mm=offset,
                lattice_cotangent=arrays.encode(by_lattice[offset]),
                smooth_pore_cotangent=by_pore,
            )
            for offset, cotangent in by_points.items()
        ]
        return add([np.array(call(self.geometry.MapVjp, pull).theta_gradient) for pull in pulls])

    def pruned(
        self, at: Mapped, cases: Sequence[tuple[LoadCase, Solved, Responses]]
    ) -> list[Floats]:
        by_points = add(list(self._by_nodes(at, cases)[0].values()))
        request = geometry_pb2.PrunePartRequest(
            design=self.design(at.theta),
            mesh=meshed(at.mesh),
            points_cotangent=arrays.encode(by_points),
        )
        return [np.array(one.theta) for one in call(self.geometry.PrunePart, request).designs]

    def _by_nodes(
        self, at: Mapped, cases: Sequence[tuple[LoadCase, Solved, Responses]]
    ) -> tuple[dict[float, Floats], dict[float, Floats]]:
        """A scalar's gradients by the nodes and by the lattice, for each offset of the walls."""
        by_solid, _ = (sum(by.pop(name)[0] for *_, by in cases) for name in OF_SHAPE)
        loaded = [one for one in cases if any(by.any() for by in one[2].values())]
        mesh, requests = _moved(at), []
        for case, solved, by in loaded:
            if count := len(solved.state):  # the solve may have ended before its last strain
                if len(by["stress"]) > count:
                    by = by | {"stress": by["stress"] * _stiffening(case, count)}
                case = case.through(solved.responses.get("strain", case.strains)[:count])
                by = {k: np.append(v[: count - 1], v[count - 1 :].sum()) for k, v in by.items()}
            problem, state = self.problem(mesh, case, at.points[case.offset_mm]), solved.state
            cotangent = as_responses({k: v for k, v in by.items() if v.any()})
            requests.append(
                simulation_pb2.SolveVjpRequest(
                    problem=problem, state=arrays.encode(state), cotangent=cotangent
                )
            )
        by_points = {offset: np.zeros_like(points) for offset, points in at.points.items()}
        dimension = at.outline.shape[1]
        by_lattice = {offset: np.zeros((dimension, dimension)) for offset in at.points}
        replies = call_each(self.simulation.SolveVjp, requests)
        for (case, _, _), reply in zip(loaded, replies, strict=True):
            by_points[case.offset_mm] += arrays.decode(reply.points_gradient)
            if self.spec.free_lattice:
                by_lattice[case.offset_mm] += arrays.decode(reply.lattice_gradient)
        if by_solid:
            growth = ELEMENTS[dimension].growth(at.points[0], arrays.decode(mesh.mesh.cells))
            by_points[0] += by_solid * at.solid_fractions[0] * growth
        return by_points, by_lattice

    def stiffness_factor(self, theta: Floats) -> float:
        def stress(cells: int) -> float:
            case = LoadCase(Experiment((_SMALL_STRAIN,), 90))
            reply = self.solve_case(self.create_mesh(theta, cells), case, tolerance=1e-3)
            return reply.responses.stress[0]

        return stress(0) / stress(1)

    def each(self, jobs: Sequence[Callable[[], Floats]]) -> list[Floats]:
        shares = [jobs[first::_SIDE_BY_SIDE] for first in range(min(_SIDE_BY_SIDE, len(jobs)))]
        done = side_by_side(*(partial(_in_turn, share) for share in shares))
        return [done[index % _SIDE_BY_SIDE][index // _SIDE_BY_SIDE] for index in range(len(jobs))]

    def problem(
        self, mesh: geometry_pb2.MappableMesh, case: LoadCase, points: Floats | None = None
    ) -> simulation_pb2.Problem:
        """A load case on a mesh, with its nodes at `points` if they have moved."""
        spec, tile_mm, experiment = self.spec, self.task.tile_mm, case.experiment
        floor, limit = self.task.stretch_onsets(case.margins)
        nodes = mesh.mesh.points if points is None else arrays.encode(points)
        periodicity = simulation_pb2.Periodicity(
            lattice=mesh.lattice,
            direction_degrees=None if experiment.direction else experiment.direction_degrees,
            deformation_gradient=experiment.deformation_gradient,
            direction=experiment.direction,
            symmetry=mesh.symmetry if self.task.is_3d and not case.strains else None,
        )
        problem = simulation_pb2.Problem(
            mesh=Mesh(points=nodes, cells=mesh.mesh.cells),
            material=_stiffened(spec.material, case.margins.stiffness_factor),
            strain=case.strains,
            contact=spec.contact,
            stretch_floor=floor,
            stretch_limit=limit if self.task.max_stretch else None,
            grip_clearance=_GRIP_CLEARANCE * tile_mm,
            periodicity=periodicity if mesh.cells else None,
            top="" if mesh.cells else experiment.top or spec.top,
            measure_peaks=self.task.measures_peaks and bool(case.strains),
        )
        # Walls that touch in tension would rub, and friction is not modelled.
        pressed = spec.contact and experiment.may_buckle
        if self.task.is_part:
            problem.setup.CopyFrom(
                _setup(spec.SerializeToString(), mesh.mesh.SerializeToString(), experiment.case)
            )
        if not (pressed or self.task.is_3d):
            problem.contact_margin = tuning.CONTACT_MARGIN * tile_mm + case.margins.clearance_mm
        if case.margins.thickness_factor and case.strains:
            problem.sheet_thickness = spec.thickness_mm
        return problem

    def solve_case(
        self, mesh: geometry_pb2.MappableMesh, case: LoadCase, **options: Any
    ) -> simulation_pb2.SolveResponse:
        """`options` are further fields of the `SolveRequest`."""
        request = simulation_pb2.SolveRequest(problem=self.problem(mesh, case), **options)
        return call(self.simulation.Solve, request)


meshed = geometry_pb2.MappableMesh.FromString


@lru_cache(_SETUPS_KEPT)
def _setup(spec: bytes, mesh: bytes, case: str) -> Setup:
    """A part's load case on a mesh as it was made. The nodes that it names never move."""
    own, nodes = DesignSpec.FromString(spec), Mesh.FromString(mesh)
    points, cells = arrays.decode(nodes.points), arrays.decode(nodes.cells)
    return MeshedPart(Part(own), points, cells, own.cut_tolerance_mm).setup(case)


def _stiffened(material: Material, factor: float) -> Material:
    """A resolved material, with every stress so many times as large."""
    if factor == 1:
        return material
    keys = specs.MODEL_KEYS[material.model]
    constants = {key: getattr(material, key) * (1 if key == "poisson" else factor) for key in keys}
    return Material(model=material.model, **constants)


def _in_turn(jobs: Sequence[Callable[[], Floats]]) -> list[Floats]:
    return [job() for job in jobs]


def _padded(solved: Solved, case: LoadCase) -> Solved:
    """Extend the responses of a solve to the strains that it stopped short of."""
    if case.experiment.until or not (missing := len(case.strains) - len(solved.state)):
        return solved
    found = {k: np.pad(v, (0, missing), "edge") for k, v in solved.responses.items()}
    found["stress"] *= _stiffening(case, len(solved.state))
    return solved._replace(responses=found)


def _stiffening(case: LoadCase, count: int) -> Floats:
    """Factors on the stresses of a solve that stopped after `count` strains, with walls in contact.

    Were its stress taken as level from there, it would seem nearer to its target than it is.
    """
    beyond = np.array(case.strains) / case.strains[count - 1]
    return np.append(np.ones(count), beyond[count:] ** tuning.STIFFENING_POWER)


def _moved(at: Mapped) -> geometry_pb2.MappableMesh:
    """The mesh, with the lattice that its moved nodes have."""
    mesh = meshed(at.mesh)
    if at.lattice is not None:
        mesh.lattice.CopyFrom(arrays.encode(at.lattice))
    return mesh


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
    return side_by_side(*(partial(call, method, request) for request in requests))


def side_by_side(*jobs: Callable[[], Any]) -> list[Any]:
    """Run the first job here and the others in threads. The earliest that fails raises."""
    with ThreadPoolExecutor(max(len(jobs), 1)) as threads:
        futures = [threads.submit(contextvars.copy_context().run, job) for job in jobs[1:]]
        return [job() for job in jobs[:1]] + [future.result() for future in futures]
