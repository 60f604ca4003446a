"""SimulationService: translates between messages and the numerical modules."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial

import grpc
import numpy as np
from prometheus_client import Counter

from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats
from symcell.serving import jax_runtime
from symcell.serving.lru import Cache, digest
from symcell.serving.settings import Settings
from symcell.simulation import footprint
from symcell.simulation.analyses import adjoint
from symcell.simulation.analyses.homogenisation import Stiffness
from symcell.simulation.analyses.path.body import Body, Compliance, Work
from symcell.simulation.analyses.path.equilibrium import Equilibrium
from symcell.simulation.analyses.path.load_path import LoadPath
from symcell.simulation.factors import FactorCache
from symcell.simulation.messages import replies
from symcell.simulation.messages.problems import Model, Models, symmetry_of
from symcell.simulation.placement import Placement
from symcell.v1 import arrays, simulation_pb2_grpc, specs
from symcell.v1 import simulation_pb2 as pb
from symcell.v1.errors import ComputationFailed, InvalidInput

Context = grpc.ServicerContext

_COUNTERS = {
    "iterations": Counter("symcell_newton_iterations", "Equilibrium iterations."),
    "factorisations": Counter("symcell_factorisations", "Cholesky factorisations."),
    "back_substitutions": Counter("symcell_back_substitutions", "Back-substitutions."),
    "cut_backs": Counter("symcell_cut_backs", "Load steps that were shortened and tried again."),
}
_MODELS_KEPT = 8
_UNBALANCED = 1e-2
"""A state this far from equilibrium is not this problem's: it is above any tolerance allowed."""


class SimulationService(simulation_pb2_grpc.SimulationServiceServicer):
    """Holds only caches: analysed meshes, and the models and factors that wait for an adjoint."""

    def __init__(self, settings: Settings) -> None:
        self._settings, room = settings, settings.cache_megabytes << 19
        self._placement = Placement(settings, jax_runtime.start(settings))
        self._models = Models(settings)
        self._solved = Cache[Model]("model", room // 4, _MODELS_KEPT)
        self._stiffnesses = Cache[Stiffness]("stiffness", room // 8, _MODELS_KEPT)
        self._factors = FactorCache(room)

    def Solve(self, request: pb.SolveRequest, context: Context) -> pb.SolveResponse:
        size = _size(request.problem, request.return_state, request.return_fields)
        footprint.of_solve(size, self._settings).reserve()
        return self._placement.run(size.unknowns, partial(self._solve, request, size))

    def SolveVjp(self, request: pb.SolveVjpRequest, context: Context) -> pb.SolveVjpResponse:
        size = _size(request.problem, states=request.HasField("state"))
        footprint.of_solve(size, self._settings).reserve()
        return self._placement.run(size.unknowns, partial(self._solve_vjp, request))

    def EstimateSolve(
        self, request: pb.EstimateSolveRequest, context: Context
    ) -> pb.EstimateSolveResponse:
        size = request.size
        specs.check_range("size.unknowns", size.unknowns, 1, 2**63)
        specs.check_range("size.increments", size.increments, 0, 2**31)
        need = footprint.of_solve(size, self._settings)
        need.check()
        footprint.check_reply(size, size.unknowns, self._settings)
        return pb.EstimateSolveResponse(memory_bytes=need.nbytes)

    def _solve(
        self, request: pb.SolveRequest, size: pb.SolveSize, on_device: bool
    ) -> pb.SolveResponse:
        problem, reply = request.problem, pb.SolveResponse(strain=request.problem.strain)
        with self._working(problem, on_device, reply.work) as model:
            reply.dofs = model.body.dofs
            key, states = _key(problem, on_device) if request.return_state else None, []
            if not reply.strain:
                replies.add_stiffness(request, model, found := _stiffness(problem, model), reply)
                if key:
                    self._solved.put(key, model)
                    self._stiffnesses.put(key, found)
                return reply
            footprint.check_reply(size, reply.dofs, self._settings)
            for state in replies.follow(request, model, reply):
                if request.return_state or request.return_fields:
                    states.append(state.displacement.reshape(-1, model.dimension))
                # In contact, a factor's order of elimination depends on the path to it.
                if key and not model.body.at(state.displacement).touching:
                    self._factors.put(key, state)
            if key:
                self._solved.put(key, model)
                reply.state.CopyFrom(arrays.encode(states))
            if request.return_fields:
                reply.fields.CopyFrom(
                    replies.fields_of(model, states, problem.material.plane == "stress")
                )
        return reply

    def _solve_vjp(self, request: pb.SolveVjpRequest, on_device: bool) -> pb.SolveVjpResponse:
        reply, problem = pb.SolveVjpResponse(), request.problem
        key = _key(problem, on_device)
        with self._working(problem, on_device, reply.work, self._solved.get(key)) as model:
            names = specs.MODEL_KEYS[specs.resolve_material(problem.material).model]
            by_points, by_constants = np.zeros(model.body.dofs), np.zeros(len(names))
            by_lattice = np.zeros((model.dimension,) * 2)
            for points, constants, lattice in self._pull_back(request, model, key):
                by_points += points
                by_constants += constants
                by_lattice += lattice
            if problem.HasField("periodicity"):
                reply.lattice_gradient.CopyFrom(arrays.encode(by_lattice))
            gradient = model.topology.prolongation.T @ by_points.reshape(-1, model.dimension)
            padding = [(0, 0), (0, problem.mesh.points.shape[1] - model.dimension)]
            reply.points_gradient.CopyFrom(arrays.encode(np.pad(gradient, padding)))
            for name, value in zip(names, by_constants, strict=True):
                setattr(reply.material_gradient, name, value)
        return reply

    @contextmanager
    def _working(
        self, problem: pb.Problem, on_device: bool, work: pb.Work, known: Model | None = None
    ) -> Iterator[Model]:
        """Check a problem and set it up; afterwards, record the work done on it."""
        started = time.perf_counter()
        model = known or self._models.build(problem, on_device)
        contact = model.body.contact and model.body.contact.fresh_copy()
        body = replace(model.body, work=Work(), contact=contact)
        try:
            yield model._replace(body=body)
        finally:
            for name, count in asdict(body.work).items():
                _COUNTERS[name].inc(count)
            work.CopyFrom(pb.Work(**asdict(body.work), seconds=time.perf_counter() - started))

    def _pull_back(
        self, request: pb.SolveVjpRequest, model: Model, key: bytes
    ) -> Iterator[adjoint.Gradient]:
        """The gradient, in parts."""
        body, strains = model.body, list(request.problem.strain)
        names = [name for one in model.probes for name in one.names] if strains else ["stiffness"]
        for field, values in request.cotangent.ListFields():
            if field.name not in names and any(values):
                raise InvalidInput(f"cotangent.{field.name}", "this problem has no such response")
        if not strains:
            found = self._stiffnesses.get(key) or _stiffness(request.problem, model)
            cotangent = _cotangent(request.cotangent, "stiffness", found.matrix.size)
            yield adjoint.Gradient(*found.vjp(cotangent.reshape(found.matrix.shape)))
            return
        rows = np.transpose([_cotangent(request.cotangent, name, len(strains)) for name in names])
        path = LoadPath(body, own_factors=True, monitors=model.guards)
        solved = path.follow(strains)  # only if none are given
        given = None
        if request.HasField("state"):
            shape = len(strains), *body.supports.numbers.shape
            given = arrays.decode_floats(request.state, "state", shape)
        for index, (strain, row) in enumerate(zip(strains, rows.tolist(), strict=True)):
            cancellation.check()
            state = next(solved) if given is None else None
            if given is not None and any(row):
                displacement = given[index].ravel()
                kept = self._factors.get(key, displacement)
                state = _checked(body, strain, displacement, kept)
                if not kept:
                    self._factors.put(key, state)
            if state and any(row):
                weights = dict(zip(names, row, strict=True))
                yield adjoint.pull_back(body, model.probes, strain, state, weights)


def _size(problem: pb.Problem, states: bool, fields: bool = False) -> pb.SolveSize:
    """From the arrays' shapes. One that its data cannot fill is refused when it is decoded."""
    nodes, cells = (
        min(max(array.shape[0], 0), len(array.data)) if array.shape else 0
        for array in (problem.mesh.points, problem.mesh.cells)
    )
    in_space = problem.mesh.cells.shape[1:] in ([4], [10])
    return pb.SolveSize(
        unknowns=max((2 + in_space) * nodes, 4 * cells),  # once the cells are quadratic
        increments=len(problem.strain),
        states=states,
        fields=fields,
        in_space=in_space,
    )


def _stiffness(problem: pb.Problem, model: Model) -> Stiffness:
    return Stiffness(model.body, model.elastic, symmetry_of(problem, model.dimension))


def _key(problem: pb.Problem, on_device: bool) -> bytes:
    return digest(problem.SerializeToString(deterministic=True), bytes([on_device]))


def _checked(body: Body, strain: float, given: Floats, kept: Compliance | None) -> Equilibrium:
    """A caller's displacement as a stable equilibrium, with the factor of its solve if kept."""
    if body.contact and not kept:
        if body.contact.crossing(given):
            raise InvalidInput("state", "has walls that cross; solve it again, with contact")
        body = replace(body, contact=body.contact.fresh_copy())
    body = body.at(given)
    forces, slip = body.evaluate(given).forces, given - body.loading.supported(given, strain)
    if not (body.imbalance(forces) <= _UNBALANCED and abs(slip).max() <= 1e-6 * abs(given).max()):
        raise InvalidInput("state", "is not an equilibrium of this problem; solve it again")
    if (compliance := kept or body.factorise(given)) is None:
        raise ComputationFailed(f"the state at a strain of {strain:g} is not stable")
    return Equilibrium(given, forces, compliance)


def _cotangent(message: pb.Responses, name: str, count: int) -> Floats:
    values = list(getattr(message, name)) or [0.0] * count
    if len(values) != count:
        raise InvalidInput(f"cotangent.{name}", f"needs {count} values, not {len(values)}")
    return arrays.finite(values, f"cotangent.{name}")


def register(server: grpc.Server, settings: Settings) -> Callable[[], None]:
    """Add the service to `server`. There is nothing to close."""
    simulation_pb2_grpc.add_SimulationServiceServicer_to_server(SimulationService(settings), server)
    return lambda: None
