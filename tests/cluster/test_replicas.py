"""The simulation pool, as real processes."""

import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import meshio
import numpy as np
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from tests.cluster.postgres import free_port
from tests.cluster.processes import Server, addresses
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

MESH = meshio.read(Path(__file__).parents[1] / "data" / "skewed-3x3.vtu")
SPECIMEN = MESH.points[:, :2], MESH.cells_dict["triangle6"]
SERVING, NOT_SERVING = HealthCheckResponse.SERVING, HealthCheckResponse.NOT_SERVING


def connect(*servers, **options):
    return Client(addresses(servers), credentials=Credentials(token="sesame"), **options)


def health(address, service=""):
    with grpc.insecure_channel(address) as channel:
        return HealthStub(channel).Check(HealthCheckRequest(service=service), timeout=30).status


def is_working(server):
    """Whether its one worker is taken."""
    with connect(server, retry_seconds=0) as client:
        try:
            client.simulation.Solve(SolveRequest(), metadata=[(headers.NO_QUEUE, "1")])
        except ServiceError as error:
            return isinstance(error, Busy)


def test_a_replica_that_never_saw_the_solve_gives_the_same_vjp(cluster):
    cotangent = {"stress": [0.5, -1, 2], "poisson": [1, 0, 3]}
    with connect(cluster.simulations[0]) as first, connect(cluster.simulations[1]) as second:
        solved = first.simulate(*SPECIMEN, increments=3, keep_state=True)
        warm, cold = (client.simulate_vjp(solved, **cotangent) for client in (first, second))
    assert (warm.response.work.factorisations, cold.response.work.factorisations) == (0, 3)
    assert cold.response.work.iterations == 0
    assert np.abs(warm.points).max() > 0
    np.testing.assert_array_equal(cold.points, warm.points)
    assert (cold.young, cold.poisson) == (warm.young, warm.poisson)


@pytest.mark.parametrize("retry_seconds", [0, 120])
def test_32_clients_get_their_own_answers_or_a_refusal_in_bounded_memory(cluster, retry_seconds):
    servers, barrier = cluster.simulations, threading.Barrier(32)
    for server in servers:
        with connect(server) as client:
            unit = client.simulate(*SPECIMEN, increments=2, young=1).stress
    # Unused nodes make each request 10 MB, so holding them all would show.
    points = np.pad(SPECIMEN[0], [(0, 650_000), (0, 0)], mode="edge")

    def ask(young):
        with connect(*servers, retry_seconds=retry_seconds, connect_seconds=120) as client:
            barrier.wait()
            try:
                return client.simulate(points, SPECIMEN[1], increments=2, young=young).stress
            except Busy as refusal:
                return refusal

    before = peak = sum(server.megabytes for server in servers)
    with ThreadPoolExecutor(32) as threads:
        calls = {young: threads.submit(ask, young) for young in range(1, 33)}
        while not all(call.done() for call in calls.values()):
            assert health(servers[0].address) == SERVING
            peak = max(peak, sum(server.megabytes for server in servers))
            time.sleep(0.02)
    answered = {
        y: call.result() for y, call in calls.items() if not isinstance(call.result(), Busy)
    }
    assert len(answered) >= (32 if retry_seconds else 2)
    for young, stress in answered.items():
        np.testing.assert_allclose(stress, young * unit, rtol=1e-6)
    print(len(answered), before, peak)
    assert peak - before < 800


def test_cancelling_stops_a_real_solve(cluster):
    server, scope = cluster.simulations[0], Scope("long-solve")

    def solve():
        with scope.entered():
            client.simulate(*SPECIMEN, increments=1000)

    with connect(server) as client, ThreadPoolExecutor(1) as thread:
        call = thread.submit(solve)
        eventually(lambda: is_working(server))
        scope.cancel()
        assert isinstance(call.exception(), Cancelled)
    (record,) = eventually(lambda: server.records(run_id="long-solve"))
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
        [*command, "--port", str(cluster.geometry.port)], capture_output=True, text=True, timeout=60
    )
    assert second.returncode == 2 and "in use" in second.stderr and "Traceback" not in second.stderr


def test_sigterm_finishes_the_solve_in_flight_and_takes_no_more(tmp_path):
    probes = f"127.0.0.1:{(port := free_port())}"
    with (
        Server("simulation", tmp_path, workers=1, health_port=port, drain_seconds=120) as server,
        connect(server.ready(), retry_seconds=0) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        assert health(probes) == SERVING
        call = thread.submit(client.simulate, *SPECIMEN, increments=200)
        eventually(lambda: is_working(server))
        server.process.terminate()
        eventually(lambda: health(probes) == NOT_SERVING)
        assert health(probes, "liveness") == SERVING
        with pytest.raises(Unavailable):
            eventually(lambda: client.simulate(*SPECIMEN, increments=1) is None)
        assert len(call.result().stress) == 200
        assert server.process.wait() == 0


def test_a_request_whose_replicas_keep_dying_is_given_up(cluster, monkeypatch):
    monkeypatch.setattr(pool, "_MAX_BROKEN", 1)
    server = cluster.simulations[0]
    with connect(server) as client, ThreadPoolExecutor(1) as thread:
        call = thread.submit(client.simulate, *SPECIMEN, increments=1000)
        eventually(lambda: is_working(server))
        server.kill()
        assert call.exception().code() is grpc.StatusCode.ABORTED
