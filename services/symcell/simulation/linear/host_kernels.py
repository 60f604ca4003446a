"""The host solver's dense work on each front. Matrices are stored by columns.

A front [A₁₁ ·; A₂₁ A₂₂] gives L₁₁ L₁₁ᵀ = A₁₁, L₂₁ = A₂₁ L₁₁⁻ᵀ, and the update A₂₂ − L₂₁ L₂₁ᵀ. The
factor keeps its panel as [L₁₁⁻¹; −L₂₁ L₁₁⁻¹], so that a substitution is one product each way. In
a large front, where the whole inverse is dear, each tile of pivots has such a panel.

Reading the factor is what a substitution costs. So the panels are in the order of use, and each
entry is the sum of two float32 numbers, of which an iteration needs only the first.
"""

import math

import numpy as np

from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.lanes import WIDTH, Pointer, at, load, splat, store
from symcell.numerics.native import helper, kernel
from symcell.simulation.linear.elimination import (
    BORDER,
    CHILD,
    COLUMNS,
    HEIGHT,
    LARGE,
    OFFSET,
    PANEL,
    PIECES,
    PIVOTS,
    ROWS,
    SIBLING,
    SLOT,
    TILE,
)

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
    workspace: Floats,
    factor: np.ndarray,
    buffer: Floats,
    scratch: np.ndarray,
) -> bool:
    """Say whether a job's pivots are all positive. Front `last` is only assembled, in `buffer`."""
    beyond = at(fronts, (len(fronts) - 1) * COLUMNS)[SLOT]
    row_of, moved = at(scratch, 0), at(scratch, beyond + 1)
    for index in range(len(job)):
        front = at(fronts, job[index] * COLUMNS)
        matrix = at(buffer, 0) if job[index] == last else at(workspace, front[OFFSET])
        slots = at(rows, front[ROWS])
        pivots, height, size = front[PIVOTS], front[HEIGHT], front[PIVOTS] + front[BORDER]
        for column in range(height):
            row_of[slots[column]] = column
            for row in range(column & -WIDTH, height, WIDTH):
                store(matrix, column * height + row, 0.0)
        for column in range(pivots):
            matrix[column * height + column] = 1.0 if slots[column] == beyond else shift
        for listed in range(front[PIECES], front[COLUMNS + PIECES]):
            piece = at(pieces, 3 * listed)
            own = at(members, piece[1])
            for i in range(piece[0]):
                moved[i] = row_of[own[i]] if own[i] >= 0 else -1
            _add_piece(matrix, height, moved, piece[0], at(values, piece[2]))
        below = front[CHILD]
        while below >= 0:
            child = at(fronts, below * COLUMNS)
            for i in range(child[BORDER]):
                moved[i] = row_of[at(rows, child[ROWS] + child[PIVOTS])[i]]
            packed = child[LARGE]
            skipped = 0 if packed else child[PIVOTS] * (child[HEIGHT] + 1)
            update = at(workspace, child[OFFSET] + skipped)
            for j in range(child[BORDER]):
                to = at(matrix, moved[j] * height)
                for i in range(j, child[BORDER]):
                    to[moved[i]] += update[i]
                update = at(update, child[BORDER] - j - 1 if packed else child[HEIGHT])
            below = child[SIBLING]
        if job[index] != last:
            if not _eliminate(matrix, pivots, size, height):
                return False
            _invert(matrix, pivots, height, at(buffer, 0))
            high = at(factor, front[PANEL])
            for j in range(0, pivots, TILE):
                high = _keep(at(buffer, j * height), j, height, high, factor.shape[1])
    return True


@kernel("i1 F1 F1 G2 F1", rare=True)
def store_large_front(
    front: Integers, buffer: Floats, workspace: Floats, factor: np.ndarray, lower: Floats
) -> None:
    """Store the L that `large_fronts` left in `buffer`, and pack its update into `workspace`."""
    pivots, height, high = front[PIVOTS], front[HEIGHT], at(factor, front[PANEL])
    for j in range(0, pivots, TILE):
        tile = at(buffer, j * height)
        for column in range(TILE):  # panel (−L₁₁) = [−I; L₂₁]
            entries = at(tile, column * height + j)
            for row in range(column, TILE):
                lower[column * TILE + row] = -1 / entries[row] if row == column else -entries[row]
                entries[row] = -1.0 if row == column else 0.0
        _divide(tile, at(lower, 0), TILE, j, height)
        high = _keep(tile, j, height, high, factor.shape[1])
    update = at(workspace, front[OFFSET])
    for j in range(front[BORDER]):
        entries = at(buffer, (pivots + j) * (height + 1))
        for i in range(front[BORDER] - j):
            update[i] = entries[i]
        update = at(update, front[BORDER] - j)


@helper
def _keep(tile: Pointer, first: int, height: int, high: Pointer, low: int) -> Pointer:
    """Store a tile from row `first`, and give the place for the next."""
    for row in range(first & -WIDTH, height, WIDTH):
        for k in range(TILE):
            exact = load(at(tile, k * height), row)
            store(high, 0, exact)
            store(high, low, exact - load(high, 0))
            high = at(high, WIDTH)
    return high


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
        done = at(matrix, start * height)
        end = start + _DEPTH if start + _DEPTH < pivots else pivots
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
        _divide(tile, lower, height, j, height)


@helper
def _divide(tile: Pointer, lower: Pointer, across: int, first: int, height: int) -> None:
    """Solve X L = tile in place, from row `first`. `lower` is L with its diagonal inverted."""
    l1, l2, l3 = at(lower, across), at(lower, 2 * across), at(lower, 3 * across)
    for row in range(first & -WIDTH, height, WIDTH):
        x3 = load(tile, row + 3 * height) * l3[3]
        x2 = (load(tile, row + 2 * height) - x3 * l2[3]) * l2[2]
        x1 = (load(tile, row + height) - x3 * l1[3] - x2 * l1[2]) * l1[1]
        x0 = (load(tile, row) - x3 * lower[3] - x2 * lower[2] - x1 * lower[1]) * lower[0]
        store(tile, row, x0)
        store(tile, row + height, x1)
        store(tile, row + 2 * height, x2)
        store(tile, row + 3 * height, x3)
