"""Array types, and small operations that NumPy lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def totals(indices: Integers, values: Floats, size: int) -> Floats:
    """The sum of the values at each of `size` indices."""
    return np.bincount(indices.ravel(), values.ravel(), size).astype(np.float64, copy=False)


def add(terms: Any) -> Any:
    """The sum over a short first axis, written out: XLA vectorises that better than a reduction."""
    return sum(terms[1:], terms[0])


def triangle_entries(size: int) -> Integers:
    """Where each entry of a symmetric matrix lies in its lower triangle, packed row by row."""
    entries = np.zeros((size, size), np.int64)
    i, j = np.tril_indices(size)
    entries[i, j] = entries[j, i] = np.arange(len(i))
    return entries


def determinant(matrix: Any) -> Any:
    """The determinant of a small matrix, [n, n, ...], whose entries are NumPy or JAX arrays."""
    if len(matrix) == 1:
        return matrix[0][0]
    rows = _entries(matrix)
    return add([entry * _cofactor(rows, 0, j) for j, entry in enumerate(rows[0])])


def cofactors(matrix: Any) -> list[list[Any]]:
    """det(matrix) matrix⁻ᵀ, as rows of entries."""
    rows = _entries(matrix)
    return [[_cofactor(rows, i, j) for j in range(len(rows))] for i in range(len(rows))]


def _entries(matrix: Any) -> list[list[Any]]:
    """Each is taken out once, since JAX is slow to trace an index."""
    return [list(row) for row in matrix]


def _cofactor(matrix: Any, i: int, j: int) -> Any:
    minor = [[*row[:j], *row[j + 1 :]] for k, row in enumerate(matrix) if k != i]
    return -determinant(minor) if (i + j) % 2 else determinant(minor)
