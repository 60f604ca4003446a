"""symcell verify."""

import sys
from contextlib import nullcontext
from pathlib import Path

import click

from symcell.cli import folder, options, results, terminal
from symcell.cli.connection import Connection, server_options
from symcell.client.files.design import load_design
from symcell.v1.errors import InvalidInput
from symcell.v1.specs import resolve


@click.command()
@click.argument("source", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--out", type=options.FOLDER, help="Write the result files to this other folder.")
@options.as_json
@options.force
@server_options
def verify(
    source: Path, out: Path | None, as_json: bool, force: bool, connection: Connection
) -> None:
    """Mesh the design in DIR afresh and measure it again. Only its design.json is read."""
    design = load_design(source)
    resolve(design.spec)
    if out and out.resolve() == (source if source.is_dir() else source.parent).resolve():
        raise InvalidInput("--out", "already holds the design itself; choose another folder")
    with folder.claimed(out) if out else nullcontext():
        if out and not force:
            folder.refuse_overwrite(folder.existing(out, results.FILES))
        terminal.note("Meshing and solving...")
        with connection.open(database=":memory:", run_slots=0) as client:
            outcome = client.verify(design)
        if out:
            folder.clear(out, results.FILES)
            results.write_results(out, outcome)
    sys.exit(results.summarise(outcome.result, out, as_json, outcome.design.spec))
