"""Sparse Cholesky on the host: CHOLMOD's supernodal factorisation, from the cvxopt wheel."""

import threading
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from cvxopt import amd, cholmod, matrix, spmatrix

from symcell.numerics.arrays import Floats, Integers
from symcell.simulation.linear.interface import Sparsity

# Use the ordering given, and always LLᵀ: the simplicial LDLᵀ accepts an indefinite matrix.
cholmod.options.update(supernodal=2, nmethods=1)

_SPARES = 3


@dataclass(frozen=True, eq=False)
class HostFactor:
    """A CHOLMOD factor, with the order of its unknowns and that order's inverse."""

    _factor: Any
    _order: Integers
    _rank: Integers
    nbytes: int

    def solve(self, right_sides: Floats) -> Floats:
        values = matrix(right_sides.take(self._order, -1).T)
        cholmod.solve(self._factor, values)
        return np.asarray(values).T.take(self._rank, -1).reshape(right_sides.shape)


class HostSolver:
    """A `LinearSolver` whose values lie in a fill-reducing order, as CHOLMOD stores them."""

    on_device = False

    def __init__(self, sparsity: Sparsity, order: Integers | None = None) -> None:
        size, self.length = len(sparsity.nodes), len(sparsity.rows)
        self._order = fill_reducing_order(sparsity) if order is None else order
        self._rank = np.argsort(self._order)
        first, second = self._rank[sparsity.rows], self._rank[sparsity.columns]
        where = np.maximum(first, second), np.minimum(first, second)
        lower = scipy.sparse.csc_array((np.arange(self.length), where), (size, size)).tocoo()
        self.places = np.empty(self.length, np.int32)
        self.places[lower.data] = np.arange(self.length)
        self._diagonal = np.flatnonzero(lower.row == lower.col)
        self._matrix = _ones(lower.row, lower.col, size)
        # cvxopt does not tell a factor's size; this is the fill of a plane mesh, a little high.
        self._factor_bytes = int(8 * 4 * size * np.log2(size + 1))
        self.nbytes = 24 * self.length + _SPARES * self._factor_bytes
        self._spares: list[Any] = []
        self._lock = threading.Lock()

    def factorise(self, values: Floats, shift: float = 0.0) -> HostFactor | None:
        values[self._diagonal] += shift
        if not np.isfinite(values).all():
            return None
        with self._lock:
            self._matrix.V = matrix(values)
            factor = self._spares.pop() if self._spares else self._analyse()
            result = HostFactor(factor, self._order, self._rank, self._factor_bytes)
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


def _ones(rows: np.ndarray, columns: np.ndarray, size: int) -> Any:
    return spmatrix(1.0, matrix(rows.astype(int)), matrix(columns.astype(int)), (size, size))


def fill_reducing_order(sparsity: Sparsity) -> Integers:
    """Approximate minimum degree on the graph of nodes, which is far smaller than the unknowns'."""
    nodes, rows, columns = sparsity.nodes, sparsity.rows, sparsity.columns
    leading = np.diff(nodes, prepend=-1) > 0
    kept = leading[rows] & leading[columns]
    order = np.ravel(amd.order(_ones(nodes[rows[kept]], nodes[columns[kept]], nodes[-1] + 1)))
    return np.argsort(np.argsort(order)[nodes], kind="stable")
