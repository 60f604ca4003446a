"""The flags that control a mesh convergence study, and what is printed about its outcome."""

from collections.abc import Callable
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import click

from symcell.cli import terminal
from symcell.cli.options import grouped
from symcell.client import wording
from symcell.client.analysis.convergence import MAX_UNKNOWNS, MeshStudy, solve_until_converged
from symcell.client.files.meshes.read import read_mesh
from symcell.client.meshes.rounding import with_curved_walls
from symcell.client.meshes.simplices import Simplices
from symcell.v1.errors import InvalidInput


class RefinementFlags(NamedTuple):
    """How the user wants a mesh to be refined."""

    refine: bool
    straight_walls: bool
    max_unknowns: int | None

    @property
    def names(self) -> list[str]:
        """The flags that were given."""
        given = not self.refine, self.straight_walls, self.max_unknowns
        return list(compress(("--no-refine", "--straight-walls", "--max-unknowns"), given))

    def read(self, path: Path, gripped: bool, periodic: bool | None = None) -> Simplices:
        """Read a mesh, and restore its curved walls if it is to be refined."""
        mesh = read_mesh(path, gripped, periodic)
        return with_curved_walls(mesh) if self.refine and not self.straight_walls else mesh

    def solve(self, path: Path, *problem: Any, **options: Any) -> MeshStudy:
        """Call `solve_until_converged`, and blame its refusals on the file or on a flag."""
        options |= {"refine": self.refine, "max_unknowns": self.max_unknowns}
        try:
            return solve_until_converged(*problem, note=terminal.note, **options)
        except InvalidInput as error:
            if error.field.endswith("material.plane"):
                raise InvalidInput("--plane", error.problem) from None
            if error.field.endswith("top"):
                raise InvalidInput("--top", error.problem) from None
            if error.field.endswith("lattice"):
                raise InvalidInput(
                    str(path),
                    f"does not repeat by {wording.vectors(options['lattice'])} (the lattice: "
                    f"{error.problem}). Give its translations with --lattice, and mesh curved "
                    "sides alike",
                ) from None
            if "mesh" in error.field:
                raise InvalidInput(str(path), str(error).removeprefix("problem.")) from None
            raise


def options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags, and pass them on as `refining`."""
    flagged = grouped(command, "refining", RefinementFlags)
    click.option(
        "--straight-walls",
        is_flag=True,
        help="Keep the edges of three-node triangles straight, even where they follow a curve.",
    )(flagged)
    click.option(
        "--max-unknowns",
        type=click.IntRange(min=1),
        metavar="N",
        help=f"Refine no mesh beyond this size.  [default: {MAX_UNKNOWNS[2]:,}, and "
        f"{MAX_UNKNOWNS[3]:,} in 3D; fewer for a slow solve]",
    )(flagged)
    return click.option(
        "--refine/--no-refine",
        default=True,
        help="Refine the mesh until the answer settles, or solve it as it is.  [default: on]",
    )(flagged)


def table(found: MeshStudy) -> dict[str, Any]:
    """The keys that --json prints about the mesh. An error that was not estimated is null."""
    keys = "mesh_error", "poisson_mesh_error", "critical_strain_mesh_error"
    errors = dict(zip(keys, found.mesh_error or [None] * 3, strict=True))
    converged = found.mesh_error and not found.not_converged
    return errors | {"meshes": found.meshes, "settled": converged}


def line(found: MeshStudy) -> str:
    """The summary's sentence on the mesh and its error."""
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


def exit_unless_converged(not_converged: str | None) -> None:
    """Exit with status 3 if the mesh error is too large. Call it after printing the answer."""
    if not_converged:
        terminal.note(
            f"The answer has not settled: {not_converged}. Allow a larger mesh with "
            "--max-unknowns, or accept the given one with --no-refine."
        )
        raise click.exceptions.Exit(terminal.NOT_REACHED)
