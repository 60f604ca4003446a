"""MKL's sparse Cholesky for the peers that assemble into SciPy matrices."""

import case
import numpy as np
import scipy.sparse
from pypardiso import PyPardisoSolver
from pypardiso.pardiso_wrapper import PyPardisoError

POSITIVE_DEFINITE = 2
ANALYSE, FACTORISE, SUBSTITUTE = 11, 22, 33


class Cholesky:
    """Factorises the free block of tangents that share a pattern, ordering it only once."""

    def __init__(self, free: np.ndarray) -> None:
        self.free = free
        self.pardiso = PyPardisoSolver(mtype=POSITIVE_DEFINITE)
        self.upper: scipy.sparse.csr_matrix | None = None

    def factorise(self, tangent: scipy.sparse.csr_matrix) -> None:
        tangent.sum_duplicates()
        if self.upper is None or not np.array_equal(tangent.indices, self.indices):
            self._analyse(tangent)
        self.upper.data = tangent.data[self.entries]
        try:
            self._run(FACTORISE, np.zeros(self.upper.shape[0]))
        except PyPardisoError as error:
            raise case.Indefinite from error

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        solution = np.zeros_like(right_side)
        solution[self.free] = self._run(SUBSTITUTE, right_side[self.free])
        return solution

    def _analyse(self, tangent: scipy.sparse.csr_matrix) -> None:
        self.indices = tangent.indices.copy()
        numbered = tangent.copy()
        numbered.data = np.arange(1.0, tangent.nnz + 1)
        self.upper = scipy.sparse.triu(numbered[self.free][:, self.free], format="csr")
        self.entries = self.upper.data.astype(int) - 1
        self._run(ANALYSE, np.zeros(self.upper.shape[0]))
        # Iterative refinement is wasted inside Newton's method.
        self.pardiso.set_iparm(1, 1)
        self.pardiso.set_iparm(8, 0)

    def _run(self, phase: int, right_side: np.ndarray) -> np.ndarray:
        # pypardiso's public methods repeat the ordering at every factorisation.
        self.pardiso.set_phase(phase)
        return self.pardiso._call_pardiso(self.upper, right_side)
