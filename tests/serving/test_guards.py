"""Tokens, TLS, and where a server agrees to listen."""

import grpc
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc
from tests.cli.running import refused, symcell
from tests.serving.support import echo_server, make_certificates, request, side_ports

from symcell.client import Client, Credentials, Unauthenticated, Unavailable, replicas
from symcell.optimization.runs import pools
from symcell.serving import listening
from symcell.serving.settings import Settings
from symcell.v1.errors import InvalidInput


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    return make_certificates(tmp_path_factory.mktemp("pki"))


def identity(pki, name):
    return {"tls_cert": pki / f"{name}.pem", "tls_key": pki / f"{name}.key"}


def solve(address, patience=300, **credentials):
    proof = Credentials(**credentials)
    with Client(address, credentials=proof, connect_seconds=patience) as client:
        return client.simulation.Solve(request()).strain


def by_name(echo):
    return echo.address.replace("127.0.0.1", "localhost")


def test_a_token_guards_everything_but_health(monkeypatch):
    with echo_server(token="sesame") as echo, grpc.insecure_channel(echo.address) as channel:
        for wrong in (None, "sesam", "sesame2"):
            with pytest.raises(Unauthenticated):
                solve(echo.address, token=wrong)
        assert not echo.started
        listing = iter([reflection_pb2.ServerReflectionRequest(list_services="")])
        with pytest.raises(grpc.RpcError, match="UNAUTHENTICATED"):
            next(reflection_pb2_grpc.ServerReflectionStub(channel).ServerReflectionInfo(listing))
        assert HealthStub(channel).Check(HealthCheckRequest()).status == HealthCheckResponse.SERVING
        monkeypatch.setenv("SYMCELL_TOKEN", "sesame\n")
        with Client(echo.address) as client:
            assert client.simulation.Solve(request()).strain == [0.1]


def test_tls_checks_the_server_s_authority_and_name(pki):
    with echo_server(**identity(pki, "server")) as echo:
        assert solve(by_name(echo), tls_ca=pki / "ca.pem") == [0.1]
        assert solve(echo.address, tls_ca=pki / "ca.pem", tls_server_name="pool.test") == [0.1]
        for address, credentials in [
            (echo.address, {}),
            (f"grpcs://{by_name(echo)}", {}),
            (by_name(echo), {"tls_ca": pki / "stranger.pem"}),
            (echo.address, {"tls_ca": pki / "ca.pem"}),
        ]:
            with pytest.raises(Unavailable):
                solve(address, 0, **credentials)
        assert len(echo.started) == 2


def test_mutual_tls_checks_the_client_and_leaves_a_plaintext_port_for_probes(pki):
    trust = {"tls_ca": pki / "ca.pem"}
    settings = {**identity(pki, "server"), "tls_client_ca": pki / "ca.pem", "health_port": 0}
    with (
        side_ports(**settings) as (echo, ports),
        grpc.insecure_channel(plaintext := f"127.0.0.1:{ports.health_port}") as probe,
    ):
        for unknown in ({}, identity(pki, "stranger")):
            with pytest.raises(Unavailable):
                solve(by_name(echo), 0, **trust, **unknown)
        assert solve(by_name(echo), **trust, **identity(pki, "client")) == [0.1]
        assert HealthStub(probe).Check(HealthCheckRequest()).status == HealthCheckResponse.SERVING
        with pytest.raises(grpc.RpcError, match="does not serve"):
            solve(plaintext)
        assert len(echo.started) == 1


def test_bad_certificate_files_are_named(pki):
    mismatched = Settings(tls_cert=pki / "server.pem", tls_key=pki / "client.key")
    with pytest.raises(InvalidInput, match="SYMCELL_TLS_CERT"):
        listening.credentials(mismatched)
    with pytest.raises(InvalidInput, match="SYMCELL_TLS_CLIENT_CA"):
        listening.credentials(Settings(**identity(pki, "server"), tls_client_ca=__file__))
    with pytest.raises(InvalidInput, match="tls_ca: cannot read"):
        Client("127.0.0.1:1", credentials=Credentials(tls_ca=pki / "absent.pem"))


@pytest.mark.parametrize("host", ["0.0.0.0", "::"])
def test_binding_beyond_loopback_needs_authentication_or_the_flag(pki, host):
    for encrypted_at_most in ({}, identity(pki, "server")):
        with pytest.raises(InvalidInput, match="--allow-unauthenticated"):
            listening.check_exposure(Settings(host=host, **encrypted_at_most))
    mutual = {**identity(pki, "server"), "tls_client_ca": pki / "ca.pem"}
    for enough in mutual, {"allow_unauthenticated": True}:
        assert listening.check_exposure(Settings(host=host, **enough)) == [host]


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1"])
def test_a_server_takes_no_token_in_clear_from_other_machines(pki, host):
    for more in {}, {"allow_unauthenticated": True}, {"tls_ca": pki / "ca.pem"}:
        with pytest.raises(InvalidInput, match=r"in clear.*--encrypted-network"):
            listening.check_exposure(Settings(host=host, token="t", **more))
    for enough in identity(pki, "server"), {"encrypted_network": True}:
        assert listening.check_exposure(Settings(host=host, token="t", **enough)) == [host]


@pytest.fixture
def no_network(monkeypatch):
    """Whatever a client is given, it looks up no name and opens no channel."""

    def reached(*_):
        raise Reached

    monkeypatch.setattr(replicas, "_look_up", reached)


class Reached(Exception):
    """A client was about to look for its server."""


@pytest.mark.parametrize(
    "address",
    [
        "192.0.2.1:1",
        "[2001:db8::1]:1",
        "dns:///pool.test",
        "127.0.0.1.pool.test:1",
        "127.0.0.1:1,192.0.2.1:1",
        "grpcs://pool.test:1,grpc://pool.test:2",
    ],
)
def test_a_client_sends_no_token_in_clear_to_other_machines(pki, address, no_network, monkeypatch):
    secret = Credentials("sesame")
    with pytest.raises(InvalidInput, match=r"token: would cross the network to .* in clear"):
        Client(address, credentials=secret)
    with pytest.raises(InvalidInput, match="in clear"):
        Client("127.0.0.1:1", simulation=address, credentials=secret)
    assert "in clear" in refused("groups", "--server", address, "--token", "sesame")
    with pytest.raises(InvalidInput, match=r"SYMCELL_TOKEN: .* in clear"):
        pools._pool(Settings(token="sesame", geometry_address=address), "geometry_address")

    for flags in ["--encrypted-network"], ["--tls-ca", pki / "ca.pem"]:
        with pytest.raises(Reached):
            symcell("groups", "--server", address, "--token", "sesame", *flags)
    monkeypatch.setenv("SYMCELL_TOKEN", "sesame")
    monkeypatch.setenv("SYMCELL_ENCRYPTED_NETWORK", "false")
    assert "in clear" in refused("groups", "--server", address)
    monkeypatch.setenv("SYMCELL_ENCRYPTED_NETWORK", "true")
    with pytest.raises(Reached):
        symcell("groups", "--server", address)
    pools._pool(Settings(geometry_address=address), "geometry_address").close()


@pytest.mark.parametrize("address", ["127.9.9.9:1", "[::1]:1", "LocalHost", "grpcs://pool.test"])
def test_a_token_needs_no_flag_on_loopback_or_under_tls(address, no_network):
    with Client(address, credentials=Credentials("sesame")) as client, pytest.raises(Reached):
        client.groups()
