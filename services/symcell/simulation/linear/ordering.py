"""Fill-reducing orders of a mesh's nodes, for the host's Cholesky solver.

A quadratic mesh is ordered by its corners alone, whose graph has a tenth of the edges. Every other
node is eliminated just before a corner that it lies beside, which adds no fill.
"""

from importlib.util import find_spec

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from symcell.numerics.arrays import Integers

HAS_METIS = find_spec("pymetis") is not None
"""PyMetis has no wheel for Windows, or for Linux on arm64."""
_SEPARATORS = 3  # METIS tries this many at each cut, and keeps the smallest


class NodeGraph:
    """The nodes that share a piece, from the [pieces, nodes] incidence matrix.

    A node follows another if it is in no piece without it. Those that follow none are the corners.
    """

    def __init__(self, incidence: scipy.sparse.csr_array) -> None:
        count = incidence.shape[1]
        shared = incidence.T.tocsr() @ incidence
        pieces = np.bincount(incidence.indices, minlength=count)
        node = np.repeat(np.arange(count), np.diff(shared.indptr))
        within = shared.data == pieces[node]
        node, other = node[within], shared.indices[within]
        # Of two nodes that are in the same pieces, the later follows the earlier.
        follows = (pieces[other] > pieces[node]) | (other < node)
        self._is_corner = np.bincount(node[follows], minlength=count) == 0
        self._followers, self._leaders = (one[self._is_corner[other]] for one in (node, other))
        self._corners = shared[self._is_corner][:, self._is_corner]

    def minimum_degree(self) -> Integers:
        """SuperLU's multiple minimum degree order, which SciPy gives only with a factorisation.

        The matrix is so nearly the identity that an incomplete one drops every other entry.
        """
        identity = scipy.sparse.eye_array(self._corners.shape[0], format="csr")
        factor = scipy.sparse.linalg.spilu(
            (identity + 1e-12 * self._corners).T,
            drop_tol=1,
            fill_factor=1,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True},
        )
        return self._order(factor.perm_c)

    def nested_dissection(self) -> Integers:
        """The nodes in METIS's nested dissection order."""
        import pymetis

        below = scipy.sparse.tril(self._corners, -1, "csr")
        graph = below + below.T
        edges = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
        options = pymetis.Options(nseps=_SEPARATORS)
        return self._order(np.array(pymetis.nested_dissection(adjacency=edges, options=options)[1]))

    def _order(self, corner_ranks: Integers) -> Integers:
        """Order all the nodes, with each just before the first corner that it follows."""
        ranks = np.full(len(self._is_corner), len(corner_ranks))
        ranks[self._is_corner] = corner_ranks
        np.minimum.at(ranks, self._followers, ranks[self._leaders])
        return np.argsort(2 * ranks + self._is_corner, kind="stable")
