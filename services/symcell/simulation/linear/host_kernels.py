"""The host solver's dense work on each front. Matrices are stored by columns.

A front [A₁₁ ·; A₂₁ A₂₂] gives L₁₁ L₁₁ᵀ = A₁₁, L₂₁ = A₂₁ L₁₁⁻ᵀ, and the update A₂₂ − L₂₁ L₂₁ᵀ. The
factor keeps its panel as [L₁₁⁻¹; −L₂₁ L₁₁⁻¹], so that a substitution is one product each way. In
a large front, where the whole inverse is dear, each span of pivots has such a panel.

Reading the factor is what a substitution costs. So the panels are in the order of use, and each
entry is the sum of two float32 numbers, of which an iteration needs only the first.
"""

import math

import numpy as np

from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.lanes import WIDTH, Lanes, Pointer, at, load, prefetch, splat, store, total
from symcell.numerics.native import helper, kernel
from symcell.simulation.linear.elimination import (
    BORDER,
    CHILD,
    HEIGHT,
    LARGE,
    PANEL,
    PIECES,
    PIVOTS,
    ROOM,
    ROWS,
    SIBLING,
    SLOT,
    SPAN,
    TILE,
)

_COLUMNS = PIECES + 1
_BLOCK, _AHEAD = TILE * WIDTH, 1024  # in entries of the factor
_DEPTH = 64
"""Columns in one product, so that a large front's share of them stays in the cache."""


@kernel("i1 i2 j1 i2 j1 f1 f i F1 G2 F1 J1")
def factorise(
    job: Integers,
    fronts: Integers,
    rows: np.ndarray,
    pieces: Integers,
    members: np.ndarray,
    values: Floats,
    shift: float,
    last: int,
    room: Floats,
    factor: np.ndarray,
    panel: Floats,
    scratch: np.ndarray,
) -> bool:
    """Whether all the pivots are positive. Front `last` is assembled, and not eliminated."""
    beyond = at(fronts, (len(fronts) - 1) * _COLUMNS)[SLOT]
    row_of, moved = at(scratch, 0), at(scratch, beyond + 1)
    for index in range(len(job)):
        front = at(fronts, job[index] * _COLUMNS)
        matrix, slots = at(room, front[ROOM]), at(rows, front[ROWS])
        pivots, height, size = front[PIVOTS], front[HEIGHT], front[PIVOTS] + front[BORDER]
        for column in range(height):
            row_of[slots[column]] = column
            for row in range(column & -WIDTH, height, WIDTH):
                store(matrix, column * height + row, 0.0)
        for column in range(pivots):
            matrix[column * height + column] = 1.0 if slots[column] == beyond else shift
        for listed in range(front[PIECES], front[_COLUMNS + PIECES]):
            piece = at(pieces, 3 * listed)
            own = at(members, piece[1])
            for i in range(piece[0]):
                moved[i] = row_of[own[i]] if own[i] >= 0 else -1
            _add_piece(matrix, height, moved, piece[0], at(values, piece[2]))
        below = front[CHILD]
        while below >= 0:
            child = at(fronts, below * _COLUMNS)
            for i in range(child[BORDER]):
                moved[i] = row_of[at(rows, child[ROWS] + child[PIVOTS])[i]]
            update = at(room, child[ROOM] + child[PIVOTS] * (child[HEIGHT] + 1))
            for j in range(child[BORDER]):
                to, source = at(matrix, moved[j] * height), at(update, j * child[HEIGHT])
                for i in range(j, child[BORDER]):
                    to[moved[i]] += source[i]
            below = child[SIBLING]
        if job[index] != last:
            if not _eliminate(matrix, pivots, size, height):
                return False
            _invert(matrix, pivots, height, at(panel, 0))
            _keep(at(panel, 0), pivots, height, at(factor, front[PANEL]), factor.shape[1])
    return True


@kernel("f2 i G2 i", rare=True)
def keep(matrix: Floats, pivots: int, factor: np.ndarray, start: int) -> None:
    """Store the panel that `large_fronts` has left in a front."""
    _keep(at(matrix, 0), pivots, len(matrix), at(factor, start), factor.shape[1])


@helper
def _keep(panel: Pointer, pivots: int, height: int, high: Pointer, low: int) -> None:
    for j in range(0, pivots, TILE):
        for row in range(j & -WIDTH, height, WIDTH):
            for k in range(TILE):
                exact = load(at(panel, (j + k) * height), row)
                store(high, 0, exact)
                store(high, low, exact - load(high, 0))
                high = at(high, WIDTH)


@helper
def _add_piece(matrix: Pointer, height: int, rows: Pointer, size: int, values: Pointer) -> None:
    for i in range(size):
        a = rows[i]
        if a >= 0:
            for j in range(i):
                b = rows[j]
                if b >= 0:
                    # An entry stands for two, and both land on a repeated unknown's diagonal.
                    place = b * height + a if a > b else a * height + b
                    matrix[place] += 2 * values[j] if a == b else values[j]
            matrix[a * height + a] += values[i]
        values = at(values, i + 1)


@helper
def _subtract(
    c: Pointer, a: Pointer, b: Pointer, across: int, down: int, depth: int, first: int, height: int
) -> None:
    """C −= A B from row `first`, for a tile of C's columns. B[p, j] is b[p × down + j × across]."""
    for row in range(first & -WIDTH, height, WIDTH):
        c0, c1 = load(c, row), load(c, row + height)
        c2, c3 = load(c, row + 2 * height), load(c, row + 3 * height)
        for p in range(depth):
            left, right = load(a, row + p * height), at(b, p * down)
            c0, c1 = c0 - left * right[0], c1 - left * right[across]
            c2, c3 = c2 - left * right[2 * across], c3 - left * right[3 * across]
        store(c, row, c0)
        store(c, row + height, c1)
        store(c, row + 2 * height, c2)
        store(c, row + 3 * height, c3)


@helper
def _eliminate(matrix: Pointer, pivots: int, size: int, height: int) -> bool:
    """Leave L in the pivots' columns, with the inverse of its diagonal, and then the update."""
    for start in range(0, pivots, _DEPTH):
        done, end = (
            at(matrix, start * height),
            start + _DEPTH if start + _DEPTH < pivots else pivots,
        )
        for j in range(start, size, TILE):
            tile, depth = at(matrix, j * height), (j if j < end else end) - start
            _subtract(tile, done, at(done, j), 1, height, depth, j, height)
            if j >= end:
                continue
            for k in range(TILE):
                column = at(tile, k * height)
                if not 0 < column[j + k] < math.inf:
                    return False
                scale = 1 / math.sqrt(column[j + k])
                for row in range(j & -WIDTH, height, WIDTH):
                    store(column, row, load(column, row) * scale)
                for later in range(k + 1, TILE):
                    to, share = at(tile, later * height), column[j + later]
                    for row in range(j & -WIDTH, height, WIDTH):
                        store(to, row, load(to, row) - load(column, row) * share)
                column[j + k] = scale
    return True


@helper
def _invert(matrix: Pointer, pivots: int, height: int, panel: Pointer) -> None:
    """Solve panel L₁₁ = [I; −L₂₁], from the last column back."""
    for j in range(pivots):
        for row in range(0, height, WIDTH):
            inside = row + WIDTH <= pivots
            store(
                panel, j * height + row, splat(0.0) if inside else -load(matrix, j * height + row)
            )
        for row in range(pivots & -WIDTH, pivots):
            panel[j * height + row] = 0.0
        panel[j * height + j] = 1.0
    for j in range(pivots - TILE, -1, -TILE):
        tile, lower = at(panel, j * height), at(matrix, j * height + j)
        done = at(tile, TILE * height)
        _subtract(tile, done, at(lower, TILE), height, 1, pivots - j - TILE, j, height)
        l1, l2, l3 = at(lower, height), at(lower, 2 * height), at(lower, 3 * height)
        for row in range(j & -WIDTH, height, WIDTH):
            x3 = load(tile, row + 3 * height) * l3[3]
            x2 = (load(tile, row + 2 * height) - x3 * l2[3]) * l2[2]
            x1 = (load(tile, row + height) - x3 * l1[3] - x2 * l1[2]) * l1[1]
            x0 = (load(tile, row) - x3 * lower[3] - x2 * lower[2] - x1 * lower[1]) * lower[0]
            store(tile, row, x0)
            store(tile, row + height, x1)
            store(tile, row + 2 * height, x2)
            store(tile, row + 3 * height, x3)


@helper
def _block(high: Pointer, low: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Eight rows of a tile. Their second parts lie `low` entries on, unless that is 0."""
    a, b, c, d = load(high, 0), load(high, WIDTH), load(high, 2 * WIDTH), load(high, 3 * WIDTH)
    if low:
        a, b = a + load(high, low), b + load(high, low + WIDTH)
        c, d = c + load(high, low + 2 * WIDTH), d + load(high, low + 3 * WIDTH)
    return a, b, c, d


@kernel("i2 j1 j1 g2 i f1 F1 F1")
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
    """found = K⁻¹ given. `scratch` is zeros, for every slot and for the tallest front."""
    count, block, low = len(fronts) - 1, at(factor, 0), exact * factor.shape[1]
    x, solution = at(scratch, 0), at(found, 0)
    gathered = at(x, (at(fronts, count * _COLUMNS)[SLOT] + WIDTH) & -WIDTH)
    for unknown in range(len(slots)):
        x[slots[unknown]] = given[unknown]
    for index in range(count):
        front = at(fronts, index * _COLUMNS)
        own, height = at(x, front[SLOT]), front[HEIGHT]
        for row in range(0, height, WIDTH):
            store(gathered, row, 0.0)
        spanned = front[PIVOTS] * height * height > LARGE
        for j in range(0, front[PIVOTS], TILE):
            if spanned and j % SPAN == 0:
                for row in range(j, j + SPAN if j + SPAN < front[PIVOTS] else front[PIVOTS]):
                    own[row], gathered[row] = own[row] + gathered[row], 0.0
            x0, x1, x2, x3 = own[j], own[j + 1], own[j + 2], own[j + 3]
            for row in range(j & -WIDTH, height, WIDTH):
                prefetch(block, _AHEAD)
                prefetch(block, _AHEAD + _BLOCK // 2)
                (a, b, c, d), block = _block(block, low), at(block, _BLOCK)
                store(gathered, row, load(gathered, row) + ((a * x0 + b * x1) + (c * x2 + d * x3)))
        for j in range(front[PIVOTS]):
            own[j] = gathered[j]
        listed = at(rows, front[ROWS])
        for row in range(front[PIVOTS], front[PIVOTS] + front[BORDER]):
            x[listed[row]] += gathered[row]
    for index in range(count - 1, -1, -1):
        front = at(fronts, index * _COLUMNS)
        own, height = at(x, front[SLOT]), front[HEIGHT]
        for row in range(height):
            gathered[row] = x[at(rows, front[ROWS])[row]]
        spanned = front[PIVOTS] * height * height > LARGE
        for j in range(front[PIVOTS] - TILE, -1, -TILE):
            s0 = s1 = s2 = s3 = splat(0.0)
            for row in range(height - WIDTH, (j & -WIDTH) - 1, -WIDTH):
                block = at(block, -_BLOCK)
                prefetch(block, -_AHEAD)
                prefetch(block, -_AHEAD - _BLOCK // 2)
                (a, b, c, d), v = _block(block, low), load(gathered, row)
                s0, s1, s2, s3 = s0 + a * v, s1 + b * v, s2 + c * v, s3 + d * v
            own[j], own[j + 1], own[j + 2], own[j + 3] = total(s0), total(s1), total(s2), total(s3)
            if spanned and j % SPAN == 0:
                for row in range(j, j + SPAN if j + SPAN < front[PIVOTS] else front[PIVOTS]):
                    gathered[row] = own[row]
    for unknown in range(len(slots)):
        solution[unknown] = x[slots[unknown]]
