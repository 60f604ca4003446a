"""A symmetric matrix with a 3 × 3 block for each pair of nodes that share an element."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.lanes import WIDTH
from symcell.numerics.sharing import share
from symcell.simulation.linear import block_kernels as kernels


class Pattern:
    """Which blocks there are on and below the diagonal, and where each element adds to them."""

    def __init__(self, cells: np.ndarray, free: np.ndarray, ends: Integers) -> None:
        """These are as in `Levels`, for elements with any number of nodes."""
        self.cells, self.free, self.nodes = cells, free, int(ends[-1])
        self.ranges = list(zip([0, *ends.tolist()], ends.tolist(), strict=False))
        self.starts, firsts = np.zeros((2, self.nodes + 1), np.int64)
        self.places = np.zeros((len(cells), cells.shape[1] * (cells.shape[1] + 1) // 2), np.int32)
        columns = np.arange(self.nodes + self.places.size, dtype=np.int32)
        scratch = np.full(self.nodes, -1, np.int32), firsts, np.empty(cells.size, np.int32)
        kernels.find_pattern(cells, self.starts, columns, self.places, *scratch)
        self.columns = columns[: self.starts[-1]].copy()
        self.nbytes = self.starts.nbytes + self.columns.nbytes + self.places.nbytes

    def graph(self) -> scipy.sparse.csr_array:
        """Each node's neighbours."""
        given = np.ones(len(self.columns) - self.nodes, bool), *self.below()
        below = scipy.sparse.csr_array(given, (self.nodes, self.nodes))
        return below + below.T

    def below(self) -> tuple[np.ndarray, Integers]:
        """The columns and the rows' starts of the blocks below the diagonal."""
        return self.columns[self.nodes :], self.starts - self.nodes


class BlockMatrix(NamedTuple):
    """Its vectors are flat, [nodes × 3 × WIDTH], and each product has a value for each lane."""

    pattern: Pattern
    blocks: Floats
    inverses: Floats  # of the blocks on the diagonal

    @property
    def nbytes(self) -> int:
        return self.blocks.nbytes + self.inverses.nbytes

    def sweep(self, way: int, residual: Floats, x: Floats, rest: Floats) -> Floats:
        """`kernels.sweep` over all the rows."""
        return self._by_ranges(kernels.sweep, way, self.inverses, way, residual, x, rest)

    def multiply(self, z: Floats, beta: Floats, direction: Floats, force: Floats) -> Floats:
        """`kernels.multiply` over all the rows."""
        return self._by_ranges(kernels.multiply, 1, z, beta, direction, force)

    def whole(self) -> scipy.sparse.bsr_array:
        count, blocks = self.pattern.nodes, self.blocks.reshape(-1, 3, 3)
        below = scipy.sparse.bsr_array((blocks[count:], *self.pattern.below()), (3 * count,) * 2)
        return below + below.T + block_diagonal(blocks[:count])

    def _by_ranges(self, kernel: Callable[..., None], way: int, *given: object) -> Floats:
        """Run a kernel on the two halves side by side, and then, or first, on the rows between."""
        pattern, products = self.pattern, np.zeros((3, WIDTH))
        jobs = [
            (pattern.starts, pattern.columns, self.blocks, *ends, *given, product)
            for ends, product in zip(pattern.ranges, products, strict=True)
        ]
        for together in [jobs[:2], jobs[2:]][::way]:
            share(kernel, together)
        return products.sum(0)


def block_diagonal(blocks: Floats) -> scipy.sparse.bsr_array:
    steps = np.arange(len(blocks) + 1)
    return scipy.sparse.bsr_array((blocks, steps[:-1], steps))


def block_rows(matrix: scipy.sparse.bsr_array) -> Integers:
    """The row of each stored block, as `indices` holds its column."""
    return np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))


class Sum:
    """A pattern's matrix, while its elements are being added."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, self._blocks, self._added = pattern, np.zeros(9 * len(pattern.columns)), 0

    def add(self, matrices: Floats) -> None:
        """The lower triangles of the next elements, one a row."""
        pattern, own = self._pattern, slice(self._added, self._added + len(matrices))
        given = pattern.cells[own], pattern.free[own], pattern.places[own]
        kernels.assemble(matrices, *given, self._blocks)
        self._added = own.stop

    def matrix(self, shift: float) -> BlockMatrix | None:
        """With `shift` on its diagonal; None if a block there is not positive definite."""
        inverses = np.empty(9 * self._pattern.nodes)
        definite = kernels.invert_diagonal(self._blocks, shift, inverses)
        return BlockMatrix(self._pattern, self._blocks, inverses) if definite else None
