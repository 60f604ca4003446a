"""Prunes old runs in the background, for as long as a server runs."""

import logging
import threading

from symcell.numerics import cancellation
from symcell.optimization.runs.store import Store, StoreFailed, StoreUnavailable
from symcell.optimization.runs.store.pruning import prune

log = logging.getLogger(__name__)

_SHORTEST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 0.1, 3600


class Retention:
    """Prunes at once, and then at least hourly until `stop`. Several replicas may each run one."""

    def __init__(self, store: Store, days: float) -> None:
        self._store, self._seconds, self._stopped = store, 86_400 * days, threading.Event()
        self._thread = threading.Thread(target=self._work, name="retention", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Return once the removal in progress has ended."""
        self._stopped.set()
        self._thread.join()

    def _work(self) -> None:
        wait = min(max(self._seconds / 10, _SHORTEST_WAIT_SECONDS), _LONGEST_WAIT_SECONDS)
        while not self._stopped.is_set():
            try:
                with cancellation.only_while(lambda: not self._stopped.is_set()):
                    gone = prune(self._store.database, self._seconds)
                if gone.run_ids or gone.sweep_ids:
                    counts = {"runs": len(gone.run_ids), "sweeps": len(gone.sweep_ids)}
                    log.info("pruned", extra=counts)
            except cancellation.Abandoned:
                return
            except (StoreUnavailable, StoreFailed) as error:
                log.warning("cannot prune old runs: %s", error)
            self._stopped.wait(wait)
