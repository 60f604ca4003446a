"""symcell groups."""

import click

from symcell.cli import options, terminal
from symcell.cli.connection import Connection, server_options
from symcell.client.files.design import json_text


@click.command()
@click.option("--space", is_flag=True, help="List the 230 space groups, for lattices in 3D.")
@options.as_json
@server_options
def groups(space: bool, as_json: bool, connection: Connection) -> None:
    """List the 17 wallpaper groups. A spec takes either name.

    The order is the number of fundamental tiles in a primitive cell.
    """
    with connection.open(["geometry"]) as client:
        rows = [
            {
                "number": group.number,
                "name": group.name,
                "full_name": group.full_name,
                "lattice": group.lattice_kind,
                "order": group.shifts.shape[0],
            }
            for group in client.groups(space_groups=space)
        ]
    if as_json:
        print(json_text(rows), end="")
    else:
        terminal.records(rows)
