"""Which nodes of a periodic cell's mesh are images of which."""

from typing import NamedTuple

import numpy as np

from symcell.numerics.elements import ELEMENTS
from symcell.v1.arrays import Floats, Integers

_SLACK = 1e-7
"""How far a node may lie from its periodic image, in lattice coordinates."""


class Ties(NamedTuple):
    """points = points[masters] + steps @ lattice. A node that is no image is its own master."""

    lattice: Floats  # [dimension, dimension], in mm
    masters: Integers  # [nodes]
    steps: Integers  # [nodes, dimension]

    @property
    def images(self) -> Integers:
        """The nodes that are tied to another."""
        return np.flatnonzero(self.masters != np.arange(len(self.masters)))

    def deformed_lattice(self, positions: Floats) -> Floats:
        """The lattice of the mesh when its nodes are at `positions`."""
        return np.linalg.pinv(self.steps) @ (positions - positions[self.masters])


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
    return Ties(lattice, first, np.rint(places - places[first]).astype(np.int64))
