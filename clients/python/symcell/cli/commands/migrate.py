"""symcell migrate."""

import click

from symcell.cli import terminal


@click.command()
@click.option(
    "--database",
    metavar="URL",
    help="An SQLite path or a database URL.  [default: that of `symcell serve`]",
)
def migrate(database: str | None) -> None:
    """Create a run database's tables, or bring them up to date. Stored runs are kept."""
    from symcell.optimization.runs import store
    from symcell.serving.settings import Settings

    settings = Settings(database=database) if database else Settings()
    store.migrate(settings.database.get_secret_value())
    terminal.say("The database is up to date.")
