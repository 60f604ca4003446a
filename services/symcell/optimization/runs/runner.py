"""Claims runs from the store, gives each a thread, and keeps their leases alive."""

import logging
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable

from prometheus_client import Counter, Gauge

from symcell.client.resources import state_name
from symcell.optimization.runs.changes import Changes
from symcell.optimization.runs.job import Job, StartLoop
from symcell.optimization.runs.store import LeaseLost, Store, StoreFailed, StoreUnavailable
from symcell.serving.settings import Settings
from symcell.v1.optimization_pb2 import RunState

log = logging.getLogger(__name__)

RUNS = Gauge("symcell_runs", "Stored runs; every replica reports the same figures.", ["state"])
SLOTS = Gauge("symcell_run_slots", "Runs that this replica may work on at once.")
OWNED = Gauge("symcell_runs_owned", "Runs that this replica is working on.")
TAKEOVERS = Counter("symcell_run_takeovers", "Runs claimed from an owner that had vanished.")

_PROCESS = uuid.uuid4().hex[:8]  # tells this process from an earlier one with the same pid
_LONGEST_TICK_SECONDS = 1.0
_STOP_SECONDS = 5.0  # for a cancelled job to hand its run back


class Runner:
    """Works on up to `slots()` runs at once, from construction until `stop`."""

    def __init__(
        self,
        store: Store,
        start: StartLoop,
        changes: Changes,
        slots: Callable[[], int],
        settings: Settings,
    ) -> None:
        self._store, self._start, self._changes = store, start, changes
        self._slots, self._settings, self._lease_seconds = slots, settings, settings.lease_seconds
        self._owner = f"{socket.gethostname()}:{os.getpid()}:{_PROCESS}"
        self._jobs: dict[Job, threading.Thread] = {}
        self._lock, self._woken = threading.Lock(), threading.Event()
        self._claiming, self._stopped = True, False
        self.fault: StoreFailed | None = None
        """Set while the store takes no writes, so that watchers need not wait for ever."""
        if dead := [owner for owner in store.leases.owners() if _died_here(owner)]:
            store.leases.expire(dead)
        self._thread = threading.Thread(target=self._dispatch, name="runner", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        """Look at the store now: a run was queued or cancelled."""
        self._woken.set()

    def stop(self, grace_seconds: float = 0) -> None:
        """Put every run back in the queue: after its step, or in the middle once time is up."""
        with self._lock:
            self._claiming = False
            jobs = dict(self._jobs)
        for job in jobs:
            job.pausing = True
        _join(list(jobs.values()), grace_seconds)
        for job in jobs:
            job.scope.cancel()
        _join(list(jobs.values()), _STOP_SECONDS)
        self._stopped = True
        self.wake()
        self._thread.join(_STOP_SECONDS)

    def _dispatch(self) -> None:
        healthy = True
        while not self._stopped:
            self._woken.clear()
            try:
                self._renew()
                self._claim()
                self._report()
                if not healthy:
                    self.fault = None
                healthy = True
            except Exception as error:  # this thread must outlive any outage
                known = isinstance(error, StoreUnavailable | StoreFailed)
                if healthy:
                    log.warning("cannot reach the runs: %s", error, exc_info=not known)
                healthy = False
                if isinstance(error, StoreFailed):
                    self.fault = error
            self._woken.wait(min(self._lease_seconds / 4, _LONGEST_TICK_SECONDS))

    def _renew(self) -> None:
        for job in list(self._jobs):
            try:
                self._store.leases.renew(job.lease, self._lease_seconds)
            except LeaseLost:
                job.scope.cancel()

    def _claim(self) -> None:
        while True:
            with self._lock:
                if not self._claiming or len(self._jobs) >= self._slots():
                    return
                if (lease := self._store.leases.claim(self._owner, self._lease_seconds)) is None:
                    return
                self.fault = None
                TAKEOVERS.inc(lease.takeovers > 0)
                job = Job(lease, self._store, self._start, self._changes, self._settings)
                thread = threading.Thread(target=self._work, args=(job,), name="run", daemon=True)
                self._jobs[job] = thread
                thread.start()

    def _work(self, job: Job) -> None:
        try:
            with OWNED.track_inprogress():
                job.run()
        except StoreFailed as error:
            log.error("cannot record the run's end: %s", error, extra={"run_id": job.lease.run_id})
            self.fault = error
        finally:
            self._changes.announce(job.lease.run_id, job.lease.sweep_id)
            with self._lock:
                del self._jobs[job]
            self.wake()

    def _report(self) -> None:
        SLOTS.set(self._slots())
        counts = self._store.runs.count_by_state()
        for state in filter(None, RunState.values()):
            RUNS.labels(state_name(state)).set(counts.get(state, 0))


def _join(threads: list[threading.Thread], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))


def _died_here(owner: str) -> bool:
    """Whether the owner was a process of this machine that has gone, so its lease need not run out.

    A wrong yes costs that owner one step, and no more: its writes are refused.
    """
    host, pid, process = owner.rsplit(":", 2)
    if host != socket.gethostname() or process == _PROCESS or os.name != "posix":
        return False
    try:
        os.kill(int(pid), 0)
    except ProcessLookupError:
        return True
    except PermissionError:
        return False
    return int(pid) == os.getpid()  # a restarted container gets its old pid
