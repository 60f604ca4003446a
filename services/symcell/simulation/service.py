"""SimulationService: translates between messages and the numerical modules."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict

import grpc
import numpy as np
from prometheus_client import Counter

from symcell.serving import cancellation, jax_runtime
from symcell.serving.lru import Cache, digest
from symcell.serving.settings import Settings
from symcell.simulation import adjoint, fields, footprint
from symcell.simulation.bodies import Bodies
from symcell.simulation.body import Body, Compliance
from symcell.simulation.cell import Cell
from symcell.simulation.equilibrium import Equilibrium
from symcell.simulation.loading import Path
from symcell.simulation.responses import Gauges
from symcell.simulation.stiffness import Stiffness
from symcell.v1 import arrays, simulation_pb2_grpc, specs
from symcell.v1 import simulation_pb2 as pb
from symcell.v1.arrays import Floats
from symcell.v1.errors import ComputationFailed, InvalidInput

Context = grpc.ServicerContext

_COUNTERS = {
    "iterations": Counter("symcell_newton_iterations", "Equilibrium iterations."),
    "factorisations": Counter("symcell_factorisations", "Cholesky factorisations."),
    "back_substitutions": Counter("symcell_back_substitutions", "Back-substitutions."),
    "cut_backs": Counter("symcell_cut_backs", "Load steps that were shortened and tried again."),
}
_PER_INCREMENT = [f.name for f in pb.Responses.DESCRIPTOR.fields if f.name != "stiffness"]
_UNBALANCED = 1e-2
"""A state this far from equilibrium is not this problem's: it is above any tolerance allowed."""


class SimulationService(simulation_pb2_grpc.SimulationServiceServicer):
    """Holds only caches: analysed meshes, and factors that wait for their adjoint."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._bodies = Bodies(settings, jax_runtime.start(settings.device))
        self._factors: Cache[Compliance] = Cache(
            "factor", settings.cache_megabytes << 19, footprint.FACTORS_KEPT
        )

    def Solve(self, request: pb.SolveRequest, context: Context) -> pb.SolveResponse:
        reply = pb.SolveResponse(strain=request.problem.strain)
        size = _size(request.problem, request.return_state, request.return_fields)
        with self._measuring(request.problem, size, reply.work) as gauges:
            body = gauges.body
            reply.dofs = body.points.size
            if isinstance(body, Cell) and not reply.strain:
                reply.responses.stiffness.extend(Stiffness(body).matrix.ravel())
                return reply
            footprint.check_reply(size, len(body.points), self._settings)
            kept = request.return_state or request.return_fields
            states = [state for state in self._follow(request, gauges, reply) if kept]
            if request.return_state:
                reply.state.CopyFrom(arrays.encode(np.reshape(states, (len(states), -1, 2))))
            if request.return_fields:
                reply.fields.CopyFrom(
                    _fields(body, states, request.problem.material.plane == "stress")
                )
        return reply

    def SolveVjp(self, request: pb.SolveVjpRequest, context: Context) -> pb.SolveVjpResponse:
        reply, problem = pb.SolveVjpResponse(), request.problem
        size = _size(problem, states=request.HasField("state"))
        with self._measuring(problem, size, reply.work) as gauges:
            names = specs.MODEL_KEYS[specs.resolve_material(problem.material).model]
            by_points, by_constants = np.zeros(gauges.body.points.size), np.zeros(len(names))
            for points, constants in self._pull_back(request, gauges):
                by_points += points
                by_constants += constants
            gradient = gauges.body.topology.prolongation.T @ by_points.reshape(-1, 2)
            padding = [(0, 0), (0, problem.mesh.points.shape[1] - 2)]
            reply.points_gradient.CopyFrom(arrays.encode(np.pad(gradient, padding)))
            for name, value in zip(names, by_constants, strict=True):
                setattr(reply.material_gradient, name, value)
        return reply

    def EstimateSolve(
        self, request: pb.EstimateSolveRequest, context: Context
    ) -> pb.EstimateSolveResponse:
        size = request.size
        specs.check_range("size.unknowns", size.unknowns, 1, 2**63)
        specs.check_range("size.increments", size.increments, 0, 2**31)
        need = footprint.of_solve(size, self._settings)
        need.check()
        footprint.check_reply(size, size.unknowns // 2, self._settings)
        return pb.EstimateSolveResponse(memory_bytes=need.nbytes)

    @contextmanager
    def _measuring(
        self, problem: pb.Problem, size: pb.SolveSize, work: pb.Work
    ) -> Iterator[Gauges]:
        """Check a problem and set it up; afterwards, record the work done on it."""
        footprint.of_solve(size, self._settings).reserve()
        started = time.perf_counter()
        if problem.strain or not problem.HasField("periodicity"):
            specs.check_strains("strain", problem.strain)
        body, limit, margin = self._bodies.build(problem), None, None
        if problem.HasField("stretch_limit"):
            limit = specs.check_range("stretch_limit", problem.stretch_limit, 1, 1e30)
        if problem.HasField("contact_margin"):
            margin = specs.check_range(
                "contact_margin", problem.contact_margin, 1e-9 * body.size, body.size / 10
            )
        try:
            yield Gauges(body, limit, margin)
        finally:
            for name, count in asdict(body.work).items():
                _COUNTERS[name].inc(count)
            work.CopyFrom(pb.Work(**asdict(body.work), seconds=time.perf_counter() - started))

    def _follow(
        self, request: pb.SolveRequest, gauges: Gauges, reply: pb.SolveResponse
    ) -> Iterator[Floats]:
        """Each increment's displacement, with its responses added to `reply`."""
        body, strains, guess = gauges.body, list(reply.strain), None
        tolerance = request.tolerance if request.HasField("tolerance") else 1e-7
        specs.check_range("tolerance", tolerance, 1e-12, 1e-3)
        if request.HasField("warm_start"):
            shape = ("increments", *body.points.shape)
            guess = next(iter(arrays.decode_floats(request.warm_start, "warm_start", shape)), None)
        path = Path(body, tolerance, request.locate_critical_strain, request.return_state)
        for strain, state in zip(strains, path.follow(strains, guess), strict=True):
            for name, value in gauges.measure(strain, state.displacement, state.forces).items():
                getattr(reply.responses, name).append(value)
            reply.stability.walls_cross.append(gauges.walls.cross(state.displacement))
            if request.return_state:
                self._factors.put(digest(body.fingerprint, state.displacement), state.compliance)
            yield state.displacement
        reply.stability.snap_strains.extend(path.snap_strains)
        if path.critical_strain is not None:
            reply.stability.critical_strain = path.critical_strain

    def _pull_back(
        self, request: pb.SolveVjpRequest, gauges: Gauges
    ) -> Iterator[tuple[Floats, Floats]]:
        """The parts of the gradient with respect to the points and the constants."""
        body, strains = gauges.body, list(request.problem.strain)
        lacking = {"stiffness", *_PER_INCREMENT} - (gauges.names if strains else {"stiffness"})
        for name in lacking:
            if any(getattr(request.cotangent, name)):
                raise InvalidInput(f"cotangent.{name}", "this problem has no such response")
        if isinstance(body, Cell) and not strains:
            yield Stiffness(body).vjp(_cotangent(request.cotangent, "stiffness", 9).reshape(3, 3))
            return
        columns = [_cotangent(request.cotangent, name, len(strains)) for name in _PER_INCREMENT]
        rows = [
            dict(zip(_PER_INCREMENT, row, strict=True)) for row in np.transpose(columns).tolist()
        ]
        for strain, state, weights in zip(
            strains, self._states(body, request, rows), rows, strict=True
        ):
            cancellation.check()
            if state is not None and any(weights.values()):
                yield adjoint.pull_back(gauges, strain, state, weights)

    def _states(
        self, body: Body, request: pb.SolveVjpRequest, weights: list[dict[str, float]]
    ) -> Iterator[Equilibrium | None]:
        """The equilibria that have weights: from the request if it has them, or solved anew."""
        strains = list(request.problem.strain)
        if not request.HasField("state"):
            yield from Path(body, own_factors=True).follow(strains)
            return
        states = arrays.decode_floats(request.state, "state", (len(strains), *body.points.shape))
        for strain, state, row in zip(strains, states, weights, strict=True):
            displacement = state.ravel()
            if not any(row.values()):
                yield None
                continue
            compliance = self._factors.get(digest(body.fingerprint, displacement))
            forces = body.evaluate(displacement).forces
            slip = np.abs(displacement - body.supported(displacement, strain)).max()
            if not (
                body.imbalance(forces) <= _UNBALANCED and slip <= 1e-6 * np.abs(displacement).max()
            ):
                raise InvalidInput("state", "is not an equilibrium of this problem; solve it again")
            if (compliance := compliance or body.factorise(displacement)) is None:
                raise ComputationFailed(f"the state at a strain of {strain:g} is not stable")
            yield Equilibrium(displacement, forces, compliance)


def _size(problem: pb.Problem, states: bool, fields: bool = False) -> pb.SolveSize:
    """From the arrays' shapes. One that its data cannot fill is refused when it is decoded."""
    nodes, cells = (
        min(max(array.shape[0], 0), len(array.data)) if array.shape else 0
        for array in (problem.mesh.points, problem.mesh.cells)
    )
    unknowns = footprint.unknowns(nodes, cells)
    return pb.SolveSize(
        unknowns=unknowns, increments=len(problem.strain), states=states, fields=fields
    )


def _cotangent(message: pb.Responses, name: str, count: int) -> Floats:
    values = list(getattr(message, name)) or [0.0] * count
    if len(values) != count:
        raise InvalidInput(f"cotangent.{name}", f"needs {count} values, not {len(values)}")
    return arrays.finite(values, f"cotangent.{name}")


def _fields(body: Body, states: list[Floats], thins: bool) -> pb.Fields:
    # Rows that copy one request node; the rest are mid-edge nodes that the request does not have.
    restriction = (body.topology.prolongation == 1).T.astype(float)
    values = np.array([restriction @ fields.at_nodes(body, state) for state in states])
    return pb.Fields(
        displacement=arrays.encode([restriction @ state.reshape(-1, 2) for state in states]),
        cauchy_stress=arrays.encode(values[..., :4]),
        von_mises=arrays.encode(fields.von_mises(values[..., :4])),
        thickness_stretch=arrays.encode(values[..., 4]) if thins else None,
    )


def register(server: grpc.Server, settings: Settings) -> Callable[[], None]:
    """Add the service to `server`. There is nothing to close."""
    simulation_pb2_grpc.add_SimulationServiceServicer_to_server(SimulationService(settings), server)
    return lambda: None
