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
    scratch: Floats,
    found: Floats,
) -> None:
    """Each row of `found` is K⁻¹ times that of `given`, and the factor is read once for all.

    Each row of `scratch` is zeros, for every slot and then for the tallest front.
    """
    count, tile, low = len(fronts) - 1, at(factor, 0), exact * factor.shape[1]
    sides, apart = scratch.shape
    spare = (at(fronts, count * COLUMNS)[SLOT] + WIDTH) & -WIDTH
    for side in range(sides):
        for unknown in range(len(slots)):
            scratch[side, slots[unknown]] = given[side, unknown]
    for index in range(count):
        front = at(fronts, index * COLUMNS)
        pivots, height, listed = front[PIVOTS], front[HEIGHT], at(rows, front[ROWS])
        large = pivots * height * height > LARGE
        for side in range(sides):
            for row in range(0, height, WIDTH):
                store(at(scratch, side * apart + spare), row, 0.0)
        for j in range(0, pivots, TILE):
            for side in range(sides):
                x = at(scratch, side * apart)
                own, gathered = at(x, front[SLOT]), at(x, spare)
                if large:
                    for row in range(j, j + TILE):
                        own[row], gathered[row] = own[row] + gathered[row], 0.0
                _forward(tile, low, at(own, j), gathered, j & -WIDTH, height)
            tile = at(tile, TILE * (height - (j & -WIDTH)))
        for side in range(sides):
            x = at(scratch, side * apart)
            own, gathered = at(x, front[SLOT]), at(x, spare)
            for row in range(pivots):
                own[row] = gathered[row]
            for row in range(pivots, pivots + front[BORDER]):
                x[listed[row]] += gathered[row]
    for index in range(count - 1, -1, -1):
        front = at(fronts, index * COLUMNS)
        pivots, height, listed = front[PIVOTS], front[HEIGHT], at(rows, front[ROWS])
        large = pivots * height * height > LARGE
        for side in range(sides):
            x = at(scratch, side * apart)
            for row in range(height):
                x[spare + row] = x[listed[row]]
        for j in range(pivots - TILE, -1, -TILE):
            for side in range(sides):
                x = at(scratch, side * apart)
                own, gathered = at(x, front[SLOT]), at(x, spare)
                _backward(tile, low, at(own, j), gathered, j & -WIDTH, height)
                if large:
                    for row in range(j, j + TILE):
                        gathered[row] = own[row]
            tile = at(tile, -TILE * (height - (j & -WIDTH)))
    for side in range(sides):
        for unknown in range(len(slots)):
            found[side, unknown] = scratch[side, slots[unknown]]


@helper
def _forward(block: Pointer, low: int, x: Pointer, y: Pointer, first: int, height: int) -> None:
    """y += tile x, for the tile that starts at `block`."""
    x0, x1, x2, x3 = x[0], x[1], x[2], x[3]
    for row in range(first, height, WIDTH):
        prefetch(block, _AHEAD)
        prefetch(block, _AHEAD + _BLOCK // 2)
        (a, b, c, d), block = _block(block, low), at(block, _BLOCK)
        store(y, row, load(y, row) + ((a * x0 + b * x1) + (c * x2 + d * x3)))


@helper
def _backward(block: Pointer, low: int, x: Pointer, y: Pointer, first: int, height: int) -> None:
    """x = tileᵀ y, for the tile that ends at `block`."""
    s0 = s1 = s2 = s3 = splat(0.0)
    for row in range(height - WIDTH, first - 1, -WIDTH):
        block = at(block, -_BLOCK)
        prefetch(block, -_AHEAD)
        prefetch(block, -_AHEAD - _BLOCK // 2)
        (a, b, c, d), v = _block(block, low), load(y, row)
        s0, s1, s2, s3 = s0 + a * v, s1 + b * v, s2 + c * v, s3 + d * v
    x[0], x[1], x[2], x[3] = total(s0), total(s1), total(s2), total(s3)


@helper
def _block(high: Pointer, low: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Eight rows of a tile. Their second parts lie `low` entries on, unless that is 0."""
    a, b, c, d = load(high, 0), load(high, WIDTH), load(high, 2 * WIDTH), load(high, 3 * WIDTH)
    if low:
        a, b = a + load(high, low), b + load(high, low + WIDTH)
        c, d = c + load(high, low + 2 * WIDTH), d + load(high, low + 3 * WIDTH)
    return a, b, c, d
