"""Finds neighbours among points that repeat with a lattice."""

from itertools import chain

import numpy as np
from scipy.spatial import cKDTree

from symcell.numerics.arrays import Floats, Integers


def images(points: Floats, lattice: Floats, reach: float) -> tuple[Integers, Floats]:
    """Each image within `reach` of the cell at the origin: its point, and its whole steps."""
    inverse = np.linalg.inv(lattice)
    places, margins = points @ inverse, reach * np.linalg.norm(inverse, axis=0)
    sources, steps = np.arange(len(points)), -np.floor(places)
    for axis, margin in enumerate(margins):
        further = np.arange(-np.ceil(margin), np.ceil(margin) + 1)
        along = places[sources, axis] + steps[:, axis] + further[:, None]
        which, kept = np.nonzero(np.abs(along - 0.5) <= 0.5 + margin)
        sources, steps = sources[kept], steps[kept]
        steps[:, axis] += further[which]
    return sources, steps


def near(
    centres: Floats, points: Floats, radii: Floats | float, lattice: Floats
) -> tuple[Integers, Integers, Floats]:
    """Each i, j and steps with points[j] + steps @ lattice within radii[i] of centres[i]."""
    sources, steps = images(points, lattice, reach := float(np.max(radii)))
    home = np.floor(centres @ np.linalg.inv(lattice))
    centres, places = centres - home @ lattice, points[sources] + steps @ lattice
    low, high = centres.min(0, initial=np.inf) - reach, centres.max(0, initial=-np.inf) + reach
    kept = ((low <= places) & (places <= high)).all(1)
    sources, steps = sources[kept], steps[kept]
    tree = cKDTree(places[kept], balanced_tree=False, compact_nodes=False)
    lists = tree.query_ball_point(centres, radii, return_sorted=False)
    i = np.repeat(np.arange(len(centres)), np.fromiter(map(len, lists), int))
    j = np.fromiter(chain.from_iterable(lists), int)
    return i, sources[j], steps[j] + home[i]
