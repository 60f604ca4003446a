"""Brings a database's tables to the version that this code reads."""

import threading
from pathlib import Path

import sqlalchemy as sa

from symcell.optimization.runs.store.database import Database, StoreFailed, StoreUnavailable
from symcell.v1.errors import InvalidInput

REVISIONS = ("0001",)
"""The schema's revisions, oldest first, listed so that a current database needs no Alembic."""

MIGRATIONS = Path(__file__).with_name("migrations")
_LOCK = int.from_bytes(b"symcell")  # names the advisory lock
_ALEMBIC = threading.Lock()  # it keeps the running migration in module globals


def prepare(database: Database, upgrade: bool) -> None:
    """Check the version, and migrate if allowed to."""
    try:
        with database.read() as connection:
            revision = _revision(connection)
        if revision == REVISIONS[-1]:
            return
        if revision is not None and revision not in REVISIONS:
            raise InvalidInput("database", f"{database.name} needs a newer symcell")
        if not upgrade:
            raise InvalidInput("database", f"{database.name} is out of date; run symcell migrate")
        with database.write() as connection:
            _upgrade(connection)
    except (StoreFailed, StoreUnavailable) as error:
        raise InvalidInput("database", f"cannot open {database.name}: {error}") from None


def _revision(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table("alembic_version"):
        return None
    return connection.scalar(sa.text("SELECT version_num FROM alembic_version"))


def _upgrade(connection: sa.Connection) -> None:
    from alembic import command
    from alembic.config import Config

    if connection.dialect.name == "postgresql":  # SQLite's writer is alone already
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_LOCK)))
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with _ALEMBIC:
        command.upgrade(config, "head")
