"""The serving layer, seen through plain gRPC as any client would see it."""

import json
import logging
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import grpc
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from tests.serving.support import Echo, echo_server, eventually, metric, request, side_ports

from symcell.serving import logs
from symcell.serving.server import running
from symcell.serving.settings import Settings
from symcell.v1 import headers
from symcell.v1.errors import ComputationFailed, InvalidInput
from symcell.v1.simulation_pb2_grpc import SimulationServiceStub

Code = grpc.StatusCode
SERVICE = "symcell.v1.SimulationService"


@contextmanager
def served(options=(), **settings):
    with (
        echo_server(**settings) as echo,
        grpc.insecure_channel(
            echo.address, [("grpc.max_receive_message_length", -1), *options]
        ) as channel,
    ):
        yield echo, channel, SimulationServiceStub(channel)


def calls(code):
    labels = {"grpc_service": SERVICE, "grpc_method": "Solve", "code": code}
    return metric("symcell_rpc_requests_total", **labels)


def queued():
    return metric("symcell_rpc_queued", lane="simulation")


def test_health_and_reflection():
    with served() as (_, channel, _):
        for name in ("", SERVICE, "liveness"):
            answer = HealthStub(channel).Check(HealthCheckRequest(service=name))
            assert answer.status == HealthCheckResponse.SERVING
        database = ProtoReflectionDescriptorDatabase(channel)
        assert SERVICE in database.get_services()
        assert database.FindFileContainingSymbol(SERVICE).name == "symcell/v1/simulation.proto"


@pytest.mark.parametrize("version", ["v1", "v1alpha"])
def test_buf_describes_every_listed_service_through_either_version_of_reflection(version):
    buf = [Path(sys.executable).with_name("buf"), "curl", "--protocol=grpc", "--list-methods"]
    with echo_server() as echo:
        options = ["--http2-prior-knowledge", f"--reflect-protocol=grpc-{version}"]
        listed = subprocess.check_output([*buf, *options, f"http://{echo.address}"], text=True)
    assert f"{SERVICE}/Solve" in listed.split()
    assert f"grpc.reflection.{version}.ServerReflection/ServerReflectionInfo" in listed.split()


@pytest.mark.parametrize(
    ("error", "code", "details"),
    [
        (InvalidInput("strain", "is NaN"), Code.INVALID_ARGUMENT, "strain: is NaN"),
        (InvalidInput("name", "語" * 50_000), Code.INVALID_ARGUMENT, "name: 語語"),
        (ComputationFailed("no convergence"), Code.FAILED_PRECONDITION, "no convergence"),
        (MemoryError(), Code.RESOURCE_EXHAUSTED, "out of memory"),
        (KeyError("private"), Code.INTERNAL, "unexpected KeyError"),
    ],
    ids=["invalid", "long", "failed", "memory", "bug"],
)
def test_errors_become_statuses_and_are_counted(error, code, details):
    with served() as (echo, _, stub):
        echo.error, before = error, calls(code.name)
        call = stub.Solve.future(request())
        assert call.code() is code
        assert details in call.details() and "private" not in call.details()
        assert calls(code.name) == before + 1


def test_bytes_that_are_no_message_are_invalid_and_unknown_methods_add_no_labels():
    with served() as (_, channel, _):
        assert (
            channel.unary_unary(f"/{SERVICE}/Solve").future(b"\xff").code() is Code.INVALID_ARGUMENT
        )
        assert channel.unary_unary(f"/{SERVICE}/Other").future(b"").code() is Code.UNIMPLEMENTED
    labels = {"grpc_service": SERVICE, "grpc_method": "Other", "code": "UNIMPLEMENTED"}
    assert metric("symcell_rpc_requests_total", **labels) == 0


def test_messages_pass_four_megabytes_and_stop_at_the_limit():
    with served(max_message_megabytes=8) as (echo, _, stub):
        assert len(stub.Solve(request(megabytes=7)).state.data) == 7 * 2**20
        assert stub.Solve.future(request(megabytes=9)).code() is Code.RESOURCE_EXHAUSTED
        assert len(echo.started) == 1


def test_a_full_replica_refuses_at_once_answers_health_and_serves_its_queue_in_order():
    with served(held=True, workers=1, queue=2) as (echo, channel, stub):
        admitted = [stub.Solve.future(request(1))]
        eventually(lambda: echo.started)
        impatient = stub.Solve.future(request(), metadata=[(headers.NO_QUEUE, "1")])
        assert impatient.code() is Code.RESOURCE_EXHAUSTED
        for place in (1, 2):
            admitted.append(stub.Solve.future(request(1 + place)))
            eventually(lambda place=place: queued() == place)
        for refused in [stub.Solve.future(request(megabytes=1)) for _ in range(100)]:
            assert refused.code() is Code.RESOURCE_EXHAUSTED
            assert (headers.FULL, "1") in refused.trailing_metadata()
        assert HealthStub(channel).Check(HealthCheckRequest()).status == HealthCheckResponse.SERVING
        assert metric("symcell_rpc_in_progress", lane="simulation") == len(echo.started) == 1
        echo.open.set()
        assert [call.result().strain[0] for call in admitted] == [1, 2, 3]
        assert [started.problem.strain[0] for started in echo.started] == [1, 2, 3]


def test_cancelling_stops_the_computation_and_a_queued_call_never_starts():
    with served(held=True, workers=1) as (echo, _, stub):
        before = calls("CANCELLED")
        working = stub.Solve.future(request(1))
        eventually(lambda: echo.started)
        waiting = stub.Solve.future(request(2))
        eventually(queued)
        waiting.cancel()
        eventually(lambda: not queued())
        working.cancel()
        eventually(lambda: calls("CANCELLED") == before + 2)
        assert echo.started == echo.abandoned == [request(1)]


def test_a_deadline_stops_the_computation():
    with served(held=True) as (echo, _, stub):
        before = calls("DEADLINE_EXCEEDED")

        def expired_on_the_server():
            # On a busy machine a call may run out before it starts, or be seen as cancelled.
            assert stub.Solve.future(request(), timeout=0.5).code() is Code.DEADLINE_EXCEEDED
            return echo.abandoned and calls("DEADLINE_EXCEEDED") > before

        eventually(expired_on_the_server)
        eventually(lambda: len(echo.abandoned) == len(echo.started))


def test_a_long_call_outlives_keepalive_pings_and_its_connection_s_age():
    pings = [("grpc.keepalive_time_ms", 1000), ("grpc.http2.max_pings_without_data", 0)]
    for settings, seconds in (({}, 5.5), ({"connection_age_seconds": 0.1}, 1)):
        with served(pings, held=True, **settings) as (echo, _, stub):
            call = stub.Solve.future(request(), wait_for_ready=True)
            eventually(lambda echo=echo: echo.started)
            time.sleep(seconds)
            echo.open.set()
            assert call.code() is Code.OK, call.details()


def test_old_connections_are_closed_so_that_clients_look_for_new_replicas():
    with served(connection_age_seconds=0.2) as (echo, _, stub):
        eventually(lambda: stub.Solve(request(), wait_for_ready=True) and len(echo.peers) > 1)


@pytest.mark.parametrize("key", ["health_port", "metrics_port"])
def test_a_port_in_use_is_refused_by_name(key):
    with served() as (echo, _, _), pytest.raises(InvalidInput, match=f"{key}: .*in use"):
        taken = int(echo.address.rpartition(":")[2])
        with running({"simulation": Echo().register}, Settings.local(**{key: taken})):
            pass


def test_metrics_are_served_over_http():
    with (
        side_ports(metrics_port=0) as (echo, ports),
        grpc.insecure_channel(echo.address) as channel,
    ):
        SimulationServiceStub(channel).Solve(request())
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{ports.metrics_port}/metrics") as page:
            text = page.read().decode()
    for name in ("requests_total", "duration_seconds_bucket", "queue_seconds_bucket", "workers"):
        assert f"symcell_rpc_{name}{{" in text


def test_only_a_well_formed_run_id_reaches_the_logs():
    with served() as (echo, _, stub):
        for run_id in ("abc123", 'x" forged="1', "x" * 65):
            stub.Solve(request(), metadata=[(headers.RUN_ID, run_id)])
        assert echo.run_ids == ["abc123", "", ""]


@pytest.mark.parametrize("as_json", [True, False])
def test_a_record_is_one_line_whatever_its_text(as_json):
    record = logging.makeLogRecord({"msg": "two\nlines", "levelname": "INFO", "step": 3})
    with logs.for_run("abc"):
        line = logs.Formatter(as_json).format(record)
    assert "\n" not in line
    if as_json:
        assert (
            json.loads(line).items()
            >= {"message": "two\nlines", "run_id": "abc", "step": 3}.items()
        )
    else:
        assert 'run_id="abc" step=3' in line
