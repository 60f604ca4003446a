"""Which nodes of a periodic cell's mesh are images of which."""

from dataclasses import dataclass

import numpy as np

from symcell.numerics.elements import ELEMENTS
from symcell.v1.arrays import Floats, Integers

_SLACK = 1e-7
"""How far a node may lie from its periodic image, in lattice coordinates."""


@dataclass(frozen=True)
class Ties:
    """points[images] = points[masters] + steps @ lattice. No master is itself an image."""

    lattice: Floats  # [dimension, dimension], in mm
    images: Integers  # [ties]
    masters: Integers  # [ties]
    steps: Integers  # [ties, dimension]

    def of_nodes(self, count: int) -> tuple[Integers, Integers]:
        """Every node's master, which may be itself, and its steps from there."""
        masters, steps = np.arange(count), np.zeros((count, len(self.lattice)), np.int64)
        masters[self.images], steps[self.images] = self.masters, self.steps
        return masters, steps

    def deformed_lattice(self, positions: Floats) -> Floats:
        """The lattice of the mesh when its nodes are at `positions`."""
        return np.linalg.pinv(self.steps) @ (positions[self.images] - positions[self.masters])


def find_ties(points: Floats, lattice: Floats, cells: Integers | None = None) -> Ties:
    """Pair the nodes that lie a whole number of lattice translations apart.

    A solid's quadratic `cells` tell the lips of a slit apart, so that it stays open.
    """
    from scipy.spatial import cKDTree  # slow to import, and a specimen does without it

    from symcell.numerics import slits

    places = points @ np.linalg.inv(lattice)
    # On a torus, so that places a whole number apart coincide.
    turns = np.hstack([np.cos(2 * np.pi * places), np.sin(2 * np.pi * places)])
    alike = cKDTree(turns).query_ball_point(turns, 2 * np.pi * _SLACK)
    first = np.array([min(nodes) for nodes in alike])
    if cells is not None:
        whole = np.rint(places - places[first]).astype(np.int64)
        first = slits.parted(ELEMENTS[len(lattice)], cells, first, whole)
    images = np.flatnonzero(first != np.arange(len(points)))
    steps = np.rint(places[images] - places[first[images]]).astype(np.int64)
    return Ties(lattice, images, first[images], steps)
