"""What a pattern fills: a specimen's box, a periodic cell, or a part. Lengths are in tiles.

Each has an `area`, the `corners` of its straight edges, the `seams` (outer edges that move with the
flow), and a `lattice` if it is periodic.
"""

from dataclasses import dataclass, replace

import numpy as np

from symcell.geometry.plane.border import Border
from symcell.geometry.plane.rings import Ring
from symcell.geometry.plane.seams import Seam
from symcell.numerics.arrays import Floats


@dataclass(frozen=True)
class Box:
    """A rectangular specimen, with its lower left corner at (`left`, 0).

    With open sides, its `border` is its whole edge, notches included, and that flows.
    """

    width: float
    height: float
    left: float = 0
    border: Border | None = None
    lattice = None

    @property
    def area(self) -> float:
        return self.width * self.height

    @property
    def corners(self) -> Floats:
        """Anticlockwise, [4, 2]."""
        unit = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
        return unit * [self.width, self.height] + [self.left, 0]

    @property
    def seams(self) -> tuple[Border, ...]:
        return (self.border,) if self.border else ()

    def deformed(self, stretch: Floats, offset: float) -> "Box":
        """The box with both of its free sides moved `offset` into the solid."""
        return replace(self, width=self.width - 2 * offset, left=self.left + offset)


@dataclass(frozen=True)
class PeriodicCell:
    """A periodic cell of whole pores. Its edge, the seam, runs between them and flows with them.

    So no pore is ever cut, and opposite sides stay exact translates of each other.
    """

    lattice: Floats
    seams: tuple[Seam, ...]
    corners, border = np.zeros((0, 2)), None

    @property
    def area(self) -> float:
        return float(abs(np.linalg.det(self.lattice)))

    def deformed(self, stretch: Floats, offset: float) -> "PeriodicCell":
        """The cell with its lattice stretched. A seam is not a wall, so no offset moves it."""
        return replace(self, lattice=self.lattice @ stretch.T)


@dataclass(frozen=True)
class PartDomain:
    """A part. Its seams are its holes and then its outer edge."""

    area: float
    seams: tuple[Ring, ...]
    corners, border, lattice = np.zeros((0, 2)), None, None

    def deformed(self, stretch: Floats, offset: float) -> "PartDomain":
        """Its rings are offset with its pores."""
        return self


Domain = Box | PeriodicCell | PartDomain
