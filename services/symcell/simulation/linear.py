"""The interface between the equilibrium solver and a sparse direct solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import jax
import numpy as np

from symcell.v1.arrays import Floats, Integers

CHUNK = 1024
"""Elements in one kernel call. A fixed size means that a new mesh compiles no new kernel."""

ENTRY_ROWS, ENTRY_COLUMNS = np.tril_indices(12)
"""The 78 entries that stand for a symmetric 12 x 12 element matrix."""


@dataclass(frozen=True)
class Pattern:
    """Which unknowns each element couples. It is fixed for the life of a mesh."""

    unknowns: int
    element_unknowns: Integers
    """[chunks, 12, CHUNK]; -1 for a prescribed displacement, and throughout a padding element.

    Row 2a + i is component i of the element's node a. Node n's unknowns are 2n and 2n + 1.
    """


class Factor(Protocol):
    """A factorised positive definite matrix. It stays valid while others are made."""

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""

    def solve(self, right_side: Floats) -> Floats:
        """x in K x = right_side; both are [unknowns]."""


class LinearSolver(Protocol):
    """Assembles and factorises matrices of one `Pattern`, from any number of threads."""

    @property
    def nbytes(self) -> int:
        """The memory that its analysis holds."""

    def factorise(self, element_matrices: Sequence[jax.Array], shift: float = 0.0) -> Factor | None:
        """Factorise K + shift I, or return None if that is not positive definite.

        `element_matrices` has one [78, CHUNK] array for each chunk, on JAX's default device.
        """
