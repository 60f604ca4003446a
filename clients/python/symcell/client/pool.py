"""A channel to a pool of replicas. Each call goes to one, and to another if that one fails."""

import math
import random
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import grpc

from symcell.client import scope
from symcell.client.credentials import Credentials
from symcell.client.errors import Busy, Code, ServiceError, error_for
from symcell.client.replicas import Replica, Replicas
from symcell.v1 import headers

Metadata = Sequence[tuple[str, str]] | None

_PROBES = 3  # replicas asked for a free worker, before queueing at the least busy
_MAX_BROKEN = 8  # a request that kills its replica must not work its way through the whole pool
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.02, 1.0


class Pool:
    """Stands in for a `grpc.Channel` under the generated stubs, for blocking calls.

    A call that is refused or cut off is sent again for up to `retry_seconds`, which is safe
    because every symcell method is idempotent. Until some replica has answered, the limit is
    `connect_seconds`, so that a wrong address fails quickly. While replicas are away and not just
    full, it is also at most `lost_seconds`. `timeout` is each call's default deadline, in seconds,
    over all its attempts.
    """

    def __init__(
        self,
        address: str | Sequence[str],
        credentials: Credentials,
        *,
        timeout: float | None = None,
        retry_seconds: float = 60.0,
        connect_seconds: float = 2.0,
        lost_seconds: float = math.inf,
    ) -> None:
        self.address = address if isinstance(address, str) else ",".join(address)
        self.replicas = Replicas(address, credentials)
        self.timeout, self.retry_seconds = timeout, retry_seconds
        self._connect_seconds, self._lost_seconds = connect_seconds, lost_seconds
        self._metadata = credentials.metadata()
        self._answered = False
        self._last_replica: dict[str, str] = {}  # by service, for calls outside any scope

    def unary_unary(self, method: str, **codec: Any) -> Callable[..., Any]:
        """A unary method as a function of a request, and optionally `timeout` and `metadata`."""

        def call(request: Any, timeout: float | None = None, metadata: Metadata = None) -> Any:
            timeout = self.timeout if timeout is None else timeout
            (response,) = _Attempts(self, method, timeout, metadata).send(request, codec, False)
            return response

        return call

    def unary_stream(self, method: str, **codec: Any) -> Callable[..., Iterator[Any]]:
        """A server-streaming method as a function. It is retried only until its first message."""

        def call(request: Any, timeout: float | None = None, metadata: Metadata = None) -> Any:
            yield from _Attempts(self, method, timeout, metadata).send(request, codec, True)

        return call

    def close(self) -> None:
        """Close the connections."""
        self.replicas.close()


class _Attempts:
    """The retries of one call: which replicas it has tried, and how long it may go on."""

    def __init__(self, pool: Pool, method: str, timeout: float | None, metadata: Metadata) -> None:
        self._pool, self._method = pool, method
        self._service = pool.address + method.rpartition("/")[0]
        entered = scope.current.get()
        self._scope = entered or scope.Scope()
        self._last_replica = entered.last_replica if entered else pool._last_replica
        self._metadata = [*pool._metadata, *(metadata or ()), (headers.RECEIPT, "1")]
        if self._scope.run_id:
            self._metadata.append((headers.RUN_ID, self._scope.run_id))
        self._deadline = math.inf if timeout is None else time.monotonic() + timeout
        self._failing_since: float | None = None
        self._tried: set[str] = set()
        self._busy: set[str] = set()  # those of the tried that were not asked to queue the call
        self._probing = True  # asking for a free worker, and not yet for a place in a queue
        self._broken = 0
        self._pause = _FIRST_PAUSE_SECONDS

    def send(self, request: Any, codec: dict[str, Any], streaming: bool) -> Iterator[Any]:
        """Send the request to one replica after another, until one starts to answer."""
        started = False
        while True:
            replica, preferred = None, self._last_replica.get(self._service)
            try:
                self._scope.pause(0)
                with self._pool.replicas.take(self._tried, preferred) as replica:
                    channel: Any = replica.channel
                    kind = channel.unary_stream if streaming else channel.unary_unary
                    start = kind(self._method, **codec)
                    call = (start if streaming else start.future)(request, **self._arguments())
                    with self._scope.holding(call):
                        for response in call if streaming else [call.result()]:
                            started = self._pool._answered = True
                            self._last_replica[self._service] = replica.target
                            yield response
                    return
            except grpc.FutureCancelledError:
                raise error_for(Code.CANCELLED, "the call was cancelled") from None
            except grpc.RpcError as error:
                if started:
                    raise self._explain(error) from None
                self._failed(error, replica)

    def _arguments(self) -> dict[str, Any]:
        self._probing &= len(self._pool.replicas) > 1
        metadata = [*self._metadata, *([(headers.NO_QUEUE, "1")] if self._probing else [])]
        left = self._deadline - time.monotonic()
        return {"metadata": metadata, "timeout": None if math.isinf(left) else max(left, 0)}

    def _failed(self, error: Any, replica: Replica | None) -> None:
        """Record a failed attempt, and wait until the next is due; raise if there is to be none."""
        self._scope.pause(0)
        full = _is_full(error)
        # A server that is stopping cancels the calls that outlast its grace.
        lost = error.code() in (Code.UNAVAILABLE, Code.CANCELLED)
        self._pool._answered |= not lost
        self._broken += replica is not None and _was_cut_off(error)
        if not (full or lost):
            raise self._explain(error) from None
        if self._broken >= _MAX_BROKEN:
            problem = f"{self._broken} replicas went away during this call; it may be too large"
            raise error_for(Code.ABORTED, f"{problem} for their memory") from None
        if replica is not None:
            self._tried.add(replica.target)
            if lost:
                replica.avoid()
            elif self._probing:
                self._busy.add(replica.target)
        all_tried = len(self._tried) >= len(self._pool.replicas)
        if self._busy and (all_tried or len(self._busy) >= _PROBES):
            self._tried -= self._busy  # no worker is free, but there may be room to wait
            self._busy, self._probing = set(), False
        elif all_tried:
            self._back_off(error)

    def _back_off(self, error: Any) -> None:
        now = time.monotonic()
        self._failing_since = self._failing_since or now
        patience = self._pool.retry_seconds
        if not _is_full(error):
            patience = min(patience, self._pool._lost_seconds)
        if not self._pool._answered:
            patience = min(patience, self._pool._connect_seconds)
        if now + self._pause > min(self._failing_since + patience, self._deadline):
            raise self._explain(error) from None
        self._scope.pause(self._pause * random.uniform(0.5, 1))
        self._pause = min(2 * self._pause, _LONGEST_PAUSE_SECONDS)
        self._tried.clear()

    def _explain(self, error: Any) -> ServiceError:
        details = error.details()
        if _is_full(error):
            return Busy(error.code(), details)
        if error.code() is Code.UNAVAILABLE:
            details = f"{self._pool.address} is unavailable: {details}"
        elif error.code() is Code.UNIMPLEMENTED:
            details = f"{self._pool.address} does not serve {self._method.lstrip('/')}"
        return error_for(error.code(), details)


def _is_full(error: Any) -> bool:
    """Whether a replica was only busy, as against the lasting causes of RESOURCE_EXHAUSTED."""
    exhausted = error.code() is Code.RESOURCE_EXHAUSTED
    return exhausted and headers.FULL in dict(error.trailing_metadata() or ())


def _was_cut_off(error: Any) -> bool:
    """Whether the connection broke under the call: a replica received it, and never answered."""
    received = headers.RECEIPT in dict(error.initial_metadata() or ())
    return received and error.code() is Code.UNAVAILABLE and not error.trailing_metadata()
