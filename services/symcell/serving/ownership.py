"""Keeps a loopback port for the user who opened it, by asking the system who is calling.

The answer is not remembered: once a connection closes, anyone may call from its port.
"""

import os
import socket
import sys
from contextlib import suppress
from pathlib import Path

import grpc

Endpoint = tuple[str, int]
"""An IPv4 address and a port."""

_TABLES = {Path("/proc/net/tcp"): b"", Path("/proc/net/tcp6"): bytes(10) + b"\xff\xff"}
"""Linux's lists of sockets, and what comes before an IPv4 address in each."""
_ESTABLISHED = "01"
_READINGS = 3  # a list that changes while it is read can skip a line


class OwnerOnly:
    """Refuses a call unless its socket is seen to be this user's. Set `listener` once bound."""

    def __init__(self) -> None:
        self.listener: Endpoint = ("", 0)
        self._is_own = in_socket_table if sys.platform == "linux" else ProcessSearch()

    def __call__(self, context: grpc.ServicerContext) -> None:
        scheme, _, address = context.peer().partition(":")
        if scheme == "unix":  # its folder admits only this user
            return
        host, _, port = address.rpartition(":")
        if not (scheme == "ipv4" and self._is_own((host, int(port)), self.listener)):
            context.abort(
                grpc.StatusCode.PERMISSION_DENIED,
                "this server answers only the user who started it; "
                "to share one, run `symcell serve` with a token",
            )


def in_socket_table(caller: Endpoint, listener: Endpoint) -> bool:
    """On Linux: whether this user made the socket that is connected from `caller` to `listener`."""
    for table, prefix in [*_TABLES.items()] * _READINGS:
        # A closed socket lingers in another state, and is then listed as root's.
        wanted = f" {_listed(caller, prefix)} {_listed(listener, prefix)} {_ESTABLISHED} "
        with suppress(OSError), table.open() as lines:
            for line in lines:
                if wanted in line:
                    return int(line.split()[7]) == os.geteuid()
    return False


def _listed(endpoint: Endpoint, prefix: bytes) -> str:
    """An endpoint as /proc/net/tcp spells it: hexadecimal 32-bit words in native byte order."""
    words = memoryview(prefix + socket.inet_aton(endpoint[0])).cast("I")
    return "".join(f"{word:08X}" for word in words) + f":{endpoint[1]:04X}"


class ProcessSearch:
    """On macOS and Windows: whether a process of this user holds the calling socket."""

    def __init__(self) -> None:
        self._likeliest = os.getppid()  # and then whichever process called last

    def __call__(self, caller: Endpoint, listener: Endpoint) -> bool:
        import psutil

        user = psutil.Process().username()
        for pid in (os.getpid(), self._likeliest, *reversed(psutil.pids())):
            with suppress(psutil.Error, OSError):
                process = psutil.Process(pid)
                if process.username() == user and any(
                    (_as_ipv4(held.laddr), _as_ipv4(held.raddr)) == (caller, listener)
                    for held in process.net_connections("tcp")
                    if held.status == psutil.CONN_ESTABLISHED
                ):
                    self._likeliest = pid
                    return True
        return False


def _as_ipv4(address: tuple) -> Endpoint:
    return address[0].removeprefix("::ffff:"), address[1]
