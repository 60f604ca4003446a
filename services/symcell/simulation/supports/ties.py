"""A periodic cell: nodes that are a lattice translation apart share their unknowns."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import cKDTree

from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import number_sets
from symcell.simulation.supports.constraints import Supports
from symcell.simulation.topology import CELLS, Topology, pieces
from symcell.v1.errors import InvalidInput

LATTICE = "periodicity.lattice"
_UNMATCHED = "some nodes on opposite sides of the mesh do not match"
_SLACK = 2e-6
"""In lattice coordinates: room for points written with seven digits."""


class Ties(NamedTuple):
    """Which nodes are one node of the endless pattern."""

    supports: Supports
    masters: Integers  # for each node, the first of those that it is tied to
    walls: Integers  # the facets of the boundary that are real surfaces, and not the seam


def match_nodes(points: Floats, lattice: Floats) -> Integers:
    """For each point, the first that is the same modulo the lattice."""
    wrapped = points @ np.linalg.inv(lattice) % 1 % 1  # the first can round up to 1
    tree = cKDTree(wrapped, boxsize=1, balanced_tree=False)
    first, second = tree.query_pairs(_SLACK, output_type="ndarray").T
    masters = np.arange(len(points))
    np.minimum.at(masters, second, first)
    return masters


def find_ties(topology: Topology, points: Floats, lattice: Floats) -> Ties:
    """`points` are the topology's own."""
    masters, boundary = match_nodes(points, lattice), topology.boundary
    tied = np.bincount(masters, minlength=len(points))[masters] > 1
    seam = np.asarray(tied[boundary[:, topology.element.dimension :]].all(1))
    if len(lattice) == 3 and seam.any():  # a wall's triangle can have all its edges on the seam
        twins = number_sets(masters[boundary[seam, 3:]])[1]
        seam[seam] = np.bincount(twins)[twins] > 1
    jumps = (points - points[masters])[boundary[seam, -1]] @ np.linalg.inv(lattice)
    if not seam.any() or np.linalg.matrix_rank(np.rint(jumps)) < len(lattice):
        raise InvalidInput(LATTICE, "the mesh does not have matching nodes on opposite sides")
    if tied.sum() > tied[np.unique(boundary)].sum():
        raise InvalidInput(LATTICE, "is too small: the mesh overlaps its own images")
    corner = np.bincount(topology.middles.ravel(), minlength=len(points)) == 0
    if (corner != corner[masters]).any():
        raise InvalidInput(LATTICE, "matches an element's corner with the middle of an edge")
    if len(lattice) == 3:
        _check_no_flat_crack(points @ np.linalg.inv(lattice), boundary[~seam])
    elif not seam.all():
        _check_no_crack(points, boundary[~seam], masters)
    piece = topology.pieces(masters)
    if (loose := np.flatnonzero(piece != np.bincount(piece).argmax())).size:
        raise InvalidInput(CELLS, f"cell {loose[0]} is in a loose piece")
    held = np.zeros(points.shape, bool)
    held[0] = True  # the periodic part of a displacement may be shifted freely
    return Ties(Supports(held, masters), masters, boundary[~seam])


def _check_no_crack(points: Floats, walls: Integers, masters: Integers) -> None:
    """A stretch of seam whose nodes do not match would act as a slit of no width."""
    piece = pieces(masters[walls[:, 0]], masters[walls[:, 1]], len(points))[masters[walls[:, 0]]]
    chords = (points[walls[:, 1]] - points[walls[:, 0]]) @ [1, 1j]
    # The chords of a slit all lie along one line.
    twice = chords**2 / np.abs(chords) ** 2
    aligned = np.hypot(np.bincount(piece, twice.real), np.bincount(piece, twice.imag))
    if (aligned > np.bincount(piece) * (1 - 1e-9))[piece].any():
        raise InvalidInput(LATTICE, _UNMATCHED)


def _check_no_flat_crack(places: Floats, walls: Integers) -> None:
    """The same in space, for a seam on the cell's faces. `places` are lattice coordinates."""
    corners, low = places[walls[:, :3]], places.min(0)
    for axis in range(3):
        first, second = (
            np.delete(corners[np.abs(corners[..., axis] - end).max(1) < _SLACK], axis, 2)
            for end in (low[axis], low[axis] + 1)
        )
        if len(first) and len(second):
            others = shapely.STRtree(shapely.polygons(second))
            if others.query(shapely.points(first.mean(1)), "intersects").size:
                raise InvalidInput(LATTICE, _UNMATCHED)
