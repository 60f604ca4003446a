"""Solves with the factor that `host_kernels` stores: forward through its panels, and then back."""

import numpy as np

from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.lanes import WIDTH, Lanes, Pointer, at, load, prefetch, splat, store, total
from symcell.numerics.native import helper, kernel
from symcell.simulation.linear.elimination import (
    BORDER,
    COLUMNS,
    HEIGHT,
    LARGE,
    PIVOTS,
    ROWS,
    SLOT,
    TILE,
)

_BLOCK, _AHEAD = TILE * WIDTH, 1024  # in entries of the factor


@kernel("i2 j1 j1 g2 i f2 F2 F2")
def substitute(
    fronts: Integers,
    rows: np.ndarray,
    slots: np.ndarray,
    factor: np.ndarray,
    exact: int,
    given: Floats,
    sides: Floats,
    found: Floats,
) -> None:
    """Each row of `found` is K⁻¹ times that of `given`. The factor is fetched once for all.

    Each row of `sides` is zeros, for every slot and then for the tallest front.
    """
    count, panel, low = len(fronts) - 1, at(factor, 0), exact * factor.shape[1]
    spare, block = (at(fronts, count * COLUMNS)[SLOT] + WIDTH) & -WIDTH, panel
    for side in range(len(sides)):
        x, source = at(sides, side * sides.shape[1]), at(given, side * len(slots))
        for unknown in range(len(slots)):
            x[at(slots, 0)[unknown]] = source[unknown]
    for index in range(count):
        front = at(fronts, index * COLUMNS)
        pivots, height, listed = front[PIVOTS], front[HEIGHT], at(rows, front[ROWS])
        span = TILE if front[LARGE] else pivots
        for start in range(0, pivots, span):
            for side in range(len(sides)):
                x, block = at(sides, side * sides.shape[1]), panel
                own, gathered = at(x, front[SLOT]), at(x, spare)
                if start:
                    for row in range(start, start + TILE):
                        own[row], gathered[row] = own[row] + gathered[row], 0.0
                else:
                    for row in range(0, height, WIDTH):
                        store(gathered, row, 0.0)
                for j in range(start, start + span, TILE):
                    x0, x1, x2, x3 = own[j], own[j + 1], own[j + 2], own[j + 3]
                    for row in range(j & -WIDTH, height, WIDTH):
                        prefetch(block, _AHEAD)
                        prefetch(block, _AHEAD + _BLOCK // 2)
                        (a, b, c, d), block = _block(block, low), at(block, _BLOCK)
                        product = (a * x0 + b * x1) + (c * x2 + d * x3)
                        store(gathered, row, load(gathered, row) + product)
                if start + span == pivots:
                    for row in range(pivots):
                        own[row] = gathered[row]
                    for row in range(pivots, pivots + front[BORDER]):
                        x[listed[row]] += gathered[row]
            panel = block
    for index in range(count - 1, -1, -1):
        front = at(fronts, index * COLUMNS)
        pivots, height, listed = front[PIVOTS], front[HEIGHT], at(rows, front[ROWS])
        span = TILE if front[LARGE] else pivots
        for end in range(pivots, 0, -span):
            for side in range(len(sides)):
                x, block = at(sides, side * sides.shape[1]), panel
                own, gathered = at(x, front[SLOT]), at(x, spare)
                first, last = (0, height) if end == pivots else (end, end + TILE)
                for row in range(first, last):
                    gathered[row] = x[listed[row]]
                for j in range(end - TILE, end - span - 1, -TILE):
                    s0 = s1 = s2 = s3 = splat(0.0)
                    for row in range(height - WIDTH, (j & -WIDTH) - 1, -WIDTH):
                        block = at(block, -_BLOCK)
                        prefetch(block, -_AHEAD)
                        prefetch(block, -_AHEAD - _BLOCK // 2)
                        (a, b, c, d), v = _block(block, low), load(gathered, row)
                        s0, s1, s2, s3 = s0 + a * v, s1 + b * v, s2 + c * v, s3 + d * v
                    own[j], own[j + 1] = total(s0), total(s1)
                    own[j + 2], own[j + 3] = total(s2), total(s3)
            panel = block
    for side in range(len(sides)):
        x, solution = at(sides, side * sides.shape[1]), at(found, side * len(slots))
        for unknown in range(len(slots)):
            solution[unknown] = x[at(slots, 0)[unknown]]


@helper
def _block(high: Pointer, low: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Eight rows of a tile. Their second parts lie `low` entries on, unless that is 0."""
    a, b, c, d = load(high, 0), load(high, WIDTH), load(high, 2 * WIDTH), load(high, 3 * WIDTH)
    if low:
        a, b = a + load(high, low), b + load(high, low + WIDTH)
        c, d = c + load(high, low + 2 * WIDTH), d + load(high, low + 3 * WIDTH)
    return a, b, c, d
