"""The optimization service's connections to the geometry and simulation pools."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import grpc
import numpy as np

from symcell.client import Busy, Credentials, DeadlineExceeded, InvalidArgument, Unavailable
from symcell.client.pool import Pool
from symcell.optimization.runs.routing import LOST_SECONDS, BySize
from symcell.serving.settings import Settings, variable
from symcell.serving.status import Code, Refusal
from symcell.v1.array_pb2 import Mesh
from symcell.v1.errors import ComputationFailed, InvalidInput
from symcell.v1.geometry_pb2 import InitializeDesignRequest
from symcell.v1.geometry_pb2_grpc import GeometryServiceStub
from symcell.v1.result_pb2 import Outcome
from symcell.v1.simulation_pb2 import EstimateSolveRequest, SolveRequest, SolveResponse
from symcell.v1.simulation_pb2_grpc import SimulationServiceStub
from symcell.v1.spec_pb2 import Design, DesignSpec

if TYPE_CHECKING:
    from symcell.optimization.remote import RemoteModel
    from symcell.optimization.runs.job import DesignLoop

_RETRY_SECONDS = 15.0  # then a call fails, and a run tells its watchers what it is waiting for
_ESTIMATE_SECONDS = 3.0
_BOUND_SECONDS = 20.0  # a new material's kernels are compiled first
_MOST_CHECKED = 12


@dataclass
class _OptionalSimulation:
    """A run can be queued while the simulation pool is down. It is checked again as it starts."""

    pool: SimulationServiceStub | None

    def EstimateSolve(self, request: EstimateSolveRequest) -> None:
        try:
            if self.pool:
                self.pool.EstimateSolve(request, timeout=_ESTIMATE_SECONDS)
        except (Busy, DeadlineExceeded, Unavailable):
            self.pool = None

    def Solve(self, request: SolveRequest) -> SolveResponse:
        """Solve for a physical bound. If no answer comes soon, only the result will name it."""
        try:
            if self.pool:
                return self.pool.Solve(request, timeout=_BOUND_SECONDS)
        except (Busy, DeadlineExceeded, Unavailable):
            self.pool = None
        raise ComputationFailed("the simulation pool is away")


class Pools:
    """The numerical modules are imported at first use: listing runs need not load JAX."""

    def __init__(self, settings: Settings) -> None:
        self._pools = {
            name: _pool(settings, f"{name}_address")
            for name in ("geometry", "simulation")
            # A server that works on no runs can list and fetch them without any pool.
            if settings.run_slots != 0 or getattr(settings, f"{name}_address")
        }
        self._channels: dict[str, Pool | BySize] = dict(self._pools)
        if settings.gpu_simulation_address and "simulation" in self._pools:
            large = self._pools["gpu_simulation"] = _pool(settings, "gpu_simulation_address")
            small, least = self._pools["simulation"], settings.device_min_unknowns
            self._channels["simulation"] = BySize(small, large, least)

    @property
    def simulation_replicas(self) -> int:
        """How many there were at the last call."""
        return sum(len(pool.replicas) for name, pool in self._pools.items() if name != "geometry")

    def check(self, spec: DesignSpec) -> list[str]:
        """Refuse a spec that these pools cannot run, and return what to tell its user first."""
        from symcell.optimization.strategy.starts import starts
        from symcell.optimization.verify.feasibility import beyond_bounds

        model = self._model(spec)
        model = replace(model, simulation=_OptionalSimulation(model.simulation))
        return _check_starts(model, starts(model)) + beyond_bounds(model)

    def starting_from(self, start: Design, spec: DesignSpec) -> DesignSpec:
        """The resolved spec of a run that keeps the pattern of `start`, and begins at its shape."""
        request = InitializeDesignRequest(spec=spec, start=start)
        design = GeometryServiceStub(self._channel("geometry")).InitializeDesign(request).design
        design.spec.optimizer.first_theta[:] = design.theta
        return design.spec

    def start(self, spec: DesignSpec, checkpoint: Mapping[str, bytes] | None) -> "DesignLoop":
        """A design loop that calls these pools."""
        from symcell.optimization.strategy.checkpoint_upgrades import upgraded
        from symcell.optimization.strategy.designer import Designer
        from symcell.optimization.strategy.race import PART, Race
        from symcell.optimization.strategy.starts import starts

        if checkpoint:
            parts = upgraded(checkpoint, spec)
            if PART in parts:
                return Race.resumed(self._model(spec), parts)
            return Designer(self._model(DesignSpec.FromString(parts["spec"])), parts)
        candidates = starts(model := self._model(spec))
        _check_starts(model, candidates)  # a sweep was accepted on one group's account
        return Race(model, candidates) if candidates[1:] else Designer(self._model(candidates[0]))

    def verify(self, design: Design, solid: bool = False) -> Outcome:
        """Measure a design on these pools."""
        from symcell.optimization.verify.context import completed
        from symcell.optimization.verify.measurement import Verifier
        from symcell.optimization.verify.preflight import check_verification

        model, theta = self._model(design.spec), np.array(design.theta)
        check_verification(model, theta)
        return completed(Verifier(model, theta, thorough=solid))

    def simulate_part(self, spec: DesignSpec, mesh: Mesh) -> Outcome:
        """Load a given mesh as a part, on these pools."""
        from symcell.optimization.verify.given_mesh import measured

        return measured(self._model(spec), mesh)

    def close(self) -> None:
        """Close the connections."""
        for pool in self._pools.values():
            pool.close()

    def _channel(self, name: str) -> grpc.Channel:
        if name not in self._pools:
            problem = f"this server has no {name} pool; set {variable(f'{name}_address')}"
            raise Refusal(Code.FAILED_PRECONDITION, problem)
        return cast(grpc.Channel, self._channels[name])

    def _model(self, spec: DesignSpec) -> "RemoteModel":
        from symcell.numerics import compiling
        from symcell.optimization.remote import RemoteModel

        compiling.keep_to_cpu()
        geometry = GeometryServiceStub(self._channel("geometry"))
        return RemoteModel(spec, geometry, SimulationServiceStub(self._channel("simulation")))


def _check_starts(model: "RemoteModel", candidates: list[DesignSpec]) -> list[str]:
    """Refuse a run that is too large, or that has no reference shape; return its warnings."""
    from symcell.optimization.verify.preflight import check_run

    refusals = []
    for start in candidates[:_MOST_CHECKED]:  # it is enough that one pattern fits
        try:
            warnings = check_run(replace(model, spec=start))
            model.geometry.InitializeDesign(InitializeDesignRequest(spec=start))
            return warnings
        except InvalidArgument as error:
            if error.field not in ("solid_fraction", "solid_fraction_range"):
                raise
            refusals.append(error)
    raise refusals[0]


def _pool(settings: Settings, key: str) -> Pool:
    if (address := getattr(settings, key)) is None:
        raise InvalidInput(variable(key), "is required, unless all services are served together")
    credentials = Credentials(
        token=settings.token.get_secret_value() if settings.token else None,
        tls_ca=settings.tls_ca,
        tls_cert=settings.tls_cert if settings.tls_ca else None,
        tls_key=settings.tls_key if settings.tls_ca else None,
        tls_server_name=settings.tls_server_name,
        encrypted_network=settings.encrypted_network,
    )
    has_stand_in = settings.gpu_simulation_address and key != "geometry_address"
    try:
        return Pool(
            address,
            credentials,
            timeout=settings.call_timeout_seconds,
            retry_seconds=_RETRY_SECONDS,
            lost_seconds=LOST_SECONDS if has_stand_in else _RETRY_SECONDS,
        )
    except InvalidInput as error:
        blamed = key if error.field == "address" else error.field
        raise InvalidInput(variable(blamed), error.problem) from None
