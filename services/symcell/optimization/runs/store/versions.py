"""Brings a database's tables to the version that this code reads."""

import threading
from pathlib import Path

import sqlalchemy as sa

from symcell.optimization.runs.store.database import Database, StoreFailed, StoreUnavailable
from symcell.v1.errors import InvalidInput

REVISIONS = ("0001",)
"""The schema's revisions, oldest first, listed so that a current database needs no Alembic."""

TABLE = "symcell_version"
"""Holds the revision. Alembic's default table may belong to another application."""

_DEFAULT_TABLE = sa.table("alembic_version", sa.column("version_num"))
_FIRST_TABLES = {"runs", "sweeps", "steps", "checkpoints", "outcomes"}

MIGRATIONS = Path(__file__).with_name("migrations")
_LOCK = int.from_bytes(b"symcell")  # names the advisory lock
_ALEMBIC = threading.Lock()  # it keeps the running migration in module globals


def prepare(database: Database, upgrade: bool) -> None:
    """Check the version, and migrate if allowed to."""
    try:
        with database.read() as connection:
            to_move = _is_in_default_table(connection)
            revision = REVISIONS[0] if to_move else _revision(connection)
        if revision == REVISIONS[-1] and not (to_move and upgrade):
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
    if not sa.inspect(connection).has_table(TABLE):
        return None
    return connection.scalar(sa.text(f"SELECT version_num FROM {TABLE}"))


def _is_in_default_table(connection: sa.Connection) -> bool:
    """Whether release 0.1.0 made the tables, and so recorded their revision in Alembic's own."""
    tables = set(sa.inspect(connection).get_table_names())
    return TABLE not in tables and tables >= {_DEFAULT_TABLE.name, *_FIRST_TABLES}


def _upgrade(connection: sa.Connection) -> None:
    from alembic import command
    from alembic.config import Config

    if connection.dialect.name == "postgresql":  # SQLite's writer is alone already
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_LOCK)))
    config = Config(attributes={"connection": connection, "version_table": TABLE})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with _ALEMBIC:
        if _is_in_default_table(connection):
            command.stamp(config, REVISIONS[0])
            ours = _DEFAULT_TABLE.c.version_num == REVISIONS[0]
            connection.execute(_DEFAULT_TABLE.delete().where(ours))
            if not connection.execute(_DEFAULT_TABLE.select()).all():
                connection.execute(sa.text(f"DROP TABLE {_DEFAULT_TABLE.name}"))
        command.upgrade(config, "head")
