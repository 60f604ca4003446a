"""symcell init."""

from pathlib import Path

import click

from symcell.cli import folder, options, terminal
from symcell.cli.spec_text import commented_spec
from symcell.client.files.atomic import write_text
from symcell.v1.errors import InvalidInput
from symcell.v1.specs import DOMAINS, group_name


@click.command()
@click.argument(
    "path",
    metavar="[FILE]",
    default="spec.toml",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
)
@click.option("--group", default="p4", show_default=True, help="The wallpaper group.")
@click.option(
    "--domain",
    type=click.Choice(DOMAINS, case_sensitive=False),
    default=DOMAINS[0],
    show_default=True,
    help="A square between two grips, or one cell of the endless pattern.",
)
@options.force
def init(path: Path, group: str, domain: str, force: bool) -> None:
    """Write a spec with every key, its default and its meaning.

    FILE is spec.toml unless given, and - prints it.
    """
    text = commented_spec(group_name(group, "--group"), domain)
    if str(path) == "-":
        print(text, end="")
        return
    if path.exists() and not force:
        raise InvalidInput(
            str(path), "already exists; name another file, or replace it with --force"
        )
    folder.make(path.parent)
    write_text(path, text)
    terminal.say(str(path))
    terminal.note(f"Edit it, and then run: symcell design {path}")
