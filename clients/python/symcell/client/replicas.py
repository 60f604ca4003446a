"""The replicas behind an address, kept up to date, and the choice among them."""

import ipaddress
import os
import random
import socket
import sys
import threading
import time
import weakref
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import urlsplit

import grpc

from symcell.client.credentials import Credentials
from symcell.client.errors import Code, error_for
from symcell.v1.errors import InvalidInput

DEFAULT_PORT = 50051
REFRESH_SECONDS = 5.0
KEEPALIVE_SECONDS = 10.0
_AVOID_SECONDS = 2.0
_SCHEMES = {"grpc://": False, "grpcs://": True, "dns:///": False}


class Endpoint(NamedTuple):
    """One entry of an address list. A Unix socket has port 0, and its whole address as host."""

    host: str
    port: int
    tls: bool


def parse(address: str | Sequence[str]) -> list[Endpoint]:
    """Read "host:port", or several, in a list or separated by commas."""
    entries = address.split(",") if isinstance(address, str) else address
    if not (endpoints := [_endpoint(entry.strip()) for entry in entries if entry.strip()]):
        raise InvalidInput("address", "is empty; give host:port")
    return endpoints


def _endpoint(text: str) -> Endpoint:
    if text.startswith("unix:"):
        return Endpoint(text, 0, False)
    scheme = next((scheme for scheme in _SCHEMES if text.startswith(scheme)), "")
    try:
        parts = urlsplit("//" + text.removeprefix(scheme))
        bad_port = parts.port == 0 or parts.netloc.endswith(":")  # as from an unset $PORT
        if parts.hostname and parts.path in ("", "/") and not (bad_port or parts.username):
            return Endpoint(parts.hostname, parts.port or DEFAULT_PORT, _SCHEMES.get(scheme, False))
    except ValueError:
        pass
    raise InvalidInput("address", f"{text[:80]!r} is not host:port, or grpcs://host:port for TLS")


def resolve(host: str) -> list[str]:
    """A name's IP addresses."""
    return [str(entry[4][0]) for entry in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)]


@dataclass(eq=False)
class Replica:
    """One server, and what this process knows of it."""

    target: str
    channel: grpc.Channel
    in_flight: int = 0
    avoided_until: float = 0.0

    def avoid(self) -> None:
        """Send calls to the other replicas first, for a few seconds."""
        self.avoided_until = time.monotonic() + _AVOID_SECONDS


class Replicas:
    """A channel for each IP address that the endpoints resolve to.

    gRPC's own balancer is round robin only, which would send a solve and its adjoint to different
    replicas and queue short calls behind long ones. It also looks a name up again only when a
    connection breaks.
    """

    def __init__(self, address: str | Sequence[str], credentials: Credentials) -> None:
        self._endpoints = parse(address)
        self._server_name = credentials.tls_server_name
        self._tls = {e: credentials.channel_credentials(e.tls) for e in self._endpoints if e.port}
        if credentials.token and not credentials.encrypted_network:
            _refuse_other_machines([e.host for e, tls in self._tls.items() if tls is None])
        self._targets: dict[Endpoint, list[str]] = {}
        self._replicas: dict[str, Replica] = {}
        self._retired: list[Replica] = []
        self._lock, self._refreshing = threading.Lock(), threading.Lock()
        self._refreshed = -float("inf")
        self._closed = False
        self._inherited: list[Replica] = []
        _living.add(self)

    def __len__(self) -> int:
        return len(self._replicas)

    @contextmanager
    def take(self, tried: Collection[str], preferred: str | None) -> Iterator[Replica]:
        """The least busy replica not yet tried; `preferred`, then chance, breaks a tie."""
        self._refresh()
        with self._lock:
            if self._closed:
                raise ValueError("the client is closed")
            if not self._replicas:
                raise error_for(Code.UNAVAILABLE, "failed to connect: the name does not resolve")
            now = time.monotonic()
            replica = min(
                self._replicas.values(),
                key=lambda r: (
                    r.target in tried,
                    r.avoided_until > now,
                    r.in_flight,
                    r.target != preferred,
                    random.random(),
                ),
            )
            replica.in_flight += 1
        try:
            yield replica
        finally:
            with self._lock:
                replica.in_flight -= 1

    def close(self) -> None:
        """Close every channel, which cancels its calls."""
        with self._lock:
            self._closed = True
            for replica in (*self._replicas.values(), *self._retired):
                replica.channel.close()

    def _start_afresh(self) -> None:
        """Drop the parent's connections and locks, in a process that has just been forked."""
        # They are kept, since closing or freeing a channel may wait for a thread that has gone.
        self._inherited += [*self._replicas.values(), *self._retired]
        self._replicas, self._retired = {}, []
        self._lock, self._refreshing = threading.Lock(), threading.Lock()

    def _refresh(self) -> None:
        # Only a thread with nowhere to call waits for another's look-up.
        if not self._refreshing.acquire(blocking=not self._replicas):
            return
        try:
            if self._replicas and time.monotonic() - self._refreshed < REFRESH_SECONDS:
                return
            for endpoint in self._endpoints:
                self._targets[endpoint] = _look_up(endpoint) or self._targets.get(endpoint, [])
            self._refreshed = time.monotonic()
            self._adopt({t: e for e, targets in self._targets.items() for t in targets})
        finally:
            self._refreshing.release()

    def _adopt(self, wanted: dict[str, Endpoint]) -> None:
        with self._lock:
            if self._closed:
                return
            self._retired += [self._replicas.pop(t) for t in self._replicas.keys() - wanted.keys()]
            for target in wanted.keys() - self._replicas.keys():
                self._replicas[target] = Replica(target, self._open(target, wanted[target]))
            for replica in [r for r in self._retired if not r.in_flight]:
                self._retired.remove(replica)
                replica.channel.close()

    def _open(self, target: str, endpoint: Endpoint) -> grpc.Channel:
        options: list[tuple[str, int | str]] = [
            ("grpc.max_receive_message_length", -1),
            ("grpc.max_send_message_length", -1),
            # A replica that freezes, or whose machine vanishes, sends no reset.
            ("grpc.keepalive_time_ms", int(KEEPALIVE_SECONDS * 1000)),
            ("grpc.keepalive_timeout_ms", int(KEEPALIVE_SECONDS * 1000)),
            ("grpc.http2.ping_timeout_ms", int(KEEPALIVE_SECONDS * 1000)),
            ("grpc.http2.max_pings_without_data", 0),
            # The default back-off grows to two minutes, long after a restart is over.
            ("grpc.initial_reconnect_backoff_ms", 100),
            ("grpc.max_reconnect_backoff_ms", 1000),
            ("grpc.min_reconnect_backoff_ms", 5000),  # despite its name, the time to connect
            ("grpc.use_local_subchannel_pool", 1),
        ]
        if endpoint.port and (_is_loopback(target) or _is_exempt_from_proxy(endpoint)):
            options.append(("grpc.enable_http_proxy", 0))
        if (tls := self._tls.get(endpoint)) is None:
            if endpoint.port:  # an ingress routes by the name, and the target is an IP address
                authority = f"{_bracketed(endpoint.host)}:{endpoint.port}"
                options.append(("grpc.default_authority", authority))
            return grpc.insecure_channel(target, options)
        name = self._server_name or _bracketed(endpoint.host)
        return grpc.secure_channel(target, tls, [*options, ("grpc.ssl_target_name_override", name)])


_living: weakref.WeakSet[Replicas] = weakref.WeakSet()


def _after_fork() -> None:
    for replicas in _living:
        replicas._start_afresh()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_after_fork)


def _refuse_other_machines(hosts: Sequence[str]) -> None:
    """Refuse to send a token in clear to these hosts, unless they are loopback.

    No name but localhost counts, since what another resolves to may change.
    """
    for host in hosts:
        try:
            loopback = ipaddress.ip_address(host).is_loopback
        except ValueError:
            loopback = host == "localhost"
        if not loopback:
            raise InvalidInput(
                "token",
                f"would cross the network to {host} in clear; use TLS, with SYMCELL_TLS_CA or a "
                "grpcs:// address, or set SYMCELL_ENCRYPTED_NETWORK=true if the network itself "
                "encrypts, as a VPN or a service mesh does",
            )


def _look_up(endpoint: Endpoint) -> list[str]:
    """The endpoint's gRPC targets; none if the look-up fails."""
    if not endpoint.port:
        return [endpoint.host]
    try:
        return [f"{_bracketed(ip)}:{endpoint.port}" for ip in resolve(endpoint.host)]
    except (OSError, UnicodeError):
        return []


def _is_loopback(target: str) -> bool:
    return ipaddress.ip_address(urlsplit("//" + target).hostname or "").is_loopback


def _is_exempt_from_proxy(endpoint: Endpoint) -> bool:
    """Whether no_proxy names the host. gRPC sees only its IP address, and matches only that."""
    lists = map(os.environ.get, ("no_grpc_proxy", "no_proxy", "NO_PROXY"))
    entries = next((text for text in lists if text is not None), "").lower().split(",")
    host = endpoint.host.rstrip(".")
    for entry in map(str.strip, entries):
        domain = entry.removesuffix(f":{endpoint.port}").strip("*.")
        if entry == "*" or f".{host}".endswith(f".{domain}"):
            return True
    return False


def _bracketed(host: str) -> str:
    return f"[{host}]" if ":" in host else host
