"""Runs through gRPC, round a scripted design loop."""

import os
import socket
import sqlite3
import subprocess
import sys
import threading
from contextlib import ExitStack, closing
from unittest.mock import Mock

import grpc
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.optimization.scripted import NO_SHAPE, Script, Shapes, optimizer, pools
from tests.serving.support import eventually, make_certificates, metric

from symcell.client import (
    AlreadyExists,
    Client,
    Credentials,
    FailedPrecondition,
    InvalidArgument,
    NotFound,
    ResourceExhausted,
    ServiceError,
    Unavailable,
)
from symcell.optimization import service
from symcell.optimization.runs import job
from symcell.optimization.runs.pools import Pools
from symcell.optimization.runs.store import Store, StoreFailed, leases
from symcell.optimization.runs.store.rows import CANCELLED, FAILED, FINISHED, QUEUED, RUNNING
from symcell.optimization.strategy import starts
from symcell.serving.server import running
from symcell.serving.settings import Settings
from symcell.v1 import optimization_pb2 as pb
from symcell.v1 import specs
from symcell.v1.errors import ComputationFailed, InvalidInput
from symcell.v1.spec_pb2 import DesignSpec

SPEC = {"group": "P4", "max_steps": 4}
ERRORS = [1, 1 / 2, 1 / 3, 1 / 4, 1 / 5]


def finishes_unbroken(client, run_id):
    assert client.runs.wait(run_id).state == FINISHED
    fetched = client.runs.fetch(run_id)
    assert fetched.outcome.design.theta == [step.errors[0] for step in fetched.history] == ERRORS


def steps_taken(script):
    return [step for _, _, step in script.taken]


def test_a_run_from_creation_to_deletion():
    script = Script()
    before = metric("symcell_design_steps_total"), metric("symcell_remeshes_total")
    with optimizer(script) as client:
        run = client.runs.create(SPEC, request_id="mine")
        assert (run.spec.group, run.spec.tiles, run.state) == ("p4", 7, QUEUED)
        news = list(client.runs.watch(run.id))
        assert [step.step for n in news for step in n.steps] == [0, 1, 2, 3, 4]
        assert news[-1].run == client.runs.get(run.id) == client.runs.create(SPEC, "mine")
        assert [step.step for n in client.runs.watch(run.id, 3) for step in n.steps] == [3, 4]
        finishes_unbroken(client, run.id)
        assert set(script.echo.run_ids) == {run.id}
        eventually(lambda: metric("symcell_runs", state="finished") == 1)
        assert metric("symcell_design_steps_total") == before[0] + 5
        assert metric("symcell_remeshes_total") == before[1] + 1
        with pytest.raises(AlreadyExists):
            client.runs.create({**SPEC, "seed": 1}, "mine")
        client.runs.delete(run.id)
        with pytest.raises(NotFound):
            client.runs.wait(run.id)


def test_a_long_history_arrives_whole(monkeypatch):
    monkeypatch.setattr("symcell.optimization.runs.store.runs._STEPS_AT_ONCE", 2)
    with optimizer(Script()) as client:
        run = client.runs.wait(client.runs.create(SPEC).id)
        assert [[s.step for s in n.steps] for n in client.runs.watch(run.id)] == [
            [0, 1],
            [2, 3],
            [4],
        ]


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"group": "p5"}, "group"),
        ({"solid_fraction": float("nan")}, "solid_fraction"),
        ({"group": NO_SHAPE}, "solid_fraction"),
        ({"tiles": 65, "min_feature_mm": 0}, "tiles"),
        ({"flow": {"hidden": [1000, 1000]}}, "flow.hidden"),
        (
            {"objective": {"kind": "poisson", "strain": [n / 1e4 for n in range(1, 1002)]}},
            "objective.strain",
        ),
        (
            {
                "thickness_mm": 5,
                "objective": {
                    "kind": "force_curve",
                    "loading": "tension",
                    "deflection_mm": [n / 100 for n in range(1, 1002)],
                    "force_n": range(1, 1002),
                },
            },
            "objective.deflection_mm",
        ),
    ],
)
def test_a_bad_spec_is_refused_by_field_and_nothing_is_stored(change, field):
    with optimizer(Script()) as client:
        with pytest.raises(InvalidArgument) as caught:
            client.runs.create(SPEC | change)
        assert caught.value.field == field
        assert not list(client.runs.list())


def test_damaged_requests_get_a_plain_answer():
    spec = specs.resolve(DesignSpec(group="p4", pore=[{"x": [0, 1, 0], "y": [0, 0, 1]}]))
    samples = {
        "CreateRun": pb.CreateRunRequest(spec=spec, request_id="a"),
        "CreateSweep": pb.CreateSweepRequest(spec=spec, groups=["p1"], seeds=2),
        "ListRuns": pb.ListRunsRequest(page_size=3, page_token="12"),
        "FetchRun": pb.FetchRunRequest(id="0123"),
        "CancelSweep": pb.CancelSweepRequest(id="0123"),
    }
    seen = set()

    @settings(derandomize=True, database=None, deadline=None, max_examples=400)
    @given(
        st.sampled_from(list(samples)),
        st.dictionaries(st.integers(0, 999), st.integers(0, 255), max_size=3),
    )
    def send(method, damage):
        data = bytearray(samples[method].SerializeToString())
        for place, byte in damage.items():
            data[place % len(data)] = byte
        call = channel.unary_unary(f"/symcell.v1.OptimizationService/{method}").future(bytes(data))
        assert call.code().name in ("OK", "INVALID_ARGUMENT", "NOT_FOUND", "ALREADY_EXISTS")
        seen.add(call.code().name)

    with (
        optimizer(Script(), run_slots=0) as client,
        grpc.insecure_channel(client.address) as channel,
    ):
        send()
    assert seen >= {"OK", "INVALID_ARGUMENT", "NOT_FOUND"}


def test_runs_wait_for_a_slot_in_a_bounded_queue():
    script = Script().hold_at(0)
    with optimizer(script, run_slots=1, max_queued_runs=2) as client:
        ids = [client.runs.create(SPEC).id]
        eventually(script.is_held)
        ids += [client.runs.create(SPEC).id for _ in range(2)]
        with pytest.raises(ResourceExhausted, match="at most 2 runs"):
            client.runs.create(SPEC)
        assert [run.state for run in client.runs.list(page_size=2)] == [QUEUED, QUEUED, RUNNING]
        script.echo.open.set()
        for run_id in ids:
            finishes_unbroken(client, run_id)


@pytest.mark.parametrize("through", ["its owner", "another replica"])
def test_cancelling_stops_the_solve_in_flight_and_resuming_repeats_no_step(tmp_path, through):
    script = Script().hold_at(2)
    with optimizer(script, tmp_path / "db") as owner, ExitStack() as stack:
        client = owner
        if through == "another replica":
            client = stack.enter_context(optimizer(Script(), tmp_path / "db", run_slots=0))
        run = client.runs.create(SPEC)
        eventually(script.is_held)
        with pytest.raises(FailedPrecondition, match="cancel it first"):
            client.runs.delete(run.id)
        assert client.runs.cancel(run.id).latest.step == 1
        eventually(lambda: script.echo.abandoned)
        assert client.runs.wait(run.id).state == CANCELLED
        script.echo.open.set()
        client.runs.resume(run.id)
        finishes_unbroken(client, run.id)
    assert steps_taken(script) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("error", "told"),
    [(ComputationFailed("no mesh"), "no mesh"), (KeyError("bug"), "unexpected KeyError")],
)
def test_a_failed_run_says_why_and_can_be_resumed(error, told):
    pending = [error]

    def fail_once(spec, step):
        if step == 3 and pending:
            raise pending.pop()
        return ERRORS[step]

    with optimizer(Script(fail_once)) as client:
        run = client.runs.wait(client.runs.create(SPEC).id)
        assert (run.state, run.latest.step) == (FAILED, 2) and told in run.error
        client.runs.resume(run.id)
        finishes_unbroken(client, run.id)


def test_a_run_waits_for_a_pool_that_is_away_and_says_so():
    away = threading.Event()
    away.set()

    def unreachable(spec, step):
        if step == 2 and away.is_set():
            raise Unavailable(grpc.StatusCode.UNAVAILABLE, "the pool is away")
        return ERRORS[step]

    with optimizer(Script(unreachable)) as client:
        run = client.runs.create(SPEC)
        waiting = next(news.run for news in client.runs.watch(run.id) if news.run.error)
        assert (waiting.state, waiting.error) == (RUNNING, "waiting: the pool is away")
        away.clear()
        finishes_unbroken(client, run.id)
        assert client.runs.get(run.id).error == ""


def test_a_stopping_replica_hands_over_its_run_and_its_watcher(tmp_path):
    script = Script().hold_at(2)
    with pools(script) as pool, ExitStack() as first, ExitStack() as rest:
        leaving = first.enter_context(optimizer(script, tmp_path / "db", pool, lease_seconds=1000))
        run = leaving.runs.create(SPEC)
        eventually(script.is_held)
        staying = rest.enter_context(optimizer(script, tmp_path / "db", pool))
        client = rest.enter_context(Client([leaving.address, staying.address]))
        watches = [client.runs.watch(run.id) for _ in range(2)]  # one on each replica
        seen = [list(next(watch).steps) for watch in watches]
        first.close()
        script.echo.open.set()
        for steps, watch in zip(seen, watches, strict=True):
            steps += [step for news in watch for step in news.steps]
            assert [step.step for step in steps] == [0, 1, 2, 3, 4]
        finishes_unbroken(client, run.id)
    assert steps_taken(script) == [0, 1, 2, 3, 4]


def test_a_lease_is_kept_through_a_step_that_outlasts_it(tmp_path):
    script = Script().hold_at(2)
    with optimizer(script, tmp_path / "db", lease_seconds=0.4, run_slots=1) as client:
        run = client.runs.create(SPEC)
        eventually(script.is_held)
        with closing(sqlite3.connect(tmp_path / "db")) as database:

            def lease():
                return database.execute("SELECT lease_until, epoch FROM runs").fetchone()

            first = lease()
            eventually(lambda: lease()[0] > first[0] + 0.8)
            assert lease()[1] == first[1]
        script.echo.open.set()
        finishes_unbroken(client, run.id)


@pytest.mark.parametrize("deaths", [1, job.MAX_TAKEOVERS])
def test_an_abandoned_run_is_taken_over_unless_it_keeps_killing_its_owners(tmp_path, deaths):
    with closing(Store(str(tmp_path / "db"))) as store:
        run = store.runs.create(specs.resolve(DesignSpec(**SPEC)))
        for _ in range(deaths):
            store.leases.claim("elsewhere:1:0", -1)
    with optimizer(Script(), tmp_path / "db") as client:
        if deaths > 1:
            assert "8 optimisers in a row died" in client.runs.wait(run.id).error
            client.runs.resume(run.id)
        finishes_unbroken(client, run.id)


def test_a_watcher_is_told_when_the_disk_is_full(monkeypatch):
    def full(*_):
        raise StoreFailed("database or disk is full")

    monkeypatch.setattr(leases.Leases, "save", full)
    monkeypatch.setattr(leases.Leases, "leave", full)
    with optimizer(Script()) as client, pytest.raises(ServiceError, match="disk is full"):
        client.runs.wait(client.runs.create(SPEC).id)


@pytest.mark.parametrize("together", [True, False])
def test_services_reach_each_other_under_mutual_tls_and_a_token(tmp_path, together):
    pki = make_certificates(tmp_path)
    shared = {
        "token": "sesame",
        "tls_cert": pki / "server.pem",
        "tls_key": pki / "server.key",
        "tls_ca": pki / "ca.pem",
        "tls_server_name": "pool.test",
    }
    guarded = shared | {"tls_client_ca": pki / "ca.pem", "database": ":memory:", "run_slots": 0}
    services = {"geometry": Shapes().register, "simulation": Script().echo.register}
    with ExitStack() as stack:
        if not together:
            pool = stack.enter_context(running(services, Settings(**guarded)))
            services, guarded = {}, guarded | {"geometry_address": pool, "simulation_address": pool}
        services["optimization"] = service.register
        address = stack.enter_context(running(services, Settings(**guarded)))
        client = stack.enter_context(Client(address, credentials=Credentials(**shared)))
        assert client.runs.create(SPEC).state == QUEUED  # the geometry service has seen the spec


def test_an_optimizer_alone_must_be_told_its_pools():
    alone = running({"optimization": service.register}, Settings.local(database=":memory:"))
    with pytest.raises(InvalidInput, match="SYMCELL_GEOMETRY_ADDRESS: is required"), alone:
        pass


def test_a_server_with_no_slots_needs_no_pools_and_leaves_a_live_run_alone(tmp_path):
    script = Script().hold_at(2)
    with optimizer(script, tmp_path / "db") as owner:
        run = owner.runs.create(SPEC)
        eventually(script.is_held)
        reading = Settings.local(database=tmp_path / "db", run_slots=0)
        with (
            running({"optimization": service.register}, reading) as address,
            Client(address) as reader,
        ):
            assert [(r.id, r.state) for r in reader.runs.list()] == [(run.id, RUNNING)]
            with pytest.raises(FailedPrecondition, match="no geometry pool"):
                reader.runs.create(SPEC)
        script.echo.open.set()
        finishes_unbroken(owner, run.id)
    assert not script.echo.abandoned


def test_a_dead_process_s_run_is_taken_at_once_and_a_live_one_s_is_not(tmp_path):
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    host = socket.gethostname()
    dead = [f"{host}:{ended.pid}:0", f"{host}:{os.getpid()}:earlier"]
    unknown = [f"{host}:{os.getppid()}:0", f"elsewhere:{ended.pid}:0"]
    with closing(Store(str(tmp_path / "db"))) as store:
        held = {}
        for owner in unknown + dead:
            store.runs.create(specs.resolve(DesignSpec(**SPEC)))
            held[owner] = store.leases.claim(owner, 1000).run_id
        with optimizer(Script(), tmp_path / "db") as client:
            for owner in dead:
                finishes_unbroken(client, held[owner])
        assert sorted(store.leases.owners()) == sorted(unknown)


def test_a_run_ranks_its_starts_once(address, monkeypatch):
    monkeypatch.setattr(starts, "starts", ranking := Mock(wraps=starts.starts))
    with closing(Pools(Settings(geometry_address=address, simulation_address=address))) as own:
        own.start(specs.resolve(DesignSpec(group="p4", domain="cell")), None)
    assert ranking.call_count == 1
