"""Nested dissection of a mesh's elements into a tree of fronts, four children to a parent.

A front holds the unknowns that its part of the mesh touches and that are not yet eliminated. Its
pivots are those that no other part touches; the rest are its border.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from symcell.numerics import cancellation
from symcell.numerics.arrays import Integers
from symcell.simulation.linear.interface import Sparsity
from symcell.v1.errors import ComputationFailed

CHILDREN = 4
"""Front f's parent is f // 4. Merging four parts leaves a border of about twice the pivots."""

LEAF_ELEMENTS = 8


@dataclass(frozen=True)
class Level:
    """The fronts at one height. Their rows are listed front by front, pivots first."""

    front: Integers  # [rows]
    unknown: Integers  # [rows]
    place: Integers  # [rows], the row's number within its front
    pivots: Integers  # [fronts]
    borders: Integers  # [fronts]
    on_border: np.ndarray  # [unknowns], true for those eliminated higher up

    def find(self, front: Integers, unknown: Integers) -> Integers:
        """The row that holds each unknown in the given front."""
        keys = _keys(self.front, self.unknown, self.on_border)
        return np.searchsorted(keys, _keys(front, unknown, self.on_border))


def dissect(sparsity: Sparsity) -> tuple[Integers, list[Level]]:
    """Each piece's leaf, and the levels up to the root."""
    unknowns, parts = len(sparsity.nodes), []
    for table in sparsity.cliques:
        where = np.nonzero(table >= 0)[0], table[table >= 0]
        ones = np.ones(len(where[0]), np.int64)
        parts.append(scipy.sparse.csr_array((ones, where), (len(table), unknowns)))
    incidence = scipy.sparse.vstack(parts, format="csr")
    element, unknown = np.array(incidence.nonzero(), np.int64)
    active = np.unique(element)
    fronts = 1 << (max(len(active) - 1, 0) // LEAF_ELEMENTS).bit_length()
    leaf = np.zeros(incidence.shape[0], np.int64)
    leaf[active] = _bisect(incidence[active], fronts)

    # An unknown of no element still needs a pivot, since a shift can make it positive.
    loose = np.flatnonzero(np.bincount(unknown, minlength=unknowns) == 0)
    front, unknown = np.append(leaf[element], loose % fronts), np.append(unknown, loose)
    levels = [_level(front, unknown, fronts, unknowns)]
    while fronts > 1:
        cancellation.check()
        below, fronts = levels[-1], -(-fronts // CHILDREN)
        kept = below.on_border[below.unknown]
        levels.append(_level(below.front[kept] // CHILDREN, below.unknown[kept], fronts, unknowns))
    return leaf, levels


def _bisect(incidence: scipy.sparse.csr_array, parts: int) -> Integers:
    """Recursive bisection numbers the parts so that their binary digits spell out the tree."""
    if parts == 1:
        return np.zeros(incidence.shape[0], np.int64)
    try:
        import pymetis  # optional: it has no wheel for Windows, or for Linux on arm64
    except ImportError:
        raise ComputationFailed(
            'the device solver needs PyMetis: pip install "symcell[device]" where the server runs, '
            "or set SYMCELL_LINEAR_SOLVER=host"
        ) from None
    shared = scipy.sparse.csr_array(incidence @ incidence.T)
    shared.setdiag(0)
    shared.eliminate_zeros()
    graph = pymetis.CSRAdjacency(shared.indptr.astype(np.int64), shared.indices.astype(np.int64))
    _, part = pymetis.part_graph(parts, graph, eweights=shared.data, recursive=True)
    return np.asarray(part)


def _keys(front: Integers, unknown: Integers, on_border: np.ndarray) -> Integers:
    return (2 * front + on_border[unknown]) * len(on_border) + unknown


def _level(front: Integers, unknown: Integers, fronts: int, unknowns: int) -> Level:
    """The level in which each `front` touches the `unknown` beside it; pairs may repeat."""
    front, unknown = np.divmod(np.unique(front * unknowns + unknown), unknowns)
    on_border = np.bincount(unknown, minlength=unknowns) > 1
    order = np.argsort(_keys(front, unknown, on_border))
    front, unknown = front[order], unknown[order]
    place = np.arange(len(front)) - np.searchsorted(front, front)
    pivots = np.bincount(front[~on_border[unknown]], minlength=fronts)
    borders = np.bincount(front[on_border[unknown]], minlength=fronts)
    return Level(front, unknown, place, pivots, borders, on_border)
