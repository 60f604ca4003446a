"""Sparse Cholesky on the host: CHOLMOD's supernodal factorisation, from the cvxopt wheel."""

import threading
import weakref
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import scipy.sparse
from cvxopt import amd, cholmod, matrix, spmatrix

from symcell.serving import cancellation
from symcell.simulation.linear import ENTRY_COLUMNS, ENTRY_ROWS, Pattern
from symcell.v1.arrays import Floats, Integers

# Use the ordering given, and always LLᵀ: the simplicial LDLᵀ accepts an indefinite matrix.
cholmod.options.update(supernodal=2, nmethods=1)

_SPARES = 3


class HostFactor:
    """A CHOLMOD factor."""

    def __init__(self, factor: Any, order: Integers, nbytes: int) -> None:
        self._factor, self._order, self.nbytes = factor, order, nbytes

    def solve(self, right_side: Floats) -> Floats:
        values = matrix(right_side[self._order])
        cholmod.solve(self._factor, values)
        solution = np.empty(len(right_side))
        solution[self._order] = np.asarray(values)[:, 0]
        return solution


class HostSolver:
    """Assembles straight into a fill-reducing order, and reuses the symbolic analysis."""

    def __init__(self, pattern: Pattern) -> None:
        size = pattern.unknowns
        self._order = _fill_reducing_order(pattern)
        cancellation.check()
        place = np.append(np.argsort(self._order), -1)[pattern.element_unknowns]
        first, second = place[:, ENTRY_ROWS], place[:, ENTRY_COLUMNS]
        rows, columns = np.maximum(first, second), np.minimum(first, second)
        kept = np.flatnonzero(columns >= 0)
        keys, slots = np.unique((columns * size + rows).ravel()[kept], return_inverse=True)
        cancellation.check()
        # An off-diagonal entry stands for two, and both land on the diagonal of a repeated unknown.
        twice = (first == second) & (ENTRY_ROWS != ENTRY_COLUMNS)[:, None]
        self._assembly = scipy.sparse.csr_array(
            (1.0 + twice.ravel()[kept], (slots.astype(np.int32), kept.astype(np.int32))),
            shape=(len(keys), rows.size),
        )
        key_columns, key_rows = np.divmod(keys, size)
        self._diagonal = np.flatnonzero(key_rows == key_columns)
        self._matrix = spmatrix(1.0, matrix(key_rows), matrix(key_columns), (size, size))
        # cvxopt does not tell a factor's size; this is the fill of a plane mesh, a little high.
        self._factor_bytes = int(8 * 4 * size * np.log2(size + 1))
        self.nbytes = 12 * len(kept) + 20 * len(keys) + _SPARES * self._factor_bytes
        self._spares: list[Any] = []
        self._lock = threading.Lock()

    def factorise(
        self, element_matrices: Sequence[jax.Array], shift: float = 0.0
    ) -> HostFactor | None:
        values = self._assembly @ np.concatenate([np.asarray(m) for m in element_matrices]).ravel()
        values[self._diagonal] += shift
        if not np.isfinite(values).all():
            return None
        with self._lock:
            self._matrix.V = matrix(values)
            factor = self._spares.pop() if self._spares else self._analyse()
            result = HostFactor(factor, self._order, self._factor_bytes)
            # A CHOLMOD factor holds its own analysis, so a dropped one is kept for the next call.
            weakref.finalize(result, _keep, self._spares, factor)
            try:
                cholmod.numeric(self._matrix, factor)
            except ArithmeticError:
                return None
        return result

    def _analyse(self) -> Any:
        return cholmod.symbolic(self._matrix, p=matrix(np.arange(len(self._order))))


def _keep(spares: list[Any], factor: Any) -> None:
    if len(spares) < _SPARES:
        spares.append(factor)


def _fill_reducing_order(pattern: Pattern) -> Integers:
    """Approximate minimum degree on the graph of nodes, a quarter the size of the unknowns'."""
    size = pattern.unknowns // 2
    nodes = pattern.element_unknowns[:, ::2] // 2
    a, b = np.tril_indices(6)
    rows, columns = np.maximum(nodes[:, a], nodes[:, b]), np.minimum(nodes[:, a], nodes[:, b])
    columns, rows = np.divmod(np.unique((columns * size + rows)[columns >= 0]), size)
    order = np.asarray(amd.order(spmatrix(1.0, matrix(rows), matrix(columns), (size, size))))
    return (2 * order + np.arange(2)).ravel()
