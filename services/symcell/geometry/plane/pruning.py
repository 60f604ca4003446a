"""Finds the struts and pores of a part that only the bound on features keeps. Lengths are in tiles.

No flow can take a strut out or close a pore. Where one is as thin as it may be, the shape's
gradient says what taking the rest of it away would gain, to first order. That is only a guess,
which the caller must measure.
"""

from collections.abc import Callable, Iterator

import numpy as np
import shapely

from symcell.geometry.plane import features, filling
from symcell.geometry.plane.loops import Complexes, Loops
from symcell.geometry.plane.rings import DILATION, PLACE
from symcell.numerics.arrays import Floats, Integers

_PRESSING, _ACROSS = 1.2, 2.0
"""A feature under the first multiple of the bound presses on it. A strut reaches along its walls
for as long as it is under the second."""


def candidates(
    walls: Loops,
    start: Floats,
    gradient: Complexes,
    pores: list[shapely.Polygon],
    least: float,
    keeps_solid: bool,
) -> list[tuple[int, int]]:
    """Pairs of reference pores to join, and pores to close as a pair of one, the best first.

    `start` has the reference points of `walls`, and `gradient` is that of what is to be lowered.
    If the part `keeps_solid`, the other pores give or take what one change frees or needs.
    """
    owners = shapely.STRtree(pores).nearest(shapely.points(start[:, PLACE]))
    owners[walls.fixed] = -1
    by_thinning = (gradient.conj() * (walls.offset(1).points - walls.points)).real
    if keeps_solid:
        shares = (walls.lengths + walls.lengths[walls.previous]) / 2 * ~walls.fixed
        growth = np.linalg.norm(start[:, DILATION], axis=1)
        by_thinning -= shares * (growth @ by_thinning) / (growth @ shares)
    point, other, width = features.ligaments(walls, _ACROSS * least)
    pairs = np.sort([owners[point], owners[other]], 0).T
    gains = {}
    for pair in np.unique(pairs[width < _PRESSING * least], axis=0):
        if 0 <= pair[0] < pair[1]:
            own = (pairs == pair).all(1)
            gains[tuple(pair)] = -by_thinning[point[own]] @ width[own] / 2
    areas = np.bincount(walls.loop, (walls.points.conj() * walls.along).imag / 2)
    for loop in np.flatnonzero((areas > 0) & (2 * areas < _PRESSING * least * walls.perimeters)):
        if np.ptp(own := owners[walls.loop == loop]) == 0 <= own[0]:
            depth = areas[loop] / walls.perimeters[loop]
            gains[own[0], own[0]] = by_thinning[walls.loop == loop].sum() * depth
    return sorted((pair for pair in gains if gains[pair] > 0), key=gains.__getitem__, reverse=True)


def relabelled(
    labels: Integers,
    pairs: list[tuple[int, int]],
    is_sound: Callable[[Integers], bool],
) -> Iterator[Integers]:
    """The labels after each further change that leaves the part sound."""
    for first, second in pairs:
        found, both = labels.copy(), labels[[first, second]]
        if filling.CLOSED in both or (both[0] and (first == second or both[0] == both[1])):
            continue
        members = np.union1d([first, second], np.flatnonzero(np.isin(labels, both[both > 0])))
        found[members] = filling.CLOSED if first == second else members[0] + 1
        if is_sound(found):
            yield (labels := found)
