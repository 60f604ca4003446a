"""SimulationService: translates between messages and the numerical modules."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from typing import Any

import grpc
import numpy as np
from google.protobuf.message import Message
from prometheus_client import Counter

from symcell.serving import jax_runtime
from symcell.serving.lru import Cache, digest
from symcell.serving.settings import Settings
from symcell.simulation import footprint
from symcell.simulation.analyses.adjoint import Gradient
from symcell.simulation.analyses.homogenisation import Stiffness
from symcell.simulation.analyses.path.body import Work
from symcell.simulation.analyses.path.equilibrium import Equilibrium
from symcell.simulation.experiment import Compiler, Simulation
from symcell.simulation.factors import FactorCache
from symcell.simulation.messages import gradients, problems, replies, responses
from symcell.simulation.placement import Placement
from symcell.v1 import arrays, simulation_pb2_grpc, specs
from symcell.v1 import simulation_pb2 as pb

Context = grpc.ServicerContext

_COUNTERS = {
    "iterations": Counter("symcell_newton_iterations", "Equilibrium iterations."),
    "factorisations": Counter("symcell_factorisations", "Cholesky factorisations."),
    "back_substitutions": Counter("symcell_back_substitutions", "Back-substitutions."),
    "cut_backs": Counter("symcell_cut_backs", "Load steps that were shortened and tried again."),
}
_MODELS_KEPT = 8


class SimulationService(simulation_pb2_grpc.SimulationServiceServicer):
    """Holds only caches: analysed meshes, and the models and factors that wait for an adjoint."""

    def __init__(self, settings: Settings) -> None:
        self._settings, room = settings, settings.cache_megabytes << 19
        self._placement = Placement(settings, jax_runtime.start(settings))
        self._compiler = Compiler(settings)
        self._solved = Cache[Simulation]("model", room // 4, _MODELS_KEPT)
        self._stiffnesses = Cache[Stiffness]("stiffness", room // 8, _MODELS_KEPT)
        self._factors = FactorCache(room)

    def Solve(self, request: pb.SolveRequest, context: Context) -> pb.SolveResponse:
        problem, wanted = request.problem, (request.return_state, request.return_fields)
        size = footprint.size_of(problem.mesh, len(problem.strain), *wanted)
        return self._admit(size, "strain", partial(self._solve, request, size))

    def SolveVjp(self, request: pb.SolveVjpRequest, context: Context) -> pb.SolveVjpResponse:
        problem = request.problem
        size = footprint.size_of(problem.mesh, len(problem.strain), request.HasField("state"))
        return self._admit(size, "strain", partial(self._solve_vjp, request))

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

    def _admit(self, size: pb.SolveSize, field: str, work: Callable[[bool], Any]) -> Any:
        """Reserve a call's memory, and do it on the host or the device. `field` has its loads."""
        footprint.of_solve(size, self._settings, field).reserve()
        return self._placement.run(size.unknowns, work)

    def _solve(
        self, request: pb.SolveRequest, size: pb.SolveSize, on_device: bool
    ) -> pb.SolveResponse:
        problem, reply = request.problem, pb.SolveResponse(strain=request.problem.strain)
        key = _key(problem, on_device) if request.return_state else None
        with self._working(problems.compiled, problem, on_device, reply.work) as simulation:
            reply.dofs = simulation.body.dofs
            if reply.strain:
                footprint.check_reply(size, reply.dofs, self._settings)
                states = responses.follow(request, simulation, reply, _tolerance(request))
                self._keep(states, simulation, key, request.return_fields, reply)
                return reply
            found = problems.stiffness(problem, simulation)
            responses.add_stiffness(request, simulation, found, reply)
            if key:
                self._solved.put(key, simulation)
                self._stiffnesses.put(key, found)
        return reply

    def _solve_vjp(self, request: pb.SolveVjpRequest, on_device: bool) -> pb.SolveVjpResponse:
        reply, problem = pb.SolveVjpResponse(), request.problem
        key = _key(problem, on_device)
        parts: Iterable[Gradient]
        with self._working(problems.compiled, problem, on_device, reply.work, key) as simulation:
            if problem.strain:
                names = [name for probe in simulation.probes for name in probe.names]
                weights = gradients.of_responses(request.cotangent, names, len(problem.strain))
                parts = gradients.along_path(request, simulation, weights, self._factors, key)
            else:
                found = self._stiffnesses.get(key) or problems.stiffness(problem, simulation)
                weights = gradients.of_responses(
                    request.cotangent, ["stiffness"], found.matrix.size
                )
                cotangent = np.resize(weights.get("stiffness", 0.0), found.matrix.shape)
                parts = [Gradient(*found.vjp(cotangent))]
            by_lattice = gradients.add_up(parts, simulation, problem.mesh.points.shape[1], reply)
            if problem.HasField("periodicity"):
                reply.lattice_gradient.CopyFrom(arrays.encode(by_lattice))
        return reply

    @contextmanager
    def _working(
        self,
        set_up: Callable[[Any, Compiler, bool], Simulation],
        message: Message,
        on_device: bool,
        work: pb.Work,
        key: bytes | None = None,
    ) -> Iterator[Simulation]:
        """Set an experiment up, unless it is kept under `key`; afterwards, record the work done."""
        started, known = time.perf_counter(), self._solved.get(key) if key else None
        simulation = known or set_up(message, self._compiler, on_device)
        body = simulation.body.fresh_copy(Work())
        try:
            yield simulation._replace(body=body)
        finally:
            for name, count in asdict(body.work).items():
                _COUNTERS[name].inc(count)
            work.CopyFrom(pb.Work(**asdict(body.work), seconds=time.perf_counter() - started))

    def _keep(
        self,
        solved: Iterator[Equilibrium],
        simulation: Simulation,
        key: bytes | None,
        fields: bool,
        reply: pb.SolveResponse,
    ) -> None:
        """Solve each increment. With a `key`, return the states and keep what an adjoint needs."""
        states = []
        for state in solved:
            if key or fields:
                states.append(state.displacement.reshape(-1, simulation.dimension))
            # Where a unilateral term acts, a factor's order of elimination depends on the path.
            if key and not simulation.body.at(state.displacement).constrained:
                self._factors.put(key, state)
        if key:
            self._solved.put(key, simulation)
            reply.state.CopyFrom(arrays.encode(states))
        if fields:
            reply.fields.CopyFrom(replies.fields_of(simulation, states))


def _tolerance(request: pb.SolveRequest) -> float:
    tolerance = request.tolerance if request.HasField("tolerance") else 1e-7
    return specs.check_range("tolerance", tolerance, 1e-12, 1e-3)


def _key(message: Message, on_device: bool) -> bytes:
    kind = f"{message.DESCRIPTOR.name} {on_device}".encode()
    return digest(message.SerializeToString(deterministic=True), kind)


def register(server: grpc.Server, settings: Settings) -> Callable[[], None]:
    """Add the service to `server`. There is nothing to close."""
    simulation_pb2_grpc.add_SimulationServiceServicer_to_server(SimulationService(settings), server)
    return lambda: None
