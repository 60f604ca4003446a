"""The terms' tangents as small dense matrices, and the sparse matrix that they add up to."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import jax
import numpy as np

from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, Integers, add, triangle_entries
from symcell.numerics.compiling import jit
from symcell.numerics.sharing import share
from symcell.simulation.linear.host import HostSolver
from symcell.simulation.linear.interface import Factor, LinearSolver, Sparsity
from symcell.simulation.linear.stencil import Stencil

Analyse = Callable[[Sparsity], LinearSolver]


class OnDemand(Sequence[Floats]):
    """Chunks that are computed as each is indexed, so that a solver need never hold them all.
    Iterating computes them all at once, and keeps them."""

    def __init__(self, compute: Callable[[int], Floats], count: int) -> None:
        self._compute, self._count = compute, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return self._compute(index)

    def __iter__(self) -> Iterator[Floats]:
        return iter(self._all)

    @cached_property
    def _all(self) -> list[Floats]:
        return share(self._compute, zip(range(self._count)))


class Blocks(NamedTuple):
    """A term's tangent stiffness: a symmetric matrix for each piece of its stencil."""

    stencil: Stencil
    matrices: Sequence[jax.Array | Floats]
    """For each chunk, [entries, CHUNK]: lower triangles, in the order of `np.tril_indices`."""
    product: Callable[[Floats], Floats] | None = None
    """This replaces `times`. Pieces that span a cell's seam need it, as they miss the jump."""

    @classmethod
    def of(cls, stencil: Stencil, pieces: Floats) -> "Blocks":
        """From the whole matrix of each piece of a stencil that has one chunk."""
        rows, columns = np.tril_indices(size := stencil.size)
        return cls(stencil, [pieces.reshape(-1, size, size)[:, rows, columns].T])

    @classmethod
    def in_plane(cls, stencil: Stencil, chunks: Sequence[Floats]) -> "Blocks":
        """From the `matrices` of a plane term, on a stencil whose nodes have a third component."""
        kept = np.all(np.array(np.tril_indices(stencil.size)) % 3 < 2, axis=0)
        matrices = np.zeros((len(chunks), len(kept), stencil.real.shape[1]))
        matrices[:, kept] = chunks
        return cls(stencil, list(matrices))

    def times(self, direction: Floats) -> Floats:
        if self.product:
            return self.product(direction)
        pairs = zip(self.matrices, self.stencil.gather(direction), strict=True)
        return self.stencil.scatter(_times(*pair) for pair in pairs)

    def blended(self, other: "Blocks", share: float) -> "Blocks":
        """This `share` of these blocks, and the rest of the `other` ones, of the same stencil."""

        def blend(own: Any, others: Any) -> Any:
            return others + share * (own - others)

        matrices = list(map(blend, self.matrices, other.matrices))
        return Blocks(self.stencil, matrices, lambda way: blend(self.times(way), other.times(way)))


class Assembly:
    """The sparsity that some stencils have on the unknowns, its solver, and the sum into it."""

    def __init__(self, stencils: Sequence[Stencil], numbers: Integers, analyse: Analyse) -> None:
        """`numbers` is each component's unknown, or -1 if it is fixed, [nodes, dimension]."""
        self.stencils = list(stencils)
        tables = [np.where(s.real[:, None], numbers.take(s.components), -1) for s in stencils]
        cliques = [table.mT.reshape(-1, table.shape[1]) for table in tables]
        nodes = np.cumsum(np.bincount(numbers.max(1) + 1)[1:][::-1] > 0)[::-1]
        nodes = nodes[0] - nodes
        self.solver = analyse(Sparsity(nodes, cliques, stencils[0].dimension))
        cancellation.check()

    def values(self, tangent: Sequence[Blocks]) -> jax.Array | Floats:
        """Gather the input of `solver.factorise`. For a device solver it stays on the device."""
        first, *others = (blocks.matrices for blocks in tangent)
        return self.solver.values(list(chain(first, *others)) if others else first)


class LinearSystem:
    """The tangent stiffness on the unknowns that `Supports.numbers` gives. Threads may share it."""

    def __init__(self, numbers: Integers, solver: Analyse = HostSolver) -> None:
        self._numbers, self.solver = numbers, solver
        self.assembly: Assembly | None = None

    @property
    def nbytes(self) -> int:
        return self.assembly.solver.nbytes if self.assembly else 0

    def analysed(self, tangent: Sequence[Blocks]) -> Assembly:
        """The assembly for this tangent, which is the last one unless a stencil has changed."""
        assembly, stencils = self.assembly, [part.stencil for part in tangent]
        if assembly is None or assembly.stencils != stencils:
            self.assembly = assembly = Assembly(stencils, self._numbers, self.solver)
        return assembly

    def factorise(
        self, tangent: Sequence[Blocks], shift: float, definite: bool = False
    ) -> Factor | None:
        """The terms' sum plus `shift` on its diagonal; None if that is not positive definite."""
        assembly = self.analysed(tangent)
        return assembly.solver.factorise(assembly.values(tangent), shift, definite)


@jit
def _times(matrices: jax.Array | Floats, direction: Floats) -> jax.Array | Floats:
    entry = triangle_entries(len(direction))
    return add([matrices[column] * value for column, value in zip(entry, direction, strict=True)])
