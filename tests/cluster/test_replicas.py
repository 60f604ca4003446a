"""The simulation pool, as real processes."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import grpc
import meshio
import numpy as np
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from tests.cluster.postgres import free_port
from tests.cluster.processes import PATIENCE, Server, addresses
from tests.serving.support import eventually

from symcell.client import (
    Busy,
    Cancelled,
    Client,
    Credentials,
    Scope,
    ServiceError,
    Unavailable,
    pool,
    replicas,
)
from symcell.v1 import headers
from symcell.v1.simulation_pb2 import SolveRequest


def specimen(name):
    mesh = meshio.read(Path(__file__).parents[1] / "data" / f"{name}.vtu")
    return mesh.points[:, :2], mesh.cells_dict["triangle6"]


SPECIMEN = specimen("skewed-3x3")
STRESS_PER_MODULUS = np.array([1.114033508, 2.139490283]) / 50  # at 5% and 10%, from expected.json
SERVING, NOT_SERVING = HealthCheckResponse.SERVING, HealthCheckResponse.NOT_SERVING


def connect(*servers, retry_seconds=PATIENCE):
    token = Credentials(token="sesame")
    return Client(addresses(servers), credentials=token, retry_seconds=retry_seconds)


def health(address, service=""):
    with grpc.insecure_channel(address) as channel:
        request = HealthCheckRequest(service=service)
        return HealthStub(channel).Check(request, timeout=PATIENCE).status


@contextmanager
def held_solve(server, scope):
    """A call that has the server's one worker, and starts to solve when the block ends."""

    def solve():
        with connect(server) as client, scope.entered():
            return client.simulate(*SPECIMEN, increments=2)

    server.gate.close("Solve", run_id=scope.run_id)
    with ThreadPoolExecutor(1) as thread:
        try:
            call = thread.submit(solve)
            eventually(lambda: server.gate.holding)
            yield call
        finally:
            server.gate.open()


def refusal(server):
    """What a call gets that will not wait for a worker."""
    with connect(server, retry_seconds=0) as client, pytest.raises(ServiceError) as raised:
        client.simulation.Solve(SolveRequest(), metadata=[(headers.NO_QUEUE, "1")])
    return raised.value


def test_a_replica_that_never_saw_the_solve_gives_the_same_vjp(cluster):
    cotangent = {"stress": [0.5, -1, 2], "poisson": [1, 0, 3]}
    with connect(cluster.simulations[0]) as first, connect(cluster.simulations[1]) as second:
        solved = first.simulate(*SPECIMEN, increments=3, keep_state=True)
        warm, cold = (client.simulate_vjp(solved, **cotangent) for client in (first, second))
    assert (warm.response.work.factorisations, cold.response.work.factorisations) == (0, 3)
    assert cold.response.work.iterations == 0
    assert np.abs(warm.points).max() > 0
    np.testing.assert_array_equal(cold.points, warm.points)
    assert cold.material == warm.material


def crowd(threads, servers, points, retry_seconds):
    """32 clients at once, each with its own modulus. Returns their calls, by modulus."""
    barrier = threading.Barrier(32)

    def ask(young):
        with connect(*servers, retry_seconds=retry_seconds) as client:
            barrier.wait()
            return client.simulate(
                points, SPECIMEN[1], [0.05, 0.1], material={"young_mpa": young}
            ).stress

    return {young: threads.submit(ask, young) for young in range(1, 33)}


def check_answers(calls):
    for young, call in calls.items():
        np.testing.assert_allclose(call.result(), young * STRESS_PER_MODULUS, rtol=1e-4)


def test_32_patient_clients_all_get_their_own_answers(cluster):
    with ThreadPoolExecutor(32) as threads:
        check_answers(crowd(threads, cluster.simulations, SPECIMEN[0], retry_seconds=PATIENCE))


def test_a_full_pool_refuses_a_crowd_without_holding_its_requests(cluster):
    servers = cluster.simulations
    points = np.pad(SPECIMEN[0], [(0, 950_000), (0, 0)], mode="edge")  # 15 MB of unused nodes
    with ThreadPoolExecutor(32) as threads, ExitStack() as held:
        for server in servers:
            held.enter_context(held_solve(server, Scope("in-the-way")))
        before = sum(server.megabytes for server in servers)
        calls = crowd(threads, servers, points, retry_seconds=0)
        eventually(lambda: sum(call.done() for call in calls.values()) >= 30)
        growth = sum(server.megabytes for server in servers) - before
        assert [health(server.address) for server in servers] == [SERVING, SERVING]
    answered = {young: c for young, c in calls.items() if not isinstance(c.exception(), Busy)}
    assert len(answered) == 2  # the two queues
    check_answers(answered)
    assert growth < 32 * points.nbytes / 2**20


def test_cancelling_stops_a_real_solve(cluster):
    server, scope = cluster.simulations[0], Scope("cancelled")
    with held_solve(server, scope) as call:
        scope.cancel()  # the gate lets a call go on once its caller has gone
        assert isinstance(call.exception(), Cancelled)
        (record,) = eventually(lambda: server.records(run_id="cancelled"))
    assert record["code"] == "CANCELLED"  # a solve that had run to its end would say OK


def test_a_call_leaves_a_replica_that_has_frozen(cluster, monkeypatch):
    monkeypatch.setattr(replicas, "KEEPALIVE_SECONDS", 1)
    scope = Scope("frozen")
    with connect(*cluster.simulations) as client, scope.entered():
        first = client.simulate(*SPECIMEN, increments=1)
        eventually(lambda: any(s.records(run_id="frozen") for s in cluster.simulations))
        cluster.solver("frozen").freeze()
        assert client.simulate(*SPECIMEN, increments=1).stress == first.stress


def test_a_second_server_cannot_take_a_used_port(cluster):
    command = [sys.executable, "-m", "symcell.cli", "serve", "optimization"]
    second = subprocess.run(
        [*command, "--port", str(cluster.geometry.port)],
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert second.returncode == 2 and "in use" in second.stderr and "Traceback" not in second.stderr


def test_sigterm_finishes_the_solve_in_flight_and_takes_no_more(tmp_path):
    probes = f"127.0.0.1:{(port := free_port())}"
    settings = {"workers": 1, "health_port": port, "drain_seconds": PATIENCE}
    with Server("simulation", tmp_path, gated=True, **settings) as server:
        server.ready()
        assert health(probes) == SERVING
        with held_solve(server, Scope("in-flight")) as call:
            assert isinstance(refusal(server), Busy)
            server.process.terminate()
            eventually(lambda: health(probes) == NOT_SERVING)
            assert health(probes, "liveness") == SERVING
            eventually(lambda: isinstance(refusal(server), Unavailable))
        np.testing.assert_allclose(call.result().stress, 50 * STRESS_PER_MODULUS, rtol=1e-4)
        assert server.process.wait() == 0


def test_a_request_whose_replicas_keep_dying_is_given_up(cluster, monkeypatch):
    monkeypatch.setattr(pool, "_MAX_BROKEN", 1)
    server = cluster.simulations[0]
    with held_solve(server, Scope("deadly")) as call:
        server.kill()
        assert call.exception().code() is grpc.StatusCode.ABORTED
