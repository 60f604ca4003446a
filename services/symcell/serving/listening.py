"""Binding ports and sockets: loopback by default, with TLS when it is set up."""

import ipaddress
import re
import socket
import ssl
import sys
import tempfile
from contextlib import ExitStack, suppress

import grpc

from symcell.serving.settings import Settings, variable
from symcell.v1.errors import InvalidInput

_SOCKET_PATH = re.compile(r"[\w/.+-]{1,103}", re.ASCII)
"""A socket's path must fit the system's limit, and need no quoting in a URI or an address list."""


def options(settings: Settings) -> list[tuple[str, int]]:
    """gRPC's server options."""
    return [
        ("grpc.max_receive_message_length", settings.max_message_megabytes << 20),
        ("grpc.max_send_message_length", -1),
        # Otherwise a second server on a used port starts, and takes half of the calls.
        ("grpc.so_reuseport", 0),
        # Makes gRPC's own balancers look for new replicas. The grace stays unlimited, so that
        # calls in flight are not cut.
        ("grpc.max_connection_age_ms", int(settings.connection_age_seconds * 1000)),
        # Clients ping during a long solve; the default answers that with "too many pings".
        ("grpc.http2.min_ping_interval_without_data_ms", 500),
        ("grpc.keepalive_permit_without_calls", 1),
        # Notices a caller whose machine has vanished, so that its computation stops.
        ("grpc.keepalive_time_ms", 30_000),
        ("grpc.http2.max_pings_without_data", 0),
    ]


def join(host: str, port: int) -> str:
    """host:port, with an IPv6 address in brackets."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def check_exposure(settings: Settings) -> list[str]:
    """The host's IP addresses. Beyond loopback, callers must prove themselves, and not in clear."""
    try:
        found = socket.getaddrinfo(settings.host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise InvalidInput("host", f"{settings.host!r} is not an address or a known name") from None
    hosts = [str(entry[4][0]) for entry in found]
    if all(ipaddress.ip_address(host).is_loopback for host in hosts):
        return hosts
    if settings.owner_only:
        raise InvalidInput(
            "host",
            f"{settings.host} lets other machines call with no authentication; set "
            f"{variable('token')} or {variable('tls_client_ca')}, or pass --allow-unauthenticated",
        )
    if settings.token and not (settings.tls_cert or settings.encrypted_network):
        raise InvalidInput(
            "host",
            f"{settings.host} lets the token cross the network in clear; serve TLS with "
            f"{variable('tls_cert')} and {variable('tls_key')}, or pass --encrypted-network if "
            "the network itself encrypts, as a VPN or a service mesh does",
        )
    return hosts


def credentials(settings: Settings) -> grpc.ServerCredentials | None:
    """The server's TLS identity, if it has one."""
    if settings.tls_cert is None or settings.tls_key is None:
        return None
    # gRPC reports a bad certificate only as a failure to bind.
    probe, key = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), "tls_cert"
    try:
        probe.load_cert_chain(settings.tls_cert, settings.tls_key, password=lambda: "")
        if settings.tls_client_ca:
            key = "tls_client_ca"
            probe.load_verify_locations(settings.tls_client_ca)
    except OSError as error:
        problem = f"is not a readable PEM certificate, or its key does not match ({error})"
        raise InvalidInput(variable(key), problem) from None
    return grpc.ssl_server_credentials(
        [(settings.tls_key.read_bytes(), settings.tls_cert.read_bytes())],
        settings.tls_client_ca.read_bytes() if settings.tls_client_ca else None,
        require_client_auth=settings.tls_client_ca is not None,
    )


def bind(
    server: grpc.Server, host: str, port: int, key: str, tls: grpc.ServerCredentials | None = None
) -> int:
    """Listen, and return the port. `key` names the setting to blame."""
    address = join(host, port)
    try:
        return server.add_secure_port(address, tls) if tls else server.add_insecure_port(address)
    except RuntimeError:
        raise cannot_listen(key, address) from None


def bind_socket(stack: ExitStack, server: grpc.Server) -> str:
    """Listen on a Unix socket, in a folder that only this user can enter and `stack` removes.

    Returns its address, or "" if there can be none, as on Windows.
    """
    for parent in () if sys.platform == "win32" else (None, "/tmp"):
        with suppress(OSError, RuntimeError), ExitStack() as attempt:
            folder = tempfile.TemporaryDirectory(prefix="symcell-", dir=parent)
            if _SOCKET_PATH.fullmatch(path := f"{attempt.enter_context(folder)}/grpc"):
                server.add_insecure_port(f"unix:{path}")
                stack.push(attempt.pop_all())
                return f"unix:{path}"
    return ""


def cannot_listen(key: str, address: str) -> InvalidInput:
    """The error for a port that could not be bound."""
    return InvalidInput(key, f"cannot listen on {address}: it is in use, or not this machine's")
