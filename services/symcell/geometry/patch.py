"""A periodic cell as a patch of whole fundamental tiles. Lengths are in tiles.

The patch's edge, the seam, runs between pores and flows with them. So no pore is ever cut, and
opposite sides stay exact translates of each other.
"""

from dataclasses import dataclass

import numpy as np

from symcell.geometry.groups import Group
from symcell.v1.arrays import Floats, Integers

TileMap = tuple[Floats, Floats]
"""(A, b), which takes the fundamental tile to one of its images."""


@dataclass(frozen=True)
class Seam:
    """A closed, clockwise polygon of period 1, of which each edge has an equal share."""

    corners: Floats
    partners: Integers
    """For each edge, the one that is its translate, and runs the other way."""
    lattice: Floats

    def __call__(self, at: Floats) -> Floats:
        knots = np.arange(len(self.corners)) / len(self.corners)
        return np.column_stack(
            [np.interp(at, knots, values, period=1) for values in self.corners.T]
        )


def build(group: Group, origin: Floats, pitch: float, repeats: int) -> tuple[list[TileMap], Seam]:
    """A compact patch that holds each tile once, modulo `repeats` lattice translations."""
    reach = np.arange(-2 * repeats - 2, 2 * repeats + 3)
    translations = np.stack(np.meshgrid(reach, reach), -1).reshape(-1, 2) @ group.lattice
    maps = [
        (pitch * linear, origin + pitch * (shift + translation))
        for linear, shift in zip(group.linear_parts, group.shifts, strict=True)
        for translation in translations
    ]
    lattice = repeats * pitch * group.lattice
    tiles = np.array(
        [(group.tile @ a.T + b)[:: -1 if np.linalg.det(a) > 0 else 1] for a, b in maps]
    )
    centres = tiles.mean(1)
    # Of each tile's translates, take the one nearest to a point off every line of symmetry.
    focus = origin + pitch * (group.tile.mean(0) + np.array([0.0123, 0.0071]))
    if len(group.shifts) > 2:
        focus = origin + pitch * np.array([0.0123, 0.0071])
    chosen: dict[tuple, int] = {}
    for index in np.argsort(np.linalg.norm(centres - focus, axis=1)):
        chosen.setdefault(_key(centres[index], lattice), index)
    edges = {
        (_key(a), _key(b)): a
        for i in chosen.values()
        for a, b in zip(tiles[i], np.roll(tiles[i], -1, 0), strict=True)
    }
    outer = {start: (end, at) for (start, end), at in edges.items() if (end, start) not in edges}
    corners, here = [], min(outer)
    while outer:
        here, at = outer.pop(here)
        corners.append(at)
    middles = [_key(middle, lattice) for middle in (corners + np.roll(corners, -1, 0)) / 2]
    partners = [
        next(j for j, other in enumerate(middles) if other == middle and j != i)
        for i, middle in enumerate(middles)
    ]
    return [maps[i] for i in chosen.values()], Seam(np.array(corners), np.array(partners), lattice)


def _key(point: Floats, lattice: Floats | None = None) -> tuple:
    """Equal for points that coincide, or that do so modulo a lattice."""
    if lattice is None:
        return tuple(np.rint(point * 99_991 + 0.1234).astype(int))
    return tuple(np.rint(point @ np.linalg.inv(lattice) * 5184).astype(int) % 5184)
