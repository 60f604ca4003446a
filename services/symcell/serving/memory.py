"""Keeps the calls that a server works on within its memory.

A call reserves what it expects to need before it allocates it. It is refused if that could never
fit, and waits if other calls are in the way. Caches are shrunk to make room for calls.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property, partial

from prometheus_client import Gauge

from symcell.numerics import cancellation
from symcell.numerics.memory import MEGABYTE, Need, claim
from symcell.serving import heap, lru, machine
from symcell.serving.settings import Settings, variable
from symcell.serving.status import Full
from symcell.v1.errors import InvalidInput

RESERVED = Gauge("symcell_memory_reserved_bytes", "Memory reserved by the calls in progress.")
WAITING = Gauge("symcell_memory_waiting_calls", "Calls waiting for others to release memory.")

_IDLE_BYTES = 400 * MEGABYTE
"""What an idle server holds: Python, the libraries, compiled kernels and one gmsh process."""
_MESSAGE_SHARE = 1 / 8
"""The share of the remaining memory that is kept for waiting requests and outgoing replies."""
_POLL_SECONDS = 0.05  # how soon a waiting call notices that its caller has gone


@dataclass(eq=False)
class _Account:
    """One call's reservations."""

    may_wait: bool
    parts: dict[str, int] = field(default_factory=dict)
    message_bytes: int = 0


_account: ContextVar[_Account | None] = ContextVar("account", default=None)


class Budget:
    """The memory of one server, which all its services share."""

    def __init__(self, settings: Settings) -> None:
        self._megabytes = settings.memory_megabytes
        self._changed = threading.Condition()
        self._held: dict[_Account, int] = {}
        self._waiting: dict[_Account, int] = {}  # in order of arrival, with the bytes each needs
        self._message_bytes = 0

    @cached_property
    def limit(self) -> machine.Limit:
        """The server's memory limit, read at first use: what `ulimit` leaves depends on imports."""
        if self._megabytes is None:
            return machine.memory_limit()
        return machine.Limit(self._megabytes * MEGABYTE, "its setting")

    @cached_property
    def room(self) -> int:
        """The bytes that calls and caches share."""
        return int(max(self.limit.nbytes - _IDLE_BYTES, 0) * (1 - _MESSAGE_SHARE))

    @contextmanager
    def call(self, may_wait: bool) -> Iterator[None]:
        """Charge the reservations made in this context to one call, and release them after it."""
        account = _Account(may_wait)
        token, claiming = _account.set(account), claim.set(partial(self._claim, account))
        try:
            yield
        finally:
            _account.reset(token)
            claim.reset(claiming)
            with self._changed:
                RESERVED.dec(self._held.pop(account, 0))
                self._message_bytes -= account.message_bytes
                self._changed.notify_all()

    def hold_message(self, nbytes: int) -> None:
        """Count the current call's request; raise `Full` if large ones have filled their share."""
        if nbytes < MEGABYTE or (account := _account.get()) is None:
            return
        with self._changed:
            # gRPC keeps the bytes beside the parsed message.
            total = self._message_bytes + 2 * nbytes
            if self._message_bytes and total > _MESSAGE_SHARE * self.room:
                raise Full("memory")
            account.message_bytes += 2 * nbytes
            self._message_bytes = total

    def _claim(self, account: _Account, need: Need, hold: bool) -> None:
        if (total := sum({**account.parts, need.part: need.nbytes}.values())) > self.room:
            raise InvalidInput(
                need.field,
                f"{need.part} needs about {_size(total)} of memory, and this server can give a "
                f"call {_size(self.room)}; {need.remedy}. The server has "
                f"{_size(self.limit.nbytes)} from {self.limit.source} "
                f"({variable('memory_megabytes')})",
            )
        if not hold or (extra := need.nbytes - account.parts.get(need.part, 0)) <= 0:
            return
        with self._changed:
            self._wait(account, extra)
            account.parts[need.part] = need.nbytes
            self._held[account] = self._held.get(account, 0) + extra
            RESERVED.inc(extra)
            free = self._free
        if lru.shrink_all(free) or extra > free:
            heap.return_freed_memory()

    @property
    def _free(self) -> int:
        return self.room - sum(self._held.values())

    def _wait(self, account: _Account, extra: int) -> None:
        """Block until `extra` bytes are free. New calls wait in order; started ones go first."""
        started = account in self._held
        self._waiting[account] = extra
        try:
            while extra > self._free or not (started or next(iter(self._waiting)) is account):
                # If every holder waits for more, one must let go. Its caller will try again.
                stuck = all(self._waiting.get(holder, 0) > self._free for holder in self._held)
                if stuck if started else not account.may_wait:
                    raise Full("memory")
                with WAITING.track_inprogress():
                    self._changed.wait(_POLL_SECONDS)
                cancellation.check()
        finally:
            del self._waiting[account]
            self._changed.notify_all()


def _size(nbytes: int) -> str:
    megabytes = nbytes / MEGABYTE
    return f"{megabytes:.0f} MB" if megabytes < 2048 else f"{megabytes / 1024:,.1f} GB"
