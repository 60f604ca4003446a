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
from symcell.simulation import adjoint, fields
from symcell.simulation.equilibrium import Equilibrium
from symcell.simulation.linear import Factor
from symcell.simulation.loading import Path
from symcell.simulation.meshes import Meshes
from symcell.simulation.responses import Gauges, Responses
from symcell.simulation.specimen import Specimen
from symcell.v1 import arrays, simulation_pb2_grpc, specs
from symcell.v1 import simulation_pb2 as pb
from symcell.v1.arrays import Floats
from symcell.v1.errors import ComputationFailed, InvalidInput

_COUNTERS = {
    "iterations": Counter("symcell_newton_iterations", "Equilibrium iterations."),
    "factorisations": Counter("symcell_factorisations", "Cholesky factorisations."),
    "back_substitutions": Counter("symcell_back_substitutions", "Back-substitutions."),
    "cut_backs": Counter("symcell_cut_backs", "Load steps that were shortened and tried again."),
}
_FACTORS_KEPT = 64
_MAX_REPLY_BYTES = 1 << 30
_UNBALANCED = 1e-2
"""A state this far from equilibrium is not this problem's: it is above any tolerance allowed."""


class SimulationService(simulation_pb2_grpc.SimulationServiceServicer):
    """Holds only caches: analysed meshes, and factors that wait for their adjoint."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._meshes = Meshes(settings, jax_runtime.start(settings.device))
        self._factors: Cache[Factor] = Cache(
            "factor", settings.cache_megabytes << 19, _FACTORS_KEPT
        )

    def Solve(self, request: pb.SolveRequest, context: grpc.ServicerContext) -> pb.SolveResponse:
        strains = list(request.problem.strain)
        reply = pb.SolveResponse(strain=strains)
        tolerance = request.tolerance if request.HasField("tolerance") else 1e-7
        specs.check_range("tolerance", tolerance, 1e-12, 1e-3)
        with self._measuring(request.problem, reply.work) as gauges:
            specimen = gauges.specimen
            per_node = 16 * request.return_state + 56 * request.return_fields
            _check_reply_size(per_node * len(specimen.points) * len(strains))
            guess = None
            if request.HasField("warm_start"):
                shape = ("increments", *specimen.points.shape)
                guess = next(
                    iter(arrays.decode_floats(request.warm_start, "warm_start", shape)), None
                )
            path = Path(specimen, tolerance, request.locate_critical_strain, request.return_state)
            states = []
            for strain, state in zip(strains, path.follow(strains, guess), strict=True):
                measured = gauges.measure(strain, state.displacement, state.forces)
                for name, value in measured._asdict().items():
                    getattr(reply.responses, name).append(value)
                reply.stability.walls_cross.append(gauges.walls.cross(state.displacement))
                if request.return_state:
                    self._factors.put(_factor_key(specimen, state.displacement), state.factor)
                if per_node:
                    states.append(state.displacement)
            reply.dofs = specimen.points.size
            reply.stability.snap_strains.extend(path.snap_strains)
            if path.critical_strain is not None:
                reply.stability.critical_strain = path.critical_strain
            if request.return_state:
                reply.state.CopyFrom(arrays.encode(np.reshape(states, (len(states), -1, 2))))
            if request.return_fields:
                reply.fields.CopyFrom(_fields(specimen, states))
        return reply

    def SolveVjp(
        self, request: pb.SolveVjpRequest, context: grpc.ServicerContext
    ) -> pb.SolveVjpResponse:
        strains = list(request.problem.strain)
        cotangents = _cotangents(request.cotangent, len(strains))
        reply = pb.SolveVjpResponse()
        with self._measuring(request.problem, reply.work) as gauges:
            specimen = gauges.specimen
            by_points, by_constants = np.zeros(specimen.points.size), np.zeros(2)
            states = self._states(specimen, request, cotangents)
            for strain, state, cotangent in zip(strains, states, cotangents, strict=True):
                cancellation.check()
                if state is not None and any(cotangent):
                    points, constants = adjoint.pull_back(gauges, strain, state, cotangent)
                    by_points += points
                    by_constants += constants
            gradient = specimen.topology.prolongation.T @ by_points.reshape(-1, 2)
            columns = request.problem.mesh.points.shape[1]
            reply.points_gradient.CopyFrom(
                arrays.encode(np.pad(gradient, [(0, 0), (0, columns - 2)]))
            )
            reply.material_gradient.young_mpa, reply.material_gradient.poisson = by_constants
        return reply

    @contextmanager
    def _measuring(self, problem: pb.Problem, work: pb.Work) -> Iterator[Gauges]:
        """Check a problem and set it up; afterwards, record the work done on it."""
        started = time.perf_counter()
        specs.check_range(
            "strain (increments)", len(problem.strain), 1, self._settings.max_increments
        )
        specs.check_strains("strain", problem.strain)
        material = specs.resolve_material(problem.material)
        limit, margin = (
            specs.check_range(name, getattr(problem, name), low, 1e30)
            if problem.HasField(name)
            else None
            for name, low in (("stretch_limit", 1), ("contact_margin", 1e-30))
        )
        specimen = self._meshes.specimen(
            arrays.decode_floats(problem.mesh.points, "mesh.points", ("nodes", "2")),
            arrays.decode_integers(problem.mesh.cells, "mesh.cells", ("cells", "3 or 6")),
            np.array([material.young_mpa, material.poisson]),
        )
        if margin:
            specs.check_range(
                "contact_margin", margin, 0, min(specimen.width, specimen.height) / 10
            )
        try:
            yield Gauges(specimen, limit, margin)
        finally:
            for name, count in asdict(specimen.work).items():
                _COUNTERS[name].inc(count)
            work.CopyFrom(pb.Work(**asdict(specimen.work), seconds=time.perf_counter() - started))

    def _states(
        self, specimen: Specimen, request: pb.SolveVjpRequest, cotangents: list[Responses]
    ) -> Iterator[Equilibrium | None]:
        """The equilibria that have a cotangent: from the request if it has them, or solved anew."""
        strains = list(request.problem.strain)
        if not request.HasField("state"):
            yield from Path(specimen, own_factors=True).follow(strains)
            return
        states = arrays.decode_floats(
            request.state, "state", (len(strains), *specimen.points.shape)
        )
        for strain, state, cotangent in zip(strains, states, cotangents, strict=True):
            displacement = state.ravel()
            factor = self._factors.take(_factor_key(specimen, displacement))
            if not any(cotangent):
                yield None
                continue
            forces = specimen.evaluate(displacement).forces
            if not (
                np.linalg.norm(forces[specimen.free]) <= _UNBALANCED * np.linalg.norm(forces)
                and np.allclose(displacement, specimen.gripped(displacement, strain), 1e-9, 0)
            ):
                raise InvalidInput("state", "is not an equilibrium of this problem; solve it again")
            if (factor := factor or specimen.factorise(displacement)) is None:
                raise ComputationFailed(f"the state at a strain of {strain:g} is not stable")
            yield Equilibrium(displacement, forces, factor)


def _factor_key(specimen: Specimen, displacement: Floats) -> bytes:
    return digest(specimen.fingerprint, displacement)


def _check_reply_size(nbytes: int) -> None:
    if nbytes > _MAX_REPLY_BYTES:
        raise InvalidInput(
            "strain", f"the reply would be {nbytes >> 20} MB; ask for fewer increments"
        )


def _cotangents(message: pb.Responses, increments: int) -> list[Responses]:
    columns = []
    for name in Responses._fields:
        values = list(getattr(message, name)) or [0.0] * increments
        if len(values) != increments:
            raise InvalidInput(
                f"cotangent.{name}",
                f"needs {increments} values, one an increment, not {len(values)}",
            )
        columns.append(arrays.finite(values, f"cotangent.{name}").tolist())
    return [Responses(*row) for row in zip(*columns, strict=True)]


def _fields(specimen: Specimen, states: list[Floats]) -> pb.Fields:
    # Rows that copy one request node; the rest are mid-edge nodes that the request does not have.
    prolongation = specimen.topology.prolongation
    restriction = (prolongation == 1).T.astype(float)
    stress = np.array([restriction @ fields.cauchy_stress(specimen, state) for state in states])
    return pb.Fields(
        displacement=arrays.encode([restriction @ state.reshape(-1, 2) for state in states]),
        cauchy_stress=arrays.encode(stress),
        von_mises=arrays.encode(fields.von_mises(stress)),
    )


def register(server: grpc.Server, settings: Settings) -> Callable[[], None]:
    """Add the service to `server`. There is nothing to close."""
    simulation_pb2_grpc.add_SimulationServiceServicer_to_server(SimulationService(settings), server)
    return lambda: None
