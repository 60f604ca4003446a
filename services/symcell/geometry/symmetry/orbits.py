"""The images of a point or a tile under a group, wherever the pattern is placed."""

from typing import NamedTuple

import numpy as np

from symcell.geometry.symmetry.wallpaper import Group
from symcell.numerics.arrays import Floats

TileMap = tuple[Floats, Floats]
"""(A, b), for the x -> A x + b that takes the fundamental tile to one of its images."""


class Placement(NamedTuple):
    """A point p of the group's own plane lies at origin + frame · p. `frame` turns and scales."""

    group: Group
    origin: Floats
    frame: Floats

    @property
    def lattice(self) -> Floats:
        return self.group.lattice @ self.frame.T

    def lattice_coordinates(self, points: Floats) -> Floats:
        return (points - self.origin) @ np.linalg.inv(self.lattice)

    @property
    def lattice_strains(self) -> Floats:
        """The traceless strains that keep the symmetry, [count, 2, 2]."""
        own = np.array([[[1.0, 0], [0, -1]], [[0, 1], [1, 0]]])[: self.group.lattice_freedoms]
        return self.frame @ own @ np.linalg.inv(self.frame)

    def tile_maps(self, reach: int) -> tuple[Floats, Floats]:
        """Every coset representative, with up to `reach` of each lattice translation either way.

        Their linear parts, [maps, 2, 2], and their shifts, [maps, 2].
        """
        group, steps = self.group, translations(self.group.lattice, reach)
        shifts = self.origin + (group.shifts[:, None] + steps).reshape(-1, 2) @ self.frame.T
        return np.repeat(self.frame @ group.linear_parts, len(steps), 0), shifts

    def mirrors(self, axis: int, reach: int) -> Floats:
        """The coordinates at which the mirror lines normal to an axis cross that axis."""
        linear, shifts = self.tile_maps(reach)
        linear = linear @ np.linalg.inv(self.frame)
        shifts = shifts - linear @ self.origin
        flips = np.abs(linear - np.diag(np.where(np.arange(2) == axis, -1, 1))).max((1, 2)) < 1e-9
        return shifts[flips & (np.abs(shifts[:, 1 - axis]) < 1e-9), axis] / 2


def translations(lattice: Floats, reach: int) -> Floats:
    """The translations i a + j b of a lattice (a, b), with |i| and |j| up to `reach`."""
    steps = np.arange(-reach, reach + 1)
    return np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) @ lattice


def orbit(group: Group, point: Floats) -> Floats:
    """A point's images, each once modulo the lattice: fewer, if it is on a mirror or a centre."""
    images = group.linear_parts @ point + group.shifts
    return images[distinct(images, group.lattice)]


def distinct(points: Floats, lattice: Floats, slack: float = 1e-6) -> list[int]:
    """The index of the first point in each set of points that are equal modulo the lattice."""
    apart = (points[:, None] - points) @ np.linalg.inv(lattice)
    return np.unique((np.abs(apart - np.rint(apart)).max(2) < slack).argmax(1)).tolist()
