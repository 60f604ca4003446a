"""The pairs of edges that contact couples in the tangent stiffness, and the blocks for them.

New pairs mean a new analysis of the sparse matrix, so those that may soon touch are listed too.
"""

from collections.abc import Callable

import numpy as np

from symcell.numerics.arrays import Floats, Integers
from symcell.simulation.linear.assembly import Blocks
from symcell.simulation.linear.stencil import CHUNK, Stencil
from symcell.simulation.terms.contact.curves import SAMPLES
from symcell.simulation.terms.contact.proximity import ContactPoints, Proximity
from symcell.simulation.terms.contact.surface import Positions

Springs = tuple[Positions, Floats]
"""A tangent as Σ k v vᵀ: the vectors, [kinds, contact points, 6], and their stiffnesses k."""
_ROWS, _COLUMNS = np.tril_indices(12)


class Coupling:
    def __init__(self, proximity: Proximity) -> None:
        self._surface, self._edges = proximity.surface, proximity.edges
        self._known = np.zeros(0, np.int64)

    def blocks(
        self, at: ContactPoints, springs: Springs, soon: Callable[[], ContactPoints]
    ) -> Blocks:
        keys = self._keys(at.samples // SAMPLES, at.targets)
        if not (self._known.size and np.isin(keys, self._known).all()):
            self._list(np.unique(np.concatenate([[0], keys, self._with_neighbours(soon())])))
        vectors, turned = springs[0].copy(), at.samples // SAMPLES > at.targets
        vectors[:, turned] = np.roll(vectors[:, turned], 3, -1)
        order = np.argsort(keys, kind="stable")
        flat = np.ascontiguousarray(vectors[:, order].transpose(1, 0, 2)).view(float)
        entries = (flat.mT * springs[1].T[order, None]) @ flat
        pieces, first = np.unique(np.searchsorted(self._known, keys[order]), return_index=True)
        matrices = np.zeros((self._stencil.real.size, len(_ROWS)))
        matrices[pieces] = np.add.reduceat(entries, first)[:, _ROWS, _COLUMNS]
        chunks = list(matrices.reshape(-1, CHUNK, len(_ROWS)).mT)
        return Blocks(self._stencil, chunks, lambda way: self.times(at, springs, way))

    def times(self, at: ContactPoints, springs: Springs, direction: Floats) -> Floats:
        vectors, stiffness = springs
        stretches = (vectors.conj() * self._surface.gather(direction)[at.nodes]).real.sum(2)
        forces = ((stiffness * stretches)[..., None] * vectors).sum(0)
        return self._surface.scatter(at.nodes, forces)

    def _keys(self, first: Integers, second: Integers) -> Integers:
        return np.minimum(first, second) * len(self._edges) + np.maximum(first, second)

    def _with_neighbours(self, at: ContactPoints) -> Integers:
        surface, own = self._surface, at.samples // SAMPLES
        wall = at.targets < len(surface.edges)
        beside = surface.previous[at.targets[wall]], surface.following[at.targets[wall]]
        neighbours = [self._keys(own[wall], other) for other in beside]
        return np.concatenate([self._keys(own, at.targets), *neighbours])

    def _list(self, keys: Integers) -> None:
        nodes = np.hstack([self._edges[edge] for edge in np.divmod(keys, len(self._edges))])
        self._known = keys
        self._stencil = Stencil(self._surface.origins[nodes], 2, self._surface.mesh_nodes)
