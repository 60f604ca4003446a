"""Moves values between the nodes and the pieces of an energy, such as its elements."""

from collections.abc import Iterable

import jax
import numpy as np

from symcell.numerics.arrays import Floats, Integers, totals

CHUNK = 1024
"""Pieces in one kernel call. A fixed size means that a new mesh compiles no new kernel."""


class Stencil:
    """The displacement components that each piece couples, in chunks with pieces on the last axis.

    Row `dimension` × a + i of a chunk is component i of the piece's node a.
    """

    def __init__(self, nodes: Integers, dimension: int, node_count: int) -> None:
        """`nodes` is [pieces, nodes of a piece]."""
        self.nodes = nodes
        slots = np.arange(-(-len(nodes) // CHUNK) * CHUNK)
        table = dimension * nodes[np.minimum(slots, len(nodes) - 1), :, None] + np.arange(dimension)
        self.size, self._total = dimension * nodes.shape[1], dimension * node_count
        self.components = np.ascontiguousarray(table.reshape(-1, CHUNK, self.size).mT)
        """[chunks, size, CHUNK]; padding repeats the last piece."""
        self.real = (slots < len(nodes)).astype(np.float64).reshape(-1, CHUNK)
        """[chunks, CHUNK]: 1 for a piece, 0 for padding."""

    def gather(self, values: Floats) -> Floats:
        """Each piece's share of the nodes' values, [chunks, size, CHUNK]."""
        return values.take(self.components)

    def scatter(self, chunks: Iterable[jax.Array | Floats]) -> Floats:
        """The sum at each node of the pieces' values, which are [size, CHUNK] for each chunk."""
        values = np.concatenate([np.zeros((0, CHUNK)), *map(np.asarray, chunks)])
        return totals(self.components, values, self._total)
