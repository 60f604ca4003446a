"""Runs, sweeps and checkpoints, in SQLite or PostgreSQL."""

from symcell.optimization.runs.store.database import Database, StoreFailed, StoreUnavailable
from symcell.optimization.runs.store.leases import Lease, LeaseLost, Leases
from symcell.optimization.runs.store.queue import Queue
from symcell.optimization.runs.store.runs import Runs
from symcell.optimization.runs.store.sweeps import Sweeps
from symcell.optimization.runs.store.versions import prepare

__all__ = ["Lease", "LeaseLost", "Store", "StoreFailed", "StoreUnavailable", "migrate"]


class Store:
    """The run store at `location`: a file's path, an SQLAlchemy URL, or ":memory:"."""

    def __init__(self, location: str, *, upgrade: bool = True, max_queued: int = 10_000) -> None:
        self.database = Database(location)
        try:
            prepare(self.database, upgrade)
        except BaseException:
            self.close()
            raise
        self.runs = Runs(self.database, max_queued)
        self.sweeps = Sweeps(self.database, max_queued)
        self.queue = Queue(self.database)
        self.leases = Leases(self.database, self.queue)

    def close(self) -> None:
        """Close the connections."""
        self.database.close()


def migrate(location: str) -> None:
    """Create the tables, or bring them up to date. Several processes may do so at once."""
    Store(location).close()
