"""Adds the terms' small dense matrices up into the values of one sparse matrix."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, Integers, add
from symcell.numerics.compiling import jit
from symcell.simulation.linear.interface import LinearSolver, Sparsity
from symcell.simulation.linear.stencil import Stencil

Analyse = Callable[[Sparsity], LinearSolver]


class Blocks(NamedTuple):
    """A term's tangent stiffness: a symmetric matrix for each piece of its stencil."""

    stencil: Stencil
    matrices: Sequence[jax.Array]
    """For each chunk, [entries, CHUNK]: lower triangles, in the order of `np.tril_indices`."""

    def times(self, direction: Floats) -> Floats:
        return self.stencil.scatter(map(_times, self.matrices, self.stencil.gather(direction)))


class Assembly:
    """The sparsity that some stencils have on the unknowns, its solver, and the sum into it."""

    def __init__(self, stencils: Sequence[Stencil], numbers: Integers, analyse: Analyse) -> None:
        """`numbers` is each component's unknown, or -1 if it is held, [nodes, dimension]."""
        self.stencils = list(stencils)
        tables = [np.where(s.real[:, None], numbers.take(s.components), -1) for s in stencils]
        rows, columns, counts = map(np.concatenate, zip(*map(_entries, tables), strict=True))
        kept, size = np.flatnonzero(counts), numbers.max() + 1
        keys, slots = np.unique(columns[kept] * size + rows[kept], return_inverse=True)
        cancellation.check()
        nodes = np.searchsorted(np.setdiff1d(numbers.max(1), -1), np.arange(size))
        cliques = [table.mT.reshape(-1, table.shape[1]) for table in tables]
        self.solver = solver = analyse(Sparsity(keys % size, keys // size, nodes, cliques))
        cancellation.check()
        self.nbytes = solver.nbytes + 12 * len(kept)
        if solver.on_device:
            places = np.zeros(len(counts), np.int32)
            places[kept] = solver.places[slots]
            sizes = [s.size * (s.size + 1) // 2 * len(row) for s in stencils for row in s.real]
            split = partial(np.split, indices_or_sections=np.cumsum(sizes)[:-1])
            self._chunks = jax.device_put(list(zip(split(places), split(counts), strict=True)))
        else:
            where = solver.places[slots], kept.astype(np.int32)
            shape = solver.length, len(counts)
            self._sum = scipy.sparse.csr_array((counts[kept], where), shape, float)

    def values(self, tangent: Sequence[Blocks]) -> jax.Array | Floats:
        """What `solver.factorise` takes. For a device solver, nothing leaves the device."""
        chunks = [chunk for blocks in tangent for chunk in blocks.matrices]
        if not self.solver.on_device:
            return self._sum @ np.concatenate([np.asarray(chunk).ravel() for chunk in chunks])
        total = zeros(self.solver.length)
        for chunk, (places, counts) in zip(chunks, self._chunks, strict=True):
            total = add_chunk(total, chunk, places, counts)
        return total


def _entries(unknowns: Integers) -> tuple[Integers, Integers, Integers]:
    """Where each entry of the blocks goes in the lower triangle, and how often it counts there."""
    i, j = np.tril_indices(unknowns.shape[1])
    first, second = unknowns[:, i], unknowns[:, j]
    rows, columns = np.maximum(first, second), np.minimum(first, second)
    # An off-diagonal entry stands for two, and both land on the diagonal of a repeated unknown.
    twice = (first == second) & (i != j)[:, None]
    return rows.ravel(), columns.ravel(), ((columns >= 0) * (twice + np.int8(1))).ravel()


@partial(jax.jit, static_argnums=0)
def zeros(length: int) -> jax.Array:
    return jnp.zeros(length)


@partial(jax.jit, donate_argnums=0)
def add_chunk(
    total: jax.Array, chunk: jax.Array, places: jax.Array, counts: jax.Array
) -> jax.Array:
    return total.at[places].add(jnp.where(counts > 0, counts * chunk.ravel(), 0))


@jit
def _times(matrices: jax.Array, direction: Floats) -> jax.Array:
    entry = np.zeros((len(direction), len(direction)), int)
    i, j = np.tril_indices(len(direction))
    entry[i, j] = entry[j, i] = np.arange(len(i))
    return add([matrices[column] * value for column, value in zip(entry, direction, strict=True)])
