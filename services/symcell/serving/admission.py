"""Bounds the calls that a server works on, and those that it lets wait."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from prometheus_client import Gauge, Histogram

from symcell.numerics import cancellation
from symcell.serving.memory import Budget
from symcell.serving.settings import Settings
from symcell.serving.status import Full

BUCKETS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)
WORKERS = Gauge("symcell_rpc_workers", "Calls that may be worked on at once.", ["lane"])
WORKING = Gauge("symcell_rpc_in_progress", "Calls being worked on.", ["lane"])
QUEUED = Gauge("symcell_rpc_queued", "Calls waiting for a worker.", ["lane"])
QUEUE_TIME = Histogram(
    "symcell_rpc_queue_seconds", "Time spent waiting for a worker.", ["lane"], buckets=BUCKETS
)

_POLL_SECONDS = 0.05  # how soon a queued call notices that its caller has gone


class Lane:
    """A queue that runs `workers` calls at a time in order of arrival, and lets `queue` wait."""

    def __init__(self, name: str, workers: int, queue: int) -> None:
        self.name, self.workers, self.capacity = name, workers, workers + queue
        self._changed = threading.Condition()
        self._admitted = self._working = 0
        self._line: deque[object] = deque()
        WORKERS.labels(name).set(workers)
        self._working_gauge, self._queued_gauge = WORKING.labels(name), QUEUED.labels(name)
        self._queue_time = QUEUE_TIME.labels(name)

    @contextmanager
    def place(self, may_wait: bool) -> Iterator[None]:
        """Admit a call, or raise `Full` at once. Only an admitted call may use memory."""
        with self._changed:
            if self._admitted >= (self.capacity if may_wait else self.workers):
                raise Full(f"{self.name} calls")
            self._admitted += 1
        try:
            yield
        finally:
            with self._changed:
                self._admitted -= 1

    @contextmanager
    def worker(self) -> Iterator[None]:
        """Wait for a worker, and hold it."""
        ticket, start = object(), time.perf_counter()
        with self._changed, self._queued_gauge.track_inprogress():
            self._line.append(ticket)
            try:
                while self._line[0] is not ticket or self._working >= self.workers:
                    self._changed.wait(_POLL_SECONDS)
                    cancellation.check()
                self._working += 1
            finally:
                self._line.remove(ticket)
                self._changed.notify_all()
        try:
            self._queue_time.observe(time.perf_counter() - start)
            with self._working_gauge.track_inprogress():
                yield
        finally:
            with self._changed:
                self._working -= 1
                self._changed.notify_all()


class Lanes:
    """A server's queues of calls. Slow kinds have their own, so that they cannot delay the rest."""

    def __init__(self, services: list[str], settings: Settings) -> None:
        sizes = dict.fromkeys(services, (settings.workers, settings.queue))
        sizes["stream"] = (settings.max_watchers, 0)
        if "optimization" in services:
            sizes["optimization"] = (8, 128)
            sizes["create"] = (4, 64)
            sizes["outcome"] = (settings.workers, settings.queue)
        self._lanes = {name: Lane(name, *size) for name, size in sizes.items()}
        self.capacity = sum(lane.capacity for lane in self._lanes.values())
        self.memory = Budget(settings)

    def choose(self, service: str, method: str, streaming: bool) -> Lane:
        """The lane for a method of a service such as "symcell.v1.GeometryService"."""
        name = service.rpartition(".")[2].removesuffix("Service").lower()
        if streaming:
            name = "stream"
        elif name == "optimization" and method.startswith("Create"):
            name = "create"
        elif name == "optimization" and method in ("VerifyDesign", "FetchRun"):
            name = "outcome"
        return self._lanes[name]
