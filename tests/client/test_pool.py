"""Balancing, retries and cancellation, over real servers."""

import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest
from tests.serving.support import closed_port, echo_server, eventually, metric, request

from symcell.client import (
    Busy,
    Cancelled,
    Client,
    DeadlineExceeded,
    FailedPrecondition,
    InvalidArgument,
    InvalidInput,
    ResourceExhausted,
    Scope,
    Unavailable,
    replicas,
)
from symcell.serving.status import Code, Refusal
from symcell.v1 import headers
from symcell.v1.errors import ComputationFailed
from symcell.v1.simulation_pb2 import SolveVjpRequest


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def threads(stack):
    threads = ThreadPoolExecutor(8)
    stack.callback(threads.shutdown, wait=False)
    return threads


@pytest.fixture
def no_crash_allowed(monkeypatch):
    monkeypatch.setattr("symcell.client.pool._MAX_BROKEN", 1)


def pool(stack, count, **settings):
    return [stack.enter_context(echo_server(**settings)) for _ in range(count)]


def connect(stack, echoes, **options):
    return stack.enter_context(Client([echo.address for echo in echoes], **options)).simulation


def occupy(stack, threads, echo):
    """Another client takes the replica's worker."""
    echo.open.clear()
    count = len(echo.started)
    threads.submit(connect(stack, [echo]).Solve, request(9))
    eventually(lambda: len(echo.started) > count)


def test_calls_at_once_spread_evenly(stack, threads):
    echoes = pool(stack, 3, held=True, workers=4)
    stub = connect(stack, echoes)
    calls = [threads.submit(stub.Solve, request(n)) for n in range(6)]
    eventually(lambda: sum(len(echo.started) for echo in echoes) == 6)
    assert [len(echo.started) for echo in echoes] == [2, 2, 2]
    for echo in echoes:
        echo.open.set()
    assert [call.result().strain[0] for call in calls] == list(range(6))


def test_an_adjoint_follows_its_solve_to_the_replica_with_the_factor(stack):
    echoes = pool(stack, 3)
    stub = connect(stack, echoes)
    for _ in range(30):
        with Scope().entered():
            stub.Solve(request())
            stub.SolveVjp(SolveVjpRequest())
        assert all(len(echo.started) == len(echo.adjoints) for echo in echoes)
    assert sum(bool(echo.started) for echo in echoes) > 1


def test_a_large_call_leaves_a_busy_replica_for_a_free_one(stack, threads):
    echoes = pool(stack, 2, workers=1)
    stub = connect(stack, echoes)
    stub.Solve(request())
    free, preferred = sorted(echoes, key=lambda echo: len(echo.started))
    occupy(stack, threads, preferred)
    assert len(stub.Solve(request(megabytes=6)).state.data) == 6 * 2**20
    assert len(free.started) == 1


@pytest.mark.parametrize("count", [2, 5])
def test_a_call_queues_when_no_replica_has_a_free_worker(stack, threads, count):
    echoes = pool(stack, count, workers=1)
    for echo in echoes:
        occupy(stack, threads, echo)
    call = threads.submit(connect(stack, echoes, retry_seconds=0).Solve, request())
    eventually(lambda: metric("symcell_rpc_queued", lane="simulation") == 1)
    for echo in echoes:
        echo.open.set()
    assert call.result().strain == [0.1]


def test_waiting_calls_spread_evenly_too(stack, threads):
    echoes = pool(stack, 2, held=True, workers=1)
    stub = connect(stack, echoes)
    for count in range(1, 9):
        threads.submit(stub.Solve, request())
        eventually(
            lambda count=count: (
                sum(len(echo.started) for echo in echoes) == min(count, 2)
                and metric("symcell_rpc_queued", lane="simulation") == max(count - 2, 0)
            )
        )
    for echo in echoes:
        echo.open.set()
    eventually(lambda: sum(len(echo.started) for echo in echoes) == 8)
    assert [len(echo.started) for echo in echoes] == [4, 4]


def test_a_full_pool_is_tried_many_times_and_then_reported(stack, threads):
    (echo,) = pool(stack, 1, workers=1, queue=0)
    occupy(stack, threads, echo)
    with pytest.raises(Busy, match="full"):
        connect(stack, [echo], retry_seconds=0.1).Solve(request())
    labels = {"grpc_service": "symcell.v1.SimulationService", "grpc_method": "Solve"}

    def refusals():
        return metric("symcell_rpc_requests_total", code="RESOURCE_EXHAUSTED", **labels)

    before = refusals()
    call = threads.submit(connect(stack, [echo]).Solve, request(megabytes=1))
    eventually(lambda: refusals() > before + 5)  # gRPC's own retries stop at five
    echo.open.set()
    assert call.result().strain == [0.1]


def test_a_call_cut_off_by_a_stopping_replica_goes_to_another(stack, threads):
    (staying,) = pool(stack, 1, workers=1)
    occupy(stack, threads, staying)
    with echo_server(held=True) as leaving:
        call = threads.submit(connect(stack, [staying, leaving]).Solve, request(megabytes=1))
        eventually(lambda: leaving.started)
    staying.open.set()
    assert call.result().strain == [0.1]


def test_neither_an_answer_nor_a_refused_connection_counts_as_a_crash(stack, no_crash_allowed):
    (echo,) = pool(stack, 1)
    echo.error = Refusal(Code.UNAVAILABLE, "the database says: connection reset, socket closed")
    for address in (echo.address, stack.enter_context(closed_port())):
        with Client(address, retry_seconds=0) as client, pytest.raises(Unavailable):
            client.simulation.Solve(request())
    assert len(echo.started) == 1


def test_a_connection_that_breaks_under_a_call_counts_as_a_crash(stack, threads, no_crash_allowed):
    (echo,) = pool(stack, 1, held=True)
    relay = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    client = stack.enter_context(Client(f"127.0.0.1:{relay.getsockname()[1]}"))
    call = threads.submit(client.simulation.Solve, request())
    near = stack.enter_context(relay.accept()[0])
    far = stack.enter_context(socket.create_connection(echo.address.split(":")))

    def forward(source, sink, passed):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                sink.sendall(data)
                passed += data
            sink.shutdown(socket.SHUT_WR)

    threads.submit(forward, near, far, bytearray())
    threads.submit(forward, far, near, answered := bytearray())
    eventually(lambda: headers.RECEIPT.encode() in answered)
    far.shutdown(socket.SHUT_RD)
    assert call.exception().code() is Code.ABORTED


def test_a_name_stands_for_its_addresses_as_they_change(stack, threads, monkeypatch):
    first, second = pool(stack, 2, held=True)
    # These servers differ in port, which DNS cannot say: stand in for the whole look-up.
    records = [first.address]
    monkeypatch.setattr(replicas, "_look_up", lambda endpoint: list(records))
    monkeypatch.setattr(replicas, "REFRESH_SECONDS", 0)
    stub = stack.enter_context(Client("pool.test:50051")).simulation
    old = threads.submit(stub.Solve, request())
    eventually(lambda: first.started)
    records[:] = [second.address]
    second.open.set()
    stub.Solve(request())
    records.clear()  # a failed look-up keeps the last answer
    stub.Solve(request())
    first.open.set()
    assert old.result().strain == [0.1]
    assert (len(first.started), len(second.started)) == (1, 2)


def test_a_wrong_address_is_reported_by_name(stack, monkeypatch):
    address = stack.enter_context(closed_port())
    with Client(address, connect_seconds=0.1) as client, pytest.raises(Unavailable, match=address):
        client.groups()

    def unknown(host):
        raise socket.gaierror

    monkeypatch.setattr(replicas, "resolve", unknown)
    with (
        Client("pool.test", connect_seconds=0) as client,
        pytest.raises(Unavailable, match="resolve"),
    ):
        client.groups()


@pytest.mark.parametrize(
    "address", ["", " , ", "host:port", "host:99999", "http://h:1", "[::1", ":1"]
)
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InvalidInput, match="address"):
        Client(address)


def test_address_forms():
    assert replicas.parse("a:1, grpcs://b:2,[::1]:3,dns:///c") == [
        ("a", 1, False), ("b", 2, True), ("::1", 3, False), ("c", 50051, False),
    ]  # fmt: skip


def test_failures_that_will_not_pass_are_typed_and_not_retried(stack):
    (echo,) = pool(stack, 1, max_message_megabytes=1)
    stub = connect(stack, [echo])
    echo.error = InvalidInput("mesh.points", "holds NaN")
    with pytest.raises(InvalidArgument) as caught:
        stub.Solve(request())
    assert isinstance(caught.value, InvalidInput) and caught.value.field == "mesh.points"
    echo.error = ComputationFailed("diverged")
    with pytest.raises(FailedPrecondition, match=r"^diverged$"):
        stub.Solve(request())
    with pytest.raises(ResourceExhausted, match="larger than max") as caught:
        stub.Solve(request(megabytes=2))
    assert not isinstance(caught.value, Busy)
    assert len(echo.started) == 2


def test_a_timeout_ends_the_call(stack):
    echoes = pool(stack, 1, held=True)
    with pytest.raises(DeadlineExceeded):
        connect(stack, echoes, timeout=0.2).Solve(request())


def test_a_scope_names_its_calls_and_cancels_them_on_the_server(stack, threads):
    (echo,) = pool(stack, 1, held=True)
    stub, scope = connect(stack, [echo]), Scope("run7")

    def solve():
        with scope.entered():
            stub.Solve(request())

    call = threads.submit(solve)
    eventually(lambda: echo.started)
    scope.cancel()
    assert isinstance(call.exception(), Cancelled)
    eventually(lambda: echo.abandoned)
    with pytest.raises(Cancelled):
        solve()
    assert echo.run_ids == ["run7"]


_FORKING = """
import multiprocessing, sys
from symcell.client import Client
from symcell.v1.simulation_pb2 import SolveRequest

def solve(_):
    client.simulation.Solve(SolveRequest(), timeout=300)
    return id(*(replica.channel for replica in replicas._replicas.values()))

with Client(sys.argv[1]) as client:
    (replicas,) = sys.modules["symcell.client.replicas"]._living
    own = solve(0)
    with replicas._lock:  # as if another thread were choosing a replica
        workers = multiprocessing.get_context("fork").Pool(2)
    with workers:
        assert own not in workers.map_async(solve, range(4)).get(300)
    assert solve(0) == own
"""


def test_a_forked_process_opens_its_own_connections_and_leaves_its_parent_s(stack):
    (echo,) = pool(stack, 1)
    subprocess.run([sys.executable, "-c", _FORKING, echo.address], check=True)
    assert len(echo.started) == 6 and len(echo.peers) > 1


def test_a_call_names_the_host_that_was_given_so_that_an_ingress_can_route_it(threads):
    with socket.create_server(("127.0.0.1", 0)) as ingress:
        address = f"localhost:{ingress.getsockname()[1]}"
        with Client(address) as client:
            threads.submit(client.simulation.Solve, request())
            with ingress.accept()[0] as connection:
                connection.sendall(b"\0\0\0\4\0\0\0\0\0")  # an empty SETTINGS frame
                received = b""
                while b"grpc-python" not in received:  # the user agent follows the authority
                    more = connection.recv(4096)
                    assert more
                    received += more
    assert b":authority" + bytes([len(address)]) + address.encode() in received


@pytest.mark.parametrize("address", ["127.0.0.1:", "grpcs://pool:/", "[::1]:", "a:1,b:"])
def test_an_address_that_ends_before_its_port_is_refused(address):
    with pytest.raises(InvalidInput, match="is not host:port"):
        replicas.parse(address)
