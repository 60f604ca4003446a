"""CPU kernels for a symmetric matrix of 3 × 3 blocks, applied to eight vectors at a time.

Only the blocks below the diagonal are stored, row by row, after those on it. One pass over them
serves both triangles. Vectors are [nodes, 3, WIDTH].
"""

import numpy as np

from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.lanes import WIDTH, Lanes, Pointer, at, load, prefetch, splat, store
from symcell.numerics.native import helper, kernel

Triple = tuple[Lanes, Lanes, Lanes]

SIZE = 30  # the components of a ten-node element
SCRATCH = 32 * (SIZE + 12)
_NODE, _ROW = 3 * WIDTH, 32
_AHEAD = 288  # in entries of the matrix


@kernel("j2 I1 J1 J2 J1 I1 J1", rare=True)
def find_pattern(
    cells: np.ndarray,
    starts: Integers,
    columns: np.ndarray,
    places: np.ndarray,
    marks: np.ndarray,
    firsts: Integers,
    members: np.ndarray,
) -> None:
    """Fill in where each row `starts`, the `columns`, and the block of each pair of an element's
    nodes among `places`. `marks` is all -1, `firsts` all 0, and `members` as long as `cells`."""
    count, nodes, width = len(marks), at(cells, 0), cells.shape[1]
    for entry in range(cells.size):
        firsts[nodes[entry] + 1] += 1
    for node in range(count):
        firsts[node + 1] += firsts[node]
    for entry in range(cells.size):
        members[firsts[nodes[entry] + 1] - 1] = entry
        firsts[nodes[entry] + 1] -= 1
    block = count
    for node in range(count):
        starts[node] = block
        end = firsts[node + 2] if node + 1 < count else cells.size
        for member in range(firsts[node + 1], end):
            cell, a = members[member] // width, members[member] % width
            for b in range(width):
                other = cells[cell, b]
                if other >= 0 and other <= node:
                    if other < node and marks[other] < starts[node]:
                        marks[other], columns[block], block = block, other, block + 1
                    pair = a * (a + 1) // 2 + b if a >= b else b * (b + 1) // 2 + a
                    places[cell, pair] = marks[other] if other < node else node
    starts[count] = block


@kernel("f2 j2 j1 j2 F1", rare=True)
def assemble(
    matrices: Floats, cells: np.ndarray, free: np.ndarray, places: np.ndarray, blocks: Floats
) -> None:
    """Add elements' lower triangles to the blocks. `free` has a bit for each of their rows."""
    for cell in range(len(cells)):
        entries, bits = at(matrices, matrices.shape[1] * cell), free[cell]
        if cell + 1 < len(cells):
            for pair in range(places.shape[1]):
                prefetch(at(blocks, 0), 9 * places[cell + 1, pair])
                prefetch(at(blocks, 0), 9 * places[cell + 1, pair] + 8)
        for a in range(cells.shape[1]):
            for b in range(a + 1):
                own, other = cells[cell, a], cells[cell, b]
                if own < 0 or other < 0:
                    continue
                block = at(blocks, 9 * places[cell, a * (a + 1) // 2 + b])
                down, across = (3, 1) if own > other else (1, 3)
                for i in range(3):
                    row = at(entries, (3 * a + i) * (3 * a + i + 1) // 2 + 3 * b)
                    for k in range(3 if a > b else i + 1):
                        value = row[k] * (bits >> (3 * a + i) & bits >> (3 * b + k) & 1)
                        block[down * i + across * k] += value
                        if own == other and (a > b or k < i):
                            block[across * i + down * k] += value


@kernel("f2 j1 i2 f F2 F1", rare=True)
def coarsen(
    matrices: Floats,
    free: np.ndarray,
    parents: Integers,
    shift: float,
    found: Floats,
    scratch: Floats,
) -> None:
    """Each element's Pᵀ K P, for the mean P of each node's `parents` in its free components.
    K gets `shift` on its diagonal."""
    lower, half = at(scratch, 0), at(scratch, SIZE * _ROW)
    for cell in range(len(found)):
        entries, bits = at(matrices, matrices.shape[1] * cell), free[cell]
        for x in range(0, SCRATCH, WIDTH):
            store(lower, x, 0.0)
        # With L as the lower triangle and half of the diagonal, K = L + Lᵀ.
        for row in range(SIZE):
            for column in range(row):
                lower[row * _ROW + column] = entries[column]
            lower[row * _ROW + row], entries = (entries[row] + shift) / 2, at(entries, row + 1)
        for row in range(SIZE):
            for end in range(2 * (bits >> row & 1)):
                to = at(half, (3 * parents[row // 3, end] + row % 3) * _ROW)
                for x in range(0, row + 1, WIDTH):
                    store(to, x, load(to, x) + 0.25 * load(lower, row * _ROW + x))
        for x in range(0, 12 * 16, WIDTH):
            store(lower, x, 0.0)
        for column in range(SIZE):
            for end in range(2 * (bits >> column & 1)):
                to = at(lower, (3 * parents[column // 3, end] + column % 3) * 16)
                for row in range(12):
                    to[row] += half[row * _ROW + column]
        result = at(found, found.shape[1] * cell)
        for row in range(12):
            for column in range(row + 1):
                result[column] = lower[16 * row + column] + lower[16 * column + row]
            result = at(result, row + 1)


@kernel("F1 f F1", rare=True)
def invert_diagonal(blocks: Floats, shift: float, inverses: Floats) -> bool:
    """Add `shift`, and invert each block; False if one is not positive definite. A fixed component,
    whose row is empty, gets a 1."""
    for first in range(0, len(inverses), 9):
        m, to = at(blocks, first), at(inverses, first)
        for i in range(0, 9, 4):
            m[i] = m[i] + shift if m[i] else 1.0
        a, b, c, d, e, f = m[0], m[1], m[2], m[4], m[5], m[8]
        x, y, z = d * f - e * e, c * e - b * f, b * e - c * d
        whole = a * x + b * y + c * z
        if not (f > 0 and x > 0 and whole > 0):
            return False
        to[0], to[4], to[8] = x / whole, (a * f - c * c) / whole, (a * d - b * b) / whole
        to[1] = to[3] = y / whole
        to[2] = to[6] = z / whole
        to[5] = to[7] = (b * c - a * e) / whole
    return True


@helper
def _load(vector: Pointer) -> Triple:
    return load(vector, 0), load(vector, WIDTH), load(vector, 2 * WIDTH)


@helper
def _store(vector: Pointer, values: Triple) -> None:
    store(vector, 0, values[0])
    store(vector, WIDTH, values[1])
    store(vector, 2 * WIDTH, values[2])


@helper
def _plus(total: Triple, m: Pointer, down: int, across: int, values: Triple) -> Triple:
    """`total` plus a block times `values`. Its strides say whether it is transposed."""
    (a, b, c), (x, y, z), second, third = total, values, at(m, down), at(m, 2 * down)
    return (
        a + m[0] * x + m[across] * y + m[2 * across] * z,
        b + second[0] * x + second[across] * y + second[2 * across] * z,
        c + third[0] * x + third[across] * y + third[2 * across] * z,
    )


@helper
def _gathered(blocks: Pointer, columns: Pointer, count: int, vector: Pointer) -> Triple:
    """A row's blocks below the diagonal, times a vector."""
    total = splat(0.0), splat(0.0), splat(0.0)
    for one in range(count):
        total = _plus(total, at(blocks, 9 * one), 3, 1, _load(at(vector, _NODE * columns[one])))
    return total


@helper
def _scatter(
    blocks: Pointer, columns: Pointer, count: int, values: Triple, vector: Pointer, ahead: int
) -> None:
    """Add those blocks' transposes, times `values`, to a vector."""
    for one in range(count):
        prefetch(blocks, 9 * one + ahead)
        prefetch(blocks, 9 * one + ahead + 4)
        to = at(vector, _NODE * columns[one])
        _store(to, _plus(_load(to), at(blocks, 9 * one), 1, 3, values))


@kernel("i1 j1 f1 i i f1 i f1 F1 F1 F1", rare=True)
def sweep(
    starts: Integers,
    columns: np.ndarray,
    blocks: Floats,
    first: int,
    last: int,
    inverses: Floats,
    way: int,
    residual: Floats,
    x: Floats,
    rest: Floats,
    product: Floats,
) -> None:
    """Gauss-Seidel over a range of rows, which also gives the `product` of `residual` and `x`.

    A sweep whose `way` is 1 starts from x = 0, and leaves what remains of `residual` in `rest`. One
    that goes back must be given `residual` again in `rest`.
    """
    zero, given = splat(0.0), at(residual, 0) if way > 0 else at(rest, 0)
    total = zero
    for step in range(last - first):
        node = first + step if way > 0 else last - 1 - step
        row, count = at(blocks, 9 * starts[node]), starts[node + 1] - starts[node]
        listed, here = at(columns, starts[node]), _NODE * node
        (a, b, c), (p, q, r) = _gathered(row, listed, count, at(x, 0)), _load(at(given, here))
        u, v, w = _plus((zero, zero, zero), at(inverses, 9 * node), 3, 1, (p - a, q - b, r - c))
        _store(at(x, here), (u, v, w))
        _store(at(rest, here), (zero, zero, zero))
        _scatter(row, listed, count, (-u, -v, -w), at(rest, 0), way * _AHEAD)
        p, q, r = _load(at(residual, here))
        total = total + p * u + q * v + r * w
    store(at(product, 0), 0, total)


@kernel("i1 j1 f1 i i f1 f1 F1 F1 F1", rare=True)
def multiply(
    starts: Integers,
    columns: np.ndarray,
    blocks: Floats,
    first: int,
    last: int,
    z: Floats,
    beta: Floats,
    direction: Floats,
    force: Floats,
    product: Floats,
) -> None:
    """Over a range of rows: direction = z + beta × direction, force = K direction, and their
    `product`."""
    total, share = splat(0.0), load(at(beta, 0), 0)
    for node in range(first, last):
        row, count = at(blocks, 9 * starts[node]), starts[node + 1] - starts[node]
        listed, here = at(columns, starts[node]), _NODE * node
        (a, b, c), (p, q, r) = _load(at(z, here)), _load(at(direction, here))
        own = u, v, w = a + share * p, b + share * q, c + share * r
        _store(at(direction, here), own)
        below = a, b, c = _gathered(row, listed, count, at(direction, 0))
        whole = p, q, r = _plus(below, at(blocks, 9 * node), 3, 1, own)
        _store(at(force, here), whole)
        _scatter(row, listed, count, own, at(force, 0), _AHEAD)
        total = total + u * (p + a) + v * (q + b) + w * (r + c)
    store(at(product, 0), 0, total)


@kernel("f1 f1 f1 F1 F1", rare=True)
def advance(alpha: Floats, direction: Floats, force: Floats, x: Floats, residual: Floats) -> None:
    length = load(at(alpha, 0), 0)
    for here in range(0, len(x), WIDTH):
        store(at(x, 0), here, load(at(x, 0), here) + length * load(at(direction, 0), here))
        left = load(at(residual, 0), here) - length * load(at(force, 0), here)
        store(at(residual, 0), here, left)


@kernel("j2 f1 F1 F1", rare=True)
def restrict(parents: np.ndarray, residual: Floats, rest: Floats, coarse: Floats) -> None:
    """Add Pᵀ `rest` to `coarse`, and put `residual` in its place."""
    for node in range(len(parents)):
        a, b, c = _load(at(rest, _NODE * node))
        _store(at(rest, _NODE * node), _load(at(residual, _NODE * node)))
        for end in range(2):
            if parents[node, end] >= 0:
                to = at(coarse, _NODE * parents[node, end])
                p, q, r = _load(to)
                _store(to, (p + 0.5 * a, q + 0.5 * b, r + 0.5 * c))


@kernel("j2 f1 F1", rare=True)
def prolong(parents: np.ndarray, coarse: Floats, x: Floats) -> None:
    """Add P `coarse` to `x`."""
    for node in range(len(parents)):
        a, b, c = _load(at(x, _NODE * node))
        for end in range(2):
            if parents[node, end] >= 0:
                p, q, r = _load(at(coarse, _NODE * parents[node, end]))
                a, b, c = a + 0.5 * p, b + 0.5 * q, c + 0.5 * r
        _store(at(x, _NODE * node), (a, b, c))
