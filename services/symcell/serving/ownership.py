"""Keeps a loopback port for the user who opened it, by asking the system who is calling.

The answer is not remembered: once a connection closes, anyone may call from its port.
"""

import os
import socket
import struct
import sys
from collections.abc import Sequence
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path
from urllib.parse import unquote

import grpc

Endpoint = tuple[str, int]
"""An IP address and a port."""

REFUSAL = (
    "this server answers only the user who started it; "
    "to share one, run `symcell serve` with a token"
)

_TABLES = {Path("/proc/net/tcp"): b"", Path("/proc/net/tcp6"): bytes(10) + b"\xff\xff"}
"""Linux's lists of sockets, and what comes before an IPv4 address in each."""
_ESTABLISHED = 1
_SOCK_DIAG, _BY_FAMILY, _REQUEST = 4, 20, 1  # netlink's protocol, its message type, and a flag
_READINGS = 3  # a list that changes while it is read can skip a line


class OwnerOnly:
    """Refuses a call unless its socket is seen to be this user's.

    `hosts` are the IP addresses that the server listens on. Set `port` once it is bound.
    """

    def __init__(self, hosts: Sequence[str]) -> None:
        # gRPC gives localhost this address too, even where the system's resolver does not.
        self._hosts, self.port = {*hosts, "::1"}, 0
        self._is_own = in_socket_table if sys.platform == "linux" else ProcessSearch()

    def __call__(self, context: grpc.ServicerContext) -> None:
        scheme, _, address = unquote(context.peer()).partition(":")
        if scheme == "unix":  # its folder admits only this user
            return
        host, _, port = address.rpartition(":")
        if not self.admits((host.strip("[]"), int(port))):
            context.abort(grpc.StatusCode.PERMISSION_DENIED, REFUSAL)

    def admits(self, caller: Endpoint) -> bool:
        """Whether the connection from `caller` to this port is this user's."""
        version = _address(caller[0]).version
        hosts = (host for host in self._hosts if _address(host).version == version)
        return any(self._is_own(caller, (host, self.port)) for host in hosts)


def in_socket_table(caller: Endpoint, listener: Endpoint) -> bool:
    """On Linux: whether this user made the socket that is connected from `caller` to `listener`."""
    with suppress(OSError):
        if _owner(caller, listener) == os.geteuid():
            return True
    # Not every kernel can be asked for one socket. Listing them all takes several milliseconds.
    for table, prefix in [*_TABLES.items()] * _READINGS:
        # A closed socket lingers in another state, and is then listed as root's.
        wanted = f" {_listed(caller, prefix)} {_listed(listener, prefix)} {_ESTABLISHED:02X} "
        with suppress(OSError), table.open() as lines:
            for line in lines:
                if wanted in line:
                    return int(line.split()[7]) == os.geteuid()
    return False


def _owner(caller: Endpoint, listener: Endpoint) -> int | None:
    """The user of one connected socket, as sock_diag(7) gives it; None if it gives none."""
    source, target = _address(caller[0]), _address(listener[0])
    family = socket.AF_INET if source.version == 4 else socket.AF_INET6
    ends = struct.pack("!HH16s16s", caller[1], listener[1], source.packed, target.packed)
    any_state = any_cookie = 2**32 - 1
    wanted = family, socket.IPPROTO_TCP, any_state, ends, 0, any_cookie, any_cookie
    with socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM, _SOCK_DIAG) as kernel:
        kernel.send(struct.pack("=IHH8xBB2xI36sIII", 72, _BY_FAMILY, _REQUEST, *wanted))
        reply = kernel.recv(1024).ljust(84, b"\0")
    kind, state, user = struct.unpack_from("=4xH11xB62xI", reply)
    return user if (kind, state) == (_BY_FAMILY, _ESTABLISHED) else None


def _listed(endpoint: Endpoint, prefix: bytes) -> str:
    """An endpoint as /proc/net/tcp spells it: hexadecimal 32-bit words in native byte order."""
    address = _address(endpoint[0])
    words = memoryview((prefix if address.version == 4 else b"") + address.packed).cast("I")
    return "".join(f"{word:08X}" for word in words) + f":{endpoint[1]:04X}"


class ProcessSearch:
    """On macOS and Windows: whether a process of this user holds the calling socket."""

    def __init__(self) -> None:
        self._likeliest = os.getppid()  # and then whichever process called last

    def __call__(self, caller: Endpoint, listener: Endpoint) -> bool:
        import psutil

        user = psutil.Process().username()
        wanted = [(_address(host), port) for host, port in (caller, listener)]
        for pid in (os.getpid(), self._likeliest, *reversed(psutil.pids())):
            with suppress(psutil.Error, OSError):
                process = psutil.Process(pid)
                if process.username() == user and any(
                    [(_address(end[0]), end[1]) for end in (held.laddr, held.raddr)] == wanted
                    for held in process.net_connections("tcp")
                    if held.status == psutil.CONN_ESTABLISHED
                ):
                    self._likeliest = pid
                    return True
        return False


def _address(host: str) -> IPv4Address | IPv6Address:
    """The address, as IPv4 if it is one written as IPv6: ::ffff:127.0.0.1, or ::127.0.0.1."""
    return ip_address(host.rpartition(":")[2] if "." in host else host)
