"""Sparsity patterns and element matrices for testing linear solvers."""

import jax
import numpy as np
import scipy.sparse

from symcell.simulation.linear.assembly import Assembly, Blocks
from symcell.simulation.linear.stencil import CHUNK, Stencil
from symcell.simulation.model.supports import Supports


def grid_cells(across, up, periodic=False):
    """Six-node triangles, two to a square. A periodic grid joins its opposite sides."""
    corners = 2 * np.mgrid[:across, :up].reshape(2, -1, 1, 1)
    x = corners[0] + [[0, 2, 2, 1, 2, 1], [0, 2, 0, 1, 1, 0]]
    y = corners[1] + [[0, 0, 2, 0, 1, 1], [0, 2, 2, 1, 2, 1]]
    columns, rows = 2 * across + (not periodic), 2 * up + (not periodic)
    return ((x % columns) * rows + y % rows).reshape(-1, 6)


class Pattern:
    """A mesh in which the nodes `clamped` are fixed, and the `rollers` along the first axis."""

    def __init__(self, cells, clamped=(), rollers=(), dimension=2):
        fixed = np.ones((cells.max() + 1, dimension), bool)
        fixed[np.setdiff1d(cells, clamped)] = False
        fixed[list(rollers), 0] = True
        self.stencil = Stencil(cells, dimension, len(fixed), 3 if cells.shape[1] == 10 else 2)
        self.numbers = Supports(fixed).numbers
        self.unknowns = self.numbers.max() + 1
        table = self.numbers.take(self.stencil.components.mT.reshape(-1, self.stencil.size))
        table[len(cells) :] = -1
        self.table = table
        """Each element's unknowns, padding included."""

    def analysed(self, analyse):
        return Assembly([self.stencil], self.numbers, analyse)

    def measured(self, estimate, analyse):
        """`estimate` of the sparsity, and the assembly for `analyse`."""
        found = []
        assembly = self.analysed(lambda s: found.append(estimate(s)) or analyse(s))
        return found[0], assembly

    def blocks(self, matrices):
        i, j = np.tril_indices(self.stencil.size)
        chunks = matrices[:, i, j].reshape(-1, CHUNK, len(i))
        return Blocks(self.stencil, [jax.device_put(np.ascontiguousarray(c.T)) for c in chunks])


def random_matrices(pattern, seed=0):
    """[elements, size, size], positive definite, for padding elements too."""
    count, size = pattern.table.shape
    roots = np.random.default_rng(seed).normal(size=(count, size, size))
    return roots @ roots.mT + np.eye(size)


def factorise(assembly, blocks, shift=0.0):
    return assembly.solver.factorise(assembly.values([blocks]), shift)


def assembled(pattern, matrices):
    """The global matrix, by SciPy from the full element matrices."""
    rows, columns = np.broadcast_arrays(pattern.table[:, :, None], pattern.table[:, None, :])
    kept = (rows >= 0) & (columns >= 0)
    shape = (pattern.unknowns, pattern.unknowns)
    return scipy.sparse.csc_array((matrices[kept], (rows[kept], columns[kept])), shape=shape)
