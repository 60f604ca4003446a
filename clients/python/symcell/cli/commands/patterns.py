"""symcell patterns."""

from pathlib import Path

import click

from symcell.cli import terminal
from symcell.cli.connection import Connection, server_options
from symcell.cli.plot_file import Output, output_options
from symcell.client import Client, shapes
from symcell.client.files.design import json_text
from symcell.client.files.tiling import sketched
from symcell.client.reports.pages import render, shape
from symcell.v1 import space_groups
from symcell.v1.errors import InvalidInput
from symcell.v1.geometry_pb2 import Outline, Pattern
from symcell.v1.spec_pb2 import Design, DesignSpec
from symcell.v1.specs import group_name


@click.command()
@click.argument("group", required=False)
@click.option("--space-group", metavar="NAME", help="List this space group's nets instead.")
@output_options
@server_options
def patterns(
    group: str | None, space_group: str | None, output: Output, connection: Connection
) -> None:
    """List the reference patterns of GROUP, or of all groups, and draw them in patterns.html.

    A run chooses among them, unless its spec names one as `pattern`.
    """
    if space_group is not None:
        if group is not None:
            raise InvalidInput("--space-group", "cannot go with GROUP; give one or the other")
        space_group = space_groups.name_of(space_group, "--space-group")
    name = "" if group is None else group_name(group, "GROUP")
    page = output.page(Path("patterns.html"))
    with connection.open(["geometry"]) as client:
        found = client.patterns(name, space_group=space_group or "")
        pictures = [shape(_outline(client, one), pixels=400) for one in found] if page else []
    rows = list(map(_row, found))
    if output.as_json:
        print(json_text(rows), end="")
    else:
        terminal.records([{key: _cell(value) for key, value in row.items()} for row in rows])
    if page:
        output.write(
            page, render("patterns.html", patterns=list(zip(found, pictures, strict=True)))
        )


def _row(pattern: Pattern) -> dict[str, object]:
    if not pattern.kinds:  # a 3D lattice has no pores to count
        return {"space_group": pattern.group, "pattern": pattern.name}
    return {
        "group": pattern.group,
        "pattern": pattern.name,
        "kinds_of_pore": pattern.kinds,
        "pores_in_a_cell": pattern.pores,
        "angles_degrees": list(pattern.angles_degrees),
    }


def _cell(value: object) -> object:
    return ", ".join(f"{one:g}" for one in value) if isinstance(value, list) else value


def _outline(client: Client, pattern: Pattern) -> Outline:
    if pattern.kinds:
        spec, tolerance = DesignSpec(group=pattern.group, pattern=pattern.name, domain="cell"), 0.04
    else:
        spec, tolerance = DesignSpec(space_group=pattern.group, pattern=pattern.name), 0.2
    return sketched(shapes.trace(client, Design(spec=spec), tolerance_mm=tolerance), spec)
