"""What a pattern fills: a specimen's box, or a periodic cell. Lengths are in tiles.

Each has an `area`, the `corners` of its fixed edge, its `seams` that flow, and any `lattice`.
"""

from dataclasses import dataclass

import numpy as np

from symcell.geometry.symmetry.orbits import Placement, TileMap
from symcell.geometry.symmetry.wallpaper import Group
from symcell.numerics.arrays import Floats, Integers


@dataclass(frozen=True)
class Box:
    """A rectangular specimen, with its lower left corner at (`left`, 0)."""

    width: float
    height: float
    left: float = 0
    lattice, seams = None, ()

    @property
    def area(self) -> float:
        return self.width * self.height

    @property
    def corners(self) -> Floats:
        """Anticlockwise, [4, 2]."""
        unit = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
        return unit * [self.width, self.height] + [self.left, 0]

    def cut_in(self, offset: float) -> "Box":
        """With its two free sides that much further into the solid."""
        return Box(self.width - 2 * offset, self.height, self.left + offset)

    def place(self, group: Group) -> Placement:
        """Fit whole tiles to the width; a hexagonal pattern cannot fit, and is centred."""
        if group.lattice_kind == "hexagonal":
            return Placement(group, self.corners[2] / 2, 1.0)
        across = self.width / np.ptp(group.tile[:, 0])  # a tile is 1 wide, or √2 if half a square
        return Placement(group, np.zeros(2), across / max(1, round(across)))

    def tile_maps(self, group: Group) -> list[TileMap]:
        """The fundamental tile's images in or near the box."""
        half, centre = self.corners[2] / 2, group.tile.mean(0)
        maps = self.place(group).tile_maps(int(4 * half.max()) + 4)
        linear, shifts = map(np.array, zip(*maps, strict=True))
        near = (np.abs(linear @ centre + shifts - half) < half + 2).all(1)
        return [maps[index] for index in np.flatnonzero(near)]


@dataclass(frozen=True)
class Seam:
    """A closed, clockwise polygon of period 1, of which each edge has an equal share."""

    corners: Floats
    partners: Integers  # for each edge, the one that is its translate, and runs the other way

    def __call__(self, at: Floats) -> Floats:
        knots = np.arange(len(self.corners)) / len(self.corners)
        return np.column_stack(
            [np.interp(at, knots, values, period=1) for values in self.corners.T]
        )


@dataclass(frozen=True)
class Patch:
    """A periodic cell of whole tiles. Its edge, the seam, runs between pores and flows with them.

    So no pore is ever cut, and opposite sides stay exact translates of each other.
    """

    lattice: Floats
    seams: tuple[Seam, ...]
    corners = np.zeros((0, 2))

    @property
    def area(self) -> float:
        return float(abs(np.linalg.det(self.lattice)))

    def cut_in(self, offset: float) -> "Patch":
        return self  # a seam is not a wall


Domain = Box | Patch


def patch(placed: Placement, repeats: int) -> tuple[list[TileMap], Patch]:
    """A compact patch that holds each tile once, modulo `repeats` lattice translations."""
    (group, origin, pitch), maps = placed, placed.tile_maps(2 * repeats + 2)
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
    seam = Seam(np.array(corners), np.array(partners))
    return [maps[i] for i in chosen.values()], Patch(lattice, (seam,))


def _key(point: Floats, lattice: Floats | None = None) -> tuple:
    """Equal for points that coincide, or that do so modulo a lattice."""
    if lattice is None:
        return tuple(np.rint(point * 99_991 + 0.1234).astype(int))
    return tuple(np.rint(point @ np.linalg.inv(lattice) * 5184).astype(int) % 5184)
