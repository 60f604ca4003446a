"""Taking turns, caps and retention through gRPC, round a scripted design loop."""

from datetime import timedelta

import pytest
from tests.optimization.scripted import Script, optimizer
from tests.serving.support import eventually

from symcell.client import InvalidArgument
from symcell.optimization.runs.store import queue
from symcell.optimization.runs.store.rows import ACTIVE, FINISHED, QUEUED
from symcell.serving.settings import Settings
from symcell.v1.errors import InvalidInput
from symcell.v1.optimization_pb2 import PruneRunsRequest

SHORT, ENDLESS = {"group": "p4", "max_steps": 4}, {"group": "p1", "max_steps": 1_000_000}


def errors(client, run_id):
    return list(client.runs.fetch(run_id).outcome.design.theta)


def test_a_short_run_behind_two_endless_ones_finishes_and_no_step_is_repeated():
    script = Script()
    with optimizer(script, run_slots=2, turn_seconds=0) as client:
        endless = [client.runs.create(ENDLESS | {"seed": seed}).id for seed in range(2)]
        eventually(lambda: all(client.runs.get(one).HasField("latest") for one in endless))
        short = client.runs.create(SHORT).id
        eventually(lambda: client.runs.get(short).state == FINISHED)
        assert errors(client, short) == [1 / n for n in range(1, 6)]
        reached = [client.runs.get(one).latest.step for one in endless]
        eventually(lambda: min(client.runs.get(one).latest.step for one in endless) > max(reached))
        assert len(taken := list(script.taken)) == len(set(taken))


def test_a_sweep_of_2_behind_a_sweep_of_200_finishes():
    with optimizer(Script(), run_slots=1, turn_seconds=0) as client:
        large = client.sweeps.create(ENDLESS, "p1", seeds=200)
        small = client.sweeps.create(SHORT, "p4", seeds=2)
        eventually(lambda: client.sweeps.get(small.id).state == FINISHED)
        assert all(member.state in ACTIVE for member in client.sweeps.get(large.id).members)


def test_a_run_keeps_its_slot_for_its_turn():
    script = Script().hold_at(0)
    with optimizer(script, run_slots=1, turn_seconds=1e6) as client:
        client.runs.create(SHORT)
        eventually(script.is_held)
        second = client.runs.create(SHORT | {"seed": 1})
        script.echo.open.set()
        client.runs.wait(second.id)
    assert [seed for _, seed, _ in script.taken] == [0] * 5 + [1] * 5


@pytest.mark.parametrize("long_line", [200, 1])
def test_a_queued_run_tells_its_place_and_its_watcher_sees_it_move(monkeypatch, long_line):
    monkeypatch.setattr(queue, "_LONG_LINE", long_line)
    script = Script().hold_at(0)
    with optimizer(script, run_slots=1) as client:
        client.runs.create(SHORT)
        eventually(script.is_held)
        first, second = client.runs.create(SHORT), client.runs.create(SHORT)
        assert (first.queue_place, second.queue_place) == (1, 2)
        assert [run.queue_place for run in client.runs.list()] == [2, 1, 0]
        assert client.sweeps.create(SHORT, "p1").members[0].queue_place == 3
        watch = client.runs.watch(second.id)
        assert next(watch).run.waiting_for == "a slot, in turn with 1 running and 1 ahead"
        client.runs.cancel(first.id)
        moved = next(watch).run
        assert (moved.state, moved.queue_place) == (QUEUED, 1)
        script.echo.open.set()
        last = list(watch)[-1].run
        assert (last.state, last.queue_place, last.waiting_for) == (FINISHED, 0, "")


@pytest.mark.parametrize(
    ("cap", "told"),
    [
        ({"max_run_steps": 5}, "5 steps (SYMCELL_MAX_RUN_STEPS)"),
        ({"max_run_seconds": 55}, "55 s of work (SYMCELL_MAX_RUN_SECONDS)"),  # 10 s a step
    ],
)
def test_a_cap_counts_over_all_of_a_run_s_turns(cap, told):
    with optimizer(Script(), run_slots=1, turn_seconds=0, **cap) as client:
        ids = [client.runs.create(spec).id for spec in (ENDLESS, ENDLESS, SHORT)]
        *capped, short = map(client.runs.wait, ids)
        assert (short.latest.step, short.result.limits) == (4, [])
        for run in capped:
            assert (run.state, run.latest.step) == (FINISHED, 5) and told in run.result.limits[0]


def test_old_runs_are_pruned_on_request_or_by_the_server(tmp_path, monkeypatch):
    with optimizer(Script(), tmp_path / "db", run_slots=0) as client:
        old, kept = (client.runs.create(SHORT).id for _ in range(2))
        client.runs.cancel(old)
        assert not client.runs.prune(timedelta(days=1)).run_ids
        assert client.runs.prune(timedelta(0), dry_run=True).run_ids == [old]
        for age in None, -1, float("nan"):
            with pytest.raises(InvalidArgument, match=r"^older_than_seconds"):
                client.optimization.PruneRuns(PruneRunsRequest(older_than_seconds=age))
        with pytest.raises(InvalidInput, match="timedelta"):
            client.runs.prune(30)
    with optimizer(Script(), tmp_path / "db", run_slots=0, keep_runs_days=1e-9) as client:
        eventually(lambda: [run.id for run in client.runs.list()] == [kept])
    monkeypatch.setenv("SYMCELL_KEEP_RUNS_DAYS", "30")
    assert (Settings().keep_runs_days, Settings.local().keep_runs_days) == (30, None)
