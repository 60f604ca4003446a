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
from symcell.numerics.sharing import share
from symcell.serving import jax_runtime
from symcell.serving.lru import Cache, digest
from symcell.serving.settings import Settings
from symcell.simulation import adjoint, footprint
from symcell.simulation.loading import CellLoading
from symcell.simulation.messages import Model, Models
from symcell.simulation.placement import Placement
from symcell.simulation.responses import errors, fields
from symcell.simulation.responses.gauges import Reading
from symcell.simulation.responses.stiffness import Stiffness
from symcell.simulation.solve.body import Body, Compliance, Work
from symcell.simulation.solve.equilibrium import Equilibrium
from symcell.simulation.solve.load_path import LoadPath
from symcell.simulation.solve.longer_modes import LongerModeWatch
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
        self._factors = Cache[Compliance]("factor", room, footprint.FACTORS_KEPT)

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
        footprint.check_reply(size, size.unknowns // 2, self._settings)
        return pb.EstimateSolveResponse(memory_bytes=need.nbytes)

    def _solve(
        self, request: pb.SolveRequest, size: pb.SolveSize, on_device: bool
    ) -> pb.SolveResponse:
        problem, reply = request.problem, pb.SolveResponse(strain=request.problem.strain)
        with self._working(problem, on_device, reply.work) as model:
            reply.dofs = model.body.dofs
            key, states = _key(problem, on_device) if request.return_state else None, []
            if not reply.strain:
                _add_stiffness(request, model, found := Stiffness(model.body, model.elastic), reply)
                if key:
                    self._solved.put(key, model)
                    self._stiffnesses.put(key, found)
                return reply
            footprint.check_reply(size, reply.dofs // 2, self._settings)
            for state in _follow(request, model, reply):
                if request.return_state or request.return_fields:
                    states.append(state.displacement.reshape(-1, 2))
                if key:
                    self._factors.put(digest(key, state.displacement), state.compliance)
            if key:
                self._solved.put(key, model)
                reply.state.CopyFrom(arrays.encode(states))
            if request.return_fields:
                reply.fields.CopyFrom(_fields(model, states, problem.material.plane == "stress"))
        return reply

    def _solve_vjp(self, request: pb.SolveVjpRequest, on_device: bool) -> pb.SolveVjpResponse:
        reply, problem = pb.SolveVjpResponse(), request.problem
        key = _key(problem, on_device)
        with self._working(problem, on_device, reply.work, self._solved.get(key)) as model:
            names = specs.MODEL_KEYS[specs.resolve_material(problem.material).model]
            by_points, by_constants = np.zeros(model.body.dofs), np.zeros(len(names))
            by_lattice = np.zeros((2, 2))
            for points, constants, lattice in self._pull_back(request, model, key):
                by_points += points
                by_constants += constants
                by_lattice += lattice
            if problem.HasField("periodicity"):
                reply.lattice_gradient.CopyFrom(arrays.encode(by_lattice))
            gradient = model.topology.prolongation.T @ by_points.reshape(-1, 2)
            padding = [(0, 0), (0, problem.mesh.points.shape[1] - 2)]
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
        body = replace(model.body, work=Work())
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
        names = [name for one in model.gauges for name in one.names] if strains else ["stiffness"]
        for field, values in request.cotangent.ListFields():
            if field.name not in names and any(values):
                raise InvalidInput(f"cotangent.{field.name}", "this problem has no such response")
        if not strains:
            cotangent = _cotangent(request.cotangent, "stiffness", 9).reshape(3, 3)
            found = self._stiffnesses.get(key) or Stiffness(body, model.elastic)
            yield adjoint.Gradient(*found.vjp(cotangent))
            return
        rows = np.transpose([_cotangent(request.cotangent, name, len(strains)) for name in names])
        solved = LoadPath(body, own_factors=True).follow(strains)  # only if none are given
        given = None
        if request.HasField("state"):
            given = arrays.decode_floats(request.state, "state", (len(strains), body.dofs // 2, 2))
        for index, (strain, row) in enumerate(zip(strains, rows.tolist(), strict=True)):
            cancellation.check()
            state = next(solved) if given is None else None
            if given is not None and any(row):
                displacement = given[index].ravel()
                kept = self._factors.get(digest(key, displacement))
                state = _checked(body, strain, displacement, kept)
            if state and any(row):
                weights = dict(zip(names, row, strict=True))
                yield adjoint.pull_back(body, model.gauges, strain, state, weights)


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


def _key(problem: pb.Problem, on_device: bool) -> bytes:
    return digest(problem.SerializeToString(deterministic=True), bytes([on_device]))


def _follow(
    request: pb.SolveRequest, model: Model, reply: pb.SolveResponse
) -> Iterator[Equilibrium]:
    """Each increment's equilibrium, with its responses added to `reply`."""
    body, strains, guess = model.body, list(reply.strain), None
    tolerance = request.tolerance if request.HasField("tolerance") else 1e-7
    specs.check_range("tolerance", tolerance, 1e-12, 1e-3)
    if request.HasField("warm_start"):
        shape = ("increments", *body.supports.numbers.shape)
        guess = next(iter(arrays.decode_floats(request.warm_start, "warm_start", shape)), None)
    names = [name for gauge in model.gauges for name in gauge.names]
    cut, by_cell = _cut_responses(request, names), np.zeros((3, len(model.topology.cells)))
    motion = model.cut_motion() if cut else np.zeros(0)
    watch = None
    if request.check_longer_modes and isinstance(cell := body.loading, CellLoading):
        footprint.of_longer_modes(body.dofs, cell.positions[cell.seam].size).reserve()
        watch = LongerModeWatch(body, tolerance)
    path = LoadPath(
        body, tolerance, request.locate_critical_strain, request.return_state or bool(cut), watch
    )
    for strain, state in zip(strains, path.follow(strains, guess), strict=True):
        at = Reading(strain, state.displacement, state.forces)
        for gauge in model.gauges:
            values = gauge.measure(at)
            for name, value in zip(gauge.names, values, strict=True):
                getattr(reply.responses, name).append(value)
        reply.stability.walls_cross.append(model.walls.cross(state.displacement))
        if request.problem.stretch_floor:
            reply.stability.least_stretch.append(model.stretch.least(at))
        if request.return_least_gap:
            reply.stability.least_gap.append(model.walls.least_gap(state.displacement))
        if request.return_error_shares:
            by_cell[1:] = np.maximum(by_cell[1:], model.stretch.by_cell(at)[:, : by_cell.shape[1]])
            # Until a body buckles, its error stays where it is.
            if strain == strains[-1] or path.critical_strain is not None:
                shares = errors.error_shares(model.elastic, model.topology, state.displacement)
                by_cell[0] = np.maximum(by_cell[0], shares)
        for name in cut:
            weights = dict.fromkeys(names, 0.0) | {name: 1.0}
            by_points = adjoint.pull_back(body, model.gauges, strain, state, weights)[0]
            getattr(reply.cut_rates, name).append(by_points @ motion)
        yield state
    if request.return_error_shares:
        reply.error_shares.CopyFrom(arrays.encode(by_cell[0]))
        reply.cell_stretch.CopyFrom(arrays.encode([1 + by_cell[1], 1 - by_cell[2]]))
    reply.stability.snap_strains.extend(path.snap_strains)
    if path.critical_strain is not None:
        reply.stability.critical_strain = path.critical_strain
    if watch and (mode := watch.first_mode()):
        reply.stability.longer_mode.CopyFrom(pb.LongerMode(strain=mode.strain, wave=mode.wave))


def _add_stiffness(
    request: pb.SolveRequest, model: Model, found: Stiffness, reply: pb.SolveResponse
) -> None:
    reply.responses.stiffness.extend(found.matrix.flat)
    if request.return_error_shares:
        shares = [
            errors.error_shares(model.elastic, model.topology, 1e-4 * u) for u in found.fields
        ]
        reply.error_shares.CopyFrom(arrays.encode(np.max(shares, 0)))
    if _cut_responses(request, ["stiffness"]):
        motion, units = (
            model.cut_motion(),
            np.eye(found.matrix.size).reshape(-1, *found.matrix.shape),
        )
        reply.cut_rates.stiffness.extend(float(found.vjp(unit)[0] @ motion) for unit in units)


def _cut_responses(request: pb.SolveRequest, known: list[str]) -> list[str]:
    if unknown := set(request.cut_responses) - set(known):
        raise InvalidInput("cut_responses", f"this problem has no response {min(unknown)[:40]!r}")
    return list(dict.fromkeys(request.cut_responses))


def _checked(body: Body, strain: float, given: Floats, kept: Compliance | None) -> Equilibrium:
    """A caller's displacement as a stable equilibrium, with the factor of its solve if kept."""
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


def _fields(model: Model, states: list[Floats], thins: bool) -> pb.Fields:
    # Rows that copy one request node; the rest are mid-edge nodes that the request does not have.
    restriction = (model.topology.prolongation == 1).T.astype(float)
    found = share(fields.at_nodes, ((model.elastic, model.topology, state) for state in states))
    values = np.array([restriction @ one for one in found])
    return pb.Fields(
        displacement=arrays.encode([restriction @ state for state in states]),
        cauchy_stress=arrays.encode(values[..., :4]),
        von_mises=arrays.encode(fields.von_mises(values[..., :4])),
        thickness_stretch=arrays.encode(values[..., 4]) if thins else None,
    )


def register(server: grpc.Server, settings: Settings) -> Callable[[], None]:
    """Add the service to `server`. There is nothing to close."""
    simulation_pb2_grpc.add_SimulationServiceServicer_to_server(SimulationService(settings), server)
    return lambda: None
