"""Sparsity patterns and element matrices for testing linear solvers."""

import jax
import numpy as np
import scipy.sparse

from symcell.simulation.linear import CHUNK, ENTRY_COLUMNS, ENTRY_ROWS, Pattern


def grid_cells(across, up, periodic=False):
    """Six-node triangles, two to a square. A periodic grid joins its opposite sides."""
    corners = 2 * np.mgrid[:across, :up].reshape(2, -1, 1, 1)
    x = corners[0] + [[0, 2, 2, 1, 2, 1], [0, 2, 0, 1, 1, 0]]
    y = corners[1] + [[0, 0, 2, 0, 1, 1], [0, 2, 2, 1, 2, 1]]
    columns, rows = 2 * across + (not periodic), 2 * up + (not periodic)
    return ((x % columns) * rows + y % rows).reshape(-1, 6)


def pattern_of(cells, held=()):
    """The pattern of a mesh in which the nodes `held` are prescribed."""
    free = np.setdiff1d(cells, held)
    number = np.full(cells.max() + 1, -1)
    number[free] = np.arange(len(free))
    nodes = np.repeat(number[cells], 2, axis=1)
    table = np.full((-(-len(cells) // CHUNK) * CHUNK, 12), -1)
    table[: len(cells)] = np.where(nodes < 0, -1, 2 * nodes + np.arange(12) % 2)
    return Pattern(2 * len(free), table.reshape(-1, CHUNK, 12).transpose(0, 2, 1).copy())


def random_matrices(pattern, seed=0):
    """[elements, 12, 12], positive definite, for padding elements too."""
    shape = (len(pattern.element_unknowns) * CHUNK, 12, 12)
    roots = np.random.default_rng(seed).normal(size=shape)
    return roots @ roots.mT + np.eye(12)


def chunked(matrices):
    entries = matrices[:, ENTRY_ROWS, ENTRY_COLUMNS].reshape(-1, CHUNK, len(ENTRY_ROWS))
    return [jax.device_put(np.ascontiguousarray(chunk.T)) for chunk in entries]


def assembled(pattern, matrices):
    """The global matrix, by SciPy from the full element matrices."""
    table = pattern.element_unknowns.transpose(0, 2, 1).reshape(-1, 12)
    rows, columns = np.broadcast_arrays(table[:, :, None], table[:, None, :])
    kept = (rows >= 0) & (columns >= 0)
    shape = (pattern.unknowns, pattern.unknowns)
    return scipy.sparse.csc_array((matrices[kept], (rows[kept], columns[kept])), shape=shape)
