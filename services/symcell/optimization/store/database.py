"""Connections and transactions. All that differs between SQLite and PostgreSQL is here."""

import sqlite3
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from prometheus_client import Counter
from sqlalchemy.dialects import postgresql, sqlite

from symcell.serving.status import Code, Refusal
from symcell.v1.errors import InvalidInput

ERRORS = Counter("symcell_store_errors", "Transactions that the database did not complete.")

_CLOCKS = {
    "sqlite": "((julianday('now') - 2440587.5) * 86400.0)",
    "postgresql": "CAST(EXTRACT(EPOCH FROM clock_timestamp()) AS DOUBLE PRECISION)",
}
_POOL = {"pool_size": 4, "max_overflow": 6}
_BUSY_SECONDS = 30


class StoreUnavailable(Refusal):
    """The database is away or busy. The transaction may or may not have been committed."""

    def __init__(self, cause: str) -> None:
        super().__init__(Code.UNAVAILABLE, f"the database is unavailable: {cause}")


class StoreFailed(Refusal):
    """Trying again will not help: the disk is full, say, or the file is damaged."""

    def __init__(self, cause: str) -> None:
        super().__init__(Code.INTERNAL, f"the database failed: {cause}")


class Database:
    """An engine, with the database's clock as the SQL expression `now`."""

    def __init__(self, location: str) -> None:
        self._scratch = None
        if location in (":memory:", "sqlite://", "sqlite:///:memory:"):
            # Threads cannot share SQLite's own in-memory database safely.
            self._scratch = tempfile.TemporaryDirectory(prefix="symcell-")
            location = str(Path(self._scratch.name, "runs.db"))
        url = _url(location)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.name = url.database if self.is_sqlite else url.set(query={}).render_as_string()
        self.now = sa.literal_column(_CLOCKS[url.get_backend_name()], sa.Double)
        self._engine = _sqlite_engine(url) if self.is_sqlite else _postgresql_engine(url)
        # SQLite's writers would otherwise wait for each other by sleeping.
        self._writer = threading.Lock() if self.is_sqlite else nullcontext()

    def insert(self, table: sa.Table) -> Any:
        """An INSERT that can say what to do on conflict."""
        return sqlite.insert(table) if self.is_sqlite else postgresql.insert(table)

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """A connection on which each statement sees all that was committed before it."""
        with _translated(), self._engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self, flush: bool = True) -> Iterator[sa.Connection]:
        """A transaction. Without `flush`, a power cut may undo it in SQLite; a crash cannot."""
        with _translated(), self._writer, self._engine.begin() as connection:
            if self.is_sqlite:
                driver: Any = connection.connection.driver_connection
                driver.execute(f"PRAGMA synchronous = {'FULL' if flush else 'NORMAL'}")
                driver.execute("BEGIN IMMEDIATE")
            yield connection

    def close(self) -> None:
        """Close the connections."""
        self._engine.dispose()
        if self._scratch:
            self._scratch.cleanup()


def _url(location: str) -> sa.URL:
    if "://" not in location:
        return sa.URL.create("sqlite", database=str(Path(location).expanduser().absolute()))
    try:
        url = sa.make_url(location)
    except (sa.exc.ArgumentError, ValueError):
        raise InvalidInput("database", "is not a valid URL") from None
    backend = url.drivername.partition("+")[0]
    if backend in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if backend != "sqlite":
        raise InvalidInput("database", "must be a path, or a sqlite:// or postgresql:// URL")
    return url


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    try:
        Path(url.database or "").parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InvalidInput("database", f"cannot create {url.database}: {error.strerror}") from None
    arguments = {"timeout": _BUSY_SECONDS, "isolation_level": None}  # `write` says when to begin
    engine = sa.create_engine(url, connect_args=arguments, hide_parameters=True, **_POOL)

    @sa.event.listens_for(engine, "connect")
    def configure(driver: sqlite3.Connection, _: object) -> None:
        driver.execute("PRAGMA foreign_keys = ON")
        driver.execute("PRAGMA secure_delete = OFF")  # some builds would zero each old checkpoint
        deadline = time.monotonic() + _BUSY_SECONDS
        while True:  # this pragma ignores the busy timeout, when two processes open a new file
            try:
                driver.execute("PRAGMA journal_mode = WAL")
                return
            except sqlite3.OperationalError as error:
                if not _is_busy(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.01)

    return engine


def _postgresql_engine(url: sa.URL) -> sa.Engine:
    # Without these, a server that vanishes holds a thread for many minutes.
    patience = {"connect_timeout": 5, "keepalives_idle": 10, "tcp_user_timeout": 30_000}
    arguments = {key: value for key, value in patience.items() if key not in url.query}
    try:
        engine = sa.create_engine(url, connect_args=arguments, hide_parameters=True, **_POOL)
    except ImportError:
        raise InvalidInput("database", "PostgreSQL needs symcell's `postgres` extra") from None

    @sa.event.listens_for(engine, "connect")
    def configure(driver: Any, _: object) -> None:
        # An owner that freezes in a transaction must not keep its run's row locked for ever.
        driver.execute(f"SET idle_in_transaction_session_timeout = '{_BUSY_SECONDS}s'")
        driver.commit()

    return engine


def _is_busy(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_LOCKED"))


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except (sa.exc.DBAPIError, sa.exc.TimeoutError, sqlite3.Error) as error:
        ERRORS.inc()
        cause = getattr(error, "orig", error)
        if isinstance(cause, sqlite3.Error):
            passing = _is_busy(cause)
        else:
            passing = (
                isinstance(error, sa.exc.OperationalError | sa.exc.TimeoutError)
                or getattr(error, "connection_invalidated", False)
                or getattr(cause, "sqlstate", "") == "25006"  # read-only, during a failover
            )
        text = str(cause).partition("\n")[0]
        raise (StoreUnavailable if passing else StoreFailed)(text) from error
