"""The images of a group's fundamental tile, wherever the pattern is placed."""

from typing import NamedTuple

import numpy as np

from symcell.geometry.symmetry.wallpaper import Group
from symcell.numerics.arrays import Floats

TileMap = tuple[Floats, Floats]
"""(A, b), for the x -> A x + b that takes the fundamental tile to one of its images."""


class Placement(NamedTuple):
    """A point p of the group's own plane lies at origin + pitch × p."""

    group: Group
    origin: Floats
    pitch: float

    def tile_maps(self, reach: int) -> list[TileMap]:
        """Every coset representative, with up to `reach` of each lattice translation either way."""
        group, steps = self.group, np.arange(-reach, reach + 1)
        translations = np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) @ group.lattice
        return [
            (scaled, b)
            for scaled, shift in zip(self.pitch * group.linear_parts, group.shifts, strict=True)
            for b in self.origin + self.pitch * (shift + translations)
        ]
