"""The flags of mesh refinement, and the words for its outcome."""

from collections.abc import Callable
from typing import Any

import click

from symcell.cli import terminal
from symcell.client import wording
from symcell.client.analysis.settling import MAX_UNKNOWNS, Settled


def options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags that are passed on as `refine`, `straight_walls` and `max_unknowns`."""
    click.option(
        "--straight-walls",
        is_flag=True,
        help="Keep the edges of three-node triangles straight, even where they follow a curve.",
    )(command)
    click.option(
        "--max-unknowns",
        type=click.IntRange(min=1),
        metavar="N",
        help=f"Refine no mesh beyond this size.  [default: {MAX_UNKNOWNS[2]:,}, and "
        f"{MAX_UNKNOWNS[3]:,} in 3D; fewer for a slow solve]",
    )(command)
    return click.option(
        "--refine/--no-refine",
        default=True,
        help="Refine the mesh until the answer settles, or solve it as it is.  [default: on]",
    )(command)


def table(found: Settled) -> dict[str, Any]:
    """For JSON. What was not estimated is null."""
    keys = "mesh_error", "poisson_mesh_error", "critical_strain_mesh_error"
    errors = dict(zip(keys, found.mesh_error or [None] * 3, strict=True))
    return errors | {"meshes": found.meshes, "settled": found.mesh_error and not found.unsettled}


def line(found: Settled) -> str:
    """For a summary."""
    size = f"{found.result.dofs:,} unknowns"
    if found.solid:
        size += f", and as a solid on {found.solid.dofs:,}"
    if (error := found.mesh_error) is None:
        return f"Solved on the mesh as given, of {size}; its error is not estimated."
    if found.result.stiffness is not None:
        parts = [f"{error.stress:.2%} of the stiffness"]
    else:
        parts = [f"{error.stress:.2%} of the stress", f"{error.poisson:.4f} in Poisson's ratio"]
        if found.result.critical_strain is not None:
            parts.append(f"{error.critical_strain:.1%} of the buckling strain")
    mesh = f"the last of {found.meshes} meshes" if found.meshes > 1 else "one mesh"
    return f"Mesh error: {wording.listed(parts)}, on {mesh}, of {size}."


def exit_unless_settled(found: Settled) -> None:
    """Call this last, since the answer is still printed."""
    if found.unsettled:
        terminal.note(
            f"The answer has not settled: {found.unsettled}. Allow a larger mesh with "
            "--max-unknowns, or accept the given one with --no-refine."
        )
        raise click.exceptions.Exit(terminal.NOT_REACHED)
