"""Static condensation: the stiffness of a few nodes, with all the others left to relax.

With the kept unknowns ordered last, the Cholesky factor's last block is a root of their Schur
complement. That costs one factorisation, where solving would cost a right side for each of them.
It runs on the host, whichever solver finds the equilibria.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse
from cvxopt import cholmod, matrix

from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, Integers
from symcell.simulation.linear.assembly import Assembly, Blocks
from symcell.simulation.linear.host import HostSolver, fill_reducing_order
from symcell.simulation.linear.interface import Sparsity

_PERMUTE = 7  # CHOLMOD's code for applying a factor's permutation


class Condensation:
    """Condenses the tangents of a body with no supports onto the nodes `kept`."""

    def __init__(self, kept: Integers, node_count: int, dimension: int) -> None:
        self._numbers = np.arange(node_count * dimension).reshape(-1, dimension)
        self._kept = self._numbers[kept]
        self._assembly: Assembly | None = None

    def of(self, tangent: Sequence[Blocks]) -> Floats | None:
        """K_kk − K_ki K_ii⁻¹ K_ik, node by node; None if K_ii is not positive definite."""
        stencils = [part.stencil for part in tangent]
        if self._assembly is None or self._assembly.stencils != stencils:
            self._assembly = Assembly(stencils, self._numbers, lambda s: _KeptLast(s, self._kept))
        solver = self._assembly.solver
        assert isinstance(solver, _KeptLast)
        return solver.complement(np.asarray(self._assembly.values(tangent)))


class _KeptLast(HostSolver):
    def __init__(self, sparsity: Sparsity, kept: Integers) -> None:
        # Condensing couples all the kept nodes, and an ordering that knows so makes less fill.
        rows, columns = kept[:, 0][np.array(np.tril_indices(len(kept), -1))]
        rows, columns = np.append(sparsity.rows, rows), np.append(sparsity.columns, columns)
        order = fill_reducing_order(replace(sparsity, rows=rows, columns=columns))
        super().__init__(sparsity, np.append(order[~np.isin(order, kept)], kept))
        self._count = kept.size

    def complement(self, values: Floats) -> Floats | None:
        diagonal, size = self._diagonal[-self._count :], len(self._order)
        own = values[diagonal]
        # The free body can move and may buckle. Springs hold it, and are taken off afterwards.
        for springs in np.outer([1, 1e3], np.abs(own)):
            cancellation.check()
            values[diagonal] = own + springs
            self._matrix.V, factor = matrix(values), self._analyse()
            try:
                cholmod.numeric(self._matrix, factor)
            except ArithmeticError:
                continue
            # CHOLMOD may reorder independent columns, which moves entries but changes none.
            cholmod.solve(factor, order := matrix(np.arange(size, dtype=float)), sys=_PERMUTE)
            places = np.argsort(np.ravel(order))[-self._count :]
            starts, rows, entries = map(np.ravel, cholmod.getfactor(factor).CCS)
            lower = scipy.sparse.csc_array((entries, rows, starts), (size, size))
            root = lower[:, places][places].toarray()
            return root @ root.T - np.diag(springs)
        return None
