"""What a sparse direct solver does: analyse a sparsity pattern, factorise values, and solve."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from symcell.numerics.arrays import Floats, Integers


@dataclass(frozen=True)
class Sparsity:
    """Where a symmetric matrix has entries, on and below its diagonal."""

    rows: Integers
    columns: Integers
    nodes: Integers
    """Each unknown's node, counted from 0. A node's unknowns are consecutive, and coupled alike."""
    cliques: list[Integers]
    """Sets of unknowns, such as elements', that hold every entry: [sets, size], padded with -1."""


class Factor(Protocol):
    """A factorised positive definite matrix. It stays valid while others are made."""

    @property
    def nbytes(self) -> int: ...

    def solve(self, right_sides: Floats) -> Floats:
        """x in K x = b, for one right side, [unknowns], or several, [count, unknowns]."""


class LinearSolver(Protocol):
    """The analysis of one `Sparsity`. Any number of threads may factorise with it."""

    on_device: bool  # whether values are a JAX array, or else a NumPy one
    length: int  # of a vector of values
    places: np.ndarray  # where each entry of the sparsity goes in that vector
    nbytes: int

    def factorise(self, values: Any, shift: float = 0.0) -> Factor | None:
        """K + shift I, or None if that is not positive definite. `values` are overwritten."""
