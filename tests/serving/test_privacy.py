"""A server with no token, and its run database, are for their own user alone.

As root, the stranger is a process of another user. Otherwise the server is told that it is someone
else's, or the folder's mode is what is checked.
"""

import json
import os
import socket
import stat
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from types import SimpleNamespace
from urllib.error import HTTPError

import grpc
import psutil
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from tests.cli.running import start, symcell
from tests.deploy.pods import http_get
from tests.serving import support
from tests.serving.support import Echo, request

from symcell.cli.connection import Connection
from symcell.client import Client, LocalServer, ServiceError, connect, local
from symcell.client.folders import job
from symcell.optimization.runs.store import Store
from symcell.serving import listening, ownership
from symcell.serving.server import _LOOPBACK, private
from symcell.serving.settings import Settings

IS_ROOT, NOBODY = os.geteuid() == 0, 65534
METHODS = [
    "/symcell.v1.OptimizationService/ListRuns",
    "/symcell.v1.OptimizationService/CancelRun",
    "/symcell.v1.OptimizationService/WatchRun",
    "/symcell.v1.GeometryService/ListGroups",
    "/symcell.v1.SimulationService/Solve",
    "/grpc.health.v1.Health/Check",
    "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
]
# Python itself may be unreadable to the other user, so it changes user after its imports.
_CALL = """
import os, sys, grpc
uid, address, *methods = sys.argv[1:]
with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
    os.setuid(int(uid))  # the socket is made at the first call
    print(*(channel.unary_unary(method).future(b"").code().name for method in methods))
"""
_CONNECT = """
import os, socket, sys
os.setuid(int(sys.argv[1]))
with socket.socket() as held:
    held.connect((b"127.0.0.1", int(sys.argv[2])))
    input()
"""


def codes(uid, address, methods=METHODS):
    command = [sys.executable, "-c", _CALL, str(uid), address, *methods]
    return set(
        subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.split()
    )


def listeners(pid=None):
    held = psutil.Process(pid).net_connections("tcp")
    return {each.laddr.port for each in held if each.status == psutil.CONN_LISTEN}


def assert_closed_to_strangers(address):
    owner = Path(address.removeprefix("unix:")).parent.stat()
    assert (owner.st_uid, stat.S_IMODE(owner.st_mode)) == (os.geteuid(), 0o700)
    if IS_ROOT:
        assert codes(NOBODY, address) == {"UNAVAILABLE"}


@contextmanager
def private_echo(**options):
    echo = Echo()
    with private({"simulation": echo.register}, Settings.local(), **options) as addresses:
        yield echo, addresses


@pytest.fixture
def side_ports(monkeypatch):
    for name in ("SYMCELL_METRICS_PORT", "SYMCELL_HEALTH_PORT"):
        monkeypatch.setenv(name, "0")
    monkeypatch.delenv("SYMCELL_SERVER", raising=False)


def test_a_local_server_answers_its_own_user_alone(side_ports, monkeypatch):
    with LocalServer() as server:
        host, port = server.address.split(":")
        assert host == "127.0.0.1" and listeners(server._process.pid) == {int(port)}
        assert codes(os.geteuid(), server.address, METHODS[:1]) == {"OK"}
        if IS_ROOT:
            assert codes(NOBODY, server.address) == {"PERMISSION_DENIED"}
        own = server._addresses["own"]
        assert_closed_to_strangers(own)
        monkeypatch.setattr(local, "_shared", server)
        with connect() as shared, Client(f"localhost:{port}") as by_name:
            assert len(shared.groups()) == len(by_name.groups()) == 17
    assert server._process.returncode == 0
    assert not Path(own.removeprefix("unix:")).parent.exists()


def test_a_command_opens_no_port_and_keeps_its_database_to_itself(side_ports, tmp_path):
    database, before = job.database(tmp_path), listeners()

    def modes():
        return {stat.S_IMODE(file.stat().st_mode) for file in database.parent.iterdir()}

    for _ in range(2):
        with Connection(None, {}).open(["optimization"], database=database, run_slots=0) as client:
            assert not list(client.runs.list())
            assert listeners() <= before
            assert_closed_to_strangers(client._pools[0].address)
            assert modes() == {0o600}
        database.chmod(0o644)  # as an earlier release left it


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_serve_with_no_token_is_for_its_owner_and_so_is_its_database(tmp_path):
    ports = ("--port", 0, "--health-port", 0)
    pools = ("--geometry", "127.0.0.1:1", "--simulation", "127.0.0.1:1")  # no run calls them
    with start("serve", "optimization", *ports, *pools, XDG_STATE_HOME=str(tmp_path)) as server:
        try:
            record = json.loads(next(line for line in server.stderr if '"serving"' in line))
            symcell("runs", "list", "--server", record["address"])
            if IS_ROOT:
                assert codes(NOBODY, record["address"], METHODS[:3]) == {"PERMISSION_DENIED"}
                probe = f"127.0.0.1:{record['health_port']}"
                assert codes(NOBODY, probe, METHODS[-2:-1]) == {"PERMISSION_DENIED"}
            assert mode(tmp_path / "symcell") == 0o700
            assert {mode(file) for file in tmp_path.glob("symcell/*")} == {0o600}
        finally:
            server.terminate()
        server.communicate()


@pytest.mark.parametrize("host", ["127.0.0.1", "127.0.0.7", "localhost", "::1"])
@pytest.mark.parametrize("shared", [{}, {"token": "sesame"}, {"allow_unauthenticated": True}])
def test_all_three_ports_are_the_owner_s_until_the_server_is_shared(host, shared, monkeypatch):
    if host == "::1" and "::1" not in str(psutil.net_if_addrs()):
        pytest.skip("this machine has no IPv6")
    monkeypatch.setitem(_LOOPBACK, "host", host)
    with support.side_ports(health_port=0, metrics_port=0, **shared) as (echo, ports):

        def answers():
            found = []
            for address in echo.address, listening.join(host, ports.health_port):
                with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
                    found.append(HealthStub(channel).Check.future(HealthCheckRequest()).code().name)
            try:
                page = http_get(f"http://{listening.join(host, ports.metrics_port)}/metrics")
            except HTTPError as refusal:
                with refusal:
                    return [*found, refusal.code]
            return [*found, "symcell_rpc_workers" in page]

        assert answers() == ["OK", "OK", True]
        uid = os.geteuid()
        monkeypatch.setattr(os, "geteuid", lambda: uid + 1)
        denied = ["PERMISSION_DENIED", "PERMISSION_DENIED", 403]
        assert answers() == (["OK", "OK", True] if shared else denied)


@pytest.mark.parametrize("form", ["{}", "sqlite:///{}", "sqlite:///file:{}?uri=true"])
@pytest.mark.parametrize("name", ["state/symcell", "out/.symcell", "shared/symcell"])
def test_a_database_is_private_even_if_an_earlier_release_made_it(
    name, form, tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    path = tmp_path / name / "runs.db"
    with closing(Store(form.format(path))):
        files = list(path.parent.iterdir())
        assert {mode(file) for file in files} == {0o600} and mode(path.parent) == 0o700
        for one in path.parent, *files:
            one.chmod(mode(one) | 0o044)
        symcell("migrate", "--database", form.format(path))
        assert {mode(file) for file in files} == {0o600}
        assert mode(path.parent) == (0o744 if name.startswith("shared") else 0o700)


@pytest.mark.parametrize("fault", ["another owner", "no socket table"])
def test_a_port_refuses_every_call_that_is_not_seen_to_be_its_owner_s(fault, monkeypatch, tmp_path):
    with private_echo(with_port=True) as (echo, addresses), Client(addresses.port) as client:
        with grpc.insecure_channel(addresses.port) as channel:
            news = HealthStub(channel).Watch(HealthCheckRequest())
            assert next(news).status == HealthCheckResponse.SERVING
        assert client.simulation.Solve(request()).strain == [0.1]
        uid = os.geteuid()
        if fault == "another owner":
            monkeypatch.setattr(os, "geteuid", lambda: uid + 1)
        else:
            monkeypatch.setattr(ownership, "_TABLES", {tmp_path / "absent": b""})
            monkeypatch.setattr(ownership, "_SOCK_DIAG", -1)
        with pytest.raises(ServiceError, match="only the user who started it"):
            client.simulation.Solve(request())
        assert codes(uid, addresses.port, METHODS[-3:]) == {"PERMISSION_DENIED"}
        assert len(echo.started) == 1


@pytest.mark.parametrize("listed", ["::127.0.0.1", "::ffff:127.0.0.1", "127.0.0.1"])
def test_a_caller_is_known_however_the_system_spells_its_ipv4_address(monkeypatch, listed):
    held = SimpleNamespace(laddr=(listed, 5), raddr=(listed, 6), status=psutil.CONN_ESTABLISHED)
    monkeypatch.setattr(psutil.Process, "net_connections", lambda *_: [held])
    assert ownership.ProcessSearch()(("127.0.0.1", 5), ("127.0.0.1", 6))
    assert not ownership.ProcessSearch()(("127.0.0.2", 5), ("127.0.0.1", 6))


@pytest.mark.parametrize("is_own", [ownership.in_socket_table, ownership.ProcessSearch()])
def test_a_socket_is_its_owner_s_only_while_it_is_connected_to_this_port(is_own):
    with socket.create_server(("127.0.0.1", 0)) as server, ExitStack() as stack:
        listener = server.getsockname()

        def accept():
            accepted, caller = server.accept()
            stack.enter_context(accepted)
            return caller

        with socket.create_connection(listener):
            caller = accept()
            assert is_own(caller, listener)
            assert not is_own(caller, (listener[0], 1))
            assert not is_own(("127.0.0.2", caller[1]), listener)
        assert not is_own(caller, listener)

        for uid in {os.geteuid(), NOBODY if IS_ROOT else os.geteuid()}:
            command = [sys.executable, "-c", _CONNECT, str(uid), str(listener[1])]
            with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
                caller = accept()
                assert is_own(caller, listener) == (uid == os.geteuid())
                process.communicate(b"\n")
            assert not is_own(caller, listener)  # Linux now lists it as root's


@pytest.mark.parametrize("name", ["long" * 30, "a, b%20?#é"])
def test_an_awkward_temporary_folder_is_passed_over(name, tmp_path, monkeypatch):
    (tmp_path / name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / name))
    with private_echo() as (_, addresses), Client(addresses.own) as client:
        assert addresses.own.startswith("unix:") and not addresses.port
        assert client.simulation.Solve(request()).strain == [0.1]
        assert not any((tmp_path / name).iterdir())


def test_on_windows_a_guarded_port_stands_in_for_the_socket(monkeypatch):
    with monkeypatch.context() as windows, ExitStack() as stack:
        windows.setattr(sys, "platform", "win32")
        _, addresses = stack.enter_context(private_echo())
        windows.undo()
        assert addresses.own == addresses.port
        assert codes(os.geteuid(), addresses.own, METHODS[-2:-1]) == {"OK"}
        if IS_ROOT:
            assert codes(NOBODY, addresses.own, METHODS[-3:]) == {"PERMISSION_DENIED"}


def test_a_local_server_reads_its_parent_s_pipe_apart_from_standard_input():
    """On Windows, a library that loads while standard input is being read would hang."""
    script = """
import os, sys
from symcell.cli import local_server
assert "numpy" not in sys.modules
lifeline = local_server.detach_input()
assert os.path.samestat(os.fstat(0), os.stat(os.devnull)) and os.read(lifeline, 1) == b"x"
"""
    subprocess.run([sys.executable, "-c", script], input=b"x", check=True)


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
@pytest.mark.parametrize("asked", [True, False], ids=["kernel asked", "sockets listed"])
def test_only_an_open_connection_has_an_owner(host, asked, monkeypatch):
    if asked:
        monkeypatch.setattr(ownership, "_TABLES", {})
    else:
        monkeypatch.setattr(ownership, "_SOCK_DIAG", -1)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.create_server((host, 0), family=family) as server:
        listener = server.getsockname()[:2]
        with socket.create_connection(listener) as connection:
            caller = connection.getsockname()[:2]
            assert ownership.in_socket_table(caller, listener)
            assert not ownership.in_socket_table(listener, (host, 1))  # it only listens
            with monkeypatch.context() as another_user:
                another_user.setattr(os, "geteuid", lambda: 54321)
                assert not ownership.in_socket_table(caller, listener)
        assert not ownership.in_socket_table(caller, listener)
