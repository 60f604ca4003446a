"""Moves values between the nodes and the pieces of an energy, such as its elements."""

from collections.abc import Iterable

import jax
import numpy as np

from symcell.numerics.arrays import Floats, Integers, totals

CHUNK = 1024
"""Pieces in one kernel call. A fixed size means that a new mesh compiles no new kernel."""


class Stencil:
    """The displacement components that each piece couples, in chunks with pieces on the last axis.

    Row `per_node` × a + i of a chunk is component i of the piece's node a.
    """

    def __init__(
        self,
        nodes: Integers,
        per_node: int,
        node_count: int,
        dimension: int = 2,
        chunk: int = CHUNK,
    ) -> None:
        """`nodes` is [pieces, nodes of a piece], and `dimension` is that of the mesh's elements.

        Only the host's solver takes a `chunk` of another size than CHUNK.
        """
        self.nodes, self.dimension = nodes, dimension
        slots = np.arange(-(-len(nodes) // chunk) * chunk)
        table = per_node * nodes[np.minimum(slots, len(nodes) - 1), :, None] + np.arange(per_node)
        self.size, self._total = per_node * nodes.shape[1], per_node * node_count
        self.components = np.ascontiguousarray(table.reshape(-1, chunk, self.size).mT)
        """[chunks, size, CHUNK]; padding repeats the last piece."""
        self.real = (slots < len(nodes)).astype(np.float64).reshape(-1, chunk)
        """[chunks, CHUNK]: 1 for a piece, 0 for padding."""

    def gather(self, values: Floats) -> Floats:
        """Each piece's share of the nodes' values, [chunks, size, CHUNK]."""
        return values.take(self.components)

    def scatter(self, chunks: Iterable[jax.Array | Floats]) -> Floats:
        """The sum at each node of the pieces' values, which are [size, CHUNK] for each chunk."""
        values = np.concatenate([self.real[:0], *map(np.asarray, chunks)])
        return totals(self.components, values, self._total)
