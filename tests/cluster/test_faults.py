"""A fault in the middle of a real run loses at most one step, and changes no bit of the result."""

import pytest
from tests.cluster.processes import fingerprint, tiny_spec
from tests.serving.support import eventually

from symcell.v1.optimization_pb2 import RUN_STATE_FINISHED, RUN_STATE_RUNNING

STEPS = 24


@pytest.fixture(scope="module")
def unbroken(processes_running):
    client = processes_running.client
    run = client.runs.wait(client.runs.create(tiny_spec(STEPS)).id)
    assert (run.state, run.latest.step) == (RUN_STATE_FINISHED, STEPS), run.error
    return run.id


def test_every_service_logs_the_run_s_id(cluster, unbroken):
    assert cluster.geometry.records(run_id=unbroken, method="Map")
    assert cluster.solver(unbroken).records(run_id=unbroken, method="Solve")
    assert len(cluster.owner(unbroken).records(run_id=unbroken, message="step")) == STEPS + 1


def kill_simulation(cluster, run_id):
    cluster.solver(run_id).kill()


def kill_geometry(cluster, run_id):
    cluster.geometry.kill()
    cluster.geometry.start()


def kill_optimizer(cluster, run_id):
    cluster.owner(run_id).kill()


def terminate_optimizer(cluster, run_id):
    owner = cluster.owner(run_id)
    owner.process.terminate()
    eventually(lambda: owner.records(message="draining"))
    cluster.geometry.thaw()
    assert owner.process.wait() == 0
    assert owner.records(run_id=run_id, message="run queued")


def freeze_optimizer_past_its_lease(cluster, run_id):
    stale = cluster.owner(run_id)
    stale.freeze()
    cluster.geometry.thaw()
    eventually(lambda: cluster.owner(run_id) is not stale)
    stale.thaw()
    eventually(lambda: stale.records(run_id=run_id, message="run cancelled or taken over"))


def restart_postgresql(cluster, run_id):
    owner = cluster.owner(run_id)
    cluster.postgres.crash()
    try:
        cluster.geometry.thaw()
        eventually(lambda: owner.records(run_id=run_id, message="waiting for the database"))
    finally:
        cluster.postgres.start()


@pytest.mark.parametrize(
    "fault",
    [
        restart_postgresql,
        freeze_optimizer_past_its_lease,
        kill_simulation,
        kill_geometry,
        kill_optimizer,
        terminate_optimizer,
    ],
)
def test_a_run_survives(cluster, unbroken, fault):
    client = cluster.client
    run_id, seen, struck = client.runs.create(tiny_spec(STEPS)).id, [], False
    for news in client.runs.watch(run_id):
        seen += [step.step for step in news.steps]
        if len(seen) > 2 and not struck:
            cluster.geometry.freeze()  # holds the run in mid-step, however slow this test is
            run, struck = client.runs.get(run_id), True
            assert run.state == RUN_STATE_RUNNING and run.latest.step < STEPS - 1
            fault(cluster, run_id)
            cluster.geometry.thaw()
    assert news.run.state == RUN_STATE_FINISHED, news.run.error
    assert struck and seen == list(range(STEPS + 1))
    result = fingerprint(client, run_id)
    assert result == fingerprint(client, unbroken)
    assert any(step.remeshed for step in result.history[run.latest.step + 1 :])
    assert cluster.gradients(run_id) - cluster.gradients(unbroken) in (0, 1)
