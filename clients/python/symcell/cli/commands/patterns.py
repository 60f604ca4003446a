"""symcell patterns."""

from pathlib import Path

import click

from symcell.cli import options, plot_file, terminal
from symcell.cli.connection import Connection, server_options
from symcell.client import Client
from symcell.client.files.design import json_text
from symcell.client.files.tiling import sketched
from symcell.client.reports.pages import render, shape
from symcell.v1 import space_groups
from symcell.v1.errors import InvalidInput
from symcell.v1.geometry_pb2 import Outline, Pattern, TraceOutlineRequest
from symcell.v1.spec_pb2 import Design, DesignSpec
from symcell.v1.specs import group_name


@click.command()
@click.argument("group", required=False)
@click.option("--space-group", metavar="NAME", help="List this space group's nets instead.")
@plot_file.option
@options.as_json
@options.force
@server_options
def patterns(
    group: str | None,
    space_group: str | None,
    out: Path | None,
    as_json: bool,
    force: bool,
    connection: Connection,
) -> None:
    """List the reference patterns of GROUP, or of all groups, and draw them in patterns.html.

    A run chooses among them, unless its spec names one as `pattern`.
    """
    if space_group is not None:
        if group is not None:
            raise InvalidInput("--space-group", "cannot go with GROUP; give one or the other")
        space_group = space_groups.name_of(space_group, "--space-group")
    name = "" if group is None else group_name(group, "GROUP")
    page = plot_file.choose(out, Path("patterns.html"), as_json, force)
    with connection.open(["geometry"]) as client:
        found = client.patterns(name, space_group=space_group or "")
        pictures = [shape(_outline(client, one), pixels=400) for one in found] if page else []
    rows = [
        {
            "group": one.group,
            "pattern": one.name,
            "kinds_of_pore": one.kinds,
            "pores_in_a_cell": one.pores,
            "angles_degrees": list(one.angles_degrees),
        }
        for one in found
    ]
    if space_group:
        rows = [{"space_group": one.group, "pattern": one.name} for one in found]
    if as_json:
        print(json_text(rows), end="")
    elif space_group:
        terminal.table([list(rows[0]), *(list(row.values()) for row in rows)])
    else:
        angles = (", ".join(f"{angle:g}" for angle in one.angles_degrees) for one in found)
        lines = ([*list(row.values())[:-1], text] for row, text in zip(rows, angles, strict=True))
        terminal.table([list(rows[0]), *lines])
    if page:
        page.write(render("patterns.html", patterns=list(zip(found, pictures, strict=True))))


def _outline(client: Client, pattern: Pattern) -> Outline:
    spec = DesignSpec(group=pattern.group, pattern=pattern.name, domain="cell")
    if not pattern.kinds:
        spec = DesignSpec(space_group=pattern.group, pattern=pattern.name)
    tolerance = 0.04 if pattern.kinds else 0.2
    request = TraceOutlineRequest(
        design=Design(spec=spec), tolerance_mm=tolerance, skip_measures=True
    )
    return sketched(client.geometry.TraceOutline(request), spec)
