"""Finds neighbours among points that repeat with a lattice."""

from itertools import chain, product

import numpy as np
from scipy.spatial import cKDTree

from symcell.numerics.arrays import Floats, Integers


def images(points: Floats, lattice: Floats, reach: float) -> tuple[Integers, Floats]:
    """Each image within `reach` of the cell at the origin: its point, and its whole steps."""
    inverse = np.linalg.inv(lattice)
    places, margins = points @ inverse, reach * np.linalg.norm(inverse, axis=0)
    home, found = -np.floor(places), []
    for steps in product(*(range(-most, most + 1) for most in np.ceil(margins).astype(int))):
        kept = np.flatnonzero((np.abs(places + home + steps - 0.5) <= 0.5 + margins).all(1))
        found.append((kept, home[kept] + steps))
    sources, shifts = zip(*found, strict=True)
    return np.concatenate(sources), np.vstack(shifts)


def near(
    centres: Floats, points: Floats, radii: Floats | float, lattice: Floats
) -> tuple[Integers, Integers, Floats]:
    """Each i, j and steps with points[j] + steps @ lattice within radii[i] of centres[i]."""
    sources, steps = images(points, lattice, float(np.max(radii)))
    home = np.floor(centres @ np.linalg.inv(lattice))
    tree = cKDTree(points[sources] + steps @ lattice, balanced_tree=False)
    lists = tree.query_ball_point(centres - home @ lattice, radii, return_sorted=False)
    i = np.repeat(np.arange(len(centres)), np.fromiter(map(len, lists), int))
    j = np.fromiter(chain.from_iterable(lists), int)
    return i, sources[j], steps[j] + home[i]
