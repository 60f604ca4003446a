"""The sharpness of the pores' outlines, and its gradient.

An outline holds anticlockwise loops of some `sizes`, one after another, [points, 2].
"""

import numpy as np

from symcell.numerics.arrays import Floats, Integers


def sharpness(outline: Floats, sizes: list[int], radius: float) -> tuple[float, Floats]:
    """The pores' mean of radius × ∫ max(0, curvature − 1 / radius)² ds.

    A hinge bends most at a notch. A working mesh sees too little of that, so a search that is left
    to itself sharpens the notch until a fine mesh finds a crease there.
    """
    points, (after, before) = outline @ [1, 1j], _neighbours(sizes)
    side = points[after] - points
    length = (np.abs(side) + np.abs(side[before])) / 2
    excess = np.maximum(np.angle(side / side[before]) / length - 1 / radius, 0)
    by_turn, by_length = 2 * excess, -excess * (excess + 2 / radius)
    by_side = 1j * (by_turn - by_turn[after]) / side.conj()
    by_side += (by_length + by_length[after]) / 2 * side / np.abs(side)
    gradient, scale = by_side[before] - by_side, radius / len(sizes)
    return scale * float(excess**2 @ length), scale * gradient[:, None].view(float)


def _neighbours(sizes: list[int]) -> tuple[Integers, Integers]:
    """The point after each, and the one before."""
    ends = np.cumsum(sizes)
    after = np.arange(1, ends[-1] + 1)
    after[ends - 1] = ends - sizes
    return after, np.argsort(after)
