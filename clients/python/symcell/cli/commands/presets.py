"""symcell presets."""

import click

from symcell.cli import options, terminal
from symcell.client.files.spec import preset_files
from symcell.v1.errors import InvalidInput
from symcell.v1.specs import suggestion


@click.command()
@click.argument("name", required=False, shell_complete=options.complete_preset)
def presets(name: str | None) -> None:
    """List the built-in specs, or print the one called NAME as TOML."""
    texts = {key: path.read_text("utf-8") for key, path in preset_files().items()}
    if name is None:
        terminal.table([(key, text.partition("\n")[0].lstrip("# ")) for key, text in texts.items()])
    elif name.lower() in texts:
        print(texts[name.lower()], end="")
    else:
        raise InvalidInput("NAME", f"{name!r} is not a preset; {suggestion(name, list(texts))}")
