"""One contract, on SQLite and on PostgreSQL."""

import math
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from tests.cluster.postgres import Postgres, free_port

from symcell.numerics import cancellation
from symcell.optimization.runs import racing
from symcell.optimization.runs.store import (
    LeaseLost,
    Store,
    StoreFailed,
    StoreUnavailable,
    journal,
    migrate,
    schema,
    versions,
)
from symcell.optimization.runs.store.database import Database
from symcell.optimization.runs.store.pruning import prune
from symcell.optimization.runs.store.rows import (
    CANCELLED,
    DROPPED,
    FAILED,
    FINISHED,
    QUEUED,
    RUNNING,
)
from symcell.serving.memory import Budget
from symcell.serving.settings import Settings
from symcell.serving.status import Code, Refusal
from symcell.v1 import specs
from symcell.v1.errors import InvalidInput
from symcell.v1.optimization_pb2 import CreateSweepRequest
from symcell.v1.result_pb2 import Outcome, Step
from symcell.v1.spec_pb2 import DesignSpec

SPEC = specs.resolve(DesignSpec(group="p4", name="'; DROP TABLE runs; --\0語"))
OTHER = specs.resolve(DesignSpec(group="p1"))
LONG, OVER = 1000, -1  # lease times


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def location(request, tmp_path):
    if request.param == "sqlite":
        return str(tmp_path / "a folder? 100%" / "runs.db")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def store(location):
    with closing(Store(location, max_queued=40)) as store:
        yield store


def refusal(action, *arguments):
    with pytest.raises(Refusal) as caught:
        action(*arguments)
    return caught.value.code


def started(store, spec=SPEC):
    store.runs.create(spec)
    return store.leases.claim("first", LONG)


def sweep_of(store, groups, seeds=1, request_id=""):
    plan = racing.plan(CreateSweepRequest(spec=SPEC, groups=groups, seeds=seeds))
    return store.sweeps.create(plan, racing.members(plan), request_id)


def rows_left(store):
    with store.database.read() as connection:
        tables = schema.metadata.tables.values()
        return sum(connection.scalar(sa.select(sa.func.count()).select_from(t)) for t in tables)


def at_once(action, count=8):
    with ThreadPoolExecutor(count) as threads:
        return list(threads.map(action, range(count)))


def test_the_migrations_build_today_s_schema(store):
    with store.database.read() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": versions.TABLE})
        assert compare_metadata(context, schema.metadata) == []
    scripts = ScriptDirectory(versions.MIGRATIONS).walk_revisions()
    assert [script.revision for script in scripts][::-1] == list(versions.REVISIONS)


def test_replicas_may_migrate_at_once_or_leave_it_to_a_command(location):
    with pytest.raises(InvalidInput, match="run symcell migrate"):
        Store(location, upgrade=False)
    at_once(lambda _: migrate(location), 4)
    with closing(Store(location, upgrade=False)) as store, store.database.write() as connection:
        connection.execute(sa.text("UPDATE symcell_version SET version_num = '9999'"))
    with pytest.raises(InvalidInput, match="needs a newer symcell"):
        Store(location)


@pytest.mark.parametrize("revision", ["0001", "ae1027a6acf"])
def test_another_application_s_revision_is_left_alone(location, revision):
    with closing(Database(location)) as database, database.write() as connection:
        connection.execute(sa.text("CREATE TABLE alembic_version (version_num VARCHAR(32))"))
        connection.execute(sa.text(f"INSERT INTO alembic_version VALUES ('{revision}')"))
    migrate(location)
    with closing(Store(location)) as store, store.database.read() as connection:
        assert store.runs.create(SPEC).state == QUEUED
        assert connection.scalars(sa.text("SELECT * FROM alembic_version")).all() == [revision]


def test_a_revision_in_alembic_s_default_table_is_read_and_then_moved(store, location):
    run = store.runs.create(SPEC)
    with store.database.write() as connection:
        connection.execute(sa.text("DROP TABLE symcell_version"))
        connection.execute(sa.text("CREATE TABLE alembic_version (version_num VARCHAR(32))"))
        connection.execute(sa.text("INSERT INTO alembic_version VALUES ('0001')"))
    with closing(Store(location, upgrade=False)) as replica:
        assert replica.runs.get(run.id) == run
    at_once(lambda _: migrate(location), 4)
    assert store.runs.get(run.id) == run
    with store.database.read() as connection:
        assert not sa.inspect(connection).has_table("alembic_version")
        assert connection.scalars(sa.text("SELECT * FROM symcell_version")).all() == ["0001"]


@pytest.mark.parametrize("first", ["127.0.0.1", "[::1]", "%2Fno%2Fsocket"])
def test_the_first_of_several_hosts_that_answers_is_used(postgres, first):
    location = postgres.new_database().replace("@", f":sesame@{first}:{free_port()},")
    with closing(Store(f"{location}?target_session_attrs=read-write")) as store:
        assert store.runs.create(SPEC).state == QUEUED
        assert "127.0.0.1" in store.database.name and "sesame" not in store.database.name


def test_runs_are_made_without_returning_which_sqlite_3_34_lacks(tmp_path):
    with closing(Store(str(tmp_path / "runs.db"))) as store:
        statements = []
        with store.database.read() as connection:
            connection.connection.driver_connection.set_trace_callback(statements.append)
        store.runs.create(SPEC)
        sweep_of(store, ["p4"])
    assert any(text.startswith("INSERT INTO sweeps") for text in statements)
    assert not any("RETURNING" in text for text in statements)


def test_a_full_disk_names_the_database(tmp_path):
    with closing(Store(str(path := tmp_path / "runs.db"))) as store:
        with store.database.read() as connection:
            connection.exec_driver_sql("PRAGMA max_page_count = 1").close()  # as it is now, at most
        with pytest.raises(StoreFailed) as caught:
            store.runs.create(DesignSpec(name="x" * 100_000))
    assert f"{path}: database or disk is full" in str(caught.value)


def test_a_location_that_is_no_database_is_refused_and_left_alone(tmp_path):
    (notes := tmp_path / "notes.txt").write_text("not a database, but precious " * 10)
    away = f"postgresql://me:sesame@127.0.0.1:{free_port()}/runs"
    for location in (str(notes), str(notes / "runs.db"), str(tmp_path), "mysql://db/x", away):
        with pytest.raises(InvalidInput, match=r"^database: ") as caught:
            Store(location)
        assert "sesame" not in str(caught.value)
    assert notes.read_text() == "not a database, but precious " * 10


def test_a_request_id_makes_one_run(store):
    made = at_once(lambda _: store.runs.create(SPEC, "any\0text 語" * 1000))
    assert len({run.id for run in made}) == len(store.runs.page().runs) == 1
    assert (made[0].spec, made[0].state) == (SPEC, QUEUED)
    assert refusal(store.runs.create, OTHER, "any\0text 語" * 1000) is Code.ALREADY_EXISTS
    assert store.runs.create(SPEC).id != store.runs.create(SPEC).id


def test_unknown_ids_are_not_found(store):
    for resource in (store.runs, store.sweeps):
        for action in (resource.get, resource.cancel, resource.resume, resource.delete):
            for unknown in ("0123456789abcdef", "' OR 1=1 --", "\0", "f" * 10_000):
                assert refusal(action, unknown) is Code.NOT_FOUND


def test_pages_are_newest_first_and_unmoved_by_new_runs(store):
    ids = [store.runs.create(SPEC).id for _ in range(4)]
    first = store.runs.page(2)
    store.runs.create(SPEC)
    last = store.runs.page(2, first.next_page_token)
    assert [run.id for run in (*first.runs, *last.runs)] == ids[::-1]
    assert last.next_page_token == ""
    for size, token in [(-1, ""), (1, "x"), (1, "9" * 10), (1, "٣")]:
        with pytest.raises(InvalidInput, match=r"^page_"):
            store.runs.page(size, token)


def test_the_queue_is_bounded_and_a_sweep_joins_it_whole_or_not_at_all(store):
    sweep_of(store, ["all"], seeds=2)
    assert refusal(sweep_of, store, ["all"]) is Code.RESOURCE_EXHAUSTED
    assert len(store.sweeps.page().sweeps) == 1
    for _ in range(6):
        store.runs.create(SPEC)
    assert refusal(store.runs.create, SPEC) is Code.RESOURCE_EXHAUSTED
    assert store.runs.count_by_state() == {QUEUED: 40}


def test_each_run_goes_to_one_of_several_replicas(store, location):
    ids = [store.runs.create(SPEC).id for _ in range(24)]

    def claim_all(number):
        with closing(Store(location)) as replica:
            return [
                lease.run_id
                for lease in iter(lambda: replica.leases.claim(str(number), LONG), None)
            ]

    assert sorted(run_id for share in at_once(claim_all, 4) for run_id in share) == sorted(ids)


def test_steps_and_checkpoints_are_stored_together_and_survive_reopening(store, location):
    lease = started(store)
    checkpoints = [{}, {"a": b"1", "b": b"2", "c": b"3"}, {"a": b"1", "b": b"\0\xff"}, {"a": b""}]
    history = [Step(step=n, loss=loss) for n, loss in enumerate([3, 1, 2])]
    for step, old, new in zip(history, checkpoints, checkpoints[1:], strict=False):
        store.leases.save(lease, step, new, old)
        store.leases.save(lease, step, new, old)  # as after a commit whose answer was lost
        assert store.leases.checkpoint(lease.run_id) == new
    with pytest.raises(ValueError, match="cannot follow"):
        store.leases.save(lease, Step(step=7), {}, {})
    with pytest.raises(Refusal):  # the second part cannot be stored, so nothing is
        store.leases.save(lease, Step(step=3), {"a": b"new", None: b""}, {})
    with closing(Store(location)) as reopened:
        assert reopened.leases.checkpoint(lease.run_id) == {"a": b""}
        for first in range(5):
            news, more = reopened.runs.news(lease.run_id, first)
            assert (list(news.steps), more) == (history[first:], False)
    assert (news.run.latest, news.run.best_loss, news.run.state) == (history[-1], 1, RUNNING)


def test_a_loss_that_is_not_a_number_is_stored_but_is_never_the_best(store):
    lease = started(store)
    for number, loss in enumerate([math.nan, 2, math.nan]):
        store.leases.save(lease, Step(step=number, loss=loss, errors=[loss]), {}, {})
    run = store.runs.get(lease.run_id)
    assert math.isnan(run.latest.loss) and run.best_loss == 2


@pytest.mark.parametrize("loss", ["expiry", "death", "cancel", "cancel and resume"])
def test_a_stale_owner_can_write_nothing(store, loss):
    stale = started(store)
    store.leases.save(stale, Step(step=0), {"theta": b"0"}, {})
    assert store.leases.claim("second", LONG) is None
    if loss == "expiry":
        store.leases.renew(stale, OVER)
    elif loss == "death":
        store.leases.expire(store.leases.owners())
    else:
        store.runs.cancel(stale.run_id)
    if loss == "cancel and resume":
        store.runs.resume(stale.run_id)
    if loss != "cancel":
        lease = store.leases.claim("first", LONG)  # even an owner of the same name is told apart
        assert (lease.steps, lease.takeovers) == (1, loss in ("expiry", "death"))
    before = store.runs.get(stale.run_id)
    for write, *arguments in [
        (store.leases.save, Step(step=1), {"theta": b"stale"}, {}),
        (store.leases.renew, LONG),
        (store.leases.finish, Outcome()),
        (store.leases.leave, FAILED, "stale"),
        (store.leases.explain, "stale"),
    ]:
        with pytest.raises(LeaseLost):
            write(stale, *arguments)
    assert store.runs.get(stale.run_id) == before
    assert store.leases.checkpoint(stale.run_id) == {"theta": b"0"}


def test_an_expired_lease_that_nobody_took_still_writes(store):
    lease = started(store)
    store.leases.renew(lease, OVER)
    store.leases.save(lease, Step(step=0), {}, {})
    store.leases.renew(lease, LONG)
    assert store.leases.claim("second", LONG) is None


def test_a_run_s_life(store):
    lease = started(store)
    run_id = lease.run_id
    store.leases.save(lease, Step(step=0), {"theta": b"0"}, {})
    assert refusal(store.runs.delete, run_id) is Code.FAILED_PRECONDITION
    assert refusal(store.runs.fetch, run_id) is Code.FAILED_PRECONDITION
    assert store.runs.resume(run_id).state == RUNNING
    store.leases.leave(lease, FAILED, "it\0broke \ud800")
    assert store.runs.cancel(run_id).error == "it broke ?"
    assert store.runs.resume(run_id).error == ""
    field = {"data": bytes(5_000_000)}
    outcome = Outcome(
        result={"reached": True},
        mesh={"points": field},
        loadings=[{"strain": [0.1], "fields": {"von_mises": field}}],
    )
    store.leases.finish(store.leases.claim("second", LONG), outcome)
    assert store.runs.cancel(run_id).state == store.runs.resume(run_id).state == FINISHED
    assert store.runs.get(run_id).result.reached
    assert store.runs.fetch(run_id).outcome == outcome
    brief = store.runs.fetch(run_id, brief=True)
    assert brief.outcome == Outcome(result=outcome.result, loadings=[{"strain": [0.1]}])
    assert list(brief.history) == [Step(step=0)]
    assert store.leases.checkpoint(run_id) == {}
    store.runs.delete(run_id)
    assert rows_left(store) == 0


def test_a_sweep_s_life(store):
    sweep = sweep_of(store, ["p1", "p2"], seeds=2, request_id="r")
    assert sweep == sweep_of(store, ["p1", "p2"], seeds=2, request_id="r")
    assert refusal(sweep_of, store, ["p1"], 2, "r") is Code.ALREADY_EXISTS
    starts = [(member.spec.group, member.spec.seed) for member in sweep.members]
    assert (sweep.state, starts) == (QUEUED, [("p1", 0), ("p2", 0), ("p1", 1), ("p2", 1)])
    failed, dropped, finished = (store.leases.claim("first", LONG) for _ in range(3))
    store.leases.leave(failed, FAILED, "broke")
    store.leases.leave(dropped, DROPPED, "slow")
    store.leases.finish(finished, Outcome())
    assert store.sweeps.get(sweep.id).state == RUNNING
    assert refusal(store.sweeps.delete, sweep.id) is Code.FAILED_PRECONDITION
    assert refusal(store.runs.delete, failed.run_id) is Code.FAILED_PRECONDITION
    cancelled = store.sweeps.cancel(sweep.id)
    assert cancelled.state == store.sweeps.page().sweeps[0].state == CANCELLED
    assert [m.state for m in cancelled.members] == [FINISHED, DROPPED, CANCELLED, FAILED]
    resumed = store.sweeps.resume(sweep.id)
    assert sorted(m.state for m in resumed.members) == [QUEUED, QUEUED, FINISHED, DROPPED]
    for lease in iter(lambda: store.leases.claim("first", LONG), None):
        store.leases.save(lease, Step(step=0), {"theta": b""}, {})
        store.leases.leave(lease, FAILED, "broke")
    assert store.sweeps.cancel(sweep.id).state == FINISHED
    store.sweeps.delete(sweep.id)
    assert rows_left(store) == 0


def test_a_new_run_goes_before_a_started_sweep_and_its_laggards_before_its_leaders(store):
    sweep = sweep_of(store, ["p1", "p2"])
    leader = store.leases.claim("first", LONG)
    for number, error in enumerate([0.5, 0.4, 0.2, 0.3]):
        store.leases.save(leader, Step(step=number, errors=[error]), {}, {})
    assert store.leases.standing(leader, 4) == pytest.approx((40, 20, 20))
    assert store.leases.others_go_first(leader, 4) and not store.leases.others_go_first(leader, 0)
    store.leases.leave(leader, QUEUED)
    single = store.runs.create(SPEC)
    order = [store.leases.claim("first", LONG).run_id for _ in range(3)]
    assert order == [single.id, sweep.members[1].id, leader.run_id]


def test_a_store_outlives_a_restart_of_postgresql(postgres):
    with closing(Store(postgres.new_database())) as store:
        lease = started(store)
        postgres.crash()
        try:
            for _ in range(2):  # a broken connection, then none to be had
                with pytest.raises(StoreUnavailable):
                    store.leases.save(lease, Step(step=0), {"theta": b"0"}, {})
        finally:
            postgres.start()
        store.leases.save(lease, Step(step=0), {"theta": b"0"}, {})
        assert store.leases.checkpoint(lease.run_id) == {"theta": b"0"}


def aged(store, days, *conditions):
    """Move runs' last change into the past."""
    with store.database.write() as connection:
        earlier = schema.runs.c.updated - days * 86_400
        connection.execute(schema.runs.update().where(*conditions).values(updated=earlier))


def test_slots_go_to_the_party_that_holds_fewest_and_then_to_the_longest_without(store):
    large = sweep_of(store, ["all"])
    held = [store.leases.claim("first", LONG) for _ in range(2)]
    assert not store.queue.owed_a_slot(large.id)  # its own members are owed nothing
    small, single = sweep_of(store, ["p1", "p2"]), store.runs.create(SPEC)
    assert store.queue.owed_a_slot(large.id)
    expected = [small.members[0], single, small.members[1], large.members[2], large.members[3]]
    store.queue.explain(expected)
    assert [run.queue_place for run in expected] == [1, 2, 3, 4, 5]
    assert single.waiting_for == "a slot, in turn with 2 running and 1 ahead"
    held += [store.leases.claim("first", LONG) for _ in range(3)]
    assert [lease.run_id for lease in held[2:]] == [run.id for run in expected[:3]]
    assert not any(map(store.queue.owed_a_slot, (large.id, small.id, single.id)))

    turns = []
    for lease in held:
        store.leases.leave(lease, QUEUED)
        aged(store, 1)
    for _ in range(6):  # with one slot
        lease = store.leases.claim("first", LONG)
        turns.append(lease.sweep_id or lease.run_id)
        assert store.queue.owed_a_slot(turns[-1])
        store.leases.leave(lease, QUEUED)
        aged(store, 1)
    assert turns == [large.id, single.id, small.id] * 2


def test_pruning_removes_only_what_ended_long_ago(store):
    finished = started(store)
    store.leases.save(finished, Step(step=0), {"theta": b"0"}, {})
    store.leases.finish(finished, Outcome())
    running, cancelled = started(store), store.runs.cancel(store.runs.create(SPEC).id)
    queued, recent = store.runs.create(SPEC), store.runs.create(SPEC)
    ended, late, unfinished = (sweep_of(store, ["p1", "p2"]) for _ in range(3))
    for member in (*ended.members, late.members[0], unfinished.members[0]):
        store.runs.cancel(member.id)
    aged(store, 31)
    store.runs.cancel(recent.id)
    store.sweeps.cancel(late.id)

    before, month = rows_left(store), 30 * 86_400
    foreseen = prune(store.database, month, dry_run=True)
    assert rows_left(store) == before
    assert (foreseen.run_ids, foreseen.sweep_ids) == ([finished.run_id, cancelled.id], [ended.id])
    gone = at_once(lambda _: prune(store.database, month), 3)
    assert sum(len(one.run_ids) + len(one.sweep_ids) for one in gone) == 3
    kept = {running.run_id, queued.id, recent.id}
    kept |= {member.id for member in (*late.members, *unfinished.members)}
    assert {run.id for run in store.runs.page().runs} == kept
    assert rows_left(store) == len(kept) + 2


def test_a_run_that_is_resumed_while_pruning_stays(store):
    run, sweep = store.runs.create(SPEC), sweep_of(store, ["p1"])
    store.runs.cancel(run.id)
    store.sweeps.cancel(sweep.id)
    aged(store, 1)

    def resume():
        return store.runs.resume(run.id) and store.sweeps.resume(sweep.id)

    with cancellation.only_while(resume):  # which is called before each removal
        assert not prune(store.database, 60).ListFields()
    assert store.runs.count_by_state() == {QUEUED: 2}


def test_a_pruned_sqlite_file_shrinks(tmp_path):
    with closing(Store(str(tmp_path / "runs.db"))) as store:
        store.leases.finish(started(store), Outcome(mesh={"points": {"data": bytes(5_000_000)}}))
        aged(store, 1)
        prune(store.database, 60)
        store.database.compact()
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 200_000


@pytest.mark.parametrize("kind", ["nfs4", "cifs", "fuse.sshfs", "9p", "vboxsf", "no shared memory"])
@pytest.mark.parametrize("copied_in", [False, True])
def test_sqlite_does_without_its_log_on_a_shared_folder(tmp_path, monkeypatch, kind, copied_in):
    (share := tmp_path / "share").mkdir()
    mounts = [("/", "ext4"), (str(share), "ext4" if kind == "no shared memory" else kind)]
    monkeypatch.setattr(journal, "mounts", lambda: mounts)
    with closing(Store(str(tmp_path / "runs.db"))) as local:
        local.runs.create(SPEC)
        assert local.database.write_ahead
        for name in ("runs.db", "runs.db-wal") if copied_in else ():  # as a crash leaves them
            shutil.copy(tmp_path / name, share)
    if kind == "no shared memory":
        (share / "runs.db-shm").symlink_to(share / "absent" / "file")
    with closing(Store(str(share / "runs.db"))) as store:
        at_once(lambda _: store.runs.get(store.runs.create(OTHER).id))
        assert store.database.write_ahead is False
        assert store.runs.count_by_state() == {QUEUED: 8 + copied_in}
        assert not (share / "runs.db-wal").exists()


def test_a_log_that_another_process_is_using_stays(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "is_local", lambda path: True)
    with closing(Store(str(tmp_path / "runs.db"))) as first:
        run = first.runs.create(SPEC)
        monkeypatch.setattr(journal, "is_local", lambda path: False)
        with closing(Store(str(tmp_path / "runs.db"))) as second:
            assert second.database.write_ahead and second.runs.get(run.id) == run


def test_this_machine_s_mounts_are_read():
    assert ("/proc", "proc") in journal.mounts()
    assert not journal.is_local(Path("/proc/version"))


def test_an_outcome_too_large_for_the_server_s_memory_is_still_fetched_in_brief(store):
    lease = started(store)
    store.leases.finish(lease, Outcome(mesh={"points": {"data": bytes(1_000_000)}}))
    budget = Budget(Settings.local())
    budget.room = 3_000_000
    with budget.call(may_wait=True):
        with pytest.raises(InvalidInput, match=r"^brief: the whole outcome needs about 4 MB"):
            store.runs.fetch(lease.run_id)
        assert store.runs.fetch(lease.run_id, brief=True).outcome == Outcome()
