"""Ties together the calls made for one piece of work, across threads that copy the context."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import grpc

from symcell.client.errors import Code, error_for

current: ContextVar["Scope | None"] = ContextVar("scope", default=None)


class Scope:
    """Calls made inside `entered()` carry `run_id`, prefer the same replicas, and stop together."""

    def __init__(self, run_id: str = "") -> None:
        self.run_id = run_id
        self.last_replica: dict[str, str] = {}  # by pool and service; its caches are warm
        self._cancelled = threading.Event()
        self._lock = threading.Lock()
        self._calls: set[grpc.RpcContext] = set()

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Make this the scope of the calls in this context."""
        token = current.set(self)
        try:
            yield
        finally:
            current.reset(token)

    @property
    def cancelled(self) -> bool:
        """Whether `cancel` was called."""
        return self._cancelled.is_set()

    def cancel(self) -> None:
        """Stop the calls in flight, on their servers too, and refuse new ones."""
        with self._lock:
            self._cancelled.set()
            calls = list(self._calls)
        for call in calls:
            call.cancel()

    def pause(self, seconds: float) -> None:
        """Sleep, but raise `Cancelled` as soon as the scope is cancelled."""
        if self._cancelled.wait(seconds):
            raise error_for(Code.CANCELLED, "the call was cancelled")

    @contextmanager
    def holding(self, call: grpc.RpcContext) -> Iterator[None]:
        """Cancel `call` with the scope, or when the block is left, as by Ctrl-C."""
        try:
            with self._lock:
                self._calls.add(call)
            self.pause(0)
            yield
        finally:
            call.cancel()
            with self._lock:
                self._calls.discard(call)
