"""A fault in the middle of a real run loses at most one step, and changes no bit of the result."""

import pytest
from tests.cluster.processes import fingerprint, tiny_spec
from tests.serving.support import eventually

from symcell.v1.optimization_pb2 import RUN_STATE_FINISHED, RUN_STATE_RUNNING

STEPS, HELD_AT = 24, 3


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
    cluster.hand_over(run_id)


def terminate_optimizer(cluster, run_id):
    owner = cluster.owner(run_id)
    owner.process.terminate()
    eventually(lambda: owner.records(message="draining"))
    cluster.geometry.gate.close("MapVjp", after=5)  # it may end its step, but never the run
    assert owner.process.wait() == 0
    assert owner.records(run_id=run_id, message="run queued")


def freeze_optimizer_past_its_lease(cluster, run_id):
    stale = cluster.owner(run_id)
    stale.freeze()
    cluster.hand_over(run_id)
    stale.thaw()
    cluster.geometry.gate.open()
    eventually(lambda: stale.records(run_id=run_id, message="run cancelled or taken over"))


def restart_postgresql(cluster, run_id):
    owner = cluster.owner(run_id)
    cluster.postgres.crash()
    try:
        cluster.geometry.gate.open()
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
    client, gate = cluster.client, cluster.geometry.gate
    gate.close("MapVjp", after=HELD_AT)  # each step takes one gradient
    run_id, seen, struck = client.runs.create(tiny_spec(STEPS)).id, [], False
    for news in client.runs.watch(run_id):
        seen += [step.step for step in news.steps]
        if len(seen) == HELD_AT and not struck:
            eventually(lambda: gate.holding)
            run, struck = client.runs.get(run_id), True
            assert (run.state, run.latest.step) == (RUN_STATE_RUNNING, HELD_AT - 1)
            fault(cluster, run_id)
            gate.open()
    assert news.run.state == RUN_STATE_FINISHED, news.run.error
    assert struck and seen == list(range(STEPS + 1))
    result = fingerprint(client, run_id)
    assert result == fingerprint(client, unbroken)
    assert any(step.remeshed for step in result.history[run.latest.step + 1 :])
    assert cluster.gradients(run_id) - cluster.gradients(unbroken) in (0, 1)
