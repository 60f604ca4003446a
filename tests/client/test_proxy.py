"""Which calls go through an HTTP proxy. The proxy here notes each request, and refuses it."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from tests.serving.support import echo_server, request

from symcell.client import Client, Unavailable, replicas


@pytest.fixture(scope="module")
def port():
    with echo_server() as echo:
        yield echo.address.rpartition(":")[2]


@pytest.fixture
def proxied(monkeypatch):
    """The addresses that the proxy was asked for."""
    asked = []

    class Proxy(BaseHTTPRequestHandler):
        def do_CONNECT(self):
            asked.append(self.path)
            self.send_error(403)

    with HTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.01]).start()
        monkeypatch.setenv("grpc_proxy", f"http://127.0.0.1:{proxy.server_port}")
        for name in ("no_grpc_proxy", "no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        yield asked
        proxy.shutdown()


@pytest.mark.parametrize(
    ("variables", "direct"),
    [
        ({}, False),
        ({"no_proxy": "pool.corp.test"}, True),
        ({"no_proxy": "other.test, .Corp.Test"}, True),
        ({"no_proxy": "*.corp.test"}, True),
        ({"no_proxy": "corp.test:{port}"}, True),
        ({"no_proxy": "*"}, True),
        ({"no_proxy": "127.0.0.0/8"}, True),
        ({"NO_PROXY": "corp.test"}, True),
        ({"no_grpc_proxy": "corp.test", "no_proxy": "other.test"}, True),
        ({"no_grpc_proxy": "other.test", "no_proxy": "corp.test"}, False),
        ({"no_proxy": "orp.test,,corp.test:1,pool"}, False),
    ],
    ids=str,
)
def test_no_proxy_is_matched_against_the_name(port, proxied, monkeypatch, variables, direct):
    # The server stands for one on another machine.
    monkeypatch.setattr(replicas, "resolve", lambda host: ["127.0.0.1"])
    monkeypatch.setattr(replicas, "_is_loopback", lambda target: False)
    for name, text in variables.items():
        monkeypatch.setenv(name, text.format(port=port))
    with Client(f"pool.corp.test:{port}", connect_seconds=0) as client:
        if direct:
            assert client.simulation.Solve(request()).strain == [0.1]
        else:
            with pytest.raises(Unavailable):
                client.simulation.Solve(request())
    assert set(proxied) == (set() if direct else {f"127.0.0.1:{port}"})


def test_a_real_name_is_resolved_and_loopback_is_never_proxied(port, proxied):
    with Client(f"localhost:{port}") as client:
        assert client.simulation.Solve(request()).strain == [0.1]
    assert not proxied
