"""Loads a drawing or a plane mesh as a spec says."""

import os

from numpy.typing import ArrayLike

from symcell.client.analysis.part_study import PartStudy
from symcell.client.client import Address, Client
from symcell.client.messages import SpecLike


def simulate_part(
    part: str | os.PathLike[str] | tuple[ArrayLike, ArrayLike],
    setup: SpecLike | str | os.PathLike[str],
    *,
    refine: bool = True,
    server: Client | Address | None = None,
) -> PartStudy:
    """Apply a spec's supports, loads and springs to a part, and measure any objectives.

    `part` is a drawing, a plane mesh's file, or its points and triangles. `setup` is a dict, a
    message or a TOML file; its material and thickness override the mesh's. `server` is a client,
    or what `connect` takes.
    """
    from symcell.client.analysis.part_solving import (
        read_and_solve,  # its readers are slow to import
    )

    return read_and_solve(part, setup, refine, server)
