"""OptimizationService: checks requests, and hands them to the store and the runner."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from typing import TypeVar

import grpc

from symcell.client import FailedPrecondition, Scope
from symcell.numerics import cancellation
from symcell.optimization.runs import racing
from symcell.optimization.runs.changes import Changes
from symcell.optimization.runs.job import StartLoop, best_so_far
from symcell.optimization.runs.pools import Pools
from symcell.optimization.runs.runner import Runner
from symcell.optimization.runs.store import Store
from symcell.optimization.runs.store.pruning import prune, retention
from symcell.optimization.runs.store.rows import ACTIVE, FINISHED, abridged, new_id
from symcell.serving import logs
from symcell.serving.memory import Need
from symcell.serving.settings import Settings, variable
from symcell.serving.status import Code, Refusal
from symcell.v1 import optimization_pb2 as pb
from symcell.v1 import optimization_pb2_grpc, slips, specs, starting
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Design, DesignSpec

log = logging.getLogger(__name__)
Context = grpc.ServicerContext
Stored = TypeVar("Stored", pb.Run, pb.Sweep)

_POLL_SECONDS = 0.25  # how soon a watcher sees what another replica has stored
_MOST_SLOTS = 64


def register(server: grpc.Server, settings: Settings, start: StartLoop | None = None) -> "Service":
    """Add the service, and begin working on stored runs. `start` replaces the design loop."""
    service = Service(settings, start)
    optimization_pb2_grpc.add_OptimizationServiceServicer_to_server(service, server)
    return service


class Service(optimization_pb2_grpc.OptimizationServiceServicer):
    """Calling the service closes it."""

    def __init__(self, settings: Settings, start: StartLoop | None) -> None:
        self._settings, self._changes = settings, Changes()
        with ExitStack() as stack:
            self._pools = Pools(settings)
            stack.callback(self._pools.close)
            self._store = Store(
                settings.database.get_secret_value(),
                upgrade=settings.migrate,
                max_queued=settings.max_queued_runs,
            )
            stack.callback(self._store.close)
            self._start = start or self._pools.start
            self._runner = Runner(self._store, self._start, self._changes, self._slots, settings)
            stack.callback(self._runner.stop)
            if settings.keep_runs_days is not None:
                stack.enter_context(retention(self._store.database, settings.keep_runs_days))
            self._open = stack.pop_all()

    def __call__(self) -> None:
        self._open.close()

    def drain(self, seconds: float) -> None:
        """Hand the runs back, and send the watchers to another replica."""
        self._runner.stop(seconds)
        self._changes.close()

    def _slots(self) -> int:
        if self._settings.run_slots is not None:
            return self._settings.run_slots
        # A run leaves its simulation replica idle while it maps and stores: two keep one busy.
        return max(self._settings.workers, min(2 * self._pools.simulation_replicas, _MOST_SLOTS))

    def CreateRun(self, request: pb.CreateRunRequest, context: Context) -> pb.CreateRunResponse:
        if request.HasField("start"):
            spec = self._within_limits(starting.spec_from(request.start.spec, request.spec))
            with _calling_for(context):
                spec = self._pools.starting_from(request.start, spec)
        else:
            spec = self._within_limits(specs.resolve(request.spec))
        warnings: list[str] = []
        if (run := self._store.runs.made_by(request.request_id, spec)) is None:
            slips.refuse(spec)
            with _calling_for(context):
                warnings = self._pools.check(spec)
            run = self._changed(self._store.runs.create(spec, request.request_id))
            log.info("run created", extra={"run_id": run.id, "group": specs.group_of(spec)})
        run.warnings.extend(warnings)
        return pb.CreateRunResponse(run=self._placed(run))

    def GetRun(self, request: pb.GetRunRequest, context: Context) -> pb.GetRunResponse:
        return pb.GetRunResponse(run=self._placed(self._store.runs.get(request.id)))

    def ListRuns(self, request: pb.ListRunsRequest, context: Context) -> pb.ListRunsResponse:
        page = self._store.runs.page(request.page_size, request.page_token)
        self._store.queue.explain(page.runs)
        return page

    def WatchRun(
        self, request: pb.WatchRunRequest, context: Context
    ) -> Iterator[pb.WatchRunResponse]:
        if request.from_step < 0:
            raise InvalidInput("from_step", "must not be negative")
        next_step, sent = request.from_step, None
        for _ in self._polls(request.id, context):
            more = True
            while more:
                news, more = self._store.runs.news(request.id, next_step)
                if self._placed(news.run) != sent or news.steps:
                    next_step, sent = next_step + len(news.steps), news.run
                    yield news
            if news.run.state not in ACTIVE:
                return

    def CancelRun(self, request: pb.CancelRunRequest, context: Context) -> pb.CancelRunResponse:
        return pb.CancelRunResponse(run=self._changed(self._store.runs.cancel(request.id)))

    def ResumeRun(self, request: pb.ResumeRunRequest, context: Context) -> pb.ResumeRunResponse:
        limit = request.time_limit_s if request.HasField("time_limit_s") else None
        if limit:
            specs.check_range("time_limit_s", limit, *specs.TOP_KEYS["time_limit_s"][1:])
        run = self._changed(self._store.runs.resume(request.id, limit))
        return pb.ResumeRunResponse(run=self._placed(run))

    def DeleteRun(self, request: pb.DeleteRunRequest, context: Context) -> pb.DeleteRunResponse:
        self._store.runs.delete(request.id)
        return pb.DeleteRunResponse()

    def PruneRuns(self, request: pb.PruneRunsRequest, context: Context) -> pb.PruneRunsResponse:
        if not request.HasField("older_than_seconds"):
            raise InvalidInput("older_than_seconds", "is required; 0 removes all that has ended")
        age = specs.check_range("older_than_seconds", request.older_than_seconds, 0, 1e12)
        gone = prune(self._store.database, age, request.dry_run)
        if not request.dry_run:
            self._store.database.compact()
        return gone

    def FetchRun(self, request: pb.FetchRunRequest, context: Context) -> pb.FetchRunResponse:
        if request.best_so_far:
            run = self._store.runs.get(request.id)
            if not (run.HasField("latest") or run.state == FINISHED):
                raise Refusal(Code.FAILED_PRECONDITION, f"run {run.id} has not taken a step yet")
            # A run that finishes meanwhile has no checkpoint.
            if run.state != FINISHED and (checkpoint := self._store.leases.checkpoint(run.id)):
                with _calling_for(context):
                    outcome = best_so_far(self._start, run.spec, checkpoint)
                return pb.FetchRunResponse(
                    outcome=abridged(outcome) if request.brief else outcome,
                    history=self._store.runs.history(run.id, outcome.result.steps),
                    best_so_far=True,
                )
        return self._store.runs.fetch(request.id, request.brief)

    def VerifyDesign(
        self, request: pb.VerifyDesignRequest, context: Context
    ) -> pb.VerifyDesignResponse:
        spec = self._within_limits(specs.resolve(request.design.spec))
        if request.solid and not (spec.thickness_mm or spec.space_group):
            raise InvalidInput("solid", "needs a thickness_mm to extrude a plane design to")
        with _calling_for(context):
            design = Design(spec=spec, theta=request.design.theta)
            outcome = self._pools.verify(design, request.solid)
        return pb.VerifyDesignResponse(outcome=outcome)

    def SimulatePart(
        self, request: pb.SimulatePartRequest, context: Context
    ) -> pb.SimulatePartResponse:
        if not (spec := specs.resolve(request.spec)).outline:
            raise InvalidInput("domain", f'must be "{specs.PART}"')
        _check_part(spec)
        with _calling_for(context):
            return pb.SimulatePartResponse(outcome=self._pools.simulate_part(spec, request.mesh))

    def CreateSweep(
        self, request: pb.CreateSweepRequest, context: Context
    ) -> pb.CreateSweepResponse:
        plan = racing.plan(request)
        self._within_limits(plan.spec)
        if (sweep := self._store.sweeps.made_by(request.request_id, plan)) is None:
            slips.refuse(plan.spec)
            self._check_members_fit(plan)
            members = racing.members(plan)
            with _calling_for(context):
                warnings = self._require_one_shape(members[: len(plan.groups)])
            sweep = self._changed(self._store.sweeps.create(plan, members, request.request_id))
            sweep.members[0].warnings.extend(warnings)
            log.info("sweep created", extra={"sweep_id": sweep.id, "members": len(members)})
        return pb.CreateSweepResponse(sweep=self._placed(sweep))

    def GetSweep(self, request: pb.GetSweepRequest, context: Context) -> pb.GetSweepResponse:
        return pb.GetSweepResponse(sweep=self._placed(self._store.sweeps.get(request.id)))

    def ListSweeps(self, request: pb.ListSweepsRequest, context: Context) -> pb.ListSweepsResponse:
        return self._store.sweeps.page(request.page_size, request.page_token)

    def WatchSweep(
        self, request: pb.WatchSweepRequest, context: Context
    ) -> Iterator[pb.WatchSweepResponse]:
        sent = None
        for _ in self._polls(request.id, context):
            if (sweep := self._placed(self._store.sweeps.get(request.id))) != sent:
                sent = sweep
                yield pb.WatchSweepResponse(sweep=sweep)
            if sweep.state not in ACTIVE:
                return

    def CancelSweep(
        self, request: pb.CancelSweepRequest, context: Context
    ) -> pb.CancelSweepResponse:
        return pb.CancelSweepResponse(sweep=self._changed(self._store.sweeps.cancel(request.id)))

    def ResumeSweep(
        self, request: pb.ResumeSweepRequest, context: Context
    ) -> pb.ResumeSweepResponse:
        sweep = self._changed(self._store.sweeps.resume(request.id))
        return pb.ResumeSweepResponse(sweep=self._placed(sweep))

    def DeleteSweep(
        self, request: pb.DeleteSweepRequest, context: Context
    ) -> pb.DeleteSweepResponse:
        self._store.sweeps.delete(request.id)
        return pb.DeleteSweepResponse()

    def _placed(self, found: Stored) -> Stored:
        """With the place in the queue of the run, or of each of the sweep's members."""
        self._store.queue.explain([found] if isinstance(found, pb.Run) else found.members)
        return found

    def _changed(self, found: Stored) -> Stored:
        self._runner.wake()
        self._changes.announce(found.id, found.sweep_id if isinstance(found, pb.Run) else None)
        return found

    def _polls(self, resource_id: str, context: Context) -> Iterator[None]:
        """Yields whenever a watcher should read the store again."""
        with self._changes.watching(resource_id) as changed:
            context.add_callback(changed.set)
            while True:
                changed.clear()
                yield
                if fault := self._runner.fault:
                    raise Refusal(fault.code, str(fault))
                if self._changes.closing:
                    raise Refusal(Code.UNAVAILABLE, "this replica is stopping; watch on another")
                changed.wait(_POLL_SECONDS)
                cancellation.check()

    def _within_limits(self, spec: DesignSpec) -> DesignSpec:
        strains = {strain for one in spec.objective for strain in specs.strains_of(spec, one)}
        pulled = sum(strain > 0 for strain in strains)
        along = "deflection_mm" if any(one.deflection_mm for one in spec.objective) else "strain"
        # Only the geometry service knows the input layer's size, and it checks the exact count.
        weights = sum(a * b for a, b in pairwise([1, *spec.flow.hidden, 1]))
        for field, what, size, key in (
            ("tile_mm" if spec.tile_mm else "tiles", "tiles", specs.most_tiles(spec), "max_tiles"),
            (f"objective.{along}", "strains", max(pulled, len(strains) - pulled), "max_increments"),
            ("flow.hidden", "or more weights", weights, "max_weights"),
        ):
            if size > (limit := getattr(self._settings, key)):
                problem = f"{size} {what} are over this server's limit of {limit} ({variable(key)})"
                raise InvalidInput(field, problem)
        _check_part(spec)
        return spec

    def _check_members_fit(self, plan: pb.Sweep) -> None:
        """Every reply about a sweep carries each member's spec, drawn pores and all."""
        count = plan.seeds * len(plan.groups)
        nbytes, remedy = count * plan.spec.ByteSize(), "ask for fewer seeds or groups"
        if (megabytes := nbytes >> 20) >= self._settings.max_message_megabytes:
            raise InvalidInput("seeds", f"{count} members make a reply of {megabytes} MB; {remedy}")
        Need(6 * nbytes, f"a sweep of {count} members", "seeds", remedy).check()

    def _require_one_shape(self, members: list[DesignSpec]) -> list[str]:
        """A group that cannot take the spec fails alone; a spec that none can take is refused."""
        refusals = []
        for spec in members:
            try:
                return self._pools.check(spec)
            except (InvalidInput, FailedPrecondition) as error:
                refusals.append(error)
        raise refusals[0]


def _check_part(spec: DesignSpec) -> None:
    if spec.outline:
        from symcell.v1.parts import Part  # its geometry library is slow to import

        Part(spec).check()


@contextmanager
def _calling_for(context: Context) -> Iterator[None]:
    """Calls to the pools in here end with the caller's own, and share an id in the logs."""
    scope = Scope(logs.run_id() or new_id())
    if not context.add_callback(scope.cancel):
        scope.cancel()
    with scope.entered(), logs.for_run(scope.run_id):
        yield
