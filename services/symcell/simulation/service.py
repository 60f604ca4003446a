"""SimulationService: translates between messages and the numerical modules."""

import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from operator import attrgetter
from typing import Any

import grpc
import numpy as np
from prometheus_client import Counter

from symcell.serving import jax_runtime
from symcell.serving.lru import Cache, digest
from symcell.serving.settings import Settings
from symcell.simulation import footprint
from symcell.simulation.analyses.homogenisation import Stiffness
from symcell.simulation.analyses.path.body import Work
from symcell.simulation.analyses.path.load_path import Increment
from symcell.simulation.experiment import Compiler, Simulation
from symcell.simulation.factors import FactorCache, Kept
from symcell.simulation.linear import conjugate_gradients
from symcell.simulation.messages import experiments, gradients, problems, replies, responses
from symcell.simulation.placement import Method, Placement
from symcell.v1 import arrays, simulation_pb2_grpc, specs
from symcell.v1 import simulation_pb2 as pb
from symcell.v1.experiment_pb2 import Experiment
from symcell.v1.solve_sizes import size_of
from symcell.v1.spec_pb2 import Material

Context = grpc.ServicerContext
Solved = Iterator[Increment]

_COUNTERS = {
    "iterations": Counter("symcell_newton_iterations", "Equilibrium iterations."),
    "factorisations": Counter("symcell_factorisations", "Cholesky factorisations."),
    "back_substitutions": Counter("symcell_back_substitutions", "Back-substitutions."),
    "cut_backs": Counter("symcell_cut_backs", "Load steps that were shortened and tried again."),
    "cg_iterations": Counter("symcell_cg_iterations", "Iterations of conjugate gradients."),
}
_MODELS_KEPT = 8
_READERS: dict[type, tuple[str, Callable[..., Simulation], Callable[..., bytes]]] = {
    pb.Problem: ("strain", problems.compiled, problems.identity),
    Experiment: (experiments.SCHEDULE, experiments.compiled, Experiment.SerializeToString),
}
"""For each kind of message: the field that lists its increments, what sets it up, and what gives
the bytes on which that set-up depends."""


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
        work, wanted = partial(self._solve, request), (request.return_state, request.return_fields)
        return self._answer(request.problem, work, *wanted)

    def SolveVjp(self, request: pb.SolveVjpRequest, context: Context) -> pb.SolveVjpResponse:
        work, states = partial(self._solve_vjp, request), request.HasField("state")
        return self._answer(request.problem, work, states, vjp=True)

    def EstimateSolve(
        self, request: pb.EstimateSolveRequest, context: Context
    ) -> pb.EstimateSolveResponse:
        size = request.size
        specs.check_range("size.unknowns", size.unknowns, 1, 2**63)
        specs.check_range("size.increments", size.increments, 0, 2**31)
        method = self._placement.on_host(size, specs.resolve_material(Material()).poisson)
        need = footprint.of_solve(size, self._settings, method.iterative)
        need.check()
        footprint.check_reply(size, size.unknowns, self._settings)
        return pb.EstimateSolveResponse(memory_bytes=need.nbytes)

    def RunExperiment(
        self, request: pb.RunExperimentRequest, context: Context
    ) -> pb.RunExperimentResponse:
        work, wanted = partial(self._run, request), (request.return_state, request.return_fields)
        return self._answer(request.experiment, work, *wanted)

    def RunExperimentVjp(
        self, request: pb.RunExperimentVjpRequest, context: Context
    ) -> pb.RunExperimentVjpResponse:
        work, states = partial(self._run_vjp, request), request.HasField("state")
        return self._answer(request.experiment, work, states, vjp=True)

    def _answer(
        self,
        message: pb.Problem | Experiment,
        work: Callable[[Simulation, bytes], Any],
        states: bool,
        fields: bool = False,
        vjp: bool = False,
    ) -> Any:
        """Reserve a call's memory, set its message up, and count the `work` on it.

        `work` is also given the key of what is kept for an adjoint, if there is to be one.
        """
        field, compiled, identity = _READERS[type(message)]
        size = size_of(message.mesh, len(attrgetter(field)(message)), states, fields)

        def attempt(method: Method) -> Any:
            footprint.of_solve(
                size, self._settings, method.iterative, method.on_device, field
            ).reserve()
            started, kind = time.perf_counter(), f"{field} {method}".encode()
            key = digest(identity(message), kind) if states or vjp else b""
            known = self._solved.get(key) if vjp else None
            simulation = known or compiled(message, self._compiler, method)
            if not vjp:
                footprint.check_reply(size, simulation.body.dofs, self._settings, field)
            simulation = simulation._replace(body=simulation.body.fresh_copy(counts := Work()))
            token = conjugate_gradients.tally.set(lambda n: counts.add(Work(cg_iterations=n)))
            try:
                reply = work(simulation, key)
            finally:
                conjugate_gradients.tally.reset(token)
                for name, count in asdict(counts).items():
                    _COUNTERS[name].inc(count)
            if states and not vjp:
                self._solved.put(key, simulation)
            reply.work.CopyFrom(pb.Work(**asdict(counts), seconds=time.perf_counter() - started))
            return reply

        return self._placement.run(size, specs.resolve_material(message.material).poisson, attempt)

    def _solve(self, request: pb.SolveRequest, simulation: Simulation, key: bytes) -> Any:
        reply = pb.SolveResponse(dofs=simulation.body.dofs)
        if request.problem.strain:
            solved = responses.follow(request, simulation, reply)
            return self._keep(solved, simulation, key, request.return_fields, reply)
        found = problems.stiffness(request.problem, simulation)
        responses.add_stiffness(request, simulation, found, reply)
        if key:
            self._stiffnesses.put(key, found)
        return reply

    def _solve_vjp(self, request: pb.SolveVjpRequest, simulation: Simulation, key: bytes) -> Any:
        problem, reply = request.problem, pb.SolveVjpResponse()
        if strains := list(problem.strain):
            specs.check_strains("strain", strains)
            names = [name for probe in simulation.probes for name in probe.names]
            weights = gradients.of_responses(request.cotangent, names, len(strains))
            total = gradients.along_path(request, simulation, strains, weights, self._factors, key)
        else:
            found = self._stiffnesses.get(key) or problems.stiffness(problem, simulation)
            weights = gradients.of_responses(request.cotangent, ["stiffness"], found.matrix.size)
            total = found.vjp(np.resize(weights.get("stiffness", 0.0), found.matrix.shape))
        if problem.HasField("periodicity"):
            reply.lattice_gradient.CopyFrom(arrays.encode(total.by_lattice))
        return gradients.fill(reply, total, simulation, problem.mesh)

    def _run(self, request: pb.RunExperimentRequest, simulation: Simulation, key: bytes) -> Any:
        solved = experiments.follow(request, simulation, reply := pb.RunExperimentResponse())
        return self._keep(solved, simulation, key, request.return_fields, reply)

    def _run_vjp(
        self, request: pb.RunExperimentVjpRequest, simulation: Simulation, key: bytes
    ) -> Any:
        posed, names = request.experiment, [probe.names[0] for probe in simulation.own_probes]
        loads = list(posed.schedule.load_factors)
        columns = arrays.decode_floats(request.cotangent, "cotangent", (len(loads), len(names))).T
        weights = dict(zip(names, columns, strict=True))
        total = gradients.along_path(request, simulation, loads, weights, self._factors, key)
        return gradients.fill(pb.RunExperimentVjpResponse(), total, simulation, posed.mesh)

    def _keep(
        self, solved: Solved, simulation: Simulation, key: bytes, fields: bool, reply: Any
    ) -> Any:
        """Solve each increment. With a `key`, return the states and keep their factors."""
        states = []
        for load, state in solved:
            if key or fields:
                states.append(state.displacement.reshape(-1, simulation.dimension))
            # Where a unilateral term acts, a factor's order of elimination depends on the path.
            # The first adjoint makes that one afresh, so that every replica rounds alike.
            if key and not simulation.body.at(state.displacement).constrained:
                kept = Kept(state.compliance, constrained=False)
                self._factors.put(key, load, state.displacement, kept)
        if key:
            reply.state.CopyFrom(arrays.encode(states))
        if fields:
            reply.fields.CopyFrom(replies.fields_of(simulation, states))
        return reply


def register(server: grpc.Server, settings: Settings) -> Callable[[], None]:
    """Add the service to `server`. There is nothing to close."""
    simulation_pb2_grpc.add_SimulationServiceServicer_to_server(SimulationService(settings), server)
    return lambda: None
