"""The 17 wallpaper groups, in the settings of the International Tables for Crystallography.

Where a lattice has a free shape, it is chosen so that the fundamental tile is a square. Mirrors
that run one way only are vertical, along the load.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
import shapely

from symcell.numerics.arrays import Floats

HEXAGONAL = "hexagonal"
_FREEDOMS = {"oblique": 2, "rectangular": 1, "centred rectangular": 1}

# Operations on the conventional cell's coordinates, as the rows of (x, y) -> R (x, y) + t.
_HALF_TURN = ((-1, 0, 0), (0, -1, 0))
_THIRD_TURN = ((0, -1, 0), (1, -1, 0))
_QUARTER_TURN = ((0, -1, 0), (1, 0, 0))
_SIXTH_TURN = ((1, -1, 0), (1, 0, 0))
_MIRROR = ((-1, 0, 0), (0, 1, 0))
_SHIFTED_MIRROR = ((-1, 0, 1 / 2), (0, 1, 0))
_DIAGONAL_MIRROR = ((0, 1, 0), (1, 0, 0))
_ANTIDIAGONAL_MIRROR = ((0, -1, 0), (-1, 0, 0))
_GLIDE = ((-1, 0, 0), (0, 1, 1 / 2))
_SHIFTED_GLIDE = ((-1, 0, 1 / 2), (0, 1, 1 / 2))

_HEXAGON = [(0, 0), (1 / 3, 0), (2 / 3, 1 / 3), (2 / 3, 2 / 3), (1 / 3, 2 / 3), (0, 1 / 3)]
_KITE = [(0, 0), (1 / 2, 0), (2 / 3, 1 / 3), (1 / 2, 1 / 2)]


def _box(x: float, y: float) -> list[tuple[float, float]]:
    return [(0, 0), (x, 0), (x, y), (0, y)]


# name: lattice kind, the cell's a / b, generators, fundamental tile
_TABLE: dict[str, tuple[str, float, list, list]] = {
    "p1": ("oblique", 1, [], _box(1, 1)),
    "p2": ("oblique", 2, [_HALF_TURN], _box(1 / 2, 1)),
    "pm": ("rectangular", 2, [_MIRROR], _box(1 / 2, 1)),
    "pg": ("rectangular", 1 / 2, [_GLIDE], _box(1, 1 / 2)),
    "cm": ("centred rectangular", 1, [_MIRROR], _box(1 / 2, 1 / 2)),
    "pmm": ("rectangular", 1, [_HALF_TURN, _MIRROR], _box(1 / 2, 1 / 2)),
    "pmg": ("rectangular", 4, [_HALF_TURN, _SHIFTED_MIRROR], _box(1 / 4, 1)),
    "pgg": ("rectangular", 1, [_HALF_TURN, _SHIFTED_GLIDE], _box(1 / 2, 1 / 2)),
    "cmm": ("centred rectangular", 2, [_HALF_TURN, _MIRROR], _box(1 / 4, 1 / 2)),
    "p4": ("square", 1, [_QUARTER_TURN], _box(1 / 2, 1 / 2)),
    "p4m": ("square", 1, [_QUARTER_TURN, _MIRROR], [(0, 0), (1 / 2, 0), (1 / 2, 1 / 2)]),
    "p4g": ("square", 1, [_QUARTER_TURN, _SHIFTED_GLIDE], [(0, 0), (1 / 2, 0), (0, 1 / 2)]),
    "p3": ("hexagonal", 1, [_THIRD_TURN], _HEXAGON),
    "p3m1": ("hexagonal", 1, [_THIRD_TURN, _ANTIDIAGONAL_MIRROR], _HEXAGON[::2]),
    "p31m": ("hexagonal", 1, [_THIRD_TURN, _DIAGONAL_MIRROR], _KITE),
    "p6": ("hexagonal", 1, [_SIXTH_TURN], _KITE),
    "p6m": ("hexagonal", 1, [_SIXTH_TURN, _DIAGONAL_MIRROR], _KITE[:3]),
}


@dataclass(frozen=True)
class Group:
    """A group at some scale. `group` gives it with a fundamental tile of unit area."""

    name: str
    lattice_kind: str
    lattice: Floats  # the primitive translations, one a row, [2, 2]
    linear_parts: Floats  # A in each coset representative x -> A x + b, [order, 2, 2]
    shifts: Floats  # b, [order, 2]
    tile: Floats  # the fundamental tile's corners, anticlockwise, [corners, 2]
    cell: Floats  # the conventional cell's sides, one a row, [2, 2]

    @property
    def lattice_freedoms(self) -> int:
        """The number of parameters that change the lattice's shape at constant area."""
        return _FREEDOMS.get(self.lattice_kind, 0)

    @property
    def translations(self) -> "Group":
        """The subgroup of translations alone."""
        return replace(self, linear_parts=self.linear_parts[:1], shifts=self.shifts[:1])

    def scaled(self, factor: float) -> "Group":
        names = "lattice", "shifts", "tile", "cell"
        return replace(self, **{name: factor * getattr(self, name) for name in names})


@functools.cache
def group(name: str, shape: float | str | None = None) -> Group:
    """The group with this short name. A free lattice may be given another a / b, or HEXAGONAL."""
    kind, aspect, generators, corners = _TABLE[name]
    cell = np.diag([aspect if shape is None or isinstance(shape, str) else shape, 1.0])
    if HEXAGONAL in (kind, shape):
        cell = np.array([[1, 0], [-0.5, math.sqrt(3) / 2]])
    cell /= math.sqrt(shapely.Polygon(np.array(corners) @ cell).area)
    centred = kind == "centred rectangular"
    operations = _close([np.vstack([generator, [0, 0, 1]]) for generator in generators])
    return Group(
        name=name,
        lattice_kind=kind,
        lattice=np.array([[0.5, -0.5], [0.5, 0.5]]) @ cell if centred else cell,
        linear_parts=cell.T @ operations[:, :2, :2] @ np.linalg.inv(cell.T),
        shifts=operations[:, :2, 2] % 1 @ cell,
        tile=np.array(corners) @ cell,
        cell=cell,
    )


def _close(generators: list[Floats]) -> Floats:
    """One product of the generators for each linear part that they reach, [order, 3, 3]."""
    found = [np.eye(3)]
    for known in found:  # grows as it is read
        for generator in generators:
            product = generator @ known
            if not any(np.array_equal(product[:2, :2], other[:2, :2]) for other in found):
                found.append(product)
    return np.array(found)
